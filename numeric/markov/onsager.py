"""Linear response in numbers: which force belongs to which σ, and the Onsager matrix."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache

import numpy as np
import sympy as sp

from effluct.numeric.arithmetic.bounds import fraction_of
from effluct.numeric.ldf.transforms import cumulants
from effluct.numeric.markov.cgf.evaluator import NetworkCgf
from effluct.numeric.markov.network.machine import MachineNetwork
from effluct.numeric.markov.statistics import NetworkStatistics
from effluct.numeric.minimise.ladder import Goal
from effluct.symbolic.closed_forms.forces import NAME_THEM
from effluct.symbolic.errors import AccuracyError, InputError, ModelError
from effluct.symbolic.language.exact import rounded
from effluct.symbolic.markov.machine import Machine
from effluct.symbolic.model.base import entropy_forms

ONSAGER_DIGITS = 10
# The forces are tried at 10^−exponent of their size: first at these, for ever smaller entries.
_EXPONENTS = (12, 14, 30)


def _scaled(
    machine: Machine, names: Sequence[str], factors: Sequence[sp.Expr]
) -> tuple[Machine, list[sp.Expr]]:
    """The machine with each force at a multiple of its present size, and those forces."""
    sizes = [sp.Rational(f"{abs(float(machine.parameters[name])) or 1:.0e}") for name in names]
    values = [size * factor for size, factor in zip(sizes, factors, strict=True)]
    return machine.with_parameters(**dict(zip(names, values, strict=True))), values


def conjugate_order(machine: Machine, names: Sequence[str]) -> Sequence[str]:
    """The forces ordered so that σ_i vanishes with force i. Checks that the theory applies."""
    forms, small = entropy_forms(machine), sp.Rational(1, 1009)
    place = " and ".join(map(repr, names))

    def network(*factors: sp.Expr) -> MachineNetwork:
        try:
            return MachineNetwork(_scaled(machine, names, factors)[0])
        except ModelError as error:
            raise InputError(f"close to equilibrium in {place}: {error}") from None

    if NetworkStatistics(network(small, small / 3), forms).balance.culprit is not None:
        raise InputError("the expansion needs σ1 + σ2 to be the whole entropy production")
    alone = (network(0, small), network(small, 0))
    silent = [[not NetworkStatistics(net, [form]).span for form in forms] for net in alone]
    if silent[0][0] and silent[1][1]:
        return names
    if silent[0][1] and silent[1][0]:
        return names[::-1]
    raise InputError(
        f"{place} are not the forces of this machine: σ1 must vanish when one of them has its "
        f"equilibrium value, and σ2 when the other has; {NAME_THEM}"
    )


def numerical_onsager(machine: Machine, names: Sequence[str]) -> sp.Matrix:
    """From the exact means at tiny forces of both relative signs, at two sizes that must agree.

    An entry that does not settle is tried at smaller forces. It is zero if it still shrinks with
    them once they are smaller than anything that the machine's own numbers can make.
    """

    @cache
    def estimate(exponent: int) -> sp.Matrix:
        flows, size = [], sp.Rational(1, 10**exponent)
        goal = Goal(exponent + 3).of("a cumulant")  # so that rounding errs less than the size does
        for sign in (1, -1):
            scaled, forces = _scaled(machine, names, (size, sign * size))
            phi = NetworkCgf(MachineNetwork(scaled), entropy_forms(machine))
            means = cumulants(phi, [(1, 0), (0, 1)], goal)[:, 0]
            flows.append(np.array([sp.Rational(fraction_of(mean)) for mean in means]) / forces)
        return sp.Matrix(
            2, 2, lambda i, k: (flows[0][i] + (-1) ** k * flows[1][i]) / (2 * abs(forces[k]))
        )

    last = math.ceil(MachineNetwork(machine).zero_bits * math.log10(2))
    for exponent in (*(k for k in _EXPONENTS if k < last), last):
        coarse, fine = estimate(exponent), estimate(exponent + 2)
        rounding = max(map(abs, fine)) / 10 ** (exponent + 3)
        entries = []
        for a, b in zip(coarse, fine, strict=True):
            if b and abs(a - b) <= abs(b) / 10**ONSAGER_DIGITS:
                entries.append(sp.Rational(Fraction(rounded(b, ONSAGER_DIGITS))))
            elif exponent == last and abs(b) <= abs(a) / 10 + rounding:
                entries.append(sp.S.Zero)
        if len(entries) == len(fine):
            return sp.Matrix(2, 2, entries)
    raise AccuracyError(
        "the Onsager coefficients do not settle as the forces shrink, so the means are not "
        "quadratic in them; name other forces with --equilibrium"
    )

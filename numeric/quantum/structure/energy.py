"""The first law of a quantum machine."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import accumulate

import sympy as sp

from effluct.numeric.arithmetic.arrays import Balls
from effluct.numeric.arithmetic.bounds import fraction_of
from effluct.numeric.ldf.statistics import Statistics
from effluct.numeric.minimise.ladder import Goal
from effluct.numeric.quantum.model.values import QuantumValues
from effluct.symbolic.errors import NotApplicableError
from effluct.symbolic.model.parts import Form, form_of
from effluct.symbolic.model.thermodynamics import heat_current, particle_current

_MAX_QUENCHES = 20


def energy_flows(
    values: QuantumValues,
    statistics: Callable[[Sequence[Form]], Statistics],
    goal: Goal,
    works: Callable[[], list[Fraction]],
) -> list[Fraction]:
    """The mean heats, chemical works and works, which add up to zero.

    The solver books the work on the jumps, so `works` finds it anew from the density matrix.
    """

    def mean(current: str) -> Fraction:
        return fraction_of(statistics([form_of(current)]).cumulants([(1,)], goal)[0])

    machine = values.machine
    if machine.jumps:
        raise NotApplicableError("the machine is given by matrices, so its heats are not known")
    for k, transition in enumerate(machine.transitions, 1):
        if transition.reservoir is None:
            raise NotApplicableError(f"transition {k} has no reservoir")
    if any(r.mu.has(*map(sp.Symbol, machine.controls)) for r in machine.reservoirs.values()):
        raise NotApplicableError("a chemical potential changes, so its work is not μ × particles")
    flows = works()
    with values.exact.active():
        potentials = values.evaluate([r.mu for r in machine.reservoirs.values()], values.exact)
    for name, mu in zip(machine.reservoirs, potentials, strict=True):
        flows += [mean(heat_current(name)), fraction_of(mu[0]) * mean(particle_current(name))]
    return flows


def check_short_sum(values: QuantumValues, most_strokes: float = math.inf) -> None:
    """The states at the ends of the strokes give the work only if none is done amid jumps."""
    amid_jumps = values.acting.any(axis=0) & (values.coherent | values.smooth)
    if amid_jumps.any() or len(values.strokes) > most_strokes:
        raise NotApplicableError("the work is not a short sum over quenches and unitary strokes")


def works_from_states(values: QuantumValues, state: Callable[[Fraction], Balls]) -> list[Fraction]:
    """Terms that add up to the mean power."""
    with values.exact.active():
        return _cycle_work(values, state) if values.periodic else _power(values, state(Fraction(0)))


def _power(values: QuantumValues, rho: Balls) -> list[Fraction]:
    """A term h|t⟩⟨s| moves probability from s to t at the rate 2 Im(h ρ_st)."""
    block = values.block(values.exact, 0)[:, 0]
    levels = block[values.table.energies]
    return [
        fraction_of(2 * (levels[t] - levels[s]) * block[row] * rho[1 - imaginary, s, t])
        for _, s, t, imaginary, row in values.terms.tolist()
    ]


def _cycle_work(values: QuantumValues, state: Callable[[Fraction], Balls]) -> list[Fraction]:
    """Of the quenches, and of the strokes without jumps, where it is the change of energy."""
    check_short_sum(values, _MAX_QUENCHES)
    jumping = values.acting.any(axis=0)
    ends = [Fraction(0), *accumulate(map(fraction_of, values.durations(values.exact)[:, 0]))]
    both = values.exact.numbers([0, 1])
    levels = [values.block(values.exact, k, both)[values.table.energies] for k in values.strokes]
    populations = [state(ends[k])[0].diagonal() for k in values.strokes]
    flows = []
    for j, k in enumerate(values.strokes):
        following = (j + 1) % len(levels)
        before = (
            levels[j][:, -1] * populations[following]
            if jumping[k]
            else levels[j][:, 0] * populations[j]
        )
        flows += [*(levels[following][:, 0] * populations[following]), *-before]
    return [fraction_of(flow) / ends[-1] for flow in flows]

"""The Onsager matrix of a machine that keeps its level between its thermalising strokes.

Let d^i_b be the slope of βE in the stroke b by the force i, less that in the first stroke, and less
its mean at equilibrium. The stroke moves the weight p of a level by −p (d_b − d_a) for each force,
so that τ L_ik = Σ_n p_n Σ_b d^i_b (d^k_b − d^k_a).
"""

from collections.abc import Sequence

import sympy as sp

from effluct.symbolic.closed.forces import at_rest, slope_at_rest
from effluct.symbolic.closed.forms import PAIRS, Onsager
from effluct.symbolic.model.base import is_own_reversal
from effluct.symbolic.quantum.machine import QuantumMachine
from effluct.symbolic.rewrite.glossary import Glossary
from effluct.symbolic.rewrite.shorten import product, total
from effluct.symbolic.thermalised.closed.hamiltonian import hamiltonians_of, vanish
from effluct.symbolic.thermalised.closed.level_sums import LevelSums
from effluct.symbolic.thermalised.closed.segments import stroke_labels
from effluct.symbolic.thermalised.strokes import inverse_temperature


def onsager_by_levels(
    machine: QuantumMachine, forces: Sequence[sp.Symbol], names: Glossary
) -> Onsager | None:
    """None unless the Gibbs states are proved to be all the same at equilibrium."""
    labels, hamiltonians = stroke_labels(machine), hamiltonians_of(machine)
    exponents = {
        a: [inverse_temperature(machine, a) * (e - H.energies[0]) for e in H.energies]
        for a, H in ((a, hamiltonians[a]) for a in labels)
    }
    first, *later = labels
    gaps = {a: [x - d for x, d in zip(exponents[a], exponents[first], strict=True)] for a in later}
    if not later or not vanish(
        (at_rest(machine, forces, x) for a in later for x in gaps[a]), names
    ):
        return None
    sums = LevelSums(len(machine.states), names)
    resting = [names.simple(at_rest(machine, forces, x)) for x in exponents[first]]
    weight = sp.exp(-sums.listed(resting, "epsilon xi", "energy over temperature", "eq").n)
    Z = sums.total(weight, "Z Xi", "partition function", "eq")
    p = sums.defined(weight / Z, "p pi", "Gibbs weight", "eq").n

    def shift(i: int, stroke: int) -> sp.Expr:
        slopes = [names.simple(slope_at_rest(machine, forces, x, forces[i])) for x in gaps[stroke]]
        if not any(slopes):
            return sp.S.Zero
        label = f"{i + 1}_{labels[stroke]}"
        meaning = f"its slope by each force, less that in stroke {first + 1}"
        d = sums.listed(slopes, "d v", meaning, label).n
        return d - sums.total(p * d, "dbar vbar", "mean of that slope", label)

    d = [[sp.S.Zero, *(shift(i, a) for a in later)] for i in (0, 1)]
    period = names.name(
        names.simple(at_rest(machine, forces, machine.period)), "tau tau_cycle", "period"
    )

    def entry(i: int, k: int) -> sp.Expr:
        summand = total(d[i][b] * (d[k][b] - d[k][b - 1]) for b in range(len(labels)))
        if summand == 0:
            return summand
        meaning = "response per period"
        return product(
            sums.total(p * summand, "Lambda Phi", meaning, f"{i + 1}{k + 1}"), 1 / period
        )

    reversible = len(later) == 1 or is_own_reversal(machine)
    L = {pair: entry(*pair) for pair in PAIRS}
    L[1, 0] = L[0, 1] if reversible else entry(1, 0)
    return Onsager(sp.ImmutableMatrix(2, 2, lambda i, k: L[i, k]), reversible)

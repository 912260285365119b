"""What is special about a machine, in flags and in words."""

from dataclasses import dataclass

from effluct.numeric.arithmetic import nonzero
from effluct.numeric.cycles import Imbalance
from effluct.numeric.network import Network
from effluct.numeric.network_statistics import NetworkStatistics
from effluct.numeric.statistics import Statistics
from effluct.symbolic.errors import quoted


@dataclass(frozen=True)
class Structure:
    """The structure of a machine. A flag is None where a bare CGF cannot tell."""

    equilibrium: bool
    tight_coupling: bool
    minimum_at_infinity: bool
    time_symmetric: bool | None
    complete: bool | None  # σ1 + σ2 is the whole entropy production
    notes: tuple[str, ...]  # the same in sentences


def structure_of(statistics: Statistics) -> Structure:
    equilibrium = statistics.at_equilibrium
    tight = not equilibrium and len(statistics.span) == 1
    at_infinity = not equilibrium and statistics.minimum_at_infinity
    notes = []
    if equilibrium:
        notes.append(
            "Equilibrium: σ1 and σ2 vanish on average, so η̄ is undefined and J is 0 everywhere."
        )
    elif not nonzero(statistics.rough_means)[0]:
        notes.append("The input σ1 vanishes on average, so η̄ is undefined and J is 0 at η = ±∞.")
    if tight:
        notes.append(
            "Tight coupling: σ2 is a fixed multiple of σ1, so J is 0 at η̄ and I(0,0) everywhere "
            "else, and η* does not exist."
        )
    if at_infinity:
        notes.append(
            "Minimum at infinity: a current flows one way only, so I(0,0) is the limit of −φ at "
            "infinite γ, and J has no single maximum η*."
        )
    symmetric = complete = None
    if isinstance(statistics, NetworkStatistics):
        symmetric, complete = statistics.time_symmetric, statistics.imbalance is None
        kind = (
            "Time-symmetric driving" if statistics.network.periodic else "Steady, so time-symmetric"
        )
        peaked = complete and not (equilibrium or tight)
        if symmetric:
            notes.append(
                kind + (": the reversible efficiency is the least likely." if peaked else ".")
            )
        else:
            crossing = ": J and its time reversal cross at η = 1." if peaked else "."
            notes.append("Time-asymmetric driving" + crossing)
        if statistics.imbalance is not None:
            notes.append(incompleteness(statistics.network, statistics.imbalance))
    return Structure(equilibrium, tight, at_infinity, symmetric, complete, tuple(notes))


def incompleteness(network: Network, imbalance: Imbalance) -> str:
    return (
        f"σ1 + σ2 is not the whole entropy production: {culprit(network, imbalance)}. "
        "J is still right, but the fluctuation theorem and its consequences do not apply."
    )


def culprit(network: Network, imbalance: Imbalance) -> str:
    """The transition or the cycle that breaks local detailed balance."""

    def step(edge: int, stroke: int) -> str:
        when = f" in stroke {stroke + 1}" * network.periodic
        end = quoted(network.states[network.target[edge]])
        return f" -> {end} (transition {edge // 2 + 1}{when})"

    steps = [step(*item) for item in imbalance.steps]
    shown = steps if len(steps) <= 12 else [*steps[:8], " -> ...", *steps[-2:]]
    path = quoted(network.states[network.source[imbalance.steps[0][0]]]) + "".join(shown)
    if imbalance.excess is None:
        return f"the jump {path} is one-way"
    return (
        f"on the cycle {path}, ln(forward/backward rates) exceeds Σ1 + Σ2 "
        f"by {float(imbalance.excess):.6g}"
    )

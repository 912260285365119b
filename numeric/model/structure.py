"""What is special about a machine of any kind, in flags and in words."""

from effluct.numeric.arithmetic.bounds import nonzero
from effluct.numeric.model.system import System
from effluct.symbolic.activity import doing
from effluct.symbolic.model.base import entropy_forms
from effluct.symbolic.model.parts import form_of
from effluct.symbolic.model.thermodynamics import WORK


@doing("looking for equilibrium, tight coupling and time symmetry")
def structure_of(
    system: System,
) -> tuple[bool, bool, bool, bool | None, bool | None, tuple[str, ...]]:
    """The members of `effluct.Structure`, in their order."""
    statistics = system.entropy
    equilibrium = statistics.at_equilibrium
    tight = not equilibrium and statistics.rank == 1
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
    if not equilibrium and statistics.tight_in_bulk:
        notes.append(
            "Tight coupling in the bulk: σ2 is a fixed multiple of σ1 but for the ends of the "
            "record, so J owes the whole width of its dip at η̄ to their cut-offs."
        )
    if at_infinity:
        notes.append(
            "Minimum at infinity: a current flows one way only, so I(0,0) is the limit of −φ at "
            "infinite γ, and J has no single maximum η*."
        )
    symmetric, balance = system.time_symmetric(), system.balance()
    complete = None if balance is None else balance.culprit is None
    peaked = complete and not (equilibrium or tight or statistics.tight_in_bulk)
    if symmetric:
        peaked = peaked and not statistics.origin_on_cut_off
        kind = "Time-symmetric driving" if system.values.periodic else "Steady, so time-symmetric"
        notes.append(kind + (": the reversible efficiency is the least likely." if peaked else "."))
    elif symmetric is not None:
        unless = ", unless a cut-off decides either there" * statistics.has_cut_offs
        crossing = f": J and its time reversal cross at η = 1{unless}." if peaked else "."
        kind = "Time-asymmetric driving" if system.values.periodic else "Time-asymmetric phases"
        notes.append(kind + crossing)
    return equilibrium, tight, at_infinity, symmetric, complete, (*notes, *cautions(system))


def cautions(system: System) -> list[str]:
    """Why σ1 and σ2 may not be what their author meant."""
    notes = system.omissions(entropy_forms(system.description))
    if culprit := system.imbalance():
        notes.append(
            f"σ1 + σ2 is not the whole entropy production: {culprit}. "
            f"{'The' if notes else 'J is still right, but the'} fluctuation theorem and its "
            "consequences do not apply."
        )
    return notes


def omissions(system: System) -> list[str]:
    """What the efficiency leaves out, or for want of one, the work."""
    if system.description.efficiency is None:
        return system.omissions([form_of(WORK)])
    return system.omissions(entropy_forms(system.description))

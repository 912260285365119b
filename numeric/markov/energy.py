"""The energy balance of a jump machine: what its work leaves out, and the first law."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate

import sympy as sp
from flint import arb

from effluct.numeric.arithmetic.bounds import fraction_of
from effluct.numeric.ldf.transforms import cumulants
from effluct.numeric.markov.cgf.evaluator import NetworkCgf
from effluct.numeric.markov.cgf.transient import probabilities
from effluct.numeric.markov.network.machine import MachineNetwork
from effluct.numeric.minimise.ladder import Goal
from effluct.symbolic.errors import NotApplicableError, quoted
from effluct.symbolic.markov.machine import Jumping
from effluct.symbolic.model.parts import Form, form_of
from effluct.symbolic.model.thermodynamics import WORK, heat_current, particle_current

_MAX_QUENCHES = 20


def unbooked_energy(machine: Jumping, unbooked: Sequence[int], forms: Sequence[Form]) -> list[str]:
    """A sentence on those transitions, if their energy is missing from the work in these forms."""
    forms = [form for form in forms if WORK in form]
    transitions = machine.transitions
    uncounted = (k for k in unbooked for f in forms if not transitions[k].counts.keys() & f)
    numbers = sorted(set(uncounted))
    if not numbers:
        return []
    listed = ", ".join(
        f"{k + 1} ({quoted(transitions[k].source)} -> {quoted(transitions[k].target)})"
        for k in numbers[:5]
    )
    return [
        f"The energy of transition{'s' * (len(numbers) > 1)} {listed}"
        f"{', ...' * (len(numbers) > 5)} "
        "is neither work nor heat, because no reservoir is named there. `work` counts only the "
        "shifts of the levels and leaves out the energy of those jumps, so an efficiency built on "
        "it is not the machine's. Name a reservoir, or record the energy in `counts` and add that "
        "to `work` in [efficiency]."
    ]


def energy_flows(network: MachineNetwork, goal: Goal) -> list[Fraction]:
    """The mean heats, chemical works and works, which add up to zero: Eq. (A1).

    The solver books the work on the jumps, so here it is found anew from the quenches.
    """
    machine, strokes = network.machine, range(len(network.protocol))
    for k, transition in enumerate(machine.transitions, 1):
        if transition.reservoir is None:
            reasons = unbooked_energy(machine, network.unbooked, [form_of(WORK)])
            raise NotApplicableError(*reasons or [f"transition {k} has no reservoir"])
    if any(network.smooth) or len(strokes) > _MAX_QUENCHES:
        raise NotApplicableError("the work is not a short sum over quenches")
    if any(r.mu.has(*map(sp.Symbol, machine.controls)) for r in machine.reservoirs.values()):
        raise NotApplicableError("a chemical potential changes, so its work is not μ × particles")
    with (exact := network.working(goal.arithmetic)).active():
        potentials = network.evaluate([r.mu for r in machine.reservoirs.values()], exact)
        ends = list(accumulate(map(fraction_of, network.durations(exact)[:, 0])))
        starts = [network.energies(k, exact.zeros(1), exact)[:, 0, 0] for k in strokes]

    def mean(current: str) -> Fraction:
        phi = NetworkCgf(network, [form_of(current)])
        return fraction_of(arb(cumulants(phi, [(1,)], goal.of("a cumulant"))[0, 0]))

    flows = []
    for name, mu in zip(machine.reservoirs, potentials, strict=True):
        flows += [mean(heat_current(name)), fraction_of(mu[0]) * mean(particle_current(name))]
    for k in strokes:  # in a ramp without jumps the state stands still, as in a quench
        state = probabilities(network, ends[k], goal)
        for p, after, before in zip(state, starts[(k + 1) % len(starts)], starts[k], strict=True):
            change = fraction_of(after) - fraction_of(before)
            flows.append(fraction_of(arb(p)) * change / ends[-1])
    return flows

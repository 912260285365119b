"""The first law of a jump machine."""

from fractions import Fraction
from itertools import accumulate

import sympy as sp
from flint import arb

from effluct.numeric.arithmetic.bounds import fraction_of
from effluct.numeric.ldf.transforms import cumulants
from effluct.numeric.markov.cgf.evaluator import NetworkCgf
from effluct.numeric.markov.cgf.transient import probabilities
from effluct.numeric.markov.network.machine import MachineNetwork
from effluct.numeric.markov.network.unbooked import unbooked_energy
from effluct.numeric.minimise.ladder import Goal
from effluct.symbolic.errors import NotApplicableError
from effluct.symbolic.model.parts import form_of
from effluct.symbolic.model.thermodynamics import WORK, heat_current, particle_current

_MAX_QUENCHES = 20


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

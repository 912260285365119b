"""The landmarks of one machine at many parameter values at once.

Each point's structure, which edges it has and whether it is tightly coupled, is decided for that
point. Whatever is degenerate, invalid or too ill-conditioned comes back as NaN, for the solver of
single machines to handle or to explain.
"""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import product

import numpy as np

from effluct.numeric.algorithms import graph
from effluct.numeric.arithmetic.arguments import Arguments
from effluct.numeric.arithmetic.arrays import Floats, Indices, Labels, Mask, Numbers
from effluct.numeric.arithmetic.bounds import finite, lower, nonzero
from effluct.numeric.arithmetic.number_types import EXTENDED, FLOAT64, Arithmetic
from effluct.numeric.ldf.statistics import LANDMARKS
from effluct.numeric.ldf.transforms import cumulants, efficiency_ldf
from effluct.numeric.markov.cgf.evaluator import NetworkCgf
from effluct.numeric.markov.network.base import Edges
from effluct.numeric.markov.network.blueprint import COUPLING, WEIGHT
from effluct.numeric.markov.network.parametrised import ParametrisedNetwork
from effluct.numeric.markov.structure import cycles
from effluct.numeric.minimise.ladder import Goal
from effluct.numeric.minimise.minimum import Minimum, fixed
from effluct.numeric.model import regime
from effluct.numeric.model.value_checks import bits_to_decide, inner_constants, literal_bits
from effluct.symbolic.language.exact import fraction_bits
from effluct.symbolic.markov.machine import Machine, jumps
from effluct.symbolic.model.base import controls_during, efficiency_of, entropy_forms

MAX_STATES = 16
_GOAL = Goal(10, floats=True)
_FINE = Goal(11, floats=True)

# For each parameter: its values, and which of them each point has.
Points = Mapping[str, tuple[Sequence[Fraction], Indices]]


class _BatchNetwork(ParametrisedNetwork):
    """Points that have the same edges."""

    bulky = True

    def __init__(self, machine: Machine, points: Points, active: Mask, bits: int) -> None:
        super().__init__(machine)
        self._points, self.active, self.exact_bits, self.zero_bits = points, active, bits, bits
        self.smooth = (False,) * len(self.smooth)
        self.batch = len(next(iter(points.values()))[1])

    def varied(self, arithmetic: Arithmetic) -> Mapping[str, Numbers]:
        columns = {}
        for name, (values, index) in self._points.items():
            used, position = np.unique(index, return_inverse=True)
            columns[name] = arithmetic.numbers([values[k] for k in used])[position]
        return columns

    def subset(self, rows: Indices | Mask, active: Mask | None = None) -> "_BatchNetwork":
        points = {name: (values, index[rows]) for name, (values, index) in self._points.items()}
        active = self.active if active is None else active
        return _BatchNetwork(self.machine, points, active, self.exact_bits)


def suits(machine: Machine) -> bool:
    """Whether the machine is small, and makes no jumps while its controls move."""
    return len(machine.states) <= MAX_STATES and all(
        jump.coupling.xreplace(controls_during(machine, k)) == 0
        for k, stroke in enumerate(machine.protocol)
        if not stroke.is_constant
        for jump in jumps(machine)
    )


def _whole(machine: Machine, points: Points) -> _BatchNetwork:
    """With enough `exact_bits` for any point whose numbers float64 can hold."""
    used = (values[k] for values, index in points.values() for k in np.unique(index))
    scale = max(literal_bits(machine), *map(fraction_bits, used))
    unknown = np.zeros((0, 0), bool)  # the points have yet to be grouped by their edges
    network = _BatchNetwork(machine, points, unknown, 0)
    with FLOAT64.active():
        columns = network.columns(FLOAT64.plain, names=[COUPLING, WEIGHT])
        constants = network.evaluate(inner_constants(machine), FLOAT64.plain)
        arrays = (*columns.values(), *network.values(FLOAT64.plain).values(), *constants)
        scale = max(scale, *(int(np.abs(np.frexp(array)[1]).max()) for array in arrays))
    return _BatchNetwork(machine, points, unknown, bits_to_decide(scale, 0))


def _alike(whole: _BatchNetwork) -> Iterator[tuple[Indices, _BatchNetwork]]:
    """The points at which every value is certainly valid, in groups that have the same edges."""
    with FLOAT64.active():
        columns = whole.columns(FLOAT64)
        couplings, weights = columns.pop(COUPLING), columns.pop(WEIGHT)
        present = (lower(couplings) > 0) & (lower(couplings * weights) > 1e-200)
        good = np.asarray((present | ~nonzero(couplings)).all(axis=(0, 1)))
        for values in (*whole.values(FLOAT64).values(), *columns.values()):
            good &= finite(values).reshape(-1, values.shape[-1]).all(axis=0)
        good &= (lower(whole.durations(FLOAT64)) > 0).all(axis=0)
    if len(rows := np.flatnonzero(good & ~present.all(axis=(0, 1)))):
        with whole.exact.active():  # floats cannot tell zero from tiny
            exact = whole.subset(rows).couplings(whole.exact)
            good[rows] = (finite(exact) & (nonzero(exact) == present[..., rows])).all(axis=(0, 1))
    rows = np.flatnonzero(good)
    patterns, labels = np.unique(present[..., rows], axis=2, return_inverse=True)
    labels = labels.ravel()  # NumPy 2.0.0 gives them further axes
    for k, active in enumerate(np.moveaxis(patterns, 2, 0)):
        if graph.is_strongly_connected(whole.size, whole.source, whole.target, active.any(axis=1)):
            yield rows[labels == k], whole.subset(rows[labels == k], active)


def _spans_plane(network: _BatchNetwork, arithmetic: Arithmetic) -> Mask:
    """Where two cycles certainly differ in the ratio of their Σ1 to their Σ2."""
    with arithmetic.active():
        columns = network.columns(arithmetic, names=network.currents)
        edges = Edges(arithmetic.zeros(*network.active.shape, network.batch), columns)
        increments = network.observe(edges, entropy_forms(network.machine), arithmetic)
        return cycles.surely_spans_plane(network, increments)


def landmarks(machine: Machine, points: Points, eta: Arguments) -> tuple[Mask, Labels, Floats]:
    """Which points are settled, their regimes, and their values, for a machine that `suits`.

    The rows of the values are ⟨σ1⟩, ⟨σ2⟩, the `LANDMARKS`, then J at each η.
    """
    whole = _whole(machine, points)
    settled, regimes, values = _unsettled(whole.batch, eta)
    for members, group in _alike(whole):
        loose = _spans_plane(group, FLOAT64)
        if not loose.all():
            loose[~loose] = _spans_plane(group.subset(~loose), group.exact)
        ladders = [[FLOAT64, *filter(None, [EXTENDED])], [FLOAT64, Arithmetic(128)]]
        if (group.active[::2] != group.active[1::2]).any():
            ladders.pop()  # a minimum at infinity, which one-way edges allow, would be sought long
        for tight, arithmetics in product((False, True), ladders):
            chosen = (loose != tight) & ~settled[members]
            if chosen.any():
                rows, found = members[chosen], _solve(group.subset(chosen), eta, tight, arithmetics)
                settled[rows], regimes[rows], values[:, rows] = found
    return settled, regimes, values


def _solve(
    network: _BatchNetwork, eta: Arguments, tight: bool, arithmetics: Sequence[Arithmetic]
) -> tuple[Mask, Labels, Floats]:
    phi, count = NetworkCgf(network, entropy_forms(network.machine)), network.batch
    means = cumulants(phi, [(1, 0), (0, 1)], _FINE, count, iter(arithmetics))
    settled: Mask = np.asarray((np.abs(means) > 0).all(axis=0))
    if not settled.all():  # a vanishing mean is degenerate; do not let it hold up the rest
        (_, regimes, values), rows = _unsettled(count, eta), np.flatnonzero(settled)
        if len(rows):
            part = _solve(network.subset(rows), eta, tight, arithmetics)
            settled[rows], regimes[rows], values[:, rows] = part
        return settled, regimes, values
    eta_macro = -means[1] / means[0]
    lines = [Arguments.of(1), Arguments.of(np.inf), *(eta[[k]] for k in range(len(eta)))]
    if tight:  # J is I(0,0) but at η̄
        ceiling = Minimum(phi, count, 1, fixed([[1, 0]])).negated(_GOAL, iter(arithmetics))
        eta_star, J = ceiling * np.nan, [ceiling] * len(lines)
        with FLOAT64.active():
            etas = np.array([1, *eta[~eta.infinite].convert(FLOAT64.plain)])[:, None]
        settled = (np.abs(etas - eta_macro) > 1e-8 * np.abs(etas)).all(axis=0)
    else:
        eta_star, ceiling = Minimum(phi, count, 2, guess=-0.5).at_minimiser(
            2, lambda f, x, *_: np.stack([x[0] / x[1], -f]), _GOAL, iter(arithmetics)
        )
        everywhere = np.zeros(count, int)
        J = [efficiency_ldf(phi, line[everywhere], _GOAL, iter(arithmetics)) for line in lines]
    found = dict(eta_macro=eta_macro, eta_star=eta_star, J_rev=J[0], J_inf=J[1], I_origin=ceiling)
    values = np.stack([*means, *(found[name] for name in LANDMARKS), *J[2:]])
    settled &= np.isfinite([ceiling, *J]).all(axis=0) & (np.abs(np.log10(np.abs(eta_macro))) < 300)
    if efficiency_of(network.machine).mode is None:
        return settled, regime.conversion_regime(*means), values
    thermal, units = NetworkCgf(network, regime.THERMAL_FORMS), [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
    flows = cumulants(thermal, units, Goal(1, floats=True), count, iter(arithmetics))
    with (finest := arithmetics[-1]).active():
        force = regime.signs(network.evaluate([regime.thermal_force(network.machine)], finest)[0])
    settled &= np.isfinite(flows).all(axis=0) & (force != 0)
    return settled, regime.thermal_regime(flows, force), values


def _unsettled(count: int, eta: Arguments) -> tuple[Mask, Labels, Floats]:
    values = np.full((2 + len(LANDMARKS) + len(eta), count), np.nan)
    return np.zeros(count, bool), np.full(count, "", object), values

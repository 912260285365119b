"""The landmarks of one machine at many parameter values at once.

Only ordinary points are settled here. Whatever is degenerate, invalid or too ill-conditioned comes
back as NaN, for the solver of single machines to handle or to explain.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from effluct.numeric import regime
from effluct.numeric.arithmetic import EXTENDED, FLOAT64, Arithmetic, finite, lower, magnitude
from effluct.numeric.evaluator import NetworkSource
from effluct.numeric.interval import Array
from effluct.numeric.machine_network import MachineNetwork
from effluct.numeric.machine_program import COUPLING, WEIGHT
from effluct.numeric.minimum import Minimum
from effluct.numeric.network_statistics import NetworkStatistics
from effluct.numeric.numbers import Numbers
from effluct.numeric.parametrised import ParametrisedNetwork
from effluct.numeric.precision import Goal
from effluct.numeric.statistics import cumulants, fixed, line_directions
from effluct.symbolic.errors import ModelError
from effluct.symbolic.machine import Machine, efficiency_of

MAX_STATES = 16
_GOAL = Goal(10, floats=True)
_FINE = Goal(11, floats=True)

Points = Mapping[
    str, tuple[Sequence[Fraction], Array]
]  # name: (its values, which one each point has)


class _BatchNetwork(ParametrisedNetwork):
    """With the edges that are present in a typical member of the batch."""

    def __init__(self, machine: Machine, points: Points, typical: MachineNetwork) -> None:
        super().__init__(machine)
        self._points, self._typical, self.smooth = points, typical, typical.smooth
        self.batch = len(next(iter(points.values()))[1])

    @property
    def active(self) -> Array:
        return self._typical.active

    @property
    def depth(self) -> int:
        return self._typical.depth

    def varied(self, arithmetic: Arithmetic) -> Mapping[str, Array]:
        columns = {}
        for name, (values, index) in self._points.items():
            used, position = np.unique(index, return_inverse=True)
            columns[name] = arithmetic.numbers([values[k] for k in used])[position]
        return columns

    def subset(self, rows: Array) -> "_BatchNetwork":
        points = {name: (values, index[rows]) for name, (values, index) in self._points.items()}
        return _BatchNetwork(self.machine, points, self._typical)

    def ordinary(self) -> Array:
        """Where every value is certainly valid, and the same edges are present."""
        with FLOAT64.active():
            columns, active = self.columns(FLOAT64), self.active[..., None]
            couplings, weights = columns.pop(COUPLING), columns.pop(WEIGHT)
            present = (lower(couplings) > 0) & (lower(couplings * weights) > 1e-200)
            good = np.where(active, present, magnitude(couplings) < 1e-280).all(axis=(0, 1))
            for values in (*self.values(FLOAT64).values(), *columns.values()):
                good &= finite(values).reshape(-1, values.shape[-1]).all(axis=0)
            return good & (lower(self.durations(FLOAT64)) > 0).all(axis=0)


def _samples(machine: Machine, points: Points, count: int) -> list[NetworkStatistics]:
    """A few members, scattered through the batch and solved exactly."""
    efficiency, found = efficiency_of(machine), []
    for k in sorted({int(count * share) for share in (0.137, 0.382, 0.618, 0.911)}):
        member = machine.with_parameters(
            **{n: values[index[k]] for n, (values, index) in points.items()}
        )
        try:
            found.append(
                NetworkStatistics(MachineNetwork(member), (efficiency.input, efficiency.output))
            )
        except ModelError:
            continue
    return found


def landmarks(machine: Machine, points: Points, eta: Numbers) -> tuple[Array, Array, Array]:
    """Which points are settled, their regimes, and their values.

    The rows of the values are ⟨σ1⟩, ⟨σ2⟩, η̄, η*, J(1), J(∞), I(0,0), then J at each η.
    """
    count = len(next(iter(points.values()))[1])
    values, regimes = np.full((7 + len(eta), count), np.nan), np.full(count, "", object)
    settled, samples = np.zeros(count, bool), _samples(machine, points, count)
    if not samples:
        return settled, regimes, values
    typical = max(samples, key=lambda s: (s.network.active.sum(), len(s.span)))
    network = typical.network
    assert isinstance(network, MachineNetwork)
    if any(network.smooth) or typical.origin_facets or not typical.span:
        return settled, regimes, values
    whole, tight = _BatchNetwork(machine, points, network), len(typical.span) == 1
    ordinary = whole.ordinary()
    for arithmetics in ([FLOAT64, *filter(None, [EXTENDED])], [FLOAT64, Arithmetic(128)]):
        rows = np.flatnonzero(ordinary & ~settled)
        if len(rows):
            found = _solve(whole.subset(rows), eta, tight, arithmetics)
            settled[rows], regimes[rows], values[:, rows] = found
    return settled, regimes, values


def _solve(
    network: _BatchNetwork, eta: Numbers, tight: bool, arithmetics: Sequence[Arithmetic]
) -> tuple[Array, Array, Array]:
    efficiency, count = efficiency_of(network.machine), network.batch
    pair = NetworkSource(network, (efficiency.input, efficiency.output))
    values = np.full((7 + len(eta), count), np.nan)
    means = values[:2] = cumulants(pair, [(1, 0), (0, 1)], _FINE, count, iter(arithmetics))
    settled = (np.abs(means) > 0).all(axis=0)
    if not settled.all():  # a vanishing mean is degenerate; do not let it hold up the rest
        regimes, rows = np.full(count, "", object), np.flatnonzero(settled)
        if len(rows):
            found = _solve(network.subset(rows), eta, tight, arithmetics)
            settled[rows], regimes[rows], values[:, rows] = found
        return settled, regimes, values
    values[2] = -means[1] / means[0]
    if tight:  # J is I(0,0) but at η̄
        values[4:] = Minimum(pair, count, 1, fixed([[1, 0]])).depth(_GOAL, iter(arithmetics))
        with FLOAT64.active():
            etas = np.array([1, *eta[~eta.infinite].convert(FLOAT64.plain)])[:, None]
        settled = (np.abs(etas - values[2]) > 1e-8 * np.abs(etas)).all(axis=0)
    else:
        values[[3, 6]] = Minimum(pair, count, 2, guess=-0.5).at_minimiser(
            2, lambda f, x, *_: np.stack([x[0] / x[1], -f]), _GOAL, iter(arithmetics)
        )
        lines = [Numbers.of(1), Numbers.of(np.inf), *(eta[[k]] for k in range(len(eta)))]
        for slot, line in zip([4, 5, *range(7, len(values))], lines, strict=True):
            directions = line_directions(line[np.zeros(count, int)])
            values[slot] = Minimum(pair, count, 1, directions).depth(_GOAL, iter(arithmetics))
    settled &= np.isfinite(values[4:]).all(axis=0)
    if efficiency.mode is None:
        return settled, regime.conversion_regime(*means), values
    thermal, units = NetworkSource(network, regime.THERMAL_FORMS), [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
    flows = cumulants(thermal, units, Goal(1, floats=True), count, iter(arithmetics))
    with FLOAT64.active():
        force = regime.signs(network.evaluate([regime.thermal_force(network.machine)], FLOAT64)[0])
    return settled & np.isfinite(flows).all(axis=0), regime.thermal_regime(flows, force), values

"""What an integrand needs at the nodes of each panel, computed once for each precision."""

from dataclasses import replace

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arrays import Balls, Indices, Mask, Numbers
from effluct.numeric.arithmetic.bounds import mid
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.given.integrand import Integrand
from effluct.numeric.given.mesh import ChartMesh, Panel
from effluct.numeric.given.rules import rule

_SPARE_BITS = 40  # for what a column cancels, besides those that place a node on a short panel
_PRECISIONS_KEPT = 8  # as many as one ladder climbs
_NODES_KEPT = 200_000  # in each precision


class NodeTables:
    """Panels go by numbers, so that a batch of them is an array."""

    def __init__(self, integrand: Integrand, mesh: ChartMesh) -> None:
        self._integrand, self._mesh = integrand, mesh
        self._panels: list[Panel] = []
        self._numbers: dict[Panel, int] = {}
        self._parts: dict[int, Indices] = {}
        self._oscillating: list[int] = []
        self._tables: dict[Arithmetic, dict[int, Numbers]] = {}
        self._probes: dict[tuple[Panel, tuple[int, ...], Arithmetic], Numbers] = {}

    def numbers(self, panels: list[Panel]) -> Indices:
        for panel in panels:
            if panel not in self._numbers:
                if panel.is_open and panel.chart.oscillating:
                    self._oscillating.append(len(self._panels))
                self._numbers[panel] = len(self._panels)
                self._panels.append(panel)
        return np.array([self._numbers[panel] for panel in panels], int)

    def oscillating(self, numbers: Indices) -> Mask:
        return np.isin(numbers, self._oscillating)

    def split(self, numbers: Indices) -> tuple[Indices, Indices]:
        """The parts of all these panels in a row, and how many each has."""
        for number in set(listed := numbers.tolist()) - self._parts.keys():
            self._parts[number] = self.numbers(self._mesh.split(self._panels[number]))
        parts = [self._parts[number] for number in listed]
        return np.concatenate([numbers[:0], *parts]), np.array(list(map(len, parts)), int)

    def of(self, numbers: Indices, arithmetic: Arithmetic) -> tuple[Numbers, Indices]:
        """A table (column, panel, node) that ends in the rule's weights, and the places in it."""
        bounded = replace(arithmetic, bounded=True)
        known = self._tables.pop(bounded, {})
        if len(known) * arithmetic.bits // 2 > _NODES_KEPT:
            known = {}
        self._tables = dict(list(self._tables.items())[1 - _PRECISIONS_KEPT :]) | {bounded: known}
        distinct, places = np.unique(numbers, return_inverse=True)
        for number in distinct.tolist():
            if number not in known:
                known[number] = self._tabulated(self._panels[number], bounded)
        table = np.stack([known[number] for number in distinct.tolist()], 1)
        return table if arithmetic.bounded else mid(table), places

    def _tabulated(self, panel: Panel, arithmetic: Arithmetic) -> Numbers:
        nodes, weights = rule(arithmetic.bits, not panel.is_open)
        chart, spare = panel.chart, _SPARE_BITS + panel.level * abs(panel.chart.power)
        columns = self._integrand.columns(
            lambda k: chart.energy(panel.place(nodes[k])), len(nodes), arithmetic.bits, spare
        )
        with Arithmetic(arithmetic.bits + 32).active():
            slopes = np.array([chart.slope(panel.place(node)) for node in nodes])
            weights = weights * (slopes * arb((1, -panel.level)))
        table = self._integrand.table(columns, arithmetic)
        return np.concatenate([table, arithmetic.convert(weights)])

    def far_columns(self, end: Panel, steps: tuple[int, ...], bits: int) -> tuple[Balls, Balls]:
        """(column, probe) and the distances, 2^step times further towards an end than its panel."""
        chart, power = end.chart, abs(end.chart.power)
        places = [arb((1, -end.level - (step + power - 1) // power)) for step in steps]
        spare = _SPARE_BITS + 2 * (end.level * power + max(steps))
        columns = self._integrand.columns(
            lambda k: chart.energy(places[k]), len(steps), bits, spare
        )
        return columns, np.array([abs(chart.distance(place)) for place in places])

    def probes(self, end: Panel, steps: tuple[int, ...], arithmetic: Arithmetic) -> Numbers:
        """A table (column, 1, probe) that ends in those distances."""
        if (key := (end, steps, arithmetic)) not in self._probes:
            columns, distances = self.far_columns(end, steps, arithmetic.bits)
            parts = self._integrand.table(columns, arithmetic), arithmetic.convert(distances[None])
            self._probes[key] = np.concatenate(parts)[:, None]
        return self._probes[key]

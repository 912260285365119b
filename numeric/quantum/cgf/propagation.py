"""The strokes of a quantum machine at a batch of fields, cut into steps that can be taken."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from effluct.numeric.arithmetic.arrays import Mask, Numbers
from effluct.numeric.arithmetic.bounds import approximate, mid
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.lazy import lazy
from effluct.numeric.linalg import radau
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.radau import node_count
from effluct.numeric.linalg.sparse import SparseSeries
from effluct.numeric.quantum.cgf.liouvillian import Fields, Liouvillian
from effluct.numeric.quantum.model.dynamics import StrokeGrid

MAX_PANELS = 8192  # of a smooth stroke in floats, which then takes about a minute
CHUNK_CELLS = 4_000_000  # floats in the largest array that the panels are collocated in
_SPLITS = (1, 2, 4, 8)  # of each panel of the mesh, which knows nothing of the fields
_NORM_PER_NODE, _MAX_NORM = 0.3, 8  # of L over a panel, for collocation to reach the rounding
BALL_COST = 8  # how many times fewer panels balls can afford than floats


def resolving_grid(
    stroke: StrokeGrid, resolves: Callable[[StrokeGrid], bool], arithmetic: Arithmetic, finer: bool
) -> StrokeGrid:
    """The fewest panels that resolve a smooth stroke. Half as many nodes do for a quadrature."""
    nodes = 2 * node_count(arithmetic) + 2
    for splits in _SPLITS:
        if resolves(grid := stroke._replace(nodes=nodes, splits=splits)):
            break
    return grid if finer else grid._replace(nodes=nodes - 2)


class Propagation:
    """For one batch of fields. If `backward`, for the adjoint, which runs from the end.

    If `finer`, smooth strokes take two more nodes in each panel. A result is NaN where the fields
    would need too many steps.
    """

    def __init__(
        self,
        liouvillian: Liouvillian,
        fields: Fields,
        algebra: Algebra,
        backward: bool,
        finer: bool,
    ) -> None:
        self.liouvillian, self.fields, self.algebra = liouvillian, fields, algebra
        self.backward, self.finer, self.arithmetic = backward, finer, algebra.arithmetic
        self.dynamics, self.batch = liouvillian.dynamics, fields.values.shape[1]

    @property
    def at_rest(self) -> bool:
        """Whether all fields are zero, so that the Perron root and its adjoint vector are known."""
        return bool((mid(self.fields.values) == 0).all())

    def like(self, algebra: Algebra, fields: Fields | None = None) -> "Propagation":
        return Propagation(
            self.liouvillian, fields or self.fields, algebra, self.backward, self.finer
        )

    def generator(self, panels: StrokeGrid, instants: slice = slice(None)) -> SparseSeries:
        known = self.liouvillian.coefficients(panels, self.algebra).part(instants)
        adjoint = self.liouvillian.dressed(known, self.fields, self.algebra)
        return adjoint if self.backward else adjoint.transposed()

    def strokes(self, portions: Sequence[Fraction]) -> list[tuple[int, Fraction]]:
        strokes = [(k, portions[k]) for k in self.dynamics.values.strokes if portions[k]]
        return strokes[::-1] if self.backward else strokes

    def gauge(self, stroke: int) -> Numbers:
        """The factor on each cell, for each of the batch."""
        space, sign = self.dynamics.space, -1 if self.backward else 1
        U = self.liouvillian.gauge(stroke).potentials(approximate(self.fields.values))
        return mid(
            np.exp(self.arithmetic.points(sign * (U[:, space.row] + U[:, space.column]) / 2))
        )

    def gauged(
        self, panels: StrokeGrid, scale: Numbers, instants: slice = slice(None)
    ) -> SparseSeries:
        L = self.generator(panels, instants)
        return L.rescaled(scale.repeat(L.data.shape[1] // self.batch, axis=0))

    def interpolating(self, stroke: int, portion: Fraction) -> StrokeGrid:
        """Panels on which L is a polynomial."""
        plain = Algebra(self.algebra.monomials, self.arithmetic)
        return resolving_grid(
            StrokeGrid(stroke, portion, 0, backward=self.backward),
            lambda grid: self.liouvillian.resolved(grid, self.fields, plain),
            self.arithmetic,
            self.finer,
        )

    def panels(
        self, stroke: int, portion: Fraction, scale: Numbers
    ) -> tuple[StrokeGrid, int, Mask]:
        """Short enough for the speeds at these fields; how many; and for which fields they do."""
        dynamics, nodes = self.dynamics, node_count(self.arithmetic)
        rough, bits = dynamics.rough(stroke), self.arithmetic.bits
        widths = np.diff(np.array(dynamics.cuts(rough, bits))).astype(float).repeat(rough.nodes)
        norms = approximate(self.like(self.algebra.up_to(0)).gauged(rough, scale).norm)
        needed = (norms.reshape(self.batch, -1) / widths).max(axis=1) / min(
            _NORM_PER_NODE * nodes, _MAX_NORM
        )
        reachable = needed < MAX_PANELS / (1 if self.arithmetic.is_float else BALL_COST)
        # A power of √2, so that nearby fields share their panels.
        density = math.ceil(2 ** (math.ceil(2 * math.log2(needed[reachable].max(initial=1))) / 2))
        splits = self.interpolating(stroke, portion).splits
        panels = StrokeGrid(stroke, portion, nodes + 2 * self.finer, density, splits, self.backward)
        return panels, len(dynamics.cuts(panels, bits)) - 1, reachable

    @lazy
    def weights(self) -> Numbers:
        nodes = node_count(self.arithmetic) + 2 * self.finer
        return self.arithmetic.points(radau.tableau(nodes, self.arithmetic.bits)[1])

"""A vector taken through the strokes in short steps, where the propagator is too large to form."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from effluct.numeric.arithmetic.arrays import Floats, Numbers
from effluct.numeric.arithmetic.bounds import failed_where, mid
from effluct.numeric.linalg.products import Scaled, normalised
from effluct.numeric.linalg.radau import node_count
from effluct.numeric.linalg.separable import SeparableMatrix
from effluct.numeric.quantum.cgf.propagation import Propagation
from effluct.numeric.quantum.model.dynamics import StrokeGrid


class _StrokeSteps(NamedTuple):
    """Through one stroke, for the vectors x/gauge."""

    gauge: Numbers
    matrix: SeparableMatrix
    coefficients: Sequence[Numbers]  # empty if there would be too many steps


class ExpmAction:
    """The time-ordered exponential of L(γ) over those portions of the strokes, for one field."""

    def __init__(self, propagation: Propagation, portions: Sequence[Fraction]) -> None:
        self._propagation, self.arithmetic = propagation, propagation.arithmetic
        self._strokes = [self._steps(*pair) for pair in propagation.strokes(portions)]

    def __call__(self, x: Scaled, sizes: Floats) -> Scaled:
        """For a series of columns (term, 1, cell, 1), whose cells count by their `sizes`."""
        for gauge, matrix, steps in self._strokes:
            if not steps:
                return x._replace(matrices=failed_where(True, x.matrices))
            weights = mid(gauge[0] / self.arithmetic.points(sizes))
            x = x._replace(matrices=x.matrices / gauge[..., None])
            for coefficients in steps:
                after = matrix.step(coefficients, x.matrices[:, 0, :, 0], weights)
                x = normalised(after[:, None, :, None], x.exponent)
            x = normalised(x.matrices * gauge[..., None], x.exponent)
        return x

    def _steps(self, stroke: int, portion: Fraction) -> _StrokeSteps:
        propagation, arithmetic = self._propagation, self.arithmetic
        grid, gauge = StrokeGrid(stroke, portion, 0), propagation.gauge(stroke)
        if propagation.dynamics.values.smooth[stroke]:
            grid = propagation.interpolating(stroke, portion)
        entries = propagation.liouvillian.separated(grid, propagation.fields, propagation.algebra)
        rows, columns = propagation.dynamics.layout.places[:: 1 if propagation.backward else -1]
        factors = propagation.algebra.rounded(
            entries.factors * (gauge[0, columns] / gauge[0, rows])
        )
        entries = entries._replace(factors=factors)
        matrix = SeparableMatrix(gauge.size, rows, columns, entries, propagation.algebra)
        terms = node_count(arithmetic) + 2 * propagation.finer
        return _StrokeSteps(gauge, matrix, matrix.steps(grid.nodes, terms))

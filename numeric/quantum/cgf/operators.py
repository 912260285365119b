"""The map whose Perron root gives φ: a steady Liouvillian, or the propagator of a cycle."""

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats, Numbers
from effluct.numeric.arithmetic.bounds import approximate, mid
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.lazy import lazy
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.products import Scaled, normalised
from effluct.numeric.linalg.radau import node_count
from effluct.numeric.linalg.sparse import SparseSeries, SparsityPattern
from effluct.numeric.quantum.cgf.action import ExpmAction
from effluct.numeric.quantum.cgf.liouvillian import Fields
from effluct.numeric.quantum.cgf.propagation import Propagation
from effluct.numeric.quantum.cgf.propagator import propagator
from effluct.numeric.quantum.model.dynamics import STEADY, Dynamics
from effluct.symbolic import limits

_ALWAYS_DENSE = 16  # cells, up to which a propagator is quicker in every arithmetic
_COLLOCATED_ROWS = 250  # of a panel's equations, up to which solving them is quicker in floats
# Costs, in units of one entry of a sparse product, as measured.
_CALL = 15_000  # of calling such a product
_PRODUCTS = 40  # how many a Perron root takes, for each unit of stiffness
_LEAST_STIFFNESS = 10  # since even the shortest stroke takes a whole step
_CUBE, _CUBE_BEYOND_FLOAT64 = 5, 60  # of the exponential of one stroke, over the cube of its rows


def prefers_matrix(dynamics: Dynamics, arithmetic: Arithmetic, speeds: float | None = None) -> bool:
    """Whether forming a propagator costs less than the hundred or so products that replace it.

    `speeds` is the sum of the strokes' stiffness, if not that of a cycle.
    """
    size = dynamics.space.size
    if size <= _ALWAYS_DENSE:
        return True
    if size > limits.DENSE_ELEMENTS:
        return False
    if dynamics.smooth:
        return arithmetic.is_float and size * node_count(arithmetic) <= _COLLOCATED_ROWS
    cube = _CUBE if arithmetic.dtype is np.float64 else _CUBE_BEYOND_FLOAT64
    products = _PRODUCTS * (_LEAST_STIFFNESS + (speeds or sum(dynamics.stiffness)))
    each = len(dynamics.layout.pattern.cells) + _CALL
    return cube * len(dynamics.stiffness) * size**3 < products * each


class Cycle:
    """The propagator of a cycle over exp(`logarithm`), known only by what it does to vectors.

    Each cell of those is kept right to a small part of its `scale`.
    """

    def __init__(self, propagation: Propagation, scale: Floats, logarithm: float) -> None:
        self._propagation, self._portions = propagation, propagation.dynamics.whole
        self.scale, self.logarithm = scale, logarithm

    def approach(self, start: Floats) -> Floats:
        """One step of the power method, which sets the scale and the size."""
        self.scale = self._propagation.dynamics.space.scale(start)
        x = self._floats(normalised(start[None, None, :, None]), self.scale)
        size = np.abs(x.matrices).max()
        self.logarithm = float(x.logarithm(FLOAT64.plain)[0] + np.log(size))
        return x.matrices[0, 0, :, 0] / size

    @lazy
    def _constant(self) -> ExpmAction:
        return self._action(self._propagation.algebra.up_to(0))

    @lazy
    def _floats(self) -> ExpmAction:
        algebra = self._propagation.algebra.up_to(0)
        if algebra.arithmetic == FLOAT64.plain and algebra.seed is None:
            return self._constant
        fields = Fields(*map(approximate, self._propagation.fields[:2]))
        return self._action(Algebra(algebra.monomials, FLOAT64), fields)

    def _action(self, algebra: Algebra, fields: Fields | None = None) -> ExpmAction:
        return ExpmAction(self._propagation.like(algebra, fields), self._portions)

    def _through(self, action: ExpmAction, x: Numbers) -> Numbers:
        if not (x[0] != 0).any():
            return x
        y = action(normalised(x[..., None]), self.scale)
        return mid(y.matrices[..., 0] * np.exp(y.logarithm(action.arithmetic) - self.logarithm))

    def in_floats(self, x: Floats) -> Floats:
        """For a vector in units of the scale."""
        return self._through(self._floats, (x * self.scale)[None, None])[0, 0] / self.scale

    def times(self, x: Numbers, algebra: Algebra | None = None) -> Numbers:
        """Any noise comes from the propagation's own algebra."""
        rows = x.reshape(-1, 1, 1, x.shape[-1])
        return np.stack([self._through(self._constant, row) for row in rows]).reshape(x.shape)

    def apply(self, algebra: Algebra, x: Numbers) -> Numbers:
        return self._through(self._action(algebra), x)


Operator = SparseSeries | Cycle


def operator_of(propagation: Propagation, earlier: Operator | None = None) -> Operator:
    """An `earlier` `Cycle`, which differs by noise, passes its scale and its logarithm on."""
    dynamics, arithmetic = propagation.dynamics, propagation.arithmetic
    if not dynamics.values.periodic:
        return propagation.generator(STEADY)
    if propagation.algebra.bounded or prefers_matrix(dynamics, arithmetic):
        return _of_unit_size(propagator(propagation, dynamics.whole), arithmetic)
    if isinstance(earlier, Cycle):
        return Cycle(propagation, earlier.scale, earlier.logarithm)
    return Cycle(propagation, np.ones(dynamics.space.size), 0.0)


def _of_unit_size(Q: Scaled, arithmetic: Arithmetic) -> SparseSeries:
    """With 1 as its largest entry, so that every arithmetic comes to the same matrix."""
    *shape, cells, _ = Q.matrices.shape
    entries = Q.matrices.reshape(*shape, -1)
    size = np.abs(mid(entries[0])).max(axis=1)
    pattern = SparsityPattern(cells, np.arange(cells**2))
    return SparseSeries(pattern, entries / size[:, None], Q.logarithm(arithmetic) + np.log(size))


def resting_root(A: Operator, propagation: Propagation) -> Numbers:
    """The Perron root without fields, as the conservation of probability gives it."""
    periodic = int(propagation.dynamics.values.periodic)
    return np.exp(propagation.arithmetic.zeros(propagation.batch) - A.logarithm) * periodic

"""The map whose Perron root gives φ: a steady Liouvillian, or the propagator of a cycle."""

from fractions import Fraction

import numpy as np

from effluct.numeric.arithmetic.bounds import approximate, mid
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic, Array
from effluct.numeric.lazy import lazy
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.sparse import Pattern, Sparse
from effluct.numeric.quantum.cgf.carrier import Carrier
from effluct.numeric.quantum.cgf.liouvillian import Fields
from effluct.numeric.quantum.cgf.propagation import Propagation, node_count
from effluct.numeric.quantum.cgf.propagator import propagator
from effluct.numeric.quantum.model.dynamics import Dynamics, Panels

_ALWAYS_DENSE = 16  # cells


def prefers_matrix(dynamics: Dynamics, arithmetic: Arithmetic, speeds: float | None = None) -> bool:
    """Whether forming a propagator costs less than the hundred or so products that replace it.

    `speeds` is the sum of the strokes' stiffness, if not that of a cycle.
    """
    size = dynamics.space.size
    if size <= _ALWAYS_DENSE:
        return True
    if dynamics.smooth:
        return arithmetic.is_float and size * node_count(arithmetic) <= 500
    entries = len(dynamics.layout.directed(True).pattern.cells)
    cube = (5 if arithmetic.dtype is np.float64 else 60) * len(dynamics.stiffness) * size**3
    return cube < 40 * (10 + (speeds or sum(dynamics.stiffness))) * (entries + 15_000)


class Cycle:
    """The propagator of a cycle over exp(`logarithm`), known only by what it does to vectors.

    Each cell of those is kept right to a small part of its `scale`.
    """

    def __init__(self, propagation: Propagation, scale: Array, logarithm: float) -> None:
        self._propagation, self._portions = propagation, propagation.dynamics.whole
        self.scale, self.logarithm = scale, logarithm

    def approach(self) -> Array:
        """A first guess at the Perron vector of the adjoint, which sets the scale and the size."""
        x = self._propagation.dynamics.space.identity[None, None]
        for _ in range(2):
            x, (self.logarithm,) = self._floats(x, self.scale)
            self.scale = self._propagation.dynamics.space.suited(x[0, 0], self.scale)
        return x[0, 0]

    @lazy
    def _constant(self) -> Carrier:
        return self._carrier(self._propagation.algebra.up_to(0))

    @lazy
    def _floats(self) -> Carrier:
        algebra = self._propagation.algebra.up_to(0)
        if algebra.arithmetic == FLOAT64.plain and algebra.seed is None:
            return self._constant
        fields = Fields(*map(approximate, self._propagation.fields))
        return self._carrier(Algebra(algebra.monomials, FLOAT64), fields)

    def _carrier(self, algebra: Algebra, fields: Fields | None = None) -> Carrier:
        return Carrier(self._propagation.like(algebra, fields), self._portions)

    def _through(self, carrier: Carrier, x: Array) -> Array:
        if not (x[0] != 0).any():
            return x
        y, logarithm = carrier(x, self.scale)
        return mid(y * np.exp(logarithm - self.logarithm))

    def in_floats(self, x: Array) -> Array:
        """For a vector in units of the scale."""
        return self._through(self._floats, (x * self.scale)[None, None])[0, 0] / self.scale

    def times(self, x: Array, algebra: Algebra | None = None) -> Array:
        """Any noise comes from the propagation's own algebra."""
        rows = x.reshape(-1, 1, 1, x.shape[-1])
        return np.stack([self._through(self._constant, row) for row in rows]).reshape(x.shape)

    def apply(self, algebra: Algebra, x: Array) -> Array:
        return self._through(self._carrier(algebra), x)


Operator = Sparse | Cycle


def operator_of(propagation: Propagation, earlier: Operator | None = None) -> Operator:
    """An `earlier` `Cycle`, which differs by noise, passes its scale and its logarithm on."""
    dynamics, arithmetic = propagation.dynamics, propagation.arithmetic
    if not dynamics.values.periodic:
        return propagation.generator(Panels(0, Fraction(1), 0))
    if propagation.algebra.bounded or prefers_matrix(dynamics, arithmetic):
        (Q, logarithm), size = propagator(propagation, dynamics.whole), dynamics.space.size
        return Sparse(Pattern(size, np.arange(size**2)), Q.reshape(*Q.shape[:2], -1), logarithm)
    if isinstance(earlier, Cycle):
        return Cycle(propagation, earlier.scale, earlier.logarithm)
    return Cycle(propagation, np.ones(dynamics.space.size), 0.0)

"""What dense and sparse matrices supply, so that their Perron root can be expanded and bounded.

Vectors have the shape (…, batch, state). They are rows that stand to the left of the matrix, unless
`column` says otherwise. For a generator the left Perron vector is all ones, however uneven the
rates are, so that is the one on which the work is done.
"""

from abc import ABC, abstractmethod

import numpy as np

from effluct.numeric.arithmetic.arrays import Mask, Numbers
from effluct.numeric.arithmetic.bounds import mid
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import Monomials
from effluct.numeric.linalg.algebra import Algebra


class Solver(ABC):
    """Approximate solutions of equations in λ − M(0), which is singular. None is trusted."""

    left: Numbers
    right: Numbers
    # The share of the largest entry of a right side below which its other entries are not resolved.
    resolution = 0.0

    @property
    def ground(self) -> Mask:
        """Marks the most visited state. Without its row and column, λ − M is well conditioned."""
        visits = self.left * self.right
        return np.arange(visits.shape[-1]) == np.argmax(visits, axis=-1)[:, None]

    @abstractmethod
    def grounded(self, b: Numbers, column: bool) -> Numbers:
        """The y that is zero in the ground state, and has y (λ − M) = b in all others."""

    def correction(self, b: Numbers, column: bool) -> tuple[Numbers, Numbers]:
        """The number c and a vector y with y (λ − M) = b − c x, where x is the Perron vector."""
        own, other = (self.right, self.left) if column else (self.left, self.right)
        c = mid((b * other).sum(axis=-1) / (own * other).sum(axis=-1))
        return c, self.grounded(mid(b - c[..., None] * own), column)


class PositiveMatrix(ABC):
    """A batch of series M(s), whose constant terms have no negative entry off their diagonal."""

    root: Numbers  # (batch,): the Perron root of M(0), without a bound
    left: Numbers  # and its left vector
    conserving = False  # whether the columns of M(0) add up to exactly zero

    def __init__(self, monomials: Monomials, arithmetic: Arithmetic) -> None:
        self.monomials, self.arithmetic = monomials, arithmetic
        self.plain = Algebra(monomials, arithmetic)
        self.bounded = Algebra(monomials, arithmetic, bounded=True)

    @property
    @abstractmethod
    def solver(self) -> Solver: ...

    @abstractmethod
    def times(self, algebra: Algebra, x: Numbers, column: bool, top: bool = False) -> Numbers:
        """x(s) M(s) for a series of plain vectors, with bounds if the algebra is the `bounded` one.

        With `top`, only the terms of the highest degree are formed, and without M(0).
        """

    @abstractmethod
    def magnitudes(self) -> Numbers:
        """At least the left vector times |M_k|, for each term k but the constant one."""

    def right_vector(self) -> Numbers:
        """To the working precision, which the solver's own may fall short of."""
        return self.solver.right

    def correction(self, b: Numbers, column: bool) -> tuple[Numbers, Numbers]:
        """As the solver's, but to the working precision for rows."""
        return self.solver.correction(b, column)

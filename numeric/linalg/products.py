"""Products and powers of matrix series that cannot overflow."""

from typing import NamedTuple

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats, Indices, Numbers
from effluct.numeric.arithmetic.bounds import mid
from effluct.numeric.arithmetic.float_ball import FloatBall
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.linalg.algebra import Algebra

_UNWATCHED = (
    4  # squarings in a row, which change the norm of a matrix by far less than floats allow
)


class Scaled(NamedTuple):
    """matrices · 2^exponent. Balls have no limit to their range, so their exponent stays zero."""

    matrices: Numbers  # (term, …, row, column)
    exponent: Floats  # (…), in whole numbers

    def part(self, *index: slice | int | Indices) -> "Scaled":
        """Along the axes of the batch."""
        return Scaled(self.matrices[:, *index], self.exponent[index])

    def logarithm(self, arithmetic: Arithmetic) -> Numbers:
        """Of the factor 2^exponent."""
        if not arithmetic.is_float:
            return arithmetic.zeros(*self.exponent.shape)
        logarithm = self.exponent * np.log(arithmetic.dtype(2))
        error = np.abs(logarithm) * (4 * arithmetic.epsilon())
        return FloatBall(logarithm, error) if arithmetic.bounded else logarithm


def normalised(matrices: Numbers, exponent: Floats | float = 0.0) -> Scaled:
    """With the largest column sum of each constant term between ½ and 1."""
    if matrices.dtype == object:
        return Scaled(matrices, np.zeros(matrices.shape[1:-2]))
    removed = np.frexp(np.abs(mid(matrices)[0]).sum(axis=-2).max(axis=-1))[1]
    factor = np.ldexp(np.finfo(matrices.dtype).dtype.type(1), -removed)[..., None, None]
    return Scaled(matrices * factor, removed + exponent)


def followed(algebra: Algebra, first: Scaled, then: Scaled) -> Scaled:
    """The product in which the later factor stands to the left."""
    return normalised(algebra.times(then.matrices, first.matrices), first.exponent + then.exponent)


def joined(parts: list[Scaled]) -> Scaled:
    """Along the first axis of the batch."""
    matrices, exponents = zip(*parts, strict=True)
    return Scaled(np.concatenate(matrices, 1), np.concatenate(exponents))


def ordered_product(algebra: Algebra, factors: Scaled) -> Scaled:
    """Over the first axis of the batch, which is time. Neighbours are multiplied in pairs."""
    while (count := len(factors.exponent)) > 1:
        earlier, later = (factors.part(slice(k, count - 1 + k, 2)) for k in (0, 1))
        pairs = followed(algebra, earlier, later)
        factors = joined([pairs, factors.part(slice(-1, None))]) if count % 2 else pairs
    return factors.part(0)


def repeated(algebra: Algebra, start: Scaled, step: Scaled, count: int) -> Scaled:
    """`start`, followed by so many equal steps."""
    while count:
        start = followed(algebra, start, step) if count % 2 else start
        count //= 2
        step = followed(algebra, step, step) if count else step
    return start


def squared(
    algebra: Algebra, matrices: Numbers, counts: Indices, negligible: float = 0
) -> tuple[Scaled, Floats]:
    """Each plain series (term, batch, n, n), squared as often as its count says.

    In floats, entries that are `negligible` beside the norm are dropped, since products that
    underflow are slow. The second result is log₂ of the most by which an error, as a share of the
    norm, can have grown.
    """
    power, exponent = normalised(matrices)
    power, growth = algebra.pack(power), counts + 1.0
    fewest, most = int(counts.min()), int(counts.max())
    for step in range(1, most + 1):
        if step <= fewest:
            power, exponent = algebra.packed_times(power, power), 2 * exponent
        else:
            rows = np.flatnonzero(counts >= step)
            factor = power[:, rows]
            power[:, rows], exponent[rows] = (
                algebra.packed_times(factor, factor),
                2 * exponent[rows],
            )
        if algebra.arithmetic.is_float and (step % _UNWATCHED == 0 or step == most):
            power, removed = normalised(power)
            exponent, growth = exponent + removed, growth - removed
            if negligible:
                power[np.abs(power) < negligible] = 0
    return Scaled(algebra.unpack(power), exponent), growth

"""Taylor series of matrices, as single arrays (term, batch, row, column) of any number type."""

from copy import copy
from functools import cache

import numpy as np

from effluct.numeric.arithmetic.bounds import mid
from effluct.numeric.arithmetic.linear import from_flint, to_flint
from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.numeric.arithmetic.series import Monomials, total

NOISE = 512  # roundoffs, by which a noisy run disturbs every intermediate result
_COPYING_UP_TO = 24  # rows, from which copying the factors costs more than a loop over them
_FLINT_FROM = 4  # rows, from which flint multiplies faster than NumPy does with its balls


@cache
def _pairs(monomials: Monomials, degree: int | None) -> tuple[Array, Array, Array]:
    """The factors of each term of a product, and where each term's begin.

    With a `degree`, only for those terms, and without a constant left factor.
    """
    splits = monomials.splits
    if degree is not None:
        splits = [split[1:] for split, d in monomials.varying if d == degree]
    left, right = np.array([pair for split in splits for pair in split]).T
    return left, right, np.cumsum([0, *map(len, splits[:-1])])


class Algebra:
    """In floats, in flint's numbers without their bounds, or in balls if `bounded`.

    With a `seed`, every result is disturbed at random, far more than rounding does.
    """

    def __init__(
        self,
        monomials: Monomials,
        arithmetic: Arithmetic,
        bounded: bool = False,
        seed: int | None = None,
    ) -> None:
        self.monomials, self.arithmetic = monomials, arithmetic.plain
        self.bounded, self.seed = bounded, seed
        self._random = None if seed is None else np.random.default_rng(seed)
        self._degrees = np.array(monomials.degrees, object if not arithmetic.is_float else int)

    def rounded(self, values: Array, shape: tuple[int, ...] | None = None) -> Array:
        """As every result is stored. Noise of a smaller `shape` is shared along the other axes."""
        if self._random is not None:
            noise = self._random.uniform(-NOISE, NOISE, shape or values.shape)
            values = values + values * (noise * self.arithmetic.epsilon())
        return values if self.bounded or self.arithmetic.is_float else mid(values)

    def blurred(self, values: Array, error: Array) -> Array:
        """With noise for an error that is not relative to each entry."""
        if self._random is None:
            return values
        return values + error * self._random.uniform(-NOISE, NOISE, values.shape)

    def up_to(self, degree: int) -> "Algebra":
        """With only the terms up to that degree, which come first, and the same source of noise."""
        twin = copy(self)
        while twin.monomials.degrees[-1] > degree:
            twin.monomials = twin.monomials.shorter
        twin._degrees = self._degrees[: len(twin.monomials)]
        return twin

    def scaled(self, a: Array, b: Array) -> Array:
        """The product of two series, entry by entry."""
        left, right, starts = _pairs(self.monomials, None)
        return np.add.reduceat(a[left] * b[right], starts)

    def zeros(self, *shape: int) -> Array:
        return self.arithmetic.zeros(*shape)

    def constant(self, matrix: Array, batch: int = 1) -> Array:
        series = self.arithmetic.zeros(len(self.monomials), batch, *matrix.shape[-2:])
        series[0] = matrix if matrix.dtype == series.dtype else self.arithmetic.points(matrix)
        return series

    def _sums(self, a: Array, b: Array, degree: int | None = None) -> Array:
        left, right, starts = _pairs(self.monomials, degree)
        if a.dtype != object and a.shape[-1] >= _COPYING_UP_TO:
            groups = np.split(np.stack([left, right], 1), starts[1:])
            return np.stack([total(a[i] @ b[j] for i, j in pairs) for pairs in groups])
        if a.dtype != object or a.shape[-1] < _FLINT_FROM:
            times = np.multiply if a.shape[-1] == 1 else np.matmul
            return np.add.reduceat(times(a[left], b[right]), starts) if len(a) > 1 else times(a, b)
        a, b = (
            np.broadcast_to(m, (len(m), max(a.shape[1], b.shape[1]), *m.shape[2:])) for m in (a, b)
        )
        result = np.empty((len(starts), a.shape[1], a.shape[2], b.shape[3]), object)
        for row in range(a.shape[1]):
            lefts, rights = (
                {k: to_flint(m[k, row]) for k in set(at)} for m, at in ((a, left), (b, right))
            )
            products = [lefts[i] * rights[j] for i, j in zip(left, right, strict=True)]
            for k, (start, stop) in enumerate(zip(starts, [*starts[1:], None], strict=True)):
                result[k, row] = from_flint(total(products[start:stop]))
        return result

    def times(self, a: Array, *others: Array) -> Array:
        for b in others:
            a = self.rounded(self._sums(a, b))
        return a

    def inverse(self, a: Array) -> tuple[Array, Array]:
        """The inverse, and ln det as a series (term, batch). Either is NaN if there is none."""
        a = self.rounded(a)
        result = self.arithmetic.zeros(*a.shape)
        result[0], logarithm = plain_inverse(a[0], self.bounded)
        for degree in range(1, self.monomials.degrees[-1] + 1):
            rest = self._sums(a, result, degree)
            result[self._degrees == degree] = self.rounded(-(result[0] @ rest))
        # The degree operator Σ s ∂/∂s takes ln det a to tr(a⁻¹ · its image of a).
        left, right, starts = _pairs(self.monomials, None)
        traces = (result[left] * transposed(a)[right]).sum(axis=(2, 3))
        series = np.add.reduceat(traces * self._degrees[right, None], starts)
        series[1:] = series[1:] / self._degrees[1:, None]
        series[0] = logarithm
        return self.rounded(result), self.rounded(series)


def transposed(a: Array) -> Array:
    return a.swapaxes(-1, -2)


def norm(a: Array) -> Array:
    """The largest row sum of the magnitudes of the midpoints."""
    return mid(np.abs(mid(a)).sum(axis=-1)).max(axis=-1)


def definite(a: Array) -> Array:
    """Which symmetric matrices (…, n, n) are certainly positive definite, by their pivots."""
    positive = a[..., 0, 0] > 0
    while a.shape[-1] > 1:
        a = a[..., 1:, 1:] - a[..., 1:, :1] * (a[..., :1, 1:] / a[..., :1, :1])
        positive &= a[..., 0, 0] > 0
    return positive


def plain_inverse(a: Array, bounded: bool = False) -> tuple[Array, Array]:
    """The inverse and ln det of matrices (batch, n, n)."""
    if a.shape[-1] == 1:
        return 1 / a, np.log(a[:, 0, 0])
    if a.dtype == object:
        matrices = list(map(to_flint, a))
        unit, method = matrices[0] ** 0, None if bounded else "approx"
        inverses = [from_flint(m.solve(unit, nonstop=True, algorithm=method)) for m in matrices]
        return np.stack(inverses), np.array([matrix.det().log() for matrix in matrices])
    floats = a.astype(float)
    sign, logarithm = np.linalg.slogdet(floats)
    singular = ~np.isfinite(logarithm)
    floats[singular] = np.eye(a.shape[-1])
    inverse = np.linalg.inv(floats).astype(a.dtype, copy=False)
    inverse[singular] = np.nan
    if a.dtype == np.float64:
        return inverse, np.where(sign > 0, logarithm, np.nan)
    for _ in range(2):  # LAPACK has no long doubles, so Newton's method adds their digits
        inverse = inverse + inverse @ (np.eye(a.shape[-1]) - a @ inverse)
    return inverse, np.where(sign > 0, _log_magnitude(a.copy()), np.nan)


def _log_magnitude(a: Array) -> Array:
    """ln |det|, by elimination with partial pivoting."""
    batch, logarithm = np.arange(len(a)), 0
    while a.shape[-1]:
        largest = np.abs(a[:, :, 0]).argmax(axis=1)
        pivots, a[batch, largest] = a[batch, largest], a[:, 0].copy()
        logarithm = logarithm + np.log(np.abs(pivots[:, 0]))
        a = a[:, 1:, 1:] - a[:, 1:, :1] * (pivots[:, None, 1:] / pivots[:, None, :1])
    return logarithm

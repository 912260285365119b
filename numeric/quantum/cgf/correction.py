"""Linear equations solved by correction: residuals at the working precision, steps in floats.

The matrix is B = A − λ, made regular by a border. For an eigenvector x, its first column is −x, and
the first unknown is the eigenvalue. For a state, its first row is the trace.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from flint import arb_mat

from effluct.numeric.arithmetic.bounds import approximate, failed_where, finite, mid
from effluct.numeric.arithmetic.linear import from_flint, to_flint
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic, Array
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.krylov import Map, Recycling
from effluct.numeric.linalg.sparse import Sparse

BALL_CELLS = 320  # beyond this, flint takes many seconds to invert a matrix


def largest(x: Array) -> Array:
    return np.abs(mid(x)).max(axis=-1)


def solved(matrices: Array, b: Array = None, bounded: bool = False) -> Array:
    """The solutions for b (batch, row, column), or the inverses. NaN where there are none."""
    size = matrices.shape[-1]
    if matrices.dtype == object:
        unit, method = arb_mat(size, size, 1), None if bounded else "approx"
        sides = [unit] * len(matrices) if b is None else map(to_flint, b)
        pairs = zip(map(to_flint, matrices), sides, strict=True)
        return np.stack([from_flint(m.solve(x, nonstop=True, algorithm=method)) for m, x in pairs])
    try:
        return np.linalg.inv(matrices) if b is None else np.linalg.solve(matrices, b)
    except np.linalg.LinAlgError:
        singular = ~(np.abs(np.linalg.slogdet(matrices)[0]) == 1)[:, None, None]
        return np.where(singular, np.nan, solved(np.where(singular, np.eye(size), matrices), b))


class Corrector(ABC):
    """An approximate B⁻¹, for vectors (…, batch, cell)."""

    condition: Array  # by how much a relative change of A can move a solution
    sizes: Array  # the natural size of each unknown

    @abstractmethod
    def step(self, residual: Array, size: Array, algebra: Algebra) -> Array:
        """B⁻¹ residual, towards a solution of that size."""

    def settled(self, residual: Callable[[Array], Array], z: Array, algebra: Algebra) -> Array:
        """A zero of a function whose slope is about B. NaN unless the steps reach the rounding."""
        epsilon, size, previous = algebra.arithmetic.epsilon(), largest(z / self.sizes), None
        going = np.ones(size.shape, bool)
        for _ in range(8 + algebra.arithmetic.bits // 2):
            step = self.step(algebra.rounded(residual(z)), size, algebra)
            z = mid(z - step)
            change, size = largest(step / self.sizes), largest(z / self.sizes)
            going &= (change > 1024 * epsilon * size) & (previous is None or 4 * change < previous)
            if not going.any():
                break
            previous = change
        floor = 2**20 * epsilon * self.condition * (1 + size)
        return failed_where(~(change <= floor)[..., None], z)


class Inverse(Corrector):
    """Of a matrix whose entries are at hand, inverted in the `inner` arithmetic."""

    def __init__(
        self,
        A: Sparse,
        root: Array,
        border: Array,
        scale: Array | None,
        inner: Arithmetic,
        outer: Arithmetic,
    ) -> None:
        """With a `scale` for its cells, the border is an eigenvector. Without, it is the trace."""
        pattern, self._inner, self._outer = A.pattern, inner, outer
        entries = mid((A if scale is None else A.rescaled(scale)).data[0]).copy()
        whole = pattern.row_sums(np.abs(entries)) + np.abs(root)[:, None]
        entries[:, pattern.diagonal] -= root[:, None]
        rows = mid(pattern.row_sums(np.abs(mid(entries))))
        fastest = rows.max(axis=1, keepdims=True)
        rows = np.where(rows > 0, rows, fastest := np.where(fastest > 0, fastest, fastest + 1))
        matrix = pattern.dense(inner.points(entries / rows[:, pattern.rows]), inner)
        if scale is None:
            matrix[:, 0], rows[:, 0] = inner.points(border), rows[:, 0] * 0 + 1
            whole[:, 0], self._rows = rows[:, 0], rows
            self.sizes = self._columns = mid(rows * 0 + 1)
        else:
            slowest = rows.min(axis=1, keepdims=True)
            matrix[:, :, 0] = inner.points(-border / scale * slowest / rows)
            self._rows, self._columns, self.sizes = mid(rows * scale), scale.copy(), scale.copy()
            self._columns[:, :1], self.sizes[:, :1] = slowest, fastest
        self._inverse = mid(solved(matrix))
        sizes = np.abs(self._inverse[:, int(scale is not None and pattern.size > 1) :])
        self._own = outer.points(largest(sizes.sum(axis=-1)))
        self.condition = 1 + outer.points(
            largest((sizes * inner.points(whole / rows)[:, None]).sum(-1))
        )
        self.sound = (self._own * inner.epsilon() < 1e-4) & (
            self.condition * outer.epsilon() < 1e-4
        )

    def step(self, residual: Array, size: Array, algebra: Algebra) -> Array:
        residual = mid(residual / self._rows)
        unit = largest(residual)[..., None]
        unit = np.where(unit > 0, unit, unit + 1)
        found = self._outer.points(
            (self._inverse @ self._inner.points(residual / unit)[..., None])[..., 0]
        )
        # The inverse is right only as a whole, and may spoil the small cells with the large.
        found = algebra.blurred(
            found, (largest(found) * self._own)[..., None] * self._inner.epsilon()
        )
        return failed_where(~self.sound[:, None], mid(found * unit * self._columns))


class Iterated(Corrector):
    """Of one matrix of norm about 1, which `apply` multiplies by in floats, in units of a scale."""

    def __init__(
        self, apply: Map, scale: Array, outer: Arithmetic, eigenvalue: bool = False
    ) -> None:
        self._solver, self._outer = Recycling(apply, len(scale)), outer
        self._rows = outer.points(scale[None])
        self.sizes = outer.points(np.append(1 if eigenvalue else scale[0], scale[1:])[None])
        self.condition = outer.points(np.ones(1))

    def step(self, residual: Array, size: Array, algebra: Algebra) -> Array:
        outer, steps = self._outer, []
        for b, natural in zip(
            mid(residual / self._rows).reshape(-1, residual.shape[-1]), size.ravel(), strict=True
        ):
            unit = largest(b[None])
            if not (finite(b).all() and unit[0] > 0):
                steps.append(b)
                continue
            floor = approximate(8 * outer.epsilon() * natural / unit)[0]
            found = self._solver.solve(approximate(b / unit), floor)
            error = self._solver.growth * max(floor / 64, 64 * FLOAT64.epsilon())
            steps.append(mid(algebra.blurred(outer.points(found), min(error, 1 / 64)) * unit))
        self.condition = outer.points(np.array([self._solver.growth * 64]))
        return mid(np.stack(steps).reshape(residual.shape) * self.sizes)

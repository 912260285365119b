"""Krylov methods in float64, for a map that is known only by what it does to a vector."""

from collections.abc import Callable

import numpy as np

from effluct.numeric.arithmetic.float_ball import Array

Map = Callable[[Array], Array]

_TOLERANCE = 1e-13


def _orthogonalised(vector: Array, basis: Array) -> tuple[Array, Array]:
    """What a basis leaves of a vector, and the shares that it takes. Twice, against rounding."""
    first = basis @ vector
    vector = vector - first @ basis
    second = basis @ vector
    return vector - second @ basis, first + second


def leading_pair(apply: Map, start: Array) -> tuple[Array, float]:
    """The eigenvector and the eigenvalue of the largest real part, by Arnoldi's method."""
    size, due = len(start), 1
    basis, projected = np.zeros((size + 1, size)), np.zeros((size + 1, size))
    basis[0] = start / np.linalg.norm(start)
    for k in range(1, size + 1):
        rest, projected[:k, k - 1] = _orthogonalised(apply(basis[k - 1]), basis[:k])
        projected[k, k - 1] = length = np.linalg.norm(rest)
        if not np.isfinite(length):
            break
        if k >= due or k == size or length < _TOLERANCE:
            values, vectors = np.linalg.eig(projected[:k, :k])
            best, due = values.real.argmax(), k + 1 + k // 16
            if k == size or length * abs(vectors[-1, best]) <= _TOLERANCE * abs(values[best]):
                x = vectors[:, best].real @ basis[:k]
                return x * np.sign(x @ start), float(values[best].real)
        basis[k] = rest / length
    return start * np.nan, np.nan


class Recycling:
    """Solves Bz = b by least residuals, in a space that grows with every right side it meets.

    `growth` is the largest factor by which B⁻¹ has been seen to stretch a vector.
    """

    def __init__(self, apply: Map, size: int) -> None:
        self._apply, self._count, self.growth = apply, 0, 1.0
        self._origins, self._images = np.zeros((2, size, size))

    def solve(self, b: Array, floor: float) -> Array:
        """To a residual below `floor`, or nearly as small as floats allow. NaN if B is singular."""
        wanted = max(floor, _TOLERANCE * float(np.linalg.norm(b)))
        residual, shares = _orthogonalised(b, self._images[: self._count])
        z, stalled = shares @ self._origins[: self._count], False
        while (length := np.linalg.norm(residual)) > wanted and (k := self._count) < len(b):
            origin = self._images[k - 1] if stalled else residual / length
            image, shares = _orthogonalised(self._apply(origin), self._images[:k])
            if not (rest := np.linalg.norm(image)) > 1e-13:
                return b * np.nan
            self._origins[k], self._images[k] = (
                (origin - shares @ self._origins[:k]) / rest,
                image / rest,
            )
            self._count, share = k + 1, self._images[k] @ residual
            self.growth = max(self.growth, float(np.linalg.norm(self._origins[k])))
            z, residual = z + share * self._origins[k], residual - share * self._images[k]
            stalled = abs(share) < 0.3 * length  # the residual would then add little that is new
        return z if np.isfinite(length) else b * np.nan

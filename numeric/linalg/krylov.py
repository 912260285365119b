"""Krylov methods in float64, for a map that is known only by what it does to a vector.

Each product with such a map is an integration through a whole cycle, so their number is all that
counts. ARPACK fills a basis of fixed length however good its start is, and neither it nor SciPy's
GMRES hands its basis on. Here each method stops as soon as it can, and keeps all that it has seen.
"""

from collections.abc import Callable

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats

Map = Callable[[Floats], Floats]

_TOLERANCE = 1e-13  # of a residual; some hundred roundings, as the map itself has
_MAX_BASIS_FLOATS = 2**27  # a gigabyte, at which a method gives up
_STALLED = 0.3  # a step that takes less of the residual leaves one that would add little new


def _orthogonalised(vector: Floats, basis: Floats) -> tuple[Floats, Floats]:
    """What a basis leaves of a vector, and the shares that it takes. Twice, against rounding."""
    first = basis @ vector
    vector = vector - first @ basis
    second = basis @ vector
    return vector - second @ basis, first + second


def _most_vectors(size: int) -> int:
    return min(size, _MAX_BASIS_FLOATS // size)


def leading_pair(apply: Map, start: Floats) -> tuple[Floats, float, Floats, Floats]:
    """The eigenvector and the eigenvalue of the largest real part, by Arnoldi's method, or NaN.

    They are followed by the orthonormal basis that was built, as rows, and by its images.
    """
    most, due = _most_vectors(len(start)), 1
    basis, images = np.zeros((2, most + 1, len(start)))  # memory is taken only once it is written
    projected = np.zeros((most + 1, most))
    basis[0] = start / np.linalg.norm(start)
    for k in range(1, most + 1):
        images[k - 1] = apply(basis[k - 1])
        rest, projected[:k, k - 1] = _orthogonalised(images[k - 1], basis[:k])
        projected[k, k - 1] = length = np.linalg.norm(rest)
        if not np.isfinite(length):
            break
        if k >= due or k == most or length < _TOLERANCE:
            values, vectors = np.linalg.eig(projected[:k, :k])
            best = values.real.argmax()
            if k == len(start) or length * abs(vectors[-1, best]) <= _TOLERANCE * abs(values[best]):
                x = vectors[:, best].real @ basis[:k]
                return x * np.sign(x @ start), float(values[best].real), basis[:k], images[:k]
            due = k + 1 + k // 16  # a long basis makes these eigenvalues expensive too
        basis[k] = rest / length
    return start * np.nan, np.nan, basis[:0], images[:0]


class RecyclingGmres:
    """Solves Bz = b by least residuals, in a space that grows with every right side it meets.

    `growth` is the largest factor by which B⁻¹ has been seen to stretch a vector.
    """

    def __init__(self, apply: Map, size: int) -> None:
        self._apply, self._count, self.growth = apply, 0, 1.0
        self._origins, self._images = np.zeros((2, _most_vectors(size), size))

    def learn(self, origin: Floats, image: Floats) -> bool:
        """Adds a vector and its image under B to the space. False if that adds nothing."""
        k = self._count
        image, shares = _orthogonalised(image, self._images[:k])
        if k == len(self._images) or not (length := np.linalg.norm(image)) > _TOLERANCE:
            return False
        self._origins[k] = (origin - shares @ self._origins[:k]) / length
        self._images[k], self._count = image / length, k + 1
        self.growth = max(self.growth, float(np.linalg.norm(self._origins[k])))
        return True

    def solve(self, b: Floats, floor: float) -> Floats:
        """To a residual below `floor`, or nearly as small as floats allow. NaN if B is singular."""
        wanted = max(floor, _TOLERANCE * float(np.linalg.norm(b)))
        residual, shares = _orthogonalised(b, self._images[: self._count])
        z, stalled = shares @ self._origins[: self._count], False
        while (length := np.linalg.norm(residual)) > wanted and (k := self._count) < len(b):
            origin = self._images[k - 1] if stalled else residual / length
            if not self.learn(origin, self._apply(origin)):
                return b * np.nan
            share = self._images[k] @ residual
            z, residual = z + share * self._origins[k], residual - share * self._images[k]
            stalled = abs(share) < _STALLED * length
        return z if np.isfinite(length) else b * np.nan

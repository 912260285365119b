"""Hermitian matrices as real vectors, and the order of positive matrices.

A matrix X is stored as Re X + Im X, which loses nothing and keeps the inner product. Every map that
keeps matrices Hermitian is then a real matrix, and its adjoint is the transpose.
"""

import numpy as np
from flint import acb, arb

from effluct.numeric.arithmetic.arrays import Balls, Complexes, Floats, Numbers
from effluct.numeric.arithmetic.bounds import finite, mid
from effluct.numeric.linalg.hermitian.blocks import Blocks

complex_balls = np.frompyfunc(acb, 2, 1)
_conjugate = np.frompyfunc(acb.conjugate, 1, 1)
_modulus = np.frompyfunc(acb.abs_upper, 1, 1)

SUITED = 1e-2  # a scale suits a vector if no population is a smaller part of it than this
_NOISE = 1e-12  # of the largest cell, in units of the scale, where a Krylov method has found it
_NEGLIGIBLE = 1e-7  # an eigenvalue of X that would leave the ratios only half of their digits
_REGULAR = 1e-14  # the least eigenvalue of X, with 1 on its diagonal, that floats can tell from 0


class Space(Blocks):
    """The Hermitian matrices with those blocks."""

    def parts(self, x: Numbers) -> tuple[Numbers, Numbers]:
        """The real and the imaginary part of each cell."""
        other = x[..., self.mirror]
        return (x + other) / 2, (x - other) / 2

    def matrix(self, x: Numbers) -> Complexes:
        """From floats (…, cell) to complex matrices."""
        real, imaginary = self.parts(x.astype(float))
        found = np.zeros((*x.shape[:-1], *self.same.shape), complex)
        found[..., self.row, self.column] = real + 1j * imaginary
        return found

    def scale(self, x: Numbers) -> Numbers:
        """sqrt(X_ii X_jj) for each cell (i, j), which bounds it if X is positive."""
        roots = np.sqrt(mid(x[..., self.populations]))
        return mid(roots[..., self.row] * roots[..., self.column])

    def suited(self, x: Numbers, old: Floats) -> Floats:
        """The scale of a positive vector, whose cells far below their `old` scale are noise."""
        return self.scale(np.maximum(x, _NOISE * old * np.abs(x / old).max()))

    def ratios(self, x: Numbers, y: Numbers) -> tuple[Numbers, Numbers]:
        """The largest a and the least b with aX ≤ Y ≤ bX, for (batch, cell). NaN unless X ≥ 0.

        If Y = AX for a map A that keeps matrices positive, or generates such maps, they enclose its
        Perron root, as the bounds of Collatz and Wielandt do for a matrix with no negative entry.
        In floats they only guide a search, since they pass over directions in which X all but
        vanishes, as it does far out in the phase space of a driven oscillator.
        """
        if x.dtype == object:
            return tuple(np.array([self._ball_ratios(*pair) for pair in zip(x, y, strict=True)]).T)
        centre = y[:, :1] / x[:, :1]
        low, high = self.float_ratios(x, y - centre * x, _NEGLIGIBLE)
        return low + centre[:, 0], high + centre[:, 0]

    def float_ratios(self, x: Floats, y: Floats, floor: float = 0) -> tuple[Floats, Floats]:
        """The true ratios, NaN unless X > 0; or with X's eigenvalues raised to a `floor`."""
        scale = self.scale(x)
        X, Y = self.matrix(x / scale), self.matrix(y / scale)
        valid = np.isfinite(X + Y).all(axis=(1, 2))
        X[~valid] = np.eye(self.levels)
        sizes, axes = np.linalg.eigh(X)
        valid &= sizes[:, 0] > _REGULAR - floor
        axes = axes / np.sqrt(np.maximum(sizes, floor))[:, None]
        Y = axes.conj().swapaxes(1, 2) @ Y @ axes
        Y[~(valid := valid & np.isfinite(Y).all(axis=(1, 2)))] = 0
        found = np.where(valid[:, None], np.linalg.eigvalsh(Y), np.nan)
        return found[:, 0], found[:, -1]

    def _ball_ratios(self, x: Numbers, y: Numbers) -> tuple[arb, arb]:
        centre = (y[0] / x[0]).mid()  # floats need only resolve the differences from it
        if (blocks := self._whitened(mid(x), mid(y - x * centre))) is None:
            return arb.nan(), arb.nan()
        unit = max(_modulus(block).max() for block in blocks)
        if unit.is_zero():
            return centre, centre
        found = np.concatenate([np.linalg.eigvalsh((b / unit).astype(complex)) for b in blocks])
        low, high = ((centre + unit * float(end)).mid() for end in (found.min(), found.max()))
        return low, high

    def bound(self, x: Numbers, y: Numbers) -> Numbers:
        """Some b with −bX ≤ Y ≤ bX, which for balls is proven. NaN unless X > 0."""
        if x.dtype != object:
            low, high = self.float_ratios(x, y)
            return np.maximum(-low, high)
        found = np.full(len(x), arb.nan())
        for k, blocks in enumerate(map(self._whitened, x, y)):
            if blocks is not None:
                found[k] = max(total.upper() for b in blocks for total in _modulus(b).sum(axis=1))
        return found

    def _whitened(self, x: Numbers, y: Numbers) -> list[Balls] | None:
        """Each block of W Y W†, for the W with W X W† = 1 that elimination finds."""
        both, blocks = complex_balls(*self.parts(np.stack([x, y]))), []
        if not finite(x + y).all():
            return None
        for cells in (square for group in self.squares for square in group):
            (X, Y), roots = both[:, cells], np.empty(len(cells), object)
            for k in range(len(cells)):
                if not (pivot := X[k, k].real) > 0:
                    return None
                roots[k], rest = pivot.sqrt(), slice(k + 1, None)
                if k + 1 < len(cells):
                    factors = X[rest, k] / pivot
                    X[rest, rest] -= factors[:, None] * X[k, rest]
                    Y[rest] -= factors[:, None] * Y[k]
                    Y[:, rest] -= Y[:, k, None] * _conjugate(factors)
            blocks.append(Y / (roots[:, None] * roots))
        return blocks if all(z.is_finite() for block in blocks for z in block.flat) else None

"""φ of a machine whose matrices are small enough to square, in floats."""

import math

import numpy as np

from effluct.numeric.algorithms import positive
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.linear import matmul
from effluct.numeric.lazy import lazy
from effluct.numeric.markov.quick.flows import Flows

_POLISHES = 40
_REMEMBERED = 2000


class Dense:
    """Works on A = (L + shift)·T, which has no negative entry. A steady machine has T = 1."""

    def __init__(self, flows: Flows, exact: bool = True) -> None:
        """Unless `exact`, underflow is ignored, and the errors are just likely ones."""
        network, self.flows, self.exact = flows.network, flows, exact
        n, self._roundoff = network.size, flows.arithmetic.epsilon()
        self._strokes = np.flatnonzero(network.active.any(axis=0))
        escape = (flows.escape * flows.durations)[:, self._strokes]
        self.shifts = escape.max(axis=0) * (1 if network.periodic else 1.25)
        self.diagonal, self._period = self.shifts - escape, flows.durations.sum()
        cells = network.target * n + network.source
        self._order = np.argsort(cells, kind="stable")
        self.cells, self._starts = np.unique(cells[self._order], return_index=True)
        self._parallel = int(np.bincount(cells).max())
        self._lefts: dict[str, Array] = {}

    def jumps(self, gamma: Array) -> Array:
        """The entries of A at its `cells`, but for `diagonal`: (cell, stroke, batch)."""
        dressed = self.flows.dressed(gamma)[self._order][:, self._strokes]
        return np.add.reduceat(dressed, self._starts) * self.flows.durations[self._strokes, None]

    def entry_error(self, gamma: Array) -> Array:
        """Of the `jumps`, relatively."""
        return self.flows.roundings(gamma) + self._parallel + 2

    def per_time(self, logarithm: Array, exponent: Array, error: Array) -> tuple[Array, Array]:
        """φ and its error, from ρ = exp(logarithm)·2^exponent for the shifted strokes."""
        shift = self.shifts.sum()
        whole = logarithm + exponent * np.log(self.shifts.dtype.type(2))
        count = len(self.flows.durations)
        own = (
            (self.flows.degree + 3 + count) * shift
            + 6 * np.abs(logarithm)
            + (7 + count) * np.abs(whole)
        )
        return (whole - shift) / self._period, (error + own * self._roundoff) / self._period

    def _matrices(self, gamma: Array) -> Array:
        jumps, n = self.jumps(gamma), self.flows.network.size
        if n > 8:  # BLAS wants each matrix in one piece
            matrices = np.moveaxis(np.zeros((*jumps.shape[1:], n, n), jumps.dtype), (2, 3), (0, 1))
        else:
            matrices = np.zeros((n, n, *jumps.shape[1:]), jumps.dtype)
        matrices[self.cells // n, self.cells % n] = jumps
        matrices[np.arange(n), np.arange(n)] += self.diagonal[..., None]
        return matrices

    def propagator(self, gamma: Array) -> tuple[Array, Array, Array]:
        """Q, but for the shifts, as matrix·2^exponent; and the relative error of its entries."""
        strokes, exponents, error, condition = positive.exponential(
            self._matrices(gamma), self.exact
        )
        error = (error + condition * self.entry_error(gamma) + len(strokes)).sum(axis=0)
        strokes, removed = positive.normalised(strokes, self.exact)
        product, exponent = strokes[:, :, 0], (exponents + removed).sum(axis=0)
        for k in range(1, strokes.shape[2]):
            product, removed = positive.normalised(matmul(strokes[:, :, k], product), self.exact)
            exponent = exponent + removed
        return product, exponent, error * self._roundoff

    def __call__(self, gamma: Array) -> tuple[Array, Array]:
        if not self.flows.network.periodic:
            root, error, _ = positive.perron(self._matrices(gamma)[:, :, 0])
            own = self.entry_error(gamma) * root + (self.flows.degree + 3) * self.shifts[0]
            return root - self.shifts[0], error + own * self._roundoff
        product, exponent, error = self.propagator(gamma)
        root, spread, left = positive.perron(product)
        if not self.exact:
            self._lefts = (
                dict(list(self._lefts.items())[-_REMEMBERED:])
                if len(self._lefts) > 2 * _REMEMBERED
                else self._lefts
            )
            self._lefts.update(zip(_keys(gamma), left.T, strict=True))
            return self.per_time(np.log(root), exponent, error * 0)[0], error / (256 * self._period)
        return self.per_time(
            np.log(root), exponent, 1.01 * error + spread / np.maximum(root - spread, 0)
        )

    def left_vectors(self, gamma: Array) -> Array:
        """Of Q, unless `exact`. They are mostly at hand, since a proof follows a search."""
        vectors = []
        for k, key in enumerate(_keys(gamma)):
            if key not in self._lefts:
                self(gamma[:, k : k + 1])
            vectors.append(self._lefts[key])
        return np.stack(vectors, axis=1)


def _keys(gamma: Array) -> list[str]:
    return [" ".join(f"{x:.12e}" for x in field) for field in gamma.T.tolist()]


class Uniformised:
    """Proves φ for a cycle of many states by taking a rough Perron vector through its strokes."""

    def __init__(self, rough: Dense, flows: Flows) -> None:
        self._rough, self._dense = rough, Dense(flows)
        self._roundoff = flows.arithmetic.epsilon()

    @lazy
    def _layout(self) -> tuple[Array, tuple[Array, Array]]:
        """Each state's targets, itself first, and where each cell of A goes among them."""
        n, cells = self._dense.flows.network.size, self._dense.cells
        order, source = np.argsort(cells % n, kind="stable"), cells % n
        rank = np.empty(len(cells), int)
        rank[order] = np.arange(len(cells)) - np.searchsorted(source[order], source[order]) + 1
        targets = np.tile(np.arange(n), (rank.max() + 1, 1))
        targets[rank, source] = cells // n
        return targets, (rank, source)

    def pays(self) -> bool:
        """Whether this takes fewer operations than squaring the matrices does."""
        targets, shifts = self._layout[0], self._dense.shifts.astype(float)
        terms = (1.5 * shifts + 30).sum() * (2 * targets.size + 300)
        return bool(terms < sum(14 + math.log2(1 + s) for s in shifts) * targets.shape[1] ** 3)

    def __call__(self, gamma: Array) -> tuple[Array, Array]:
        (targets, places), dense = self._layout, self._dense
        left = self._rough.left_vectors(gamma.astype(float))
        valid = np.isfinite(left).all(axis=0) & np.isfinite(entry_error := dense.entry_error(gamma))
        jumps = dense.jumps(np.where(valid, gamma, 0))
        weights = np.zeros((*targets.shape, *jumps.shape[1:]), jumps.dtype)
        weights[0], weights[places] = dense.diagonal[..., None], jumps
        strokes = [
            positive.SparseExponential(targets, weights[:, :, k].copy())
            for k in range(jumps.shape[1])
        ]
        left, before = np.where(valid & (left > 1e-150), left, 1e-150).astype(jumps.dtype), np.inf
        for _ in range(_POLISHES):
            image, exponent, products = left, 0, 0
            for stroke in reversed(strokes):
                image, removed, count = stroke(image)
                exponent, products = exponent + removed, products + count
                valid &= image.min(axis=0) > positive.safe_floor(image.dtype)
            logs = np.log(image / left)
            low, high = logs.min(axis=0), logs.max(axis=0)
            error = products * (entry_error + len(targets) + 3) * self._roundoff
            spread = np.where(valid, high - low, 0).max()
            if spread < 4e-14 + 4 * products * self._roundoff or 1e-10 > spread > before / 2:
                break
            left, before = image, spread
        return dense.per_time(
            (low + high) / 2, exponent, np.where(valid, error + (high - low) / 2, np.nan)
        )

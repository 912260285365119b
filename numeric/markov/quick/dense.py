"""φ of a machine whose matrices are small enough to square, in floats."""

import math
from functools import lru_cache

import numpy as np

from effluct.numeric.algorithms import positive
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.lazy import lazy
from effluct.numeric.markov.quick.flows import Flows

_POLISHES = 40
_REMEMBERED = 20_000  # left vectors


class Dense:
    """Works on A = (L + shift)·T, which has no negative entry. A steady machine has T = 1."""

    def __init__(self, flows: Flows, exact: bool = True) -> None:
        """Unless `exact`, underflow is ignored, and the errors are just likely ones."""
        network, self.flows, self.exact = flows.network, flows, exact
        self._roundoff = flows.arithmetic.epsilon()
        strokes = np.flatnonzero(network.active.any(axis=0))
        escape = (flows.escape * flows.durations).T[strokes]
        self.shifts = escape.max(axis=1) * (1 if network.periodic else 1.25)
        self.diagonal = self.shifts[:, None] - escape
        self._shift, self._period = self.shifts.sum(), flows.durations.sum()
        self._order, self.cells, self._starts, self._parallel = _cells(
            network.size, network.source.tobytes(), network.target.tobytes()
        )
        self._rates = (flows.rates * flows.durations).T[strokes][:, self._order, None]
        self._increments = flows.increments.T[strokes][:, self._order]
        self._least, self._rounds = self._rates[self._rates > 0].min(), 1
        self._lefts: dict[str, Array] = {}

    @property
    def noise(self) -> float:
        """About the least error of φ."""
        return float(self._roundoff * self._shift * (self.flows.network.size + 8) / self._period)

    def jumps(self, gamma: Array) -> Array:
        """The entries of A at its `cells`, but for `diagonal`: (stroke, cell, batch)."""
        dressed = self._rates * np.exp(self._increments @ gamma)
        return np.add.reduceat(dressed, self._starts, axis=1) if self._parallel > 1 else dressed

    def entry_error(self, gamma: Array) -> Array:
        """Of the `jumps`, relatively."""
        return self.flows.roundings(gamma) + (self._parallel + 2)

    def per_time(self, logarithm: Array, exponent: Array, error: Array) -> tuple[Array, Array]:
        """φ and its error, from ρ = exp(logarithm)·2^exponent for the shifted strokes."""
        whole, count = (
            logarithm + exponent * np.log(self._shift.dtype.type(2)),
            len(self.flows.durations),
        )
        own = (np.abs(logarithm) + np.abs(whole)) * (7 + count) + (
            self.flows.degree + 3 + count
        ) * self._shift
        return (whole - self._shift) / self._period, (error + own * self._roundoff) / self._period

    def _matrices(self, gamma: Array) -> tuple[Array, positive.Layout]:
        jumps, n = self.jumps(gamma), self.flows.network.size
        strokes, _, batch = jumps.shape
        many = n <= 6 and batch > 16
        flat = np.zeros((strokes, n * n, batch) if many else (strokes, batch, n * n), jumps.dtype)
        cells = flat if many else flat.swapaxes(1, 2)
        cells[:, self.cells] = jumps
        cells[:, :: n + 1] += self.diagonal[..., None]
        if many:
            return flat.reshape(strokes, n, n, batch), positive.BATCH_LAST
        return flat.reshape(strokes, batch, n, n), positive.BATCH_FIRST

    def __call__(self, gamma: Array) -> tuple[Array, Array]:
        (matrices, layout), entry_error = self._matrices(gamma), self.entry_error(gamma)
        if not self.flows.network.periodic:
            root, error, _, self._rounds = positive.perron(matrices[0], layout, self._rounds)
            own = entry_error * root + (self.flows.degree + 3) * self._shift
            return root - self._shift, error + own * self._roundoff
        least = self._least * np.exp(-self.flows.sizes @ np.abs(gamma)) if self.exact else None
        product, exponent, error, condition = positive.ordered_exponential(matrices, layout, least)
        error = (error + condition * entry_error) * self._roundoff
        root, spread, left, self._rounds = positive.perron(product, layout, self._rounds)
        if self.exact:
            return self.per_time(
                np.log(root), exponent, 1.01 * error + spread / np.maximum(root - spread, 0)
            )
        if len(self._lefts) > _REMEMBERED:
            self._lefts.clear()
        self._lefts.update(zip(_keys(gamma), left.T, strict=True))
        return self.per_time(np.log(root), exponent, 0)[0], error / (256 * self._period)

    def left_vectors(self, gamma: Array) -> Array:
        """Of Q, unless `exact`. They are mostly at hand, since a proof follows a search."""
        vectors = []
        for k, key in enumerate(_keys(gamma)):
            if key not in self._lefts:
                self(gamma[:, k : k + 1])
            vectors.append(self._lefts[key])
        return np.stack(vectors, axis=1)


@lru_cache(maxsize=32)
def _cells(size: int, source: bytes, target: bytes) -> tuple[Array, Array, Array, int]:
    """An order of the edges by their cell, the cells, where each begins, and the most in one."""
    cells = np.frombuffer(target, int) * size + np.frombuffer(source, int)
    order = np.argsort(cells, kind="stable")
    distinct, starts, counts = np.unique(cells[order], return_index=True, return_counts=True)
    return order, distinct, starts, int(counts.max())


def _keys(gamma: Array) -> list[str]:
    return [" ".join(f"{x:.12e}" for x in field) for field in gamma.T.tolist()]


class Uniformised:
    """Proves φ for a cycle of many states by taking a rough Perron vector through its strokes."""

    def __init__(self, rough: Dense, dense: Dense, arithmetic: Arithmetic) -> None:
        """The matrices are those of `dense`, which are rounded to this arithmetic if finer."""
        self._rough, self._dense = rough, dense
        self._dtype, self._roundoff = arithmetic.dtype, arithmetic.epsilon()
        self._finer = dense.flows.arithmetic.epsilon() / self._roundoff

    @property
    def noise(self) -> float:
        """About the error of φ."""
        dense, entries = self._dense, 3 + 20 * self._finer
        roundings = (len(self._layout[0]) + entries) * (dense.shifts + 10).sum()
        return float(roundings * self._roundoff / dense.flows.durations.sum())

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
        weights = np.zeros((len(jumps), *targets.shape, gamma.shape[1]), self._dtype)
        weights[:, 0], weights[:, places[0], places[1]] = dense.diagonal[..., None], jumps
        strokes = [positive.SparseExponential(targets, stroke) for stroke in weights]
        left, before = np.where(valid & (left > 1e-150), left, 1e-150).astype(self._dtype), np.inf
        entry_error = entry_error * self._finer + 1
        for _ in range(_POLISHES):
            image, exponent, roundings = left, 0, np.where(valid, 1.0, np.nan)
            for stroke in reversed(strokes):
                image, removed, own = stroke(image, entry_error)
                exponent, roundings = exponent + removed, roundings + own
            logs = np.log((image / left).astype(jumps.dtype))
            low, high = logs.min(axis=0), logs.max(axis=0)
            error = roundings * self._roundoff
            spread = np.where(high - low > 4e-14 + error, high - low, 0).max()
            if spread == 0 or 1e-10 > spread > before / 2:
                break
            left, before = image, spread
        return dense.per_time((low + high) / 2, exponent, error + (high - low) / 2)

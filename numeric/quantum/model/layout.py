"""Where each coefficient goes in the Liouvillian, as a real matrix on the cells of a `Space`.

With K = −iH − Σ L†L/2 = U + iV, a jump operator L = P + iQ, and r = Re ρ + Im ρ::

    Kρ + ρK†  becomes  U r + r Uᵀ + V rᵀ − rᵀ Vᵀ
    L ρ L†    becomes  P r Pᵀ + Q r Qᵀ + Q rᵀ Pᵀ − P rᵀ Qᵀ
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.numeric.lazy import lazy
from effluct.numeric.linalg.sparse import Pattern, Scatter
from effluct.numeric.quantum.model.space import Space


class Directed(NamedTuple):
    """The pattern of L or of its adjoint, and the sums that fill it."""

    pattern: Pattern
    drifts: Scatter
    gains: Scatter


def _pairs(keys: Array) -> tuple[Array, Array]:
    """All (e, f) with equal keys."""
    order = np.argsort(keys, kind="stable").astype(np.int32)
    ordered = keys[order]
    first, last = np.searchsorted(ordered, ordered), np.searchsorted(ordered, ordered, "right")
    counts = last - first
    offsets = np.repeat(first - (counts.cumsum() - counts), counts)
    return order.repeat(counts), order[offsets + np.arange(len(offsets))]


class Layout:
    """`terms` and `elements` are items of a `CoefficientTable`."""

    def __init__(self, space: Space, terms: Array, elements: Array) -> None:
        self.space, self._directed = space, dict[bool, Directed]()
        cell, size = space.index.astype(np.int32), space.size
        channel, source, target, imaginary, _ = elements.T.astype(np.int32)
        # K is the cells of U and then those of V, summed from the levels, the terms, their
        # adjoints, and the pairs of elements in L†L.
        _, start, end, turned, _ = terms.T
        e, f = self._losses = _pairs(channel * space.levels + target)
        self._loss_channels, mixed = channel[e], imaginary[e] != imaginary[f]
        self.K_places = places = np.concatenate(
            [
                size + space.populations,
                cell[end, start] + size * (1 - turned),
                cell[start, end] + size * (1 - turned),
                cell[source[e], source[f]] + size * mixed,
            ]
        )
        halves = np.where(imaginary[e] > imaginary[f], 0.5, -0.5)
        self._factors = np.concatenate(
            [-np.ones(space.levels), 2.0 * turned - 1, -np.ones(len(end)), halves]
        )
        # Each entry (a, b) of K moves the cells (b, j) and (j, b).
        present = np.unique(places)
        odd, (a, b) = present >= size, (x[present % size] for x in (space.row, space.column))
        k, j = space.same[a].nonzero()
        odd, ends = odd[k], (cell[b[k], j], cell[j, b[k]])
        self._drift_from = np.concatenate([present[k]] * 2)
        self._drift_signs = np.concatenate([np.ones(len(k)), 1.0 - 2 * odd])
        self._drift_cells = (
            np.concatenate([cell[a[k], j], cell[j, a[k]]]),
            np.concatenate([np.where(odd, *ends[::-1]), np.where(odd, *ends)]),
        )
        e, f = self._gains = _pairs(channel * space.levels + space.blocks[source])
        self.gain_channels, self._gain_turned = channel[e], imaginary[e] < imaginary[f]
        origin = cell[source[e], source[f]]
        origin = np.where(
            imaginary[e] == imaginary[f], origin, space.mirror[origin].astype(np.int32)
        )
        self._gain_cells = cell[target[e], target[f]], origin

    def summands(self, levels: Array, terms: Array, elements: Array, rates: Array) -> Array:
        """What is added to each of the `K_places`, from arrays (instant, …)."""
        e, f = self._losses
        losses = elements[:, e] * elements[:, f] * rates[:, self._loss_channels]
        return np.concatenate([levels, terms, terms, losses], 1) * self._factors

    @lazy
    def _K(self) -> Scatter:
        return Scatter(self.K_places, 2 * self.space.size)

    def damped_hamiltonian(self, parts: Sequence[Array], arithmetic: Arithmetic) -> Array:
        """K (instant, 2 × cell), from the arguments of `summands`."""
        return self._K(self.summands(*parts), arithmetic)

    def drifts(self, K: Array) -> Array:
        """The summands of Kρ + ρK†."""
        return K[..., self._drift_from] * self._drift_signs

    def gains(self, elements: Array) -> Array:
        """The summands of LρL†, each still without the rate of its channel."""
        e, f = self._gains
        found = elements[:, e] * elements[:, f]
        found[:, self._gain_turned] = -found[:, self._gain_turned]
        return found

    def cells(self, backward: bool) -> tuple[Array, Array]:
        """size × row + column of each drift and of each gain; `backward` is for the adjoint."""
        both = (c[::-1] if backward else c for c in (self._drift_cells, self._gain_cells))
        drifts, gains = (rows * self.space.size + columns for rows, columns in both)
        return drifts, gains

    def directed(self, backward: bool) -> Directed:
        if backward not in self._directed:
            (drifts, gains), size = self.cells(backward), self.space.size
            present = np.eye(size, dtype=bool).ravel()
            present[drifts] = present[gains] = True
            slot, pattern = present.cumsum(dtype=np.int32) - 1, Pattern(size, present.nonzero()[0])
            sums = (Scatter(slot[cells], len(pattern.cells)) for cells in (drifts, gains))
            self._directed[backward] = Directed(pattern, *sums)
        return self._directed[backward]

"""Where each coefficient goes in the Liouvillian, as a real matrix on the cells of a `Space`.

With K = −iH − Σ L†L/2 = U + iV, a jump operator L = P + iQ, and r = Re ρ + Im ρ::

    Kρ + ρK†  becomes  U r + r Uᵀ + V rᵀ − rᵀ Vᵀ
    L ρ L†    becomes  P r Pᵀ + Q r Qᵀ + Q rᵀ Pᵀ − P rᵀ Qᵀ
"""

from collections.abc import Sequence

import numpy as np

from effluct.numeric.arithmetic.arrays import Indices, Numbers
from effluct.numeric.linalg.sparse import Scatter, SparsityPattern
from effluct.numeric.quantum.model.space import Space
from effluct.symbolic import limits
from effluct.symbolic.errors import ModelError


def _pairs(keys: Indices) -> tuple[Indices, Indices]:
    """All (e, f) with equal keys."""
    order = np.argsort(keys, kind="stable").astype(np.int32)
    ordered = keys[order]
    first, last = np.searchsorted(ordered, ordered), np.searchsorted(ordered, ordered, "right")
    if (counts := last - first).sum() > limits.LIOUVILLIAN_TERMS:
        raise ModelError(
            f"the jump operators have so many entries that the Liouvillian takes {counts.sum():,} "
            f"terms, which is over the limit of {limits.LIOUVILLIAN_TERMS:,}; use fewer levels, or "
            "a basis in which more entries are zero"
        )
    offsets = np.repeat(first - (counts.cumsum() - counts), counts)
    return order.repeat(counts), order[offsets + np.arange(len(offsets))]


class LiouvillianLayout:
    """`terms` and `elements` are items of a `CoefficientTable`.

    The summands of L are the drifts and then the gains. `places` holds the row and the column of
    each in the adjoint, and `pattern` the entries that they fill there.
    """

    def __init__(self, space: Space, terms: Indices, elements: Indices) -> None:
        self.space = space
        cell, size = space.index.astype(np.int32), space.size
        channel, source, target, imaginary, _ = elements.T.astype(np.int32)
        # K is the cells of U and then those of V, summed from the levels, the terms, their
        # adjoints, and the pairs of elements in L†L.
        _, start, end, turned, _ = terms.T
        e, f = self._losses = _pairs(channel * space.levels + target)
        self._loss_channels, mixed = channel[e], imaginary[e] != imaginary[f]
        places = np.concatenate(
            [
                size + space.populations,
                cell[end, start] + size * (1 - turned),
                cell[start, end] + size * (1 - turned),
                cell[source[e], source[f]] + size * mixed,
            ]
        )
        self._sum_K = Scatter(places, 2 * size)
        halves = np.where(imaginary[e] > imaginary[f], 0.5, -0.5)
        self._factors = np.concatenate(
            [-np.ones(space.levels), 2.0 * turned - 1, -np.ones(len(end)), halves]
        )
        # Each entry (a, b) of K moves the cells (b, j) and (j, b).
        present = np.unique(places)
        odd, (a, b) = present >= size, (x[present % size] for x in (space.row, space.column))
        k, j = space.same[a].nonzero()
        odd, ends = odd[k], (cell[b[k], j], cell[j, b[k]])
        self.drift_from = np.concatenate([present[k]] * 2)
        self._drift_signs = np.concatenate([np.ones(len(k)), 1.0 - 2 * odd])
        targets = [cell[a[k], j], cell[j, a[k]]]
        origins = [np.where(odd, *ends[::-1]), np.where(odd, *ends)]
        e, f = self.gain_pairs = _pairs(channel * space.levels + space.blocks[source])
        self.gain_channels, self._gain_signs = channel[e], 1.0 - 2 * (imaginary[e] < imaginary[f])
        origin = cell[source[e], source[f]]
        origins.append(np.where(imaginary[e] == imaginary[f], origin, space.mirror[origin]))
        targets.append(cell[target[e], target[f]])
        self.places = rows, columns = np.concatenate(origins), np.concatenate(targets)
        self.pattern, slots = SparsityPattern.holding(size, rows, columns)
        self.sum_drifts, self.sum_gains = (
            Scatter(part, len(self.pattern.cells)) for part in np.split(slots, [2 * len(k)])
        )

    def damped_hamiltonian(self, parts: Sequence[Numbers], uncancelled: bool = False) -> Numbers:
        """K (instant, 2 × cell), from the levels, terms, elements and rates (instant, …).

        If `uncancelled`, each entry is the sum of the magnitudes of its summands.
        """
        (levels, terms, elements, rates), (e, f) = parts, self._losses
        losses = elements[:, e] * elements[:, f] * rates[:, self._loss_channels]
        summands = np.concatenate([levels, terms, terms, losses], 1) * self._factors
        return self._sum_K(np.abs(summands) if uncancelled else summands)

    def drifts(self, K: Numbers) -> Numbers:
        """The summands of Kρ + ρK†."""
        return K[..., self.drift_from] * self._drift_signs

    def gains(self, elements: Numbers) -> Numbers:
        """The summands of LρL†, each still without the rate of its channel."""
        e, f = self.gain_pairs
        return elements[:, e] * elements[:, f] * self._gain_signs

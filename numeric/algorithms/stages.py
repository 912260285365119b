"""The stages of many Radau steps at once, in float64, for a stiff generator on a sparse graph.

Arrays here have their batch first: (…, node, state, column).
"""

from collections.abc import Callable, Sequence

import numpy as np

from effluct.numeric.arithmetic.float_ball import Array


def across_nodes(weights: Array, values: Array) -> Array:
    """Σ_j weights[i, j] · values[…, j, :, :]."""
    flat = weights @ values.reshape(*values.shape[:-2], -1)
    return flat.reshape(*flat.shape[:-1], *values.shape[-2:])


class Stages:
    """Solves Y_i = known_i + Σ_j A_ij M_j Y_j, by elimination from one block of states to the next.

    M may join only states of the same or of neighbouring `blocks`. Its columns are diagonally
    dominant, or nearly so, which makes pivoting between the blocks unnecessary.
    """

    def __init__(self, generator: Array, weights: Array, blocks: Sequence[slice]) -> None:
        self._weights, self._blocks = weights, blocks

        def coupling(a: slice, b: slice) -> Array:
            product = (
                weights[:, None, :, None]
                * generator[..., a, b].swapaxes(-3, -2)[..., None, :, :, :]
            )
            return product.reshape(*product.shape[:-4], -1, len(weights) * product.shape[-1])

        self._steps: list[tuple[Array, Array, Array]] = []  # below, the pivot's inverse, above
        for k, block in enumerate(blocks):
            pivot, below = -coupling(block, block), None
            pivot += np.eye(pivot.shape[-1])
            if k:
                below = coupling(block, blocks[k - 1])
                pivot -= below @ self._steps[-1][2]
            inverse = np.linalg.inv(pivot)
            above = inverse @ coupling(block, blocks[k + 1]) if k + 1 < len(blocks) else None
            self._steps.append((below, inverse, above))

    def _solve(self, known: Array) -> Array:
        parts: list[Array] = []
        for block, (below, inverse, _) in zip(self._blocks, self._steps, strict=True):
            b = known[..., block, :].reshape(*known.shape[:-3], -1, known.shape[-1])
            parts.append(inverse @ (b + below @ parts[-1] if parts else b))
        result = np.empty(known.shape)
        for k in reversed(range(len(parts))):
            if k + 1 < len(parts):
                parts[k] += self._steps[k][2] @ parts[k + 1]
            part = result[..., self._blocks[k], :]
            part[...] = parts[k].reshape(part.shape)
        return result

    def solve(self, known: Array, slopes: Callable[[Array], Array]) -> Array:
        """Refined against `slopes`, which gives M·Y without the cancellation that M itself has.

        NaN where the step is too stiff for that to converge.
        """
        stages = self._solve(known)
        size = np.abs(stages).max(axis=(-3, -2, -1), keepdims=True)
        before = size
        for _ in range(8):
            correction = self._solve(known - stages + across_nodes(self._weights, slopes(stages)))
            stages += correction
            change = np.abs(correction).max(axis=(-3, -2, -1), keepdims=True)
            # The next correction would be smaller in the same ratio again.
            going = change * change > 2.0**-52 * size * np.maximum(before, 2.0**-52 * size / 16)
            if not (going := going & (change > 2.0**-48 * size)).any():
                return stages
            before = change
        return np.where(going, np.nan, stages)

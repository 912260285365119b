"""The Perron root of a dressed birth–death chain.

Only the product of a bond's two dressed rates matters, so the matrix may be taken as symmetric. No
eigenvector is needed, which matters because those of a long chain span thousands of decades.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats, Numbers
from effluct.numeric.arithmetic.bounds import approximate, mid


def eigenvalue(diagonal: Floats, beside: Floats, rank: int, tolerance: float = 0.0) -> float:
    """The rank-th lowest, by LAPACK's bisection, to `tolerance` or a few roundings of the norm."""
    from scipy.linalg.lapack import dstebz

    count, values, _, _, failed = dstebz(diagonal, beside, 2, 0, 0, rank, rank, tolerance, "E")
    return float(values[0]) if count == 1 and not failed else math.nan


class BirthDeath:
    """The generator with rates `up` and `down` on each bond, dressed by 1 + `excess` in product.

    Its root may be 10⁻¹⁰⁰ of its rates, as between the two wells of a bistable chain. So the
    pivots of σ − L are written up + r, and only r is computed, which vanishes with σ and the
    excess. All pivots are positive exactly if σ lies above the root. The numbers are floats or
    exact balls; `error` is the error of the excess, and `slack` covers the rates' and six
    roundings.
    """

    def __init__(
        self, up: Numbers, down: Numbers, excess: Numbers, error: Numbers, slack: Any
    ) -> None:
        self._up, self._down, self._excess, self._error, self._slack = (
            up,
            down,
            excess,
            error,
            slack,
        )

    def _pivots(self, shift: Any, bias: int) -> list[Any] | None:
        """None unless all are positive. With a `bias` of ±1, upper or lower bounds on them."""
        gains = mid((self._excess - bias * self._error) * self._up)
        slack, balls, pivots = bias * self._slack, gains.dtype == object, []
        rest = shift + slack * abs(shift)
        for up, down, gain in zip(
            self._up.tolist(), self._down.tolist(), gains.tolist(), strict=True
        ):
            rest = rest.mid() if balls else rest
            if not (pivot := up + rest) > 0:
                return None
            pivots.append(pivot)
            term = down * (rest - gain) / pivot
            rest = shift + term
            if bias:
                rest += slack * (abs(term) + abs(rest))
        return [*pivots, rest] if rest > 0 else None

    def _distance(self, shift: Any) -> float:
        """shift − root, from the least singular value of the Cholesky factor of shift − L.

        Bisection finds that to high relative accuracy: Demmel and Kahan, SIAM J. Sci. Stat.
        Comput. 11, 873 (1990).
        """
        if (pivots := self._pivots(shift, 0)) is None:
            return math.nan
        n, roots = len(pivots), np.sqrt(np.array(pivots, float))
        entries = np.repeat(roots, 2)[:-1]
        entries[1::2] = (
            np.sqrt(approximate(self._up * self._down * (1 + self._excess))) / roots[:-1]
        )
        return eigenvalue(np.zeros(2 * n), entries, n + 1, 1e-300) ** 2

    def estimate(self, above: Any, near: Callable[[Any], Any]) -> Any:
        """The root, from values above it that close in until one is within `near(root)` of it."""
        for _ in range(12):
            root = above - (distance := self._distance(above))
            if not distance > near(root):
                break
            above = root + 1e-9 * distance
        return root

    def holds(self, root: Any, error: Any) -> bool:
        """Whether the true root is proved to lie that close."""
        return self._pivots(root + error, -1) is not None and self._pivots(root - error, 1) is None

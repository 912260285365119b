"""Cutting a smooth stroke into panels on which its rates and increments are easy to integrate."""

from collections.abc import Callable

import numpy as np
from flint import acb, arb

from effluct.numeric.arithmetic import finite, magnitude
from effluct.numeric.interval import Array

Panel = tuple[int, int]  # (k, level) is the part [k, k + 1]/2^level of the stroke

MAX_PANELS = 8192
_TAME = 50  # how much larger a coefficient may be off the real axis than on it
_complex_magnitude = np.frompyfunc(lambda z: z.abs_upper(), 1, 1)


class UnresolvedError(Exception):
    """No mesh will do. `row` is a coefficient that diverges, or None for too many panels."""

    def __init__(self, row: int | None) -> None:
        self.row = row


def resolve(coefficients: Callable[[Array], Array], bits: int, negligible: arb) -> list[Panel]:
    """Bisect until every coefficient is analytic and tame in a complex box around each panel.

    That guarantees rapid convergence on the panel, so no narrow pulse or kink can slip between the
    nodes. Panels at a kink shrink until it changes the integral by less than 2^−bits.
    `coefficients` maps real or complex balls to an array (coefficient, point).
    """
    done: list[Panel] = []
    pending, level = [0], 0
    history: list[Array] = []
    while pending:
        half = arb((1, -level - 1))
        centres = np.array([(2 * k + 1) * half for k in pending])
        box = acb(arb(0, 1.5 * half), arb(0, half))
        inside = [coefficients(centres + half * x) for x in (-0.83, -0.31, 0.37, 0.89)]
        typical: Array = sum(map(magnitude, inside)) / len(inside)
        if not finite(typical).all():
            raise UnresolvedError(int(np.argmin(finite(typical).all(axis=1))))
        history.append(np.maximum.reduce([typical.max(axis=1), *history[-1:]]))
        bound = _TAME * np.maximum(typical, history[0][:, None]) + negligible
        tame = (_complex_magnitude(coefficients(centres + box)) <= bound).all(axis=0)
        if 3 * level >= 2 * bits:  # a kink as sharp as sqrt(t) spoils a panel by its width^(3/2)
            growing = ~(history[-1] <= 1.2 * history[-10] + negligible)
            if growing.any():
                raise UnresolvedError(int(np.argmax(growing)))
            tame[:] = True
        done += [(k, level) for k, good in zip(pending, tame, strict=True) if good]
        rough = [k for k, good in zip(pending, tame, strict=True) if not good]
        pending, level = [2 * k + j for k in rough for j in (0, 1)], level + 1
        if len(pending) + len(done) > MAX_PANELS:
            raise UnresolvedError(None)
    return sorted(done, key=lambda panel: panel[0] << (level - panel[1]))


def spread(panels: list[Panel], count: int) -> Array:
    """`count` points in each panel, at irrational places where no coincidence is to be feared."""
    offset = arb(0.5).sqrt()
    places = ((k + (j + offset) / count) / 2**level for k, level in panels for j in range(count))
    return np.fromiter(places, object)

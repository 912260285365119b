"""What the strategies of all kinds draw: numbers, fields and protocols."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from itertools import cycle
from typing import Any

from hypothesis import strategies as st

from effluct import InputError
from effluct.symbolic.model import entries

DRIVINGS = ("steady", "symmetric", "asymmetric")
SHAPES = ("4*u*(1 - u)", "sin(pi*u)^2", "u", "(1 - cos(pi*u))/2")  # from [0, 1] into [0, 1]


def counting_fields() -> st.SearchStrategy[tuple[Fraction, Fraction]]:
    """Random fields around the symmetry point (−½, −½) of the fluctuation theorem.

    Returns
    -------
    hypothesis.strategies.SearchStrategy of (Fraction, Fraction)
        Exact pairs (γ1, γ2), so that −1 − γ is exact too.
    """
    field = hundredths(-150, 50)
    return st.tuples(field, field)


def efficiencies() -> st.SearchStrategy[float]:
    """Random values of η.

    Returns
    -------
    hypothesis.strategies.SearchStrategy of float
        Ordinary, special, huge and infinite ones.
    """
    special = [0.0, 1.0, 1e12, -1e12, float("inf"), float("-inf")]
    return hundredths(-400, 400).map(float) | st.sampled_from(special)


def choice(given: str | Sequence[str], known: Sequence[str], name: str) -> st.SearchStrategy[str]:
    chosen = [given] if isinstance(given, str) else given
    return st.sampled_from([entries.keyword(word, known, "choice", name) for word in chosen])


def hundredths(low: int, high: int) -> st.SearchStrategy[Fraction]:
    return st.integers(low, high).map(lambda k: Fraction(k, 100))


def drivings(driving: str | Sequence[str], cyclic: bool, place: str) -> st.SearchStrategy[str]:
    if cyclic:
        driving = [d for d in ([driving] if isinstance(driving, str) else driving) if d != "steady"]
        if not driving:
            raise InputError(
                f"{place}: thermalising and smooth strokes need a driving other than 'steady'"
            )
    return choice(driving, DRIVINGS, "driving")


def with_thermalising_strokes(
    draw: st.DrawFn, protocol: list[dict[str, Any]], smooth: bool
) -> list[dict[str, Any]]:
    """Some strokes thermalise with either bath by turns. A `smooth` cycle keeps its first."""
    chosen = draw(st.sets(st.integers(int(smooth), len(protocol) - 1), min_size=1))
    baths = dict(zip(sorted(chosen), cycle(draw(st.permutations(["hot", "cold"])))))
    return [s | {"thermalize": baths[k]} if k in baths else s for k, s in enumerate(protocol)]


def with_smooth_strokes(
    draw: st.DrawFn, protocol: list[dict[str, Any]], symmetric: bool
) -> list[dict[str, Any]]:
    """Strokes that move towards the next one's values. A hump in the first keeps a symmetry."""
    ordinary = [k for k, stroke in enumerate(protocol) if "thermalize" not in stroke]
    moving = {0} if symmetric else draw(st.sets(st.sampled_from(ordinary), min_size=1))
    strokes, start = [], Fraction(0)
    for k, stroke in enumerate(protocol):
        values, goals = stroke["set"], protocol[(k + 1) % len(protocol)]["set"]
        if k in moving:
            goals = goals if goals != values else values | {"k0": 2 * values["k0"]}
            shape = draw(st.sampled_from(SHAPES[:2] if symmetric else SHAPES))
            share = shape.replace("u", f"((t - ({start})) / ({stroke['duration']}))")
            values = {c: f"({v}) + ({goals[c] - v}) * ({share})" for c, v in values.items()}
        strokes.append(stroke | {"set": values})
        start += stroke["duration"]
    return strokes

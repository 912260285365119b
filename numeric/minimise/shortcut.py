"""Minima along lines by way of a kind's quick values of φ, before the general solver is called.

A shortcut gives only values, each with a bound on its error that is known in advance, so it needs
neither Taylor series nor running error bounds. Convexity proves each minimum; what it cannot prove
stays NaN.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.bounds import approximate
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic, Array
from effluct.numeric.lazy import lazy
from effluct.numeric.minimise.ladder import Goal, as_floats
from effluct.numeric.minimise.minimum import Data
from effluct.numeric.minimise.search import Search

_MAX_DIGITS = 24  # beyond this a float cannot say closely enough where the minimum is
_PATIENCE = 14  # rounds in balls, after which a minimum of exactly zero is left to be recognised
_VAIN = 3  # rounds without any value, after which floats are taken to be out of their range

Found = tuple[Any, Any] | None  # a value and its error


@dataclass(frozen=True)
class InFloats:
    """`values` maps fields (observable, batch) to φ and its error, or to NaN where out of reach.

    The error allows for three roundings of the fields. Unless `proves`, it is just a likely one,
    and the shortcut only finds the places at which the next one should look.
    """

    values: Callable[[Array], tuple[Array, Array]]
    arithmetic: Arithmetic = FLOAT64
    proves: bool = True
    batch: int = 1  # how many problems it pays to take together
    triples: bool = False  # three values cost little more than one
    single: Callable[[list[float]], tuple[float, float]] | None = None  # where that is quicker
    noise: float = 0.0  # about the least error, if it is costly to find that out

    def at(self, gamma: list[float]) -> tuple[Any, Any]:
        if self.single:
            return self.single(gamma)
        values, errors = self.values(np.array(gamma, self.arithmetic.dtype)[:, None])
        return values[0], errors[0]

    @classmethod
    def one_by_one(cls, single: Callable[[list[float]], tuple[float, float]]) -> "InFloats":
        def values(gamma: Array) -> tuple[Array, Array]:
            found = np.array(list(map(single, gamma.T.tolist())))
            return found[:, 0], found[:, 1]

        return cls(values, single=single)


@dataclass(frozen=True)
class InBalls:
    """`value` is φ at flint's present precision, which it loses about `lost_bits` of."""

    value: Callable[[list[arb]], arb]
    lost_bits: int
    spare_bits: int  # how many more it is worth trying, to see a tiny φ


Shortcut = InFloats | InBalls
Maker = tuple[int, Callable[[], Shortcut | None]]


@dataclass(frozen=True)
class Lines:
    """min over x of φ(x · direction) − x · sigma, as in `Minimum`. `length` is a first step."""

    count: int
    directions: Data
    sigma: Data | None
    length: float

    def first_places(self, direction: list[float], steps: Sequence[float]) -> list[float]:
        """In a cold machine J lies hundreds of lengths away, near the fields (−½, −½)."""
        if self.sigma is not None or self.length > 1 / 30:
            return [self.length * step for step in steps]
        nearest = -sum(direction) / sum(d * d for d in direction) / 2
        return (
            [nearest * share for share in (0.5, 1, 2.25)] if abs(nearest) > 0.1 else [-0.25, 0.25]
        )


class Shortcuts:
    """The shortcuts of one φ, from the quickest to the most precise. This one has none."""

    def __init__(self) -> None:
        self._made: dict[int, Shortcut | None] = {}

    @lazy
    def size(self) -> float:
        """The most that one step of the process adds to an observable."""
        return 0.0

    def makers(self) -> Iterator[Maker]:
        """The bits of each shortcut, and how to set it up, which is done only when it is needed."""
        return iter(())

    def serve(self, goal: Goal) -> bool:
        return goal.digits <= _MAX_DIGITS and not goal.rigorous and 0 < self.size < 1e300

    def towards(self, goal: Goal) -> Iterator[Shortcut]:
        """The first provides starting points even where it is too coarse for the goal."""
        for k, (bits, make) in enumerate(self.makers() if self.serve(goal) else ()):
            if k == 0 or bits >= goal.bits + 8:
                if k not in self._made:
                    self._made[k] = make()
                if (shortcut := self._made[k]) is not None:
                    yield shortcut

    def negated_minima(self, lines: Lines, goal: Goal, result: Array, rows: Array) -> Array:
        """Puts minus the minimum in the result, for some rows. Returns the rows that are left.

        Each shortcut begins at the places on which the one before it ended.
        """
        starts: dict[int, list[float]] = {}
        pending, depth = rows.tolist(), np.inf
        for shortcut in self.towards(goal) if pending else ():
            if isinstance(shortcut, InBalls):
                searches = _in_balls(shortcut, lines, goal, pending, starts)
            elif 8 * shortcut.noise > goal.absolute + 2.0**-goal.bits * depth:
                continue
            else:
                searches = _in_floats(shortcut, lines, goal, pending, starts)
                depth = -min(search.best[1] for search in searches) or np.inf
            left = []
            for row, search in zip(pending, searches, strict=True):
                if search.best[0] or lines.sigma is not None:
                    starts[row] = search.support
                if search.result is None or not getattr(shortcut, "proves", True):
                    left.append(row)
                else:
                    result[row] = _negated(*search.result, goal)
            if not (pending := left):
                break
        return np.array(pending, int)

    def depth(self, gamma: list[float]) -> float | None:
        """−φ at a point, to within 1%, if it is positive; 0 if that is too small for a float."""
        goal = Goal(2)
        for shortcut in self.towards(goal):
            if isinstance(shortcut, InBalls):
                with Arithmetic(64).active():
                    found = _BallObjective(shortcut, goal)(list(map(arb, gamma)), arb(0), arb(0))
            elif shortcut.proves:
                with shortcut.arithmetic.active():
                    found = shortcut.at(gamma)
            else:
                continue
            if found is not None and 100 * found[1] < abs(found[0]):
                return -float(found[0]) if found[0] < 0 else None
        return None


def _negated(value: Any, error: Any, goal: Goal) -> Any:
    if goal.floats and not isinstance(value, arb):
        return -float(value)
    with goal.arithmetic.active():
        if not isinstance(value, arb):
            value, error = goal.arithmetic.points(np.array([value, error]))
        ball = np.array([arb(0, error) - value])
        return (
            ball if not goal.floats else approximate(ball) if goal.absolute else as_floats(ball)
        )[0]


def _in_floats(
    shortcut: InFloats,
    lines: Lines,
    goal: Goal,
    rows: Sequence[int],
    starts: dict[int, list[float]],
) -> list[Search]:
    searches: list[Search] = []
    arithmetic, latest = shortcut.arithmetic.plain, None
    steps = (-2, -1, -0.4, 0.4, 1, 2) if shortcut.triples else (-1, 1)
    relative, absolute = 2.0**-goal.bits, goal.absolute
    if not shortcut.proves:  # with room for the errors of the proof
        relative, absolute = relative / 2, absolute / 2
    with arithmetic.active():
        chosen = np.array(rows)
        directions = lines.directions(arithmetic, chosen)[0] + np.zeros(len(rows))
        sigma = None if lines.sigma is None else lines.sigma(arithmetic, chosen)[0]
        batch = 1 if shortcut.single and len(rows) <= 8 else shortcut.batch
        for first in range(0, len(rows), batch):
            going = {}
            for k in range(first, min(first + batch, len(rows))):
                start = starts.get(rows[k]) or lines.first_places(
                    directions[:, k].astype(float).tolist(), steps
                )
                if latest is not None and rows[k] not in starts:  # continue from the last problem
                    line = directions[:, k]
                    x = float(latest @ line / (line @ line))
                    start = [0.9 * x, 1.1 * x] if abs(x) > lines.length / 16 else start
                going[k] = Search(start, relative, absolute, shortcut.triples, vain=_VAIN)
            searches += going.values()
            if shortcut.single and batch == 1:
                offset = 0.0 if sigma is None else float(sigma[first])
                _run_one(going[first], shortcut.single, directions[:, first].tolist(), offset)
            else:
                _run(going, shortcut, directions, sigma)
            if batch == 1 and searches[-1].best[0] and first + 1 < len(rows):
                latest = directions[:, first] * searches[-1].best[0]
    return searches


def _run_one(
    search: Search,
    single: Callable[[list[float]], tuple[float, float]],
    direction: list[float],
    sigma: float,
) -> None:
    def at(x: float) -> Found:
        value, error = single([x * d for d in direction])
        value, error = value - x * sigma, error + 2.0**-53 * (4 * abs(x * sigma) + abs(value))
        return (float(value), float(error)) if abs(value) + error < 1e300 else None

    while search.wanted:
        search.take(list(map(at, search.wanted)))


def _run(going: dict[int, Search], shortcut: InFloats, directions: Array, sigma: Array) -> None:
    while going:
        owners = [k for k, search in going.items() for _ in search.wanted]
        x = np.array([x for search in going.values() for x in search.wanted])
        values, errors = shortcut.values(directions[:, owners] * x)
        if sigma is not None:
            term = x * sigma[owners]
            values, errors = (
                values - term,
                errors + shortcut.arithmetic.epsilon() * (3 * np.abs(term) + np.abs(values)),
            )
        pairs = zip(values.tolist(), errors.tolist(), strict=True)
        found = iter([(v, e) if abs(v) + e < 1e300 else None for v, e in pairs])
        for search in going.values():
            search.take([next(found) for _ in search.wanted])
        going = {k: search for k, search in going.items() if search.wanted}


def _in_balls(
    shortcut: InBalls, lines: Lines, goal: Goal, rows: Sequence[int], starts: dict[int, list[float]]
) -> list[Search]:
    searches, objective = [], _BallObjective(shortcut, goal)
    for row in rows:
        with (exact := Arithmetic(objective.most_bits)).active():
            chosen = np.array([row])
            direction = lines.directions(exact, chosen)[0, :, 0].tolist()
            sigma = arb(0) if lines.sigma is None else lines.sigma(exact, chosen)[0, 0]
            start = starts.get(row) or lines.first_places(list(map(float, direction)), (-1, 1))
            search = Search(start, 2.0**-goal.bits, goal.absolute, False, _PATIENCE)
            while search.wanted:
                lowest = arb(search.best[1])
                search.take(
                    [
                        objective([x * d for d in direction], x * sigma, lowest)
                        for x in search.wanted
                    ]
                )
        searches.append(search)
    return searches


class _BallObjective:
    """Raises the precision as far as the values call for, and keeps it for the next ones."""

    def __init__(self, shortcut: InBalls, goal: Goal) -> None:
        self._value, self._goal = shortcut.value, goal
        self._bits = goal.bits + shortcut.lost_bits + 32
        self.most_bits = self._bits + shortcut.spare_bits

    def __call__(self, gamma: list[arb], offset: arb, lowest: arb) -> Found:
        """φ(γ) − offset, well enough to tell how far it lies above the lowest value so far."""
        goal = self._goal
        while True:
            with Arithmetic(self._bits).active():
                value = self._value([+field for field in gamma]) - offset
            if not value.is_finite():
                return None
            size = value.abs_lower().max(abs(lowest)) * 2.0**-goal.bits + goal.absolute
            allowed = (size / 1024).max((value - lowest).lower() * 2.0**-32).mid()
            if value.rad() <= allowed or self._bits == self.most_bits:
                return value.mid(), value.rad()
            lacking = (
                float((value.rad() / allowed).log()) * 1.45 + 48
                if allowed > 0
                else self._bits / 2 + 64
            )
            self._bits = min(self._bits + int(lacking), self.most_bits)

"""Minima along lines from values of φ alone, which is the first way that is tried.

Each value comes with its error, so the search needs no Taylor series, and convexity proves its
result whatever the structure of the machine is. What it cannot prove is left to Newton's method.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, islice
from typing import Any

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arrays import Indices, Numbers
from effluct.numeric.arithmetic.bounds import approximate, mid, radius
from effluct.numeric.arithmetic.float_ball import FloatBall
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import up_to_degree
from effluct.numeric.lazy import lazy
from effluct.numeric.minimise.cgf import Cgf
from effluct.numeric.minimise.chords import Measured
from effluct.numeric.minimise.ladder import Goal, as_floats, direct
from effluct.numeric.minimise.minimum import Data
from effluct.numeric.minimise.search import Search

MOST_DIGITS = 24  # beyond this a float cannot say closely enough where the minimum is
FIELD_ROUNDINGS = 3  # that a field in floats may have been through
_FINER_RUNGS = 3  # after float64. If those do not prove a minimum, it is zero or lies at infinity
_LONGEST_STEP = 0.5  # the fluctuation theorem puts the minima of J within about this distance
_FARTHEST = 300  # a field beyond which the minimum most likely lies at infinity
_COLD = 30  # an increment beyond which φ is flat for many steps, and then rises like a wall


class Values:
    """φ at single points, from the evaluators of a CGF. A kind may know faster ways."""

    batch = 1  # how many lines it pays to search together
    triples = False  # whether three values cost little more than one

    def __init__(self, phi: Cgf) -> None:
        self.phi = phi

    @lazy
    def size(self) -> float:
        """The most that one step of the process adds to an observable."""
        with FLOAT64.active():
            return float(1 / self.phi.evaluator(FLOAT64).lengths().min())

    def of_array(self, gamma: Numbers, arithmetic: Arithmetic) -> tuple[Numbers, Numbers]:
        """Values and errors, for fields (observable, batch) that are balls or plain floats."""
        if arithmetic.is_float:
            gamma = FloatBall(gamma, np.abs(gamma) * (FIELD_ROUNDINGS * arithmetic.epsilon()))
        value = self.phi.evaluator(arithmetic)(gamma, up_to_degree(len(gamma), 0)).value
        return mid(value), radius(value)

    def of_points(self, fields: list[list[Any]], arithmetic: Arithmetic) -> list[Measured]:
        """The same for a list of points."""
        values, errors = self.of_array(np.array(fields, arithmetic.dtype).T, arithmetic)
        return list(zip(values.tolist(), errors.tolist(), strict=True))

    def serves(self, goal: Goal) -> bool:
        return goal.digits <= MOST_DIGITS and not goal.rigorous and 0 < self.size < 1e300

    def rungs(self, goal: Goal) -> Iterator[Arithmetic]:
        """float64 locates a minimum even where it is too coarse to prove it."""
        yield FLOAT64
        yield from islice((a for a in direct(self.phi, goal) if a != FLOAT64), _FINER_RUNGS)

    def depth(self, gamma: list[float]) -> float | None:
        """−φ at a point, to within 1%, if it is positive; 0 if that is too small for a float."""
        for arithmetic in self.rungs(Goal(2)):
            with arithmetic.active():
                field = gamma if arithmetic.is_float else list(map(arb, gamma))
                ((value, error),) = self.of_points([field], arithmetic)
                if 100 * error < abs(value):
                    return -float(value) if value < 0 else None
        return None


@dataclass(frozen=True)
class Lines:
    """min over x of φ(x · direction) − x · sigma, as in `Minimum`."""

    values: Values
    directions: Data
    sigma: Data | None = None

    def negated_minima(
        self, goal: Goal, rungs: Iterable[Arithmetic], result: Numbers, rows: Indices
    ) -> Indices:
        """Puts minus the minimum in the result, for some rows. Returns the rows that are left.

        Each arithmetic goes on from the places at which the one before it ended.
        """
        starts: dict[int, list[float]] = {}
        pending, left = rows.tolist(), list[int]()
        for arithmetic in rungs:
            with arithmetic.active():
                searches = self._searched(arithmetic, goal, pending, starts)
            for row, search in zip(pending, searches, strict=True):
                if search.result is not None:
                    result[row] = _negated(*search.result, goal)
                elif search.astray:
                    left.append(row)
                else:
                    starts[row] = [x for x in search.restart if x]
            going = (s.result is None and not s.astray for s in searches)
            pending = list(compress(pending, going))
            if not pending:
                break
        return np.array(sorted(pending + left), int)

    def _searched(
        self, arithmetic: Arithmetic, goal: Goal, rows: list[int], starts: dict[int, list[float]]
    ) -> list[Search]:
        values, chosen = self.values, np.array(rows)
        directions = self.directions(arithmetic.plain, chosen)[0].T.tolist()
        directions *= len(rows) // len(directions)
        sigmas = self.sigma(arithmetic.plain, chosen)[0].tolist() if self.sigma else [0] * len(rows)
        triples, searches = values.triples and arithmetic.is_float, dict[int, Search]()
        # Lines that are located already have nothing to learn from each other.
        batch = max(values.batch, values.phi.batch_limit if arithmetic.is_float and starts else 1)
        farthest = _FARTHEST * max(1, 1 / values.size)
        waves = -(-len(rows) // batch)
        for wave in range(waves):  # each line goes on from the minimiser on the one before it
            for k in (together := range(wave, len(rows), waves)):
                near = [searches[k - 1].best[0] * float(d) for d in directions[k - 1] if wave]
                start = starts.get(rows[k]) or self._first_places(directions[k], near, triples)
                searches[k] = Search(start, 2.0**-goal.bits, goal.absolute, triples, farthest)
            self._run([(searches[k], directions[k], sigmas[k]) for k in together], arithmetic)
        return [searches[k] for k in range(len(rows))]

    def _first_places(self, line: Sequence[Any], near: list[float], triples: bool) -> list[float]:
        """Around the point of the line that is closest to `near`, or else around the origin."""
        size, direction = self.values.size, list(map(float, line))
        length = min(_LONGEST_STEP, 1 / size) if self.sigma is None else 0.5 / size
        square = sum(d * d for d in direction)
        if near and abs(x := float(np.dot(near, direction)) / square) > length / 16:
            return [0.9 * x, 1.1 * x]
        if self.sigma is not None or size < _COLD:
            return [length * k for k in ((-2, -1, -0.4, 0.4, 1, 2) if triples else (-1, 1))]
        x = -sum(direction) / square / 2  # closest to (−½, −½), where a cold φ is at its lowest
        return [x / 2, x, 2.25 * x] if abs(x) > 0.1 else [-0.25, 0.25]

    def _run(self, going: list[tuple[Search, list[Any], Any]], arithmetic: Arithmetic) -> None:
        """Takes searches to their end together. Each comes with its direction and its σ."""
        roundoff, evaluate = arithmetic.epsilon(), self.values.of_points
        roundoff = float(roundoff) if arithmetic == FLOAT64 else roundoff

        def objective(value: Any, error: Any, term: Any) -> Measured | None:
            if isinstance(value, arb):
                ball = arb(value, error) - term
                return (ball.mid(), ball.rad()) if ball.is_finite() else None
            error += roundoff * (4 * abs(term) + abs(value))
            return (value - term, error) if abs(value) + error < 1e300 else None

        while going:
            fields = [[x * d for d in line] for search, line, _ in going for x in search.wanted]
            found = iter(evaluate(fields, arithmetic))
            for search, _, sigma in going:
                search.take([objective(*next(found), x * sigma) for x in search.wanted])
            going = [problem for problem in going if problem[0].wanted]


def _negated(value: Any, error: Any, goal: Goal) -> Any:
    if goal.floats and not isinstance(value, arb):
        return -float(value)
    with goal.arithmetic.active():
        if not isinstance(value, arb):
            value, error = goal.arithmetic.points(np.array([value, error]))
        ball = np.array([arb(0, error) - value])
        if goal.floats:
            ball = approximate(ball) if goal.absolute else as_floats(ball)
        return ball[0]

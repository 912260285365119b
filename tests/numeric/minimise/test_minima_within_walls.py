"""The barrier, the confined minimum and the free minimiser, on ½|γ|² − γ·σ within simple walls.

The minimiser is the point of the domain that is nearest to σ.
"""

from dataclasses import dataclass
from functools import partial

import mpmath as mp
import numpy as np
import pytest
from flint import arb

from effluct.numeric.arithmetic.arguments import read_arguments, stacked_arguments
from effluct.numeric.arithmetic.bounds import failed_where, lower, mid, radius, upper
from effluct.numeric.arithmetic.number_types import FLOAT64
from effluct.numeric.arithmetic.series import Series, total
from effluct.numeric.minimise.barrier import CentralPath, WarmStart
from effluct.numeric.minimise.confined import ConfinedMinimum
from effluct.numeric.minimise.directed import Directed
from effluct.numeric.minimise.free import falls_below, free_minimiser
from effluct.numeric.minimise.ladder import Goal, ladder
from effluct.numeric.minimise.minimum import Minimum

FLOATS = Goal(10, floats=True, subject="the minimum")


def disc(gamma):
    return [1 - total(g * g for g in gamma)]


def box(gamma):
    return [wall for g in gamma for wall in (1 - g, g + 1)]


class ParaboloidEvaluator(Directed):
    roughness = None

    def lengths(self):
        return self.arithmetic.plain.zeros(len(self.directions), 1) + 1

    def continued(self, x, monomials, rough):
        fields = (self.directions * x[:, None]).sum(axis=0)
        slopes = self.directions + fields * 0
        gamma = [Series.linear(monomials, fields[k], slopes[:, k]) for k in range(len(fields))]
        return [total(g * g for g in gamma) / 2, *self.phi.walls(gamma)]

    def with_barrier(self, x, monomials, rough):
        phi, *walls = self.continued(x, monomials, rough)
        outside = ~self.sides(np.stack([wall.value for wall in walls]))[0]
        barrier = -total(wall.log() for wall in walls)
        return [series.map(partial(failed_where, outside)) for series in (phi, barrier)]

    def sides(self, entries):
        return (lower(entries) > 0).all(axis=0), (upper(entries) < 0).any(axis=0)


@dataclass
class Paraboloid:
    dimension: int
    walls: object
    zero_bits, batch_limit, obstacle = 64, 1000, "it lies on a wall"

    def supports(self, arithmetic):
        return True

    def evaluator(self, arithmetic):
        axes = arithmetic.convert(np.eye(self.dimension)[..., None])
        return ParaboloidEvaluator(self, arithmetic, axes)


def confined(walls, *sigma):
    columns = read_arguments(**{f"sigma{k}": s for k, s in enumerate(sigma)})[1]
    phi, data = Paraboloid(len(sigma), walls), partial(stacked_arguments, columns)
    problem = Minimum(phi, len(columns[0]), len(sigma), sigma=data)
    return ConfinedMinimum(problem, len(walls(np.zeros(len(sigma)))), arb(1))


def huber(s):
    return np.where(np.abs(s) < 1, s * s / 2, np.abs(s) - 0.5)


def as_mpf(ball):
    return mp.mpf(ball.mid().str(60, radius=False))


@pytest.mark.parametrize("sigma", [0.5, 1, 3])
@pytest.mark.parametrize("mu", [1e-2, 1e-6])
def test_the_central_path_against_the_root_of_a_cubic(sigma, mu):
    """There x − σ + 2μx/(1 − x²) = 0, and the tangent is −μ dx/dμ."""
    rows, start = np.arange(1), WarmStart.at_origin(1, 1)
    with FLOAT64.active():
        path = CentralPath(FLOAT64, FLOATS, 1, np.array([arb(1)]), until=lambda size: 0 * size + mu)
        found = path.follow(
            confined(disc, sigma).problem.objective(FLOAT64.plain, rows), start, rows
        )
    last = found.mu[0]
    x = np.sort(np.roots([-1, sigma, 1 + 2 * last, -sigma]).real)[1]
    curvature = 1 + 2 * last * (1 + x * x) / (1 - x * x) ** 2
    assert last <= 2 * mu and found.x[0, 0] == pytest.approx(x, abs=1e-3 * mu)
    assert found.tangent[0, 0] == pytest.approx(2 * last * x / (1 - x * x) / curvature, rel=0.02)
    assert start.active[0] == (sigma > 1 and mu < 1e-3)


def test_inside_on_a_wall_and_exactly_at_its_onset():
    sigma = np.array([-40, -1.5, -1, -1e-3, 0.3, 0.999999, 1, 1.000001, 7])
    assert confined(box, sigma).negated(FLOATS) == pytest.approx(huber(sigma), rel=1e-10, abs=0)


@pytest.mark.parametrize("walls", [disc, box])
def test_curved_walls_and_corners(walls):
    x, y = np.random.default_rng(1).normal(0, 1.5, (2, 40))
    expected = huber(np.hypot(x, y)) if walls is disc else huber(x) + huber(y)
    assert confined(walls, x, y).negated(FLOATS) == pytest.approx(expected, rel=1e-10, abs=0)


@mp.workdps(50)
def test_the_bounds_in_balls_hold_the_minimum():
    (found,) = confined(disc, 1, 2).negated(Goal(40, rigorous=True, subject="the minimum"))
    assert abs(as_mpf(found) - (mp.sqrt(5) - 0.5)) <= as_mpf(found.rad()) < 2e-40


@pytest.mark.parametrize(("sigma", "norm"), [((3, 4), 5), (("0.3", "0.4"), 1)])
@mp.workdps(40)
def test_the_minimiser(sigma, norm):
    problem, goal = confined(disc, *sigma), Goal(25, subject="the minimiser")
    problem.classify(ladder(problem.problem.phi, goal))
    for found, s in zip(problem.minimiser(goal), sigma, strict=True):
        assert abs(as_mpf(found) * norm / mp.mpf(s) - 1) < 1e-25


def test_a_minimum_that_is_classified_first_has_the_same_value():
    for sigma, value in ((0.5, 0.125), (2, 1.5)):
        problem = confined(box, sigma)
        problem.classify(iter([FLOAT64]))
        assert problem.known[0] and problem.negated(FLOATS)[0] == pytest.approx(value, 1e-10)


def test_which_minima_lie_on_a_wall():
    problem = confined(box, ["0.2", "1 - 10^-30", "1", "1 + 10^-30", "9"])
    problem.classify(ladder(problem.problem.phi, Goal(10), headroom=2))
    assert problem.known.tolist() == [True, True, False, True, True]
    assert problem.on_wall.tolist() == [False, False, False, True, True]


def test_the_free_minimiser_ignores_the_walls():
    sigma, rows = np.array([[0.5, 0.75, 0.5], [0.25, -1.5, 0.5]]), np.arange(3)
    problem, start = confined(disc, *sigma).problem, np.array([[0.4, 0.5, np.nan], [0.2, -0.5, 0]])
    with FLOAT64.active():
        bounded, plain = (problem.objective(kind, rows) for kind in (FLOAT64, FLOAT64.plain))
        free = free_minimiser(bounded, plain, start)
    assert (np.abs(mid(free.box) - sigma) <= radius(free.box))[:, :2].all()
    assert (radius(free.box)[:, :2] < 1e-12).all()
    assert mid(free.minimum)[:2] == pytest.approx(-(sigma[:, :2] ** 2).sum(axis=0) / 2)
    assert free.inside.tolist() == [True, False, False]
    assert free.outside.tolist() == [False, True, False]


def test_a_lower_value_must_be_certain():
    """For σ = 2 the minimum within the walls is −3/2, which the continuation has at x = 3 too."""
    x = np.array([[1.5, 3, 4]])
    with FLOAT64.active():
        objective = confined(box, [2, 2, 2]).problem.objective(FLOAT64, np.arange(3))
        found = falls_below(objective, x, FLOAT64.convert(np.full(3, -1.5)))
    assert found.tolist() == [True, False, False]

"""The ways that only floats take, against SciPy and against the doubling of kernels in balls."""

import numpy as np
import pytest
from brownian_support import heated, ring_of_beads
from scipy import linalg

import effluct
from effluct.numeric.arithmetic.bounds import approximate, finite, mid, radius
from effluct.numeric.arithmetic.number_types import EXTENDED, FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import up_to_degree
from effluct.numeric.brownian.cgf import algebraic
from effluct.numeric.brownian.cgf.riccati import Riccati
from effluct.numeric.linalg.algebra import Algebra

BALLS = Arithmetic(400)


def solutions(A, S, V):
    H = np.block([[A, S], [-V, -A.T]])[None, None]
    return algebraic.solutions(Algebra(up_to_degree(1, 0), FLOAT64), H)


@pytest.mark.parametrize("n", [1, 2, 7])
def test_both_solutions_against_scipy(n):
    A, B, C = np.random.default_rng(n).normal(size=(3, n, n))
    stable, unstable = solutions(A, B @ B.T, -C @ C.T)[:, 0, 0]
    assert stable == pytest.approx(-linalg.solve_continuous_are(A, B, C @ C.T, np.eye(n)))
    assert unstable == pytest.approx(linalg.solve_continuous_are(-A, B, C @ C.T, np.eye(n)))


def test_a_tiny_solution_keeps_its_digits_and_there_is_none_beyond_a_branch_point():
    """The solutions of P² − 2P + v = 0."""
    one = np.eye(1)
    assert solutions(-one, one, 1e-20 * one).ravel() == pytest.approx([5e-21, 2], rel=1e-14, abs=0)
    assert np.isnan(solutions(-one, one, 1.001 * one)).all()


def test_critical_damping_is_left_to_the_kernels():
    assert solutions(np.array([[0, 1], [-1, -2.0]]), np.diag([0, 4.0]), np.zeros((2, 2))) is None
    machine = effluct.BrownianMachine(
        potential="x^2 / 2",
        coordinates={"x": {"mass": 1, "friction": {"hot": 1, "cold": 1}}},
        reservoirs={"hot": {"temperature": 3}, "cold": {"temperature": 1}},
    )
    assert effluct.solve(machine).cumulant("heat_hot") == pytest.approx(1, rel=1e-9)


def steady(rng):
    """Two coordinates with constant forces, whose time scales differ by up to a thousand."""
    k, u, load, f, c = rng.uniform(0.1, 0.6, 5).round(3).tolist()
    slow, heavy = float(10.0 ** rng.integers(-3, 1)), {"mass": 0.5} if rng.random() < 0.5 else {}
    return effluct.BrownianMachine(
        potential=f"(x - {c})^2 + {1 + k} * y^2 / 2 + {u} * x * y",
        coordinates={
            "x": {"friction": {"hot": 1}, "force": f"{f} - {load} * y"} | heavy,
            "y": {"friction": {"cold": slow}, "force": f"{load} * x"},
        },
        reservoirs={"hot": {"temperature": 3}, "cold": {"temperature": 1}},
        efficiency={"mode": "engine"},
    )


def cycle(rng):
    """Brief strokes around a long one, in a trap that moves."""
    durations = rng.permutation([*rng.uniform(0.1, 2, 4).round(2).tolist(), 300]).tolist()
    settings = rng.uniform([0.5, 1, -1], [3, 3, 1], (5, 3)).round(2).tolist()
    controls = (dict(zip("kTc", row, strict=True)) for row in settings)
    return heated(list(zip(durations, controls, strict=True)), "k * (x - c)^2 / 2")


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("make", "way"), [(steady, "steady"), (cycle, "_panel_count")])
def test_floats_agree_with_balls_to_within_their_errors(make, way, seed, monkeypatch):
    """In φ and the barrier with their derivatives, and in which points lie within the walls."""
    rng, taken, method = np.random.default_rng(seed), [], getattr(Riccati, way)
    phi = effluct.solve(make(rng))._entropy.phi
    monkeypatch.setattr(Riccati, way, lambda *args: taken.append(method(*args)) or taken[-1])
    x = rng.normal(size=(2, 4)) * [1e-6, 0.03, 0.2, 5]

    def computed(arithmetic):
        with arithmetic.active():
            at, second = arithmetic.convert(x), up_to_degree(2, 2)
            found = phi.evaluator(arithmetic).with_barrier(at, second, False)
            return np.stack([term for series in found for term in series.terms])

    exact = computed(BALLS)
    inside = finite(exact[0])
    assert inside[0]
    for arithmetic in filter(None, (FLOAT64, EXTENDED)):
        found = computed(arithmetic)
        assert finite(found[0]).tolist() == inside.tolist()
        with BALLS.active():
            error = approximate(BALLS.points(mid(found)[:, inside]) - exact[:, inside])
        assert (np.abs(error) <= radius(found)[:, inside]).all()
        assert (radius(found)[:, inside] < 1e-7 * (1 + np.abs(mid(found)[:, inside]))).all()
    assert any(taken)


@pytest.mark.parametrize(
    "machine",
    [ring_of_beads(3), ring_of_beads(3, load="1/2", hot=8), effluct.load("gyrator")]
    + [heated([(1, {"k": 2, "T": hot}), (1, {"k": 1, "T": 1})]) for hot in (1.01, 3, 30)],
)
def test_the_scale_of_the_tolerance_is_at_most_the_ceiling_and_not_far_below(machine):
    ceiling = effluct.solve(machine).I_origin
    assert ceiling / 10 < effluct.solve(machine)._entropy.ceiling_estimate() < 1.01 * ceiling

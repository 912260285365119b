"""Floats with error bounds hold what flint computes, for any point inside their arguments."""

import operator

import numpy as np
import pytest
from flint import arb

from effluct.numeric.arithmetic.float_ball import FloatBall
from effluct.numeric.arithmetic.linear import matmul, scatter_sum
from effluct.numeric.arithmetic.number_types import EXTENDED, FLOAT64, Arithmetic

EXACT = Arithmetic(300)
pytestmark = [
    pytest.mark.parametrize(
        "kind", [kind for kind in (FLOAT64, EXTENDED) if kind], ids=lambda a: a.bits
    ),
    pytest.mark.parametrize("width", [0, 1e-15, 1e-3]),
]


@pytest.fixture(autouse=True)
def exact():
    with EXACT.active():
        yield


def drawn(seed, kind, width, shape, positive=False):
    """Balls over eight decades, and exact points in them: half inside, and half on the rim."""
    rng = np.random.default_rng(seed)
    mid = (rng.normal(size=shape) * 10.0 ** rng.integers(-6, 2, shape)).astype(kind.dtype) / 3
    mid = np.abs(mid) if positive else mid
    rad = np.abs(mid) * width
    place = np.clip(rng.uniform(-2, 2, shape), -0.999, 0.999)
    return FloatBall(mid, rad), EXACT.points(mid) + EXACT.points(rad) * EXACT.points(place)


def assert_encloses(result, truth, size, kind, width):
    """And is no more than a hundred times wider than the arguments make it."""
    centre, rad = EXACT.points(result.mid), EXACT.points(result.rad)
    assert (np.abs(centre - truth) <= rad).all()
    assert (rad <= 100 * size * (width + 2.0**-kind.bits)).all()


@pytest.mark.parametrize(
    "name", ["exp", "expm1", "log", "sqrt", "sin", "cos", "sinh", "cosh", "tanh"]
)
def test_functions(name, kind, width):
    x, points = drawn(1, kind, width, 300, positive=name in ("log", "sqrt"))
    truth = np.array([getattr(arb, name)(point) for point in points])
    size = np.abs(truth) + np.abs(points) * (1 + np.abs(truth)) + (name == "log")
    assert_encloses(getattr(np, name)(x), truth, size, kind, width)


@pytest.mark.parametrize("name", ["add", "sub", "mul", "truediv"])
def test_operators(name, kind, width):
    (x, a), (y, b) = (drawn(seed, kind, width, 300) for seed in (2, 3))
    operation = getattr(operator, name)
    size = np.abs(a) + np.abs(b) if name in ("add", "sub") else np.abs(operation(a, b))
    assert_encloses(operation(x, y), operation(a, b), size, kind, width)
    assert_encloses(operation(x, y.mid), operation(a, EXACT.points(y.mid)), size, kind, width)


@pytest.mark.parametrize("n", [2, 7, 21])
def test_sums_and_matrix_products(n, kind, width):
    (x, a), (y, b) = (drawn(seed, kind, width, (2, n, n)) for seed in (4, 5))
    terms = a[..., None] * b[:, None]
    assert_encloses(matmul(x, y), terms.sum(2), np.abs(terms).sum(2), kind, width)
    x, a, odd = x.swapaxes(0, 1), a.swapaxes(0, 1), np.arange(n) % 2
    assert_encloses(x.sum(0), a.sum(0), np.abs(a).sum(0), kind, width)
    truth, size = (np.stack([v[0::2].sum(0), v[1::2].sum(0)]) for v in (a, np.abs(a)))
    assert_encloses(scatter_sum(x, odd, 2), truth, size, kind, width)


def test_no_bound_is_claimed_across_a_pole_or_an_underflow(kind, width):
    around_zero = FloatBall(np.array([width / 2], kind.dtype), np.array([width], kind.dtype))
    for result in (1 / around_zero, np.log(around_zero)):
        assert not np.isfinite(result.mid + result.rad).any()
    tiny = np.exp(FloatBall(np.array([-20_000], kind.dtype)))
    assert tiny.mid == 0 < tiny.rad

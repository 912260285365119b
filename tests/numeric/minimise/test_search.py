"""The search from values alone, on convex functions whose minimum is known."""

import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from effluct.numeric.minimise.search import Search


def parabola(x, place, _):
    return x * (x - 2 * place) / place**2, -1


def kink(x, place, steep):
    return max(-x / place, steep * (x / place - 1) - 1), -1


def flat_bottom(x, place, steep):
    return max(-x / place, -1, steep * (x / place - 3) - 1), -1


def walls(x, place, steep):
    """Like φ in a cold machine."""
    a, u = 1 + abs(math.log(steep)) * 10, min(max(x / place, -3), 5)
    if u != x / place:
        return math.nan, None
    return math.expm1(-a * u) + math.exp(-2 * a) * math.expm1(a * u), -(math.expm1(-a) ** 2)


@pytest.mark.parametrize("function", [parabola, kink, flat_bottom, walls])
@settings(max_examples=60)
@given(
    place=st.floats(-6, 2).map(lambda e: 10**e),
    sign=st.sampled_from([-1, 1]),
    steep=st.floats(-2, 2).map(lambda e: 10**e),
    noise=st.sampled_from([1e-15, 1e-13, 1e-11, 1e-8]),
    triples=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_a_result_holds_the_minimum_however_the_errors_fall(
    function, place, sign, steep, noise, triples, seed
):
    rng, search = random.Random(seed), Search([-0.5, 0.5], 1e-10, 0, triples)

    def at(x):
        value = function(x, sign * place, steep)[0]
        error = noise * (1 + abs(value)) + 4e-16 * steep * abs(x / place)
        return None if math.isnan(value) else (value + rng.choice([-0.5, 0.5]) * error, error)

    while search.wanted:
        search.take([at(x) for x in search.wanted])
    if noise == 1e-8:
        assert search.result is None
    elif noise < 1e-12:
        assert search.result is not None
    if search.result is not None:
        value, error = search.result
        assert abs(value - function(0.0, place, steep)[1]) <= error <= 1.01e-10 * abs(value)


def test_a_function_that_falls_for_ever_has_no_result():
    search = Search([-0.5, 0.5], 1e-10, 0, False)
    while search.wanted:
        search.take([(math.expm1(-x), 1e-16) if x > -700 else None for x in search.wanted])
    assert search.result is None


@pytest.mark.parametrize("room", [7, 9, 20])
@pytest.mark.parametrize("place", [0.03, 0.3, 2.0])
def test_a_goal_just_above_the_noise_takes_few_values(place, room):
    search, count = Search([-0.5, 0.5], 0, room * 1e-12, False), 0
    while search.wanted:
        count += len(search.wanted)
        search.take([(math.cosh(x - place) - math.cosh(place), 1e-12) for x in search.wanted])
    value, error = search.result
    assert abs(value - (1 - math.cosh(place))) <= error <= room * 1e-12 and count <= 20

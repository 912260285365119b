"""Each fast path against the plain one, on random machines. `make test-long` draws many more."""

from fractions import Fraction

import flint
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from long_run import share, time_limited
from scipy.integrate import solve_ivp
from support import BruteForce, close, with_values

import effluct
from effluct.strategies import counting_fields, efficiencies, machines

pytestmark = pytest.mark.filterwarnings("ignore::effluct.EffluctWarning")
LANDMARKS = ("eta_macro", "eta_star", "J_rev", "J_inf", "I_origin")


def agree(value, expected, digits):
    if expected is None or value is None:
        return expected is None and (value is None or np.isnan(value))
    return close(value, expected, digits)


def assert_between_zero_and_the_ceiling(rates, ceiling):
    assert all(0 <= rate <= ceiling * (1 + 2e-9) for rate in rates)


def assert_sweep_is_point_by_point(machine, vary):
    result = effluct.sweep(machine, vary, eta=["0.5"], workers=1)
    for index in np.ndindex(result["regime"].shape):
        values = {name: axis[k] for (name, axis), k in zip(vary.items(), index, strict=True)}
        row = {name: result[name][index] for name in result.columns}
        try:
            single = effluct.solve(machine.with_parameters(**values), 13)
        except effluct.ModelError as error:
            assert (row["regime"], row["error"]) == ("failed", str(error))
            continue
        wanted = {name: getattr(single, name) for name in LANDMARKS}
        wanted |= dict(zip(("mean_input", "mean_output"), single.means, strict=True))
        wanted["J(0.5)"] = single.efficiency_ldf("0.5")
        if row["regime"] == "failed":
            assert any(
                x and not mp.isinf(x) and abs(mp.log10(abs(x))) > 306 for x in wanted.values()
            )
            continue
        assert row["regime"] == single.regime
        assert all(agree(row[name], value, 10) for name, value in wanted.items()), (values, row)
        assert_between_zero_and_the_ceiling(
            [row["J_rev"], row["J_inf"], row["J(0.5)"]], row["I_origin"]
        )


# Values at which a force, a channel or a stroke vanishes or two of them tie, and values nearby.
DEGENERATE = {
    "two-state": {
        "a": [0, 0, "1e-40", -0.5, 0.5, 1],
        "delta_beta": [0, "-1e-20", 0.5, -0.5, 2],
        "alpha": [0, 0.5, 1],
        "Gamma_minus": [0, 0, "1e-30", "-1e-300", 4, 0.25],
        "tau": [0, 1, 2],
    },
    "three-step": {"Gamma2": [0, 1], "Gamma1": [0, 1], "h2": [0.5, 1.5, 2], "h1": [0.5, 2]},
    "coulomb-dots": {"V": [0, "1e-25", 0.5], "Gamma_l1": [0, 0.3, 1], "T_g": [1, 2], "E_C": [0, 2]},
    "single-dot": {"V": [0, 1, 1.5], "epsilon": [0, 1, 1.5]},
    "otto": {"gap_c": [0, 1, 2], "gap_h": [0.5, 1, 2]},
}


@st.composite
def grids(draw, values):
    names = draw(st.lists(st.sampled_from(sorted(values)), min_size=2, max_size=2, unique=True))
    return {n: draw(st.lists(st.sampled_from(values[n]), min_size=2, max_size=4)) for n in names}


@pytest.mark.parametrize("name", DEGENERATE)
@share(0.025, quick=4)
@given(data=st.data())
@time_limited
def test_sweeps_of_the_catalogue_over_degenerate_values(name, data):
    assert_sweep_is_point_by_point(effluct.load(name), data.draw(grids(DEGENERATE[name])))


@share(0.06, quick=6)
@given(
    machines(max_states=4, driving="steady", decades=3, one_way=True) | machines(max_states=3),
    st.data(),
)
@time_limited
def test_sweeps_of_random_machines_through_zeros_and_ties(machine, data):
    own = {name: Fraction(str(value)) for name, value in machine.parameters.items()}
    values = {
        name: [0, value, *(v for other, v in own.items() if other[0] == name[0])][:4]
        for name, value in own.items()
    }
    assert_sweep_is_point_by_point(machine, data.draw(grids(values)))


def double_ring(size, seed, force, unmeasured):
    """Arrays for an uneven ring with two channels a bond, and rates rounded to floats."""
    rng, sites = np.random.default_rng(seed), np.tile(np.arange(size), 2)
    x, y = np.repeat([[rng.uniform(0.5, 1), 0], [0, -rng.uniform(0.1, 0.5)]], size, axis=1) * force
    affinity, speed = x * (1 + unmeasured) + y, rng.uniform(0.5, 2, 3)[np.arange(2 * size) % 3]
    rates = speed * np.exp(affinity / 2), speed * np.exp(-affinity / 2)
    return sites, (sites + 1) % size, *rates, x, y


@share(0.03, quick=4)
@given(
    size=st.sampled_from([65, 64, 66, 63]),
    seed=st.integers(0, 10**6),
    force=st.sampled_from([1e-9, 1.0, 1e-5]),
    unmeasured=st.sampled_from([1e-5, 0, 1e-12]),
)
@time_limited
def test_sparse_against_dense_around_64_states(size, seed, force, unmeasured):
    source, target, forward, backward, x, y = double_ring(size, seed, force, unmeasured)
    sparse = effluct.solve(
        effluct.SparseMachine(
            size, source, target, forward, backward,
            counts={"x": x, "y": y}, efficiency={"input": "x", "output": "y"},
        )
    )  # fmt: skip
    exact = [np.array([mp.mpf(repr(float(v))) for v in a]) for a in (forward, backward, x, y)]

    def cgf(g1, g2):
        """By inverse iteration on the dense matrix, in flint's approximate arithmetic."""
        tilts = np.array([mp.exp(step) for step in g1 * exact[2] + g2 * exact[3]])
        return dense_root(size, source, target, exact[0], exact[1], tilts)

    with mp.workdps(90):
        field, bottom = newton_minimum(cgf, mp.mpf(-0.5), mp.mpf(-0.5))
        assert close(sparse.I_origin, -bottom, 10)
        assert close(sparse.eta_star, field[0] / field[1], 10)
        assert close(sparse.cgf(0.25, -1), cgf(0.25, -1), 10)
    assert_between_zero_and_the_ceiling([sparse.J_rev, sparse.J_inf], sparse.I_origin)


def dense_root(size, source, target, forward, backward, tilts):
    matrix = np.full((size, size), mp.mpf(0), object)
    np.add.at(matrix, (source, target), forward * tilts)
    np.add.at(matrix, (target, source), backward / tilts)
    np.add.at(matrix, (source, source), -forward)
    np.add.at(matrix, (target, target), -backward)
    saved, flint.ctx.prec = flint.ctx.prec, mp.mp.prec
    try:
        dense = flint.arb_mat(matrix.tolist())
        guess = float(np.linalg.eigvals(matrix.astype(float)).real.max()) + 1e-13
        shifted = dense - flint.arb_mat(np.eye(size).tolist()) * guess
        inverse = shifted.solve(flint.arb_mat(np.eye(size).tolist()), algorithm="approx")
        vector = flint.arb_mat(size, 1, [1] * size)
        for _ in range(10):
            vector = (inverse * vector).mid()
        return mp.mpf(((dense * vector)[0, 0] / vector[0, 0]).mid())
    finally:
        flint.ctx.prec = saved


def newton_minimum(f, x, y):
    """Of a nearly quadratic function, by central differences."""
    h = mp.mpf("1e-15")
    for _ in range(3):
        centre, east, west, north, south, corner = (
            f(x + a * h, y + b * h) for a, b in ((0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1))
        )
        mixed = corner - east - north + centre
        hessian = mp.matrix(
            [[east + west - 2 * centre, mixed], [mixed, north + south - 2 * centre]]
        )
        step = mp.lu_solve(hessian, [west - east, south - north]) * h / 2
        x, y = x + step[0], y + step[1]
    return (x, y), f(x, y)


@share(0.1, quick=8)
@given(machines() | machines(max_states=4, one_way=True), st.integers(0, 19))
@time_limited
def test_a_long_curve_against_single_points(machine, offset):
    eta = np.tan(np.linspace(-1.57, 1.57, 160))
    curve, precise = effluct.solve(machine).efficiency_ldf(eta), effluct.solve(machine, 14)
    for k in range(offset, len(eta), 20):
        assert abs(curve[k] - precise.efficiency_ldf(eta[k])) <= 1e-10 * precise.I_origin
    assert_between_zero_and_the_ceiling(curve, precise.I_origin)


@share(0.06, quick=3)
@given(machines(max_states=2, decades=3), efficiencies(), counting_fields())
@time_limited
def test_a_machines_own_cgf_gives_its_solution(machine, eta, gamma):
    derived = effluct.derive(machine)
    formula = with_values(machine, derived.expand(derived.cgf))
    given, solved = (
        effluct.solve_cgf(formula, derived.gamma1, derived.gamma2, digits=14),
        effluct.solve(machine, 14),
    )
    assert all(agree(getattr(given, name), getattr(solved, name), 13) for name in LANDMARKS)
    assert close(given.efficiency_ldf(eta), solved.efficiency_ldf(eta), 13)
    assert close(given.cgf(*gamma), solved.cgf(*gamma), 13)
    assert_between_zero_and_the_ceiling([given.efficiency_ldf(eta)], given.I_origin)


@share(0.1, quick=8)
@given(machines(max_states=4, decades=3, one_way=True), efficiencies(), counting_fields())
@time_limited
def test_one_way_channels_against_brute_force(machine, eta, gamma):
    solution, brute = effluct.solve(machine, 15), BruteForce(machine)
    assert solution.structure.complete is False
    expected = brute.cgf(*(mp.mpf(g.numerator) / g.denominator for g in gamma))
    value, rate = solution.cgf(*gamma), solution.efficiency_ldf(eta)
    assert value == 0 if abs(expected) < 1e-90 else close(value, expected, 15)
    assert_between_zero_and_the_ceiling([rate, solution.J_rev, solution.J_inf], solution.I_origin)
    line = (mp.mpf(eta), 1) if abs(eta) <= 1 else (1, 1 / mp.mpf(eta))
    for g in (-3, -0.5, 0.5, 3):  # no point of the line may lie below its minimum
        assert -brute.cgf(g * line[0], g * line[1]) <= rate * (1 + 1e-14) + mp.mpf("1e-90")


@share(0.05, quick=3)
@given(machines(max_states=3, decades=0, smooth=True, near_equilibrium=False), counting_fields())
@time_limited
def test_smooth_strokes_against_integration_and_their_reversal(machine, gamma):
    assert not all(stroke.is_constant for stroke in machine.protocol)
    forward, backward = effluct.solve(machine), effluct.solve(machine.reversed())
    value = forward.cgf(*gamma)
    assert value == pytest.approx(integrated_cgf(machine, *map(float, gamma)), rel=1e-8, abs=1e-10)
    assert value == pytest.approx(backward.cgf(-1 - gamma[0], -1 - gamma[1]), rel=2e-9, abs=0)
    assert forward.J_rev == pytest.approx(backward.J_rev, rel=2e-9, abs=0)
    assert_between_zero_and_the_ceiling([forward.J_rev, forward.J_inf], forward.I_origin)


def integrated_cgf(machine, g1, g2):
    """By SciPy, with the work counted through dE/dt and the quenches."""
    with mp.workdps(20):
        brute, n, start = BruteForce(machine), len(machine.states), 0.0
        product = np.eye(n)
        for generator, quench, length in zip(
            brute.generators, brute.quenches, map(float, brute.durations), strict=True
        ):

            def flow(t, y, generator=generator):
                return (np.array(generator(g1, g2, t).tolist(), float) @ y.reshape(n, n)).ravel()

            span = (start, start + length)
            end = solve_ivp(flow, span, product.ravel(), "DOP853", rtol=1e-12, atol=1e-30).y[:, -1]
            product = np.array(quench(g1, g2, 0).tolist(), float) @ end.reshape(n, n)
            start += length
    return np.log(np.linalg.eigvals(product).real.max()) / start

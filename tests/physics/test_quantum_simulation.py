"""Quantum-jump trajectories, against exact results and the solver."""

import numpy as np
import pytest
from hypothesis import given
from long_run import share, time_limited
from quantum_support import DOWN, WAVE, BruteLindblad, ladder
from support import within_error

import effluct
from effluct.strategies import quantum_machines

ATOM = effluct.QuantumMachine([[0, 1], [1, 0]], [2 * DOWN], {"n": [1]})


def agrees_with_brute_force(machine, time, samples, **options):
    """⟨exp(γ·Σ)⟩ in three directions, at fields that the samples can resolve."""
    record, brute = (
        effluct.simulate(machine, time, samples, seed=5, **options),
        BruteLindblad(machine),
    )
    totals = np.stack([record.input.ravel(), record.output.ravel()])
    for direction in ((1, 0), (0, -1), (-1, -1)):
        gamma = np.divide(direction, 2 * np.abs(np.dot(direction, totals)).max() + 1e-3) * 2
        expected = brute.generating_function(gamma, record.duration)
        if not within_error(np.exp(gamma @ totals), expected, 3 / totals.shape[1]):
            return False
    return True


@pytest.mark.parametrize("name", ["maser", "qubit-otto", "two-qubits"])
def test_the_catalogue_at_a_time_within_a_cycle(name):
    assert agrees_with_brute_force(effluct.load(name), 7.7, 40_000)


def test_a_smooth_cycle():
    assert agrees_with_brute_force(ladder(3, WAVE), 3.3, 30_000)


@share(0.05, quick=6)
@given(machine=quantum_machines(near_equilibrium=False, decades=1))
@time_limited
def test_random_machines(machine):
    assert agrees_with_brute_force(machine, 2.5, 4000)


def test_photons_are_antibunched():
    """Two jumps within a short time t have the chance 8t⁴/9, where a Poisson process has 2t²/9."""
    counts = effluct.simulate(ATOM, 0.25, 200_000, seed=1).currents["n"]
    t = np.linspace(0, 0.25, 2001)
    waiting = 4 * t**2 * np.exp(-2 * t)
    assert within_error(counts, 0.25 * 2 / 3)
    assert within_error(
        counts * (counts - 1) / 2, np.trapezoid(2 / 3 * waiting * (0.25 - t), t), 1e-6
    )


@pytest.mark.filterwarnings("ignore:the `work` of each window")
@pytest.mark.parametrize("machine", [ATOM, ladder(2, WAVE)], ids=["steady", "smooth"])
def test_one_long_record_has_the_long_time_mean(machine):
    name = machine.currents[0]
    totals = effluct.simulate(machine, 1600, 1, seed=2, window=8).currents[name]
    assert totals.shape == (1, 200)
    assert within_error(totals / 8, effluct.solve(machine).cumulant(name))


def test_tight_coupling_shows_in_every_total_but_for_the_energy_that_is_stored():
    """The maser's levels are 0, 1 and 3, and its drive exchanges quanta of 2."""
    record = effluct.simulate(effluct.load("maser").with_parameters(leak=0), 50, 500, seed=3)
    hot, cold = record.currents["heat_hot"] / 3, record.currents["heat_cold"]
    assert set(np.round(hot + cold, 9)) == {-1, 0, 1}
    stored = record.currents["work"] + 3 * hot + cold
    assert set(np.round(stored, 9)) <= {-3, -2, -1, 0, 1, 2, 3} and stored.any()
    np.testing.assert_allclose(record.currents["work"] % 2, 0, atol=1e-12)

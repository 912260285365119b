"""The work of a quantum machine at a finite time, from two measurements of the energy."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from long_run import share, time_limited
from quantum_support import BruteLindblad, engine, strokes, term, thermal, with_a_silent_term
from support import close, within_error

import effluct
from effluct.strategies import counting_fields, machines

OTTO = effluct.load("otto")


def silently(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return function(*arguments, **options)


def test_a_term_of_no_amplitude_leaves_the_work_of_an_otto_cycle():
    found = effluct.solve(with_a_silent_term(OTTO)).generating_function(0, -1, 2.5)
    assert found == pytest.approx(2.327838705, rel=1e-9)


@pytest.mark.parametrize("time", [0, "0.4", 1, "1.1", "2.5", "7.4"])
def test_it_does_so_at_any_time_and_to_any_digits(time):
    a, b = (effluct.solve(m, 30) for m in (OTTO, with_a_silent_term(OTTO)))
    assert close(b.generating_function("0.3", -1, time), a.generating_function("0.3", -1, time), 30)


@share(0.1, quick=6)
@given(machine=machines(max_states=3, decades=2, near_equilibrium=False), gamma=counting_fields())
@time_limited
def test_without_coherence_the_generating_function_is_the_jump_machines(machine, gamma):
    a, b = (effluct.solve(m) for m in (machine, with_a_silent_term(machine)))
    expected = a.generating_function(*gamma, 3.3)
    assert b.generating_function(*gamma, 3.3) == pytest.approx(expected, rel=2e-9)


def test_without_coherence_the_density_of_the_efficiency_is_the_jump_machines():
    machine = effluct.load("two-state")
    a, b = (effluct.solve(m) for m in (machine, with_a_silent_term(machine)))
    np.testing.assert_allclose(*(s.efficiency_density([0.1, 1], 20) for s in (b, a)), 2e-9)


@pytest.mark.parametrize("options", [{"time": 2.5}, {"time": 25, "window": "cycle"}])
def test_without_coherence_single_cycles_have_the_jump_machines_efficiencies(options):
    records = [
        silently(effluct.simulate, machine, samples=4000, seed=1, **options)
        for machine in (OTTO, with_a_silent_term(OTTO))
    ]
    classical, quantum = (record.atoms() for record in records)
    assert str(list(quantum)) == str(list(classical))
    np.testing.assert_allclose(list(quantum.values()), list(classical.values()), atol=0.04)


def degenerate_pair():
    """A static term between two levels of one energy, which different baths fill."""
    return engine(
        {"g": 0, "a": 1, "b": 1},
        [term("a", "b", 0.4)],
        [thermal("g", "a", "hot", 1), thermal("g", "b", "cold", 1)],
    )


def test_a_coherence_between_equal_energies_survives_the_first_measurement():
    machine = degenerate_pair()
    s, brute = effluct.solve(machine), BruteLindblad(machine)
    assert abs(s.state()[1, 2]) > 0.01
    expected = brute.generating_function((0.4, 0.3), 1.5)
    assert s.generating_function(0.4, 0.3, 1.5) == pytest.approx(expected, rel=1e-9)


def test_windows_are_measured_where_that_disturbs_nothing():
    """A static term between equal energies does no work, in any window."""
    record = silently(effluct.simulate, degenerate_pair(), 30, 200, seed=1, window=1.5)
    assert record.currents["heat_hot"].any() and not record.currents["work"].any()


def flipping(angle):
    """A qubit that a pulse turns by an angle, between its contacts with two baths."""
    protocol = strokes((1, 2, 0, 2, 0), (1, 1, 0, 0, 2), (1, 0, f"({angle})/2", 0, 0))
    transitions = [thermal(0, 1, "hot", "h", "fermi"), thermal(0, 1, "cold", "c", "fermi")]
    return engine({0: 0, 1: "w"}, [term(0, 1, "f")], transitions, protocol=protocol)


def test_a_whole_flip_leaves_no_coherence_so_each_cycle_is_measured():
    machine = flipping("pi")
    record = silently(effluct.simulate, machine, 6, 20_000, seed=1, window="cycle")
    expected = BruteLindblad(machine).generating_function((0, 0.2), 3)
    assert within_error(np.exp(0.2 * record.output[:, 1]), expected)


@pytest.mark.parametrize("machine", [flipping("pi/3"), flipping("pi/2"), effluct.load("maser")])
def test_windows_that_cannot_be_measured_leave_out_the_stored_energy_and_say_so(machine):
    with pytest.warns(effluct.EffluctWarning, match="leaves out the change of the stored energy"):
        totals = effluct.simulate(machine, 30, 100, seed=1, window=3).currents
    np.testing.assert_allclose(totals["work"], -totals["heat_hot"] - totals["heat_cold"], atol=1e-9)


def test_a_single_window_is_a_whole_record():
    machine = flipping("pi/3")
    whole = effluct.simulate(machine, 3, 500, seed=1)
    single = silently(effluct.simulate, machine, 3, 500, seed=1, window="cycle")
    np.testing.assert_array_equal(single.currents["work"][:, 0], whole.currents["work"])

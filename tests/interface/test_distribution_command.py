"""The command `distribution`, its figure, and what both refuse."""

import csv
import json
import math
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import explicit, jump

import effluct


def test_the_report_lists_the_likeliest_atoms_and_the_file_has_them_all(run, tmp_path):
    output = run("distribution", "two-state", "--time", "5*tau", "--csv", "atoms.csv").stdout
    assert "0/0" in output and "0.2961064057" in output and output.count("η = ") == 15
    with (tmp_path / "atoms.csv").open() as file:
        rows = list(csv.DictReader(file))
    exact = list(effluct.solve(effluct.load("two-state"), 15).efficiency_atoms(5).items())
    assert len(rows) > 100 and rows[-1]["eta"] == "nan"
    for row in rows[1:-2]:  # every digit that is shown is right, to one unit of the last
        (true,) = [p for eta, p in exact if abs(eta - float(row["eta"])) < 1e-8]
        shown = len(row["probability"].partition("e")[0].replace(".", "").lstrip("0"))
        unit = 10.0 ** (math.floor(math.log10(true)) - shown + 1)
        assert abs(float(row["probability"]) - true) <= unit


def test_intervals_as_json(run):
    options = "--time", "4", "--between", "0.9:1.1", "--between", "-inf:5/9", "--digits", "8"
    found = json.loads(run("distribution", "ideal-otto", *options, "--json").stdout)
    assert found == {
        "digits": 8,
        "time": "4",
        "between": [
            {"low": "0.9", "high": "1.1", "probability": "0"},
            {"low": "-inf", "high": "5/9", "probability": "0.42317836"},
        ],
    }


def test_the_options_of_a_model_apply(run):
    options = "--time", "3", "--set", "beta_c=2", "--reverse", "--digits", "12", "--json"
    last = json.loads(run("distribution", "three-step", *options).stdout)["atoms"][0]
    machine = effluct.load("three-step").with_parameters(beta_c=2)
    backward, forward = (
        effluct.solve(m).efficiency_atoms(3)[-np.inf] for m in (machine.reversed(), machine)
    )
    assert float(last["probability"]) == pytest.approx(backward, rel=1e-9) != forward


def test_the_command_draws_the_figure(run, tmp_path):
    run("distribution", "ideal-otto", "--time", "16", "--plot", "limit.svg")
    assert (tmp_path / "limit.svg").stat().st_size > 10_000


def test_the_figure_shows_the_probability_of_each_bin():
    solution, edges = effluct.solve(effluct.load("two-state")), [-3, 0.05, 0.45, 0.9, 1.1]
    ax = effluct.plot.distribution(solution, ["900*tau", 1], Figure().subplots(), edges=edges)
    short, long = (line.get_ydata()[::2] for line in ax.lines[:2])
    assert np.isfinite(short).all() and ax.lines[1].get_label() == "$t$ = 900"
    expected = [-math.log(solution.efficiency_probability(*x, 900)) / 900 for x in pairwise(edges)]
    assert long == pytest.approx(expected, abs=2e-3 / 900)


@pytest.mark.parametrize(
    "model, options, message",
    [
        ("two-state", "--time -1", "--time: expected a finite time"),
        ("two-state", "--time 0 --plot a.png", "--time: expected a finite time above zero"),
        ("two-state", "--time 3*tua", "did you mean 'tau'"),
        ("two-state", "--time 1 --between 1", "--between '1': expected LOW:HIGH"),
        ("two-state", "--time 1 --between 2:1", "low: '2' is above high"),
        ("two-state", "--time 1 --between 0:nan", "--between '0:nan', high"),
        ("two-state", "--time 1 --digits 0", "digits: expected a whole number"),
        ("two-state", "--time 1 --csv no/such.csv", "does not exist"),
        ("two-state", "--time 1e7", "shorten the time, or use `simulate`"),
        ("two-state", "--time 1e40 --between 0:1", "the limit is 1e+12 cycles"),
        ("sine", "--time 1", "the controls change during stroke 1"),
        ("gyrator", "--time 1", "it takes a jump or a quantum machine"),
    ],
)
def test_bad_input_is_named(run, model, options, message):
    assert message in run("distribution", model, *options.split(), status=2).stderr


def test_what_python_refuses():
    with pytest.raises(effluct.InputError, match="a given CGF"):
        effluct.solve_gaussian([1, 0], np.eye(2)).efficiency_atoms(1)
    with pytest.raises(effluct.ModelError, match=r"\[efficiency\] is missing"):
        effluct.solve(explicit([jump(0, 0, 1, n=1)])).efficiency_atoms(1)
    sites, forms = np.arange(300), {"input": "x", "output": "-x"}
    ring = effluct.SparseMachine(
        300, sites, np.roll(sites, 1), 1, 1, counts={"x": 1}, efficiency=forms
    )
    with pytest.raises(effluct.InputError, match="300 states, and the limit is 256"):
        effluct.solve(ring, digits=None).efficiency_probability(0, 1, 1)
    machine = effluct.load("two-state")
    with pytest.raises(effluct.InputError, match="times: expected a list"):
        effluct.plot.distribution(machine, 5)
    with pytest.raises(effluct.InputError, match="edges: expected two or more"):
        effluct.plot.distribution(machine, [5], edges=[1, 0])


@pytest.mark.filterwarnings("ignore::effluct.EffluctWarning")
def test_too_many_incommensurate_steps_are_refused():
    primes = 2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41
    jumps = [jump(0, 0, 1, 1, x=f"sqrt({p})", y=1) for p in primes]
    with pytest.raises(effluct.InputError, match=r"incommensurate steps.*`simulate`"):
        effluct.solve(explicit(jumps, "x", "y")).efficiency_probability(0, 1, 1)

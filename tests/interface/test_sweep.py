"""Sweeps: their values, their files, resuming after a kill, and a cluster that loses a worker."""

import csv
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from support import ROOT, close, reference

import effluct

QUANTITIES = ("eta_macro", "eta_star", "J_rev", "J_inf", "I_origin")


@pytest.mark.parametrize(
    ("name", "vary"),
    [
        ("two-state", {"delta_beta": [0, 1e-9, 0.5], "a": "0:0.6:4"}),
        ("three-step", {"tau": "1e-6:1e4:3:log", "Gamma2": [0, 1]}),
        ("three-level", {"beta_h": "0.2:1:3"}),
        ("coulomb-dots", {"V": "-0.5:0.5:3", "Gamma_l1": [0, 0.3]}),
        ("kinesin", {"f": [1, 20]}),
        ("single-dot", {"V": "0.75:1.5:4"}),
        ("otto", {"gap_c": [0.3, 1.2]}),
    ],
)
def test_the_grid_agrees_with_single_solutions(name, vary):
    machine = effluct.load(name)
    result = effluct.sweep(machine, vary, eta=["0.5", "inf"], workers=1)
    for index in np.ndindex(result["regime"].shape):
        values = {key: axis[k] for (key, axis), k in zip(result.axes.items(), index, strict=True)}
        exact = effluct.solve(machine.with_parameters(**values), 15)
        assert result["regime"][index] == exact.regime
        wanted = {key: getattr(exact, key) for key in QUANTITIES}
        wanted |= {
            "mean_output": exact.means[1],
            "J(0.5)": exact.efficiency_ldf(0.5),
            "J(inf)": exact.J_inf,
        }
        for key, value in wanted.items():
            assert (
                np.isnan(result[key][index])
                if value is None
                else close(result[key][index], value, 10)
            )


@pytest.mark.parametrize("suffix", ["csv", "nc"])
@pytest.mark.parametrize("digits", [None, 50])
def test_files_round_trip_and_record_failures(suffix, digits, tmp_path):
    path, machine = tmp_path / f"out.{suffix}", effluct.load("two-state")
    done = effluct.sweep(
        machine, {"Gamma_minus": [-1, 0.25], "a": "1/6:1/2:2"}, digits=digits, eta=[3], out=path
    )
    loaded = effluct.load_sweep(path)
    assert loaded.machine == machine and os.listdir(tmp_path) == [path.name]
    assert close(
        loaded["J(3)"][1, 1], reference("point II")["expect"]["curve"][2]["J"], digits or 10
    )
    assert loaded["regime"][0, 0] == "failed" and "negative" in loaded["error"][0, 0]
    assert all(list(loaded[key][1]) == list(done[key][1]) for key in done.columns)


@pytest.mark.parametrize("name", ["sweep-format-1.csv", "sweep-format-1.nc"])
def test_stored_files_of_format_1_still_open(name):
    stored = effluct.load_sweep(ROOT / "tests" / "stored" / name)
    assert list(stored.axes["a"]) == [0.25, 0.5] and stored.machine.parameters["h0"] == 1
    assert close(stored["J(3)"][1], reference("point II")["expect"]["curve"][2]["J"], 20)


def test_the_command_refuses_another_sweeps_file(run, tmp_path):
    command = [
        "sweep",
        "two-state",
        "--vary",
        "a=0.1:0.5:3",
        "--vary",
        "tau=1:2:2",
        "--out",
        "s.csv",
    ]
    run(*command, "--plot", "s.png")
    before = (tmp_path / "s.csv").read_text()
    assert [row["a"] for row in csv.DictReader(before.splitlines())] == [
        "0.1",
        "0.1",
        "0.3",
        "0.3",
        "0.5",
        "0.5",
    ]
    run(*command)
    assert "different sweep" in run(*command, "--set", "h0=2", status=2).stderr
    assert (tmp_path / "s.csv").read_text() == before
    run(*command, "--set", "h0=2", "--overwrite")
    assert (tmp_path / "s.csv").read_text() != before
    (tmp_path / "notes.csv").write_text("precious")
    assert "not a sweep" in run(*command[:-1], "notes.csv", status=2).stderr


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("aa=0:1:3", "did you mean 'a'"),
        ("a=0:1", "start:stop:count"),
        ("a=0:1:0", "count from 1"),
        ("a=0:x:2", "vary a"),
        ("a=0:1:3:log", "positive"),
    ],
)
def test_bad_ranges(vary, message, run):
    assert message in run("sweep", "two-state", "--vary", vary, "--out", "s.csv", status=2).stderr


def test_a_killed_sweep_resumes_without_losing_a_chunk(run, tmp_path):
    command = ["sweep", "two-state", "--vary", "a=0.1:0.5:150", "--digits", "15", "--out", "s.csv"]
    process = subprocess.Popen(
        [sys.executable, "-m", "effluct", *command], stderr=subprocess.DEVNULL
    )
    journal = tmp_path / "s.csv.partial"
    while process.poll() is None and not (
        journal.exists() and journal.read_text().count("\n") >= 3
    ):
        time.sleep(0.01)
    process.kill()
    assert process.wait() == -signal.SIGKILL
    # Mark what is finished, to see that it is kept, and cut a further line short.
    header, *chunks = journal.read_text().split("\n")[:-1]
    journal.write_text(
        "\n".join([header, *(c.replace('""]', '"kept"]') for c in chunks), '{"first": 14'])
    )
    assert "different sweep" in run(*command, "--reverse", status=2).stderr
    run(*command)
    result = effluct.load_sweep(tmp_path / "s.csv")
    assert (result["error"] == "kept").sum() == 10 * len(chunks) and not journal.exists()
    assert close(result["J_inf"][-1], reference("point II")["expect"]["J_inf"], 15)


def test_a_cluster_gives_the_serial_result_although_a_worker_dies(run, tmp_path):
    from distributed import Client, LocalCluster

    machine, vary = effluct.load("three-step"), {"h2": "1:2:100"}
    serial = effluct.sweep(machine, vary, digits=12, workers=1, out=tmp_path / "serial.csv")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        victim, killed = next(iter(client.run(os.getpid).values())), []

        def kill_mid_sweep():
            journal, deadline = tmp_path / "cluster.csv.partial", time.monotonic() + 120
            while time.monotonic() < deadline and not killed:
                if journal.exists() and journal.read_text().count("\n") >= 2:
                    os.kill(victim, signal.SIGKILL)
                    killed.append(journal.read_text().count("\n"))
                time.sleep(0.005)

        killer = threading.Thread(target=kill_mid_sweep)
        killer.start()
        result = effluct.sweep(
            machine, vary, digits=12, client=client, out=tmp_path / "cluster.csv"
        )
        killer.join()
        run(
            "sweep",
            "three-step",
            "--vary",
            "h2=1:2:100",
            "--out",
            "cli.csv",
            "--scheduler",
            cluster.scheduler_address,
        )
    assert killed[0] < 10
    assert (tmp_path / "cluster.csv").read_text() == (tmp_path / "serial.csv").read_text()
    assert (result["J_rev"] == serial["J_rev"]).all()
    np.testing.assert_allclose(
        effluct.load_sweep("cli.csv")["J_rev"], serial["J_rev"].astype(float), 1e-9
    )

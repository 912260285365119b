"""A new kind of machine needs its own classes and one entry in the table, and nothing else.

The kind here is a set of independent random walkers: φ = Σ k₊(e^x − 1) + k₋(e^−x − 1).
"""

import json
import pickle
from dataclasses import dataclass, replace

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from support import close, golden_minimum

import effluct
from effluct import _kinds
from effluct.numeric.arithmetic.bounds import mid
from effluct.numeric.arithmetic.linear import project, take
from effluct.numeric.arithmetic.series import Series
from effluct.numeric.ldf.statistics import Statistics
from effluct.numeric.model.system import System
from effluct.symbolic.model import entries
from effluct.symbolic.model.base import Model
from effluct.symbolic.model.description import read_efficiency
from effluct.symbolic.model.parts import Efficiency, Table


@dataclass(frozen=True, init=False, repr=False)
class Walkers(Model):
    name: str
    parameters: Table
    walkers: Table  # for each, the affinity ln(k₊/k₋), with k₋ = 1
    efficiency: Efficiency | None
    reservoirs, protocol = Table(), ()

    def __init__(self, *, name, parameters, walkers, efficiency):
        self._begin(name, parameters, None)
        given = entries.table(walkers, "[walkers]").items()
        read = Table(
            (w, entries.expression(x, self.parameters, f"[walkers] {w}")) for w, x in given
        )
        vars(self).update(walkers=read)
        vars(self).update(efficiency=read_efficiency(efficiency, self.parameters, (), {}, read))

    @property
    def currents(self):
        return tuple(self.walkers)

    @property
    def _extent(self):
        return f"{len(self.walkers)} walkers"


@dataclass(frozen=True)
class WalkersEvaluator:
    forward: np.ndarray  # (walker, 1)
    steps: np.ndarray  # (observable, walker, batch)

    def __call__(self, gamma, monomials):
        tilt = np.exp((self.steps * gamma[:, None]).sum(0))
        up = Series.exponential(monomials, self.forward * tilt, self.steps)
        down = Series.exponential(monomials, 1 / tilt, -self.steps)
        return (up + down - (self.forward + 1)).map(lambda term: term.sum(0))

    def take(self, rows):
        return replace(self, steps=take(self.steps, rows))

    def along(self, directions):
        return replace(self, steps=project(self.steps, directions))

    def lengths(self):
        return mid(1 / np.abs(mid(self.steps)).max(axis=1))


class WalkersCgf:
    zero_bits, batch_limit, obstacle = 500, 10_000, "a walker is too fast"

    def __init__(self, machine, values, forms):
        self.machine, self.values, self.forms, self.dimension = machine, values, forms, len(forms)

    def supports(self, arithmetic):
        return True

    def evaluator(self, arithmetic):
        def column(expressions):
            return np.stack(self.values.evaluate(list(expressions), arithmetic))

        steps = [
            column(form.get(w, sp.S.Zero) for w in self.machine.walkers) for form in self.forms
        ]
        return WalkersEvaluator(column(map(sp.exp, self.machine.walkers.values())), np.stack(steps))


class WalkersSystem(System):
    def statistics(self, forms):
        return Statistics(WalkersCgf(self.description, self.values, forms), self.values.exact)


TEXT = """
format = 1
name = "Three walkers"
parameters = { fuel = 2, load = 1 }
walkers = { leak = "fuel", slip = "-load", motor = "fuel - load" }
[efficiency]
input = "fuel * (leak + motor)"
output = "-load * (slip + motor)"
reversible = 0.5
"""


def cgf(g1, g2, fuel=2, load=1):
    walkers = [(fuel, g1 * fuel), (-load, -g2 * load), (fuel - load, g1 * fuel - g2 * load)]
    return sum(mp.exp(affinity) * mp.expm1(x) + mp.expm1(-x) for affinity, x in walkers)


def efficiency_ldf(eta, **parameters):
    return -golden_minimum(lambda g: cgf(g * mp.mpf(eta), g, **parameters), -3, 3, steps=100)


@pytest.fixture
def machine(run, tmp_path, monkeypatch):
    kind = _kinds.Kind(Walkers, f"{__name__}:WalkersSystem", "walkers")
    monkeypatch.setattr(_kinds, "KINDS", [*_kinds.KINDS, kind])
    (tmp_path / "w.toml").write_text(TEXT)
    return effluct.load(tmp_path / "w.toml")


def test_it_is_read_written_and_solved(machine):
    assert isinstance(machine, Walkers) and effluct.loads(effluct.dumps(machine)) == machine
    solution = pickle.loads(pickle.dumps(effluct.solve(machine, 30)))
    assert close(solution.efficiency_ldf(0.5), efficiency_ldf(0.5), 30)
    assert close(solution.cumulant("motor", "motor"), mp.e + 1, 30)
    assert close(solution.current_ldf("leak", 0), (mp.e - 1) ** 2, 30)
    assert "3 walkers, steady" in machine._repr_html_() and "plateau" in solution._repr_html_()


def test_what_it_does_not_offer_is_refused(machine):
    for call in (effluct.solve(machine).state, lambda: effluct.simulate(machine, 1)):
        with pytest.raises(effluct.InputError, match="this kind of machine does not offer it"):
            call()
    with pytest.raises(effluct.ModelError, match=r"\[parameters\] fuel"):
        effluct.solve(machine.with_parameters(fuel="log(1 - 2*load)"))


def test_analyze(machine, run, tmp_path):
    assert "3 walkers, steady" in run("analyze", "w.toml", "--plot", "j.png").stdout
    found = json.loads(run("analyze", "w.toml", "--set", "load=0.5", "--json").stdout)
    assert close(found["J_rev"], efficiency_ldf(1, load=0.5), 10) and close(
        found["eta_star"], 1, 10
    )
    assert close(found["eta_traditional"], mp.mpf(found["eta_macro"]) / 2, 9)
    assert found["regime"] == "engine" and (tmp_path / "j.png").exists()


def test_sweep(machine, run):
    run(
        "sweep", "w.toml", "--vary", "fuel=2:3:2", "--eta", "2", "--out", "s.csv", "--plot", "s.png"
    )
    stored = effluct.load_sweep("s.csv")
    assert stored.machine == machine and close(stored["J(2)"][1], efficiency_ldf(2, fuel=3), 10)


def test_verify(machine, run, tmp_path):
    checks = json.loads(run("verify", "w.toml", "--json").stdout)["checks"]
    passed = {check["name"] for check in checks if check["status"] == "passed"}
    assert passed >= {"cgf_symmetry", "rate_symmetry", "crossing", "plateau", "precision"}
    (tmp_path / "w.toml").write_text(TEXT.replace('leak = "fuel"', 'leak = "2*fuel"'))
    assert "FAILED" in run("verify", "w.toml", status=1).stdout


def test_level_lines(machine):
    ax = effluct.plot.contours(
        machine, Figure().subplots(), levels=[], tangents=[0.5], resolution=21
    )
    x, y = ax.collections[0].get_paths()[0].vertices.T
    assert abs((y - 0.5 * x).max()) < 0.05


def test_a_given_cgf_is_verified_like_any_kind():
    phi = "1 - sqrt(1 - 3*a*(1 + a) - b*(1 + b) + 1.5*(a + b + 2*a*b))"
    outcome = effluct.verify(effluct.solve_cgf(phi, "a", "b"), None)
    assert outcome.passed and outcome["cgf_symmetry"].status == "passed"
    assert outcome["first_law"].status == outcome["detailed_balance"].status == "skipped"
    # ⟨σ⟩ + ⟨σ̂⟩ = C·(1, 1), as under time-asymmetric driving close to equilibrium.
    forward, backward = (effluct.solve_gaussian(m, [[4, 0], [0, 4]]) for m in ([3, 1], [1, 3]))
    assert effluct.verify(forward)["cgf_symmetry"].status == "failed"
    assert effluct.verify(forward, reversed_machine=backward).passed


def test_a_check_outside_the_domain_is_skipped_not_passed():
    narrow = effluct.solve_cgf("-log(1 - a*(1 + a) - b*(1 + b) - 100*(a - b)^2)", "a", "b")
    outcome = effluct.verify(narrow, None)
    assert outcome["cgf_symmetry"].status == outcome["convexity"].status == "skipped"
    assert outcome["rate_symmetry"].status == "passed"

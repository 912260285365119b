"""What is decided about a network without examining it in full, against that examination."""

from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st
from long_run import share
from support import explicit, jump

import effluct
from effluct._kinds import system_of
from effluct.numeric.markov.network.machine import MachineNetwork
from effluct.strategies import machines
from effluct.symbolic.markov.balance import balanced_by_its_laws

pytestmark = pytest.mark.filterwarnings("ignore::effluct.EffluctWarning")


@share(0.3, quick=25)
@given(machines() | machines(max_states=4, one_way=True), st.data())
def test_screening_against_the_full_examination(machine, data):
    name = data.draw(st.sampled_from(sorted(machine.parameters)))
    value = data.draw(st.sampled_from([machine.parameters[name], 0, -1, "1e-60", "exp(-700)"]))
    machine = machine.with_parameters(**{name: value})

    def outcome(screened):
        with pytest.MonkeyPatch.context() as patch:
            if not screened:
                patch.setattr(MachineNetwork, "_screen", lambda _: False)
            try:
                system = system_of(machine)
            except effluct.ModelError as error:
                return str(error)
        culprit = system.imbalance() if screened else system.balance().culprit
        return system.network.active.tolist(), system.network.exact_bits // 16, culprit

    assert outcome(True) == outcome(False)


def test_a_scan_is_warned_of_each_machine_that_does_not_balance():
    steps = [jump(0, 1, "k * exp(F)", "k", x=1), jump(0, 1, "q", 1, y=1)]
    machine = explicit(
        steps, "F * x", "log(q) * y + slip * y", parameters={"k": 1, "F": 1, "q": 2, "slip": 0}
    )
    for k in range(1, 60):
        slip = Fraction(k % 2, 10**40)
        assert (system_of(machine.with_parameters(k=k, slip=slip)).imbalance() is None) == (
            slip == 0
        )


@pytest.mark.parametrize("driven", [False, True])
@pytest.mark.parametrize(
    ("mu", "bath", "output", "proved"),
    [
        (0, "cold", "2 * work", True),
        (0, "warm", "2 * work", False),
        (0.3, "cold", "2 * work", False),
        (0.3, "cold", "2 * work + 0.6 * particles_cold", True),
        (0.3, "cold", "2 * work - 0.6 * particles_cold", False),
        (0, "cold", "2 * work + x", False),
        (0, "cold", "3 * work", "if steady"),
    ],
)
def test_the_proof_by_rate_laws_against_the_cycles(driven, mu, bath, output, proved):
    steps = [
        {"from": 0, "to": 1, "reservoir": r, "law": "fermi", "coupling": 1, "particles": 1}
        for r in ("hot", bath)
    ]
    steps[0]["counts"] = {"x": 1}
    machine = effluct.Machine(
        states={0: 0, 1: "E" if driven else 1},
        reservoirs={"hot": {"beta": 0.5}, "cold": {"beta": 2, "mu": mu}, "warm": {"beta": 1}},
        transitions=steps,
        protocol=[{"duration": 1, "set": {"E": level}} for level in (1, 2) if driven],
        efficiency={"input": "1.5 * heat_hot", "output": output},
    )
    expected = not driven if proved == "if steady" else proved
    assert balanced_by_its_laws(machine) == expected
    assert (system_of(machine).balance().culprit is None) == expected


def test_machines_that_differ_only_in_order_do_not_share_a_blueprint():
    steps = [jump("a", "b", 3, 1)]
    for states, expected in ({"a": 0, "b": 0}, [0.25, 0.75]), ({"b": 0, "a": 0}, [0.75, 0.25]):
        machine = effluct.Machine(states=states, transitions=steps)
        assert effluct.solve(machine).state() == pytest.approx(expected)


@share(0.3, quick=40)
@given(machines() | machines(max_states=4, one_way=True))
def test_the_rank_from_floats_against_the_exact_span(machine):
    statistics = system_of(machine).entropy
    assert statistics.rank == len(statistics.span)


def test_a_one_way_edge_does_not_hide_tight_coupling():
    steps = [jump(1, 0, 1, a=1), jump(2, 1, 2, 1, b=1), jump(0, 2, 1), jump(0, 2, 3, 1, a=1, b=1)]
    assert system_of(explicit(steps, "a", "-b")).entropy.rank == 1

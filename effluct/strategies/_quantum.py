"""Random quantum machines: random jump machines, with coherent terms added."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from hypothesis import strategies as st

from effluct import InputError, QuantumMachine
from effluct.strategies._draws import DRIVINGS, drivings, hundredths
from effluct.strategies._jump import LAWS, jump_tables, scales


def quantum_machines(
    *,
    min_levels: int = 2,
    max_levels: int = 4,
    driving: str | Sequence[str] = DRIVINGS,
    decades: int = 4,
    near_equilibrium: bool | None = None,
    collective: bool | None = None,
    smooth: bool = False,
    thermalize: bool = False,
) -> st.SearchStrategy[QuantumMachine]:
    """Random quantum machines with a unique state, and with σ1 + σ2 complete.

    Their coherent terms have complex phases, which may enclose a flux, unless the driving is
    'symmetric'. Those of a steady machine have frequencies too.

    Parameters
    ----------
    min_levels, max_levels : int
        The range of sizes.
    driving : str or sequence of str
        Any of 'steady', and 'symmetric' and 'asymmetric' cycles.
    decades : int
        The most decades that the couplings and the amplitudes spread over.
    near_equilibrium : bool, optional
        Whether the forces, and the amplitudes, are 1e-3 to 1e-9. By default both sorts are drawn.
    collective : bool, optional
        Whether the machine is a system and a qubit, each of which jumps whatever the other does.
        That takes an even number of levels, from four. By default both sorts are drawn.
    smooth : bool
        Move the controls of each cycle within at least one of its strokes.
    thermalize : bool
        Let at least one stroke of each cycle thermalise. Some of those machines have no transition.

    Returns
    -------
    hypothesis.strategies.SearchStrategy of QuantumMachine
        A falsifying machine is printed as a model file.

    Raises
    ------
    InputError
        If the options are unknown or contradict each other.

    Examples
    --------
    >>> import effluct, hypothesis
    >>> @hypothesis.settings(max_examples=3, deadline=None, derandomize=True)
    ... @hypothesis.given(effluct.strategies.quantum_machines(driving="steady"))
    ... def crossing(machine):
    ...     forward, backward = effluct.solve(machine), effluct.solve(machine.reversed())
    ...     assert abs(forward.J_rev - backward.J_rev) <= 2e-9 * forward.J_rev
    >>> crossing()
    """
    if not 2 <= min_levels <= max_levels or decades < 0:
        raise InputError("quantum_machines: needs 2 <= min_levels <= max_levels and decades >= 0")
    shapes = [(n, False) for n in range(min_levels, max_levels + 1) if not collective]
    halves = range(max(2, (min_levels + 1) // 2), max_levels // 2 + 1)
    shapes += [(n, True) for n in halves if collective is not False]
    if not shapes:
        raise InputError("quantum_machines: collective ones have an even number of levels, from 4")
    ways = drivings(driving, smooth or thermalize, "quantum_machines")
    return _machines(st.sampled_from(shapes), ways, decades, near_equilibrium, smooth, thermalize)


@st.composite
def _machines(
    draw: st.DrawFn,
    shapes: st.SearchStrategy[tuple[int, bool]],
    ways: st.SearchStrategy[str],
    spread: int,
    near: bool | None,
    smooth: bool,
    thermalize: bool,
) -> QuantumMachine:
    (size, collective), count = draw(shapes), draw(st.integers(1, 3))

    def coherent_controls(driving: str, force: Fraction, decades: int) -> dict[str, Fraction]:
        amplitudes = {f"g{k}": force * draw(scales(decades)) for k in range(count)}
        phases = hundredths(-300, 300) if driving != "symmetric" else st.just(Fraction(0))
        return amplitudes | {f"theta{k}": draw(phases) for k in range(count)}

    laws = ("fermi", "bose") if smooth else LAWS  # the others can make a stroke too stiff to follow
    options = (st.sampled_from(laws), spread, near, False, smooth, thermalize, coherent_controls)
    tables = draw(jump_tables(st.just(size), ways, *options))
    if collective:
        tables |= _with_a_qubit(draw, tables)
    names, steady = list(tables["states"]), not tables["protocol"]
    frame = {
        name: f"({energy} + ({draw(hundredths(-50, 50))}))"
        for name, energy in tables["states"].items()
    }
    if collective:  # each part turns at frequencies of its own
        frame |= {f"{i}u": f"({frame[f'{i}d']} + gap + 1/8)" for i in range(size)}
    terms = []
    for k in range(count):
        a, b = draw(st.permutations(names))[:2]
        turning = {"frequency": f"{frame[b]} - {frame[a]}"} if steady else {}
        terms.append({"from": a, "to": b, "amplitude": f"g{k}", "phase": f"theta{k}"} | turning)
    if steady:
        tables["efficiency"]["output"] += " + beta_cold * work"
    tables["name"] = tables["name"].replace("machine", "quantum machine")
    return QuantumMachine(coherent=terms, **tables)


def _with_a_qubit(draw: st.DrawFn, tables: dict[str, Any]) -> dict[str, Any]:
    """The states 0d, 0u, 1d, … of the machine and a qubit, and the transitions of both."""
    states = tables["states"]
    transitions = [
        t | {end: [f"{t[end]}d", f"{t[end]}u"] for end in ("from", "to")}
        for t in tables["transitions"]
    ]
    flip = {"from": [f"{i}d" for i in states], "to": [f"{i}u" for i in states]}
    rates = {"reservoir": draw(st.sampled_from(["hot", "cold"])), "law": "fermi", "coupling": "k0"}
    return {
        "parameters": tables["parameters"] | {"gap": draw(hundredths(10, 200))},
        "states": {f"{i}{s}": e + " + gap" * (s == "u") for i, e in states.items() for s in "du"},
        "transitions": [*transitions, flip | rates],
    }

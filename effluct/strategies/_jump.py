"""Random jump machines."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from hypothesis import strategies as st

from effluct import InputError, Machine
from effluct.strategies._draws import (
    DRIVINGS,
    choice,
    drivings,
    hundredths,
    with_smooth_strokes,
    with_thermalising_strokes,
)
from effluct.symbolic.model.thermodynamics import MODES

LAWS = ("fermi", "bose", "arrhenius", "explicit")


def machines(
    *,
    min_states: int = 2,
    max_states: int = 6,
    driving: str | Sequence[str] = DRIVINGS,
    laws: str | Sequence[str] = LAWS,
    decades: int = 12,
    near_equilibrium: bool | None = None,
    one_way: bool = False,
    smooth: bool = False,
    thermalize: bool = False,
) -> st.SearchStrategy[Machine]:
    """Random connected machines between a hot and a cold reservoir, with σ1 + σ2 complete.

    Degenerate machines (tightly coupled, at equilibrium, symmetric by chance) do occur: filter on
    ``solve(machine).structure`` if a conjecture excludes them.

    Parameters
    ----------
    min_states, max_states : int
        The range of sizes.
    driving : str or sequence of str
        Any of 'steady' (with chemical potentials), and 'symmetric' and 'asymmetric' cycles.
    laws : str or sequence of str
        Any of 'fermi', 'bose', 'arrhenius' and 'explicit' rates.
    decades : int
        The most decades that the couplings spread over.
    near_equilibrium : bool, optional
        Whether the forces are 1e-3 to 1e-9. By default both sorts are drawn.
    one_way : bool
        Give at least one channel no backward rate. Then σ1 + σ2 is not complete, and the
        fluctuation theorem does not apply.
    smooth : bool
        Move the controls of each cycle within at least one of its strokes: along a ramp, a half
        wave, or a hump that is back where it began.
    thermalize : bool
        Let at least one stroke of each cycle thermalise. Some of those machines have no transition.

    Returns
    -------
    hypothesis.strategies.SearchStrategy of Machine
        A falsifying machine is printed as a model file.

    Raises
    ------
    InputError
        If the options are unknown or contradict each other.

    Examples
    --------
    >>> import effluct, hypothesis
    >>> @hypothesis.settings(max_examples=3, deadline=None, derandomize=True)
    ... @hypothesis.given(effluct.strategies.machines(driving="steady", max_states=3))
    ... def second_law(machine):
    ...     means = effluct.solve(machine).means
    ...     assert means.sum() >= -1e-9 * abs(means).sum()
    >>> second_law()
    """
    if not 2 <= min_states <= max_states or decades < 0:
        raise InputError("machines: needs 2 <= min_states <= max_states and decades >= 0")
    sizes = st.integers(min_states, max_states)
    ways, rates = drivings(driving, smooth or thermalize, "machines"), choice(laws, LAWS, "laws")
    tables = jump_tables(sizes, ways, rates, decades, near_equilibrium, one_way, smooth, thermalize)
    return tables.map(lambda given: Machine(**given))


def scales(decades: int) -> st.SearchStrategy[Fraction]:
    exponents = st.integers(-(decades // 2), decades - decades // 2)
    return st.builds(lambda m, e: m * Fraction(10) ** e, hundredths(30, 300), exponents)


@st.composite
def jump_tables(
    draw: st.DrawFn,
    sizes: st.SearchStrategy[int],
    ways: st.SearchStrategy[str],
    laws: st.SearchStrategy[str],
    spread: int,
    near: bool | None,
    one_way: bool,
    smooth: bool,
    thermalize: bool,
    further: Callable[[str, Fraction, int], dict[str, Fraction]] = lambda *_: {},
) -> dict[str, Any]:
    """The arguments of a `Machine`. `further(driving, force, decades)` gives more controls."""
    size, driving = draw(sizes), draw(ways)
    decades = draw(st.sampled_from(sorted({0, spread // 4, spread})))
    near = draw(st.booleans() if near is None else st.just(near))
    force = Fraction(1, 10 ** draw(st.integers(3, 9))) if near else Fraction(1)
    steady = driving == "steady"
    beta = {"hot": draw(hundredths(20, 150))}
    beta["cold"] = beta["hot"] + force * draw(hundredths(5, 150))
    mu = {"hot": Fraction(0), "cold": force * draw(hundredths(5, 200)) * steady}
    count = 1 if steady else draw(st.integers(*((2, 3) if driving == "symmetric" else (3, 4))))
    bare = draw(st.lists(hundredths(-200, 200), min_size=size, max_size=size, unique=True))
    shifts = st.lists(hundredths(-100, 100), min_size=size, max_size=size, unique=True)
    settings: list[dict[str, Any]] = []
    for _ in range(count):
        moved = enumerate(zip(bare, draw(shifts), strict=True))
        settings.append({f"E{i}": e + force * shift * (not steady) for i, (e, shift) in moved})
    pairs = [(draw(st.integers(0, i - 1)), i) for i in range(1, size)]
    for _ in range(draw(st.integers(1 + steady, 4))):
        i = draw(st.integers(0, size - 1))
        pairs.append((i, (i + draw(st.integers(1, size - 1))) % size))
    transitions = []
    for k, (i, j) in enumerate(pairs):
        reservoir = ("hot", "cold")[k] if k < 2 else draw(st.sampled_from(["hot", "cold"]))
        particles, law = draw(st.sampled_from([1, 0, -1, 2])) * steady, draw(laws)
        for setting in settings:
            setting[f"k{k}"] = draw(scales(decades))
        gaps = [s[f"E{j}"] - s[f"E{i}"] - mu[reservoir] * particles for s in settings]
        if law == "bose" and (0 in gaps or (smooth and min(gaps) < 0 < max(gaps))):
            law = "fermi"  # the Bose rate would be infinite
        rates: dict[str, Any] = {"law": law, "coupling": f"k{k}"}
        if law == "explicit":
            heat = f"E{j} - E{i} - mu_{reservoir} * {particles}"
            rates = {"forward": f"k{k} * exp(-beta_{reservoir} * ({heat}))", "backward": f"k{k}"}
        ends = {"from": i, "to": j, "reservoir": reservoir, "particles": particles}
        transitions.append(ends | rates)
    for setting in settings:
        setting |= further(driving, force, decades)
    if one_way:
        transitions = _with_one_way_channels(draw, transitions, size)
    parameters = {f"beta_{r}": beta[r] for r in beta} | {f"mu_{r}": mu[r] for r in mu}
    protocol = [{"duration": draw(scales(decades // 3)), "set": s} for s in settings if not steady]
    if thermalize:
        protocol = with_thermalising_strokes(draw, protocol, smooth)
        transitions = transitions if one_way or draw(st.booleans()) else []
    protocol += protocol[-2:0:-1] * (driving == "symmetric")
    if smooth and not steady:
        protocol = with_smooth_strokes(draw, protocol, driving == "symmetric")
    efficiency = {
        "input": "(beta_cold - beta_hot) * heat_hot",
        "output": "beta_cold * (mu_cold * particles_cold + mu_hot * particles_hot)",
    }
    return dict(
        name=f"random {driving} machine",
        parameters=parameters | (settings[0] if steady else {}),
        states={i: f"E{i}" for i in range(size)},
        reservoirs={r: {"beta": f"beta_{r}", "mu": 0 if thermalize else f"mu_{r}"} for r in beta},
        transitions=transitions,
        protocol=protocol,
        efficiency=efficiency if steady else {"mode": draw(st.sampled_from(MODES))},
    )


def _with_one_way_channels(
    draw: st.DrawFn, transitions: list[dict[str, Any]], size: int
) -> list[dict[str, Any]]:
    """The first size − 1 transitions are a tree; they stay two-way, and keep the states joined."""
    extra = st.sampled_from(range(size - 1, len(transitions)))
    chosen = draw(st.sets(extra, min_size=1))
    return [
        {key: t[key] for key in ("from", "to", "reservoir", "particles")}
        | {"forward": f"k{k}", "backward": 0}
        if k in chosen
        else t
        for k, t in enumerate(transitions)
    ]

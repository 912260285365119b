"""Hypothesis strategies that draw thermodynamically consistent machines."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from effluct import InputError, Machine
from effluct.symbolic.markov.jumps import RATE_LAWS
from effluct.symbolic.model import entries
from effluct.symbolic.model.thermodynamics import MODES

try:
    from hypothesis import strategies as st
except ImportError as error:
    raise ImportError(
        "effluct.strategies needs Hypothesis: install effluct with its 'hypothesis' extra"
    ) from error

__all__ = ["counting_fields", "efficiencies", "machines"]

_DRIVINGS = ("steady", "symmetric", "asymmetric")
_LAWS = (*RATE_LAWS, "explicit")
_SHAPES = ("4*u*(1 - u)", "sin(pi*u)^2", "u", "(1 - cos(pi*u))/2")  # from [0, 1] into [0, 1]


def machines(
    *,
    min_states: int = 2,
    max_states: int = 6,
    driving: str | Sequence[str] = _DRIVINGS,
    laws: str | Sequence[str] = _LAWS,
    decades: int = 12,
    near_equilibrium: bool | None = None,
    one_way: bool = False,
    smooth: bool = False,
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
    if smooth:
        driving = [d for d in ([driving] if isinstance(driving, str) else driving) if d != "steady"]
        if not driving:
            raise InputError("machines: smooth strokes need a driving other than 'steady'")
    return _machines(
        st.integers(min_states, max_states),
        _choice(driving, _DRIVINGS, "driving"),
        _choice(laws, _LAWS, "laws"),
        st.sampled_from(sorted({0, decades // 4, decades})),
        st.booleans() if near_equilibrium is None else st.just(near_equilibrium),
        one_way,
        smooth,
    )


def counting_fields() -> st.SearchStrategy[tuple[Fraction, Fraction]]:
    """Random fields around the symmetry point (−½, −½) of the fluctuation theorem.

    Returns
    -------
    hypothesis.strategies.SearchStrategy of (Fraction, Fraction)
        Exact pairs (γ1, γ2), so that −1 − γ is exact too.
    """
    field = _hundredths(-150, 50)
    return st.tuples(field, field)


def efficiencies() -> st.SearchStrategy[float]:
    """Random values of η.

    Returns
    -------
    hypothesis.strategies.SearchStrategy of float
        Ordinary, special, huge and infinite ones.
    """
    special = [0.0, 1.0, 1e12, -1e12, float("inf"), float("-inf")]
    return _hundredths(-400, 400).map(float) | st.sampled_from(special)


def _choice(given: str | Sequence[str], known: Sequence[str], name: str) -> st.SearchStrategy[str]:
    chosen = [given] if isinstance(given, str) else given
    return st.sampled_from([entries.keyword(word, known, "choice", name) for word in chosen])


def _hundredths(low: int, high: int) -> st.SearchStrategy[Fraction]:
    return st.integers(low, high).map(lambda k: Fraction(k, 100))


def _scales(decades: int) -> st.SearchStrategy[Fraction]:
    exponents = st.integers(-(decades // 2), decades - decades // 2)
    return st.builds(lambda m, e: m * Fraction(10) ** e, _hundredths(30, 300), exponents)


@st.composite
def _machines(
    draw: st.DrawFn,
    sizes: st.SearchStrategy[int],
    drivings: st.SearchStrategy[str],
    laws: st.SearchStrategy[str],
    spreads: st.SearchStrategy[int],
    nearness: st.SearchStrategy[bool],
    one_way: bool,
    smooth: bool,
) -> Machine:
    size, driving, decades = draw(sizes), draw(drivings), draw(spreads)
    force = Fraction(1, 10 ** draw(st.integers(3, 9))) if draw(nearness) else Fraction(1)
    steady = driving == "steady"
    beta = {"hot": draw(_hundredths(20, 150))}
    beta["cold"] = beta["hot"] + force * draw(_hundredths(5, 150))
    mu = {"hot": Fraction(0), "cold": force * draw(_hundredths(5, 200)) * steady}
    count = 1 if steady else draw(st.integers(*((2, 3) if driving == "symmetric" else (3, 4))))
    bare = draw(st.lists(_hundredths(-200, 200), min_size=size, max_size=size, unique=True))
    shifts = st.lists(_hundredths(-100, 100), min_size=size, max_size=size, unique=True)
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
            setting[f"k{k}"] = draw(_scales(decades))
        gaps = [s[f"E{j}"] - s[f"E{i}"] - mu[reservoir] * particles for s in settings]
        if law == "bose" and (0 in gaps or (smooth and min(gaps) < 0 < max(gaps))):
            law = "fermi"  # the Bose rate would be infinite
        rates: dict[str, Any] = {"law": law, "coupling": f"k{k}"}
        if law == "explicit":
            heat = f"E{j} - E{i} - mu_{reservoir} * {particles}"
            rates = {"forward": f"k{k} * exp(-beta_{reservoir} * ({heat}))", "backward": f"k{k}"}
        ends = {"from": i, "to": j, "reservoir": reservoir, "particles": particles}
        transitions.append(ends | rates)
    if one_way:
        transitions = _with_one_way_channels(draw, transitions, size)
    parameters = {f"beta_{r}": beta[r] for r in beta} | {f"mu_{r}": mu[r] for r in mu}
    protocol = [{"duration": draw(_scales(decades // 3)), "set": s} for s in settings if not steady]
    protocol += protocol[-2:0:-1] * (driving == "symmetric")
    if smooth and not steady:
        protocol = _with_smooth_strokes(draw, protocol, driving == "symmetric")
    efficiency = {
        "input": "(beta_cold - beta_hot) * heat_hot",
        "output": "beta_cold * (mu_cold * particles_cold + mu_hot * particles_hot)",
    }
    return Machine(
        name=f"random {driving} machine",
        parameters=parameters | (settings[0] if steady else {}),
        states={i: f"E{i}" for i in range(size)},
        reservoirs={r: {"beta": f"beta_{r}", "mu": f"mu_{r}"} for r in beta},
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


def _with_smooth_strokes(
    draw: st.DrawFn, protocol: list[dict[str, Any]], symmetric: bool
) -> list[dict[str, Any]]:
    """Strokes that move towards the next one's values. A hump in the first keeps a symmetry."""
    moving = {0} if symmetric else draw(st.sets(st.sampled_from(range(len(protocol))), min_size=1))
    strokes, start = [], Fraction(0)
    for k, stroke in enumerate(protocol):
        values, goals = stroke["set"], protocol[(k + 1) % len(protocol)]["set"]
        if k in moving:
            goals = goals if goals != values else values | {"k0": 2 * values["k0"]}
            shape = draw(st.sampled_from(_SHAPES[:2] if symmetric else _SHAPES))
            share = shape.replace("u", f"((t - ({start})) / ({stroke['duration']}))")
            values = {c: f"({v}) + ({goals[c] - v}) * ({share})" for c, v in values.items()}
        strokes.append(stroke | {"set": values})
        start += stroke["duration"]
    return strokes

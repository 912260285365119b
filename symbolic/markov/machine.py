"""The machine: states, reservoirs, transitions and driving, as exact SymPy expressions."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from effluct.symbolic.errors import ModelError
from effluct.symbolic.language.exact import NumberLike
from effluct.symbolic.markov.jumps import Jump, Transition, jumps_of, log_ratio
from effluct.symbolic.markov.transitions import current_names, read_states, read_transitions
from effluct.symbolic.model.base import Entry, Model, values_met
from effluct.symbolic.model.description import check_thermalising, read_efficiency, read_reservoirs
from effluct.symbolic.model.diagram import Arrow, Diagram, label_lines
from effluct.symbolic.model.parts import Efficiency, Form, Reservoir, Stroke, Table, form_of
from effluct.symbolic.model.thermodynamics import (
    LOG_RATIO,
    WORK,
    changing,
    entropy_current,
    heat_current,
)


class Jumping(Model):
    """A model with states and transitions: a `Machine`, or a quantum one."""

    states: Table[sp.Expr]
    transitions: tuple[Transition, ...]

    def _check_relaxes(self, channels: Sequence[object]) -> None:
        """Something must couple the machine to its surroundings."""
        check_thermalising(self.protocol, self.reservoirs)
        if not channels and not self._thermalises:
            raise ModelError(
                "[[transitions]]: a machine needs at least one transition, or a stroke with "
                "'thermalize'"
            )

    @property
    def _energies(self) -> list[sp.Expr]:
        return list(self.states.values())

    def _arrows(self, number: int, pairs: Iterable[tuple[str, str]]) -> list[Arrow]:
        """One for each of the pairs of states that a transition joins."""
        t = self.transitions[number]
        counted = label_lines({"particles": t.particles, **t.counts})
        label = [f"#{number + 1} {t.law or ''}".strip(), *counted]
        return [Arrow(*pair, label, t.couplings, t.reservoir) for pair in pairs]

    def _production_form(self) -> Form:
        """−Σ entropy_R where the rate laws make it so, and otherwise what the rates say."""
        if any(transition.law is None for transition in self.transitions):
            return form_of(LOG_RATIO)
        counted, form = counted_entropies(self), {}
        for name, reservoir in self.reservoirs.items():
            if name in counted:
                form[entropy_current(name)] = sp.S.NegativeOne
            elif reservoir.beta.has(*map(sp.Symbol, self.controls)):  # a count has taken entropy_R
                return form_of(LOG_RATIO)
            else:
                form[heat_current(name)] = -reservoir.beta
        return Table(form)

    def _log_ratio(
        self, number: int, controls: Mapping[sp.Symbol, sp.Expr] | None = None
    ) -> sp.Expr:
        """ln(k_forward/k_backward) of a transition."""
        return log_ratio(self._pair(number), self.states, self.reservoirs, controls or {})

    def _pair(self, number: int) -> Transition:
        """A transition between two single states, with the rates and increments of that one."""
        return self.transitions[number]

    def _is_own_reverse(self, number: int) -> bool:
        """Whether nothing tells the two directions of a transition apart."""
        return False


@dataclass(frozen=True, init=False, repr=False)
class Machine(Jumping):
    """A finite Markov machine, steady or periodically driven. Immutable.

    The arguments are the tables of a model file. A value is a number, an expression as text, or a
    SymPy expression. A jump i → j draws the heat q = E_j − E_i − μ·particles from its reservoir,
    and with x = βq its rate is the coupling times::

        fermi  1/(1 + exp(x))      bose  1/|exp(x) − 1|      arrhenius  exp(−x/2)

    Parameters
    ----------
    states : dict
        The energy of each state, by name.
    transitions : list of dict
        Each has 'from' and 'to'; then 'reservoir', 'law' and 'coupling', or else the rates
        'forward' and 'backward'; and optionally 'particles', and 'counts' of currents of your own.
        A machine with a thermalising stroke needs none.
    name : str, optional
        A title for reports and figures.
    parameters : dict, optional
        Values by name, which may use one another.
    reservoirs : dict of dict, optional
        For each name, 'beta' or 'temperature', and optionally 'mu'. They may use controls.
    protocol : list of dict, optional
        The strokes of a cycle, each with a 'duration', and under 'set' the value of every control,
        which may use the time t. Without it the machine is steady. A stroke with 'thermalize'
        leaves the machine in the Gibbs state of the reservoir that it names.
    efficiency : dict, optional
        Either 'mode': 'engine', 'refrigerator' or 'heat-pump', between the reservoirs 'hot' and
        'cold'. Or 'input' and 'output', which are σ1 and σ2 in terms of the currents, and
        optionally the 'reversible' value of the traditional efficiency.

    Attributes
    ----------
    name, parameters, states, reservoirs, transitions, protocol, efficiency
        The arguments, read-only, with exact SymPy expressions for values.

    Raises
    ------
    ModelError
        If a table is malformed; the message names the place. Values that make no sense, such as a
        negative rate, are reported by `solve`.

    Examples
    --------
    >>> import effluct
    >>> dot = effluct.Machine(
    ...     parameters={"k": 2},
    ...     states={"empty": 0, "full": 0},
    ...     transitions=[
    ...         {"from": "empty", "to": "full", "forward": "k", "backward": 0, "counts": {"n": 1}},
    ...         {"from": "full", "to": "empty", "forward": 1, "backward": 0},
    ...     ],
    ... )
    >>> print(f"{effluct.solve(dot).cumulant('n'):.6f}")
    0.666667
    """

    name: str
    parameters: Table[sp.Expr]
    states: Table[sp.Expr]
    reservoirs: Table[Reservoir]
    transitions: tuple[Transition, ...]
    protocol: tuple[Stroke, ...]
    efficiency: Efficiency | None

    def __init__(
        self,
        *,
        states: Mapping[str, NumberLike] | Mapping[int, NumberLike],
        transitions: Sequence[Mapping[str, Entry]] | None = None,
        name: str = "",
        parameters: Mapping[str, NumberLike] | None = None,
        reservoirs: Mapping[str, Mapping[str, NumberLike]] | None = None,
        protocol: Sequence[Mapping[str, Entry]] | None = None,
        efficiency: Mapping[str, NumberLike] | None = None,
    ) -> None:
        self._begin(name, parameters, protocol)
        parts, known = vars(self), dict.fromkeys([*self.parameters, *self.controls])
        parts["states"] = read_states(states, known, not self.is_steady)
        parts["reservoirs"] = read_reservoirs(reservoirs, self.parameters, self.controls)
        parts["transitions"] = read_transitions(transitions, self.states, self.reservoirs, known)
        self._check_relaxes(self.transitions)
        parts["efficiency"] = read_efficiency(
            efficiency, self.parameters, self.controls, self.reservoirs, self.currents
        )

    @property
    def _extent(self) -> str:
        return f"{len(self.states)} state{'s' * (len(self.states) > 1)}"

    @property
    def currents(self) -> tuple[str, ...]:
        """The names of what can be counted, each positive into the system.

        Returns
        -------
        tuple of str
            'work', then heat_R and particles_R for each reservoir R, then the names in `counts`.
            If any reservoir uses a control, each entropy_R = Σ βq comes before the counts.
            Otherwise it is not listed, but may be used, and stands for β heat_R.
        """
        entropies = bool(changing(self.reservoirs, self.controls))
        return current_names(self.reservoirs, self.transitions, entropies)

    def _diagram(self) -> Diagram:
        each = (self._arrows(k, [(t.source, t.target)]) for k, t in enumerate(self.transitions))
        return Diagram(self.states, [arrow for arrows in each for arrow in arrows])

    @cached_property
    def _jumps(self) -> tuple[Jump, ...]:
        index = {name: i for i, name in enumerate(self.states)}
        parts = (index, self.states, self.reservoirs, counted_entropies(self))
        return tuple(jump for t in self.transitions for jump in jumps_of(t, *parts))


def counted_entropies(machine: Jumping) -> list[str]:
    """The reservoirs whose entropy_R is a current of its own, and not a name in `counts`."""
    if not changing(machine.reservoirs, machine.controls):
        return []
    counts = {name for transition in machine.transitions for name in transition.counts}
    return [name for name in machine.reservoirs if entropy_current(name) not in counts]


def couplings_met(machine: Jumping) -> list[sp.Expr]:
    """The distinct couplings and explicit rates of the transitions, in any constant stroke."""
    given = (x for t in machine.transitions for x in (t.coupling, t.forward, t.backward))
    return values_met(machine, [coupling for coupling in given if coupling is not None])


def jumps(machine: Machine) -> tuple[Jump, ...]:
    """Every directed jump: transition k gives entries 2k (forward) and 2k + 1 (backward)."""
    return machine._jumps


def long_time_increments(jump: Jump, steady: bool) -> Mapping[str, sp.Expr]:
    """What a jump adds to each current, with the work of a cycle booked on its jumps.

    By the first law, Eq. (A1), W = ΔE − Σ_jumps (E_after − E_before). ΔE is bounded, so it drops
    out of every long-time statistic, and with it the need for quenches and for dE/dt.
    """
    return jump.increments if steady else {**jump.increments, WORK: -jump.gap}

"""The quantum machine: a Hamiltonian and jump operators, as exact SymPy expressions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias, TypeVar

import sympy as sp

from effluct.symbolic import limits
from effluct.symbolic.errors import InputError, ModelError
from effluct.symbolic.language.exact import NumberLike
from effluct.symbolic.markov.jumps import Transition
from effluct.symbolic.markov.machine import Jumping
from effluct.symbolic.markov.transitions import current_names, read_states
from effluct.symbolic.model import entries
from effluct.symbolic.model.description import read_efficiency, read_reservoirs
from effluct.symbolic.model.diagram import Arrow, Diagram, label_lines
from effluct.symbolic.model.parts import Efficiency, Form, Reservoir, Stroke, Table
from effluct.symbolic.model.thermodynamics import ENTROPY_PRODUCTION, changing
from effluct.symbolic.model.writing import plain_text
from effluct.symbolic.quantum.matrices import read_matrices
from effluct.symbolic.quantum.terms import (
    Coherent,
    Element,
    Operator,
    first_pair,
    has_lists,
    pairs_of,
    read_coherent,
    read_collective,
    read_operators,
)

MatrixLike: TypeAlias = object  # of NumPy, SciPy or SymPy, QuTiP's Qobj, or a list of rows
Rows: TypeAlias = Sequence[Mapping[str, object]]
E = TypeVar("E", bound=Element)


@dataclass(frozen=True, init=False, repr=False)
class QuantumMachine(Jumping):
    """A Lindblad equation whose jumps are counted, steady or periodically driven. Immutable.

    Give the matrices `hamiltonian` and `jumps`, or else the tables of a model file. With ħ = 1, and
    d_k what the jump L_k adds to the currents, the dressed equation is::

        dρ/dt = −i[H, ρ] + Σ_k [exp(γ·d_k) L_k ρ L_k† − (L_k† L_k ρ + ρ L_k† L_k)/2]

    Parameters
    ----------
    hamiltonian : matrix
        H, from NumPy, SciPy or SymPy, or a `qutip.Qobj`. Every symbol is real, and is a parameter
        or a control. A float counts as the decimal that it prints as.
    jumps : list of matrices
        Each L_k, with the square root of its rate in it, as QuTiP's `c_ops`. A machine with a
        thermalising stroke needs none.
    counts : dict, optional
        For each current by name, what each jump adds to it: a list, or a dict by the jump's index.
        By default the currents are jump_0, jump_1, …, the numbers of those jumps.
    efficiency : dict, optional
        Either 'input' and 'output', which are σ1 and σ2 in terms of the currents, or a 'mode', as
        for a `Machine`.
    states, transitions : dict and list of dict
        In place of the matrices, as for a `Machine`. The 'from' and 'to' of a transition may be
        lists, of pairs that act as one operator.
    coherent : list of dict, optional
        With `states`. Each has 'from', 'to' and 'amplitude', and optionally 'phase' and
        'frequency'. It adds amplitude · exp(i(phase − frequency·t)) `|to⟩⟨from|` and its adjoint.
    name, parameters, reservoirs, protocol : optional
        As for a `Machine`.

    Attributes
    ----------
    name, parameters, states, reservoirs, coherent, transitions, jumps, protocol, efficiency
        The tables of its file, read-only, with exact SymPy expressions for values. A Hamiltonian
        becomes the states "0", "1", … and coherent terms.

    Raises
    ------
    ModelError
        If a matrix or a table is malformed; the message names the place. Values that make no
        sense, such as those with a dark state, are reported by `solve`.

    Examples
    --------
    The photons that a driven atom emits are antibunched:

    >>> import effluct
    >>> atom = effluct.QuantumMachine([[0, 0.5], [0.5, 0]], [[[0, 1], [0, 0]]], counts={"n": [1]})
    >>> s = effluct.solve(atom)
    >>> print(f"{s.cumulant('n'):.6f} {s.cumulant('n', 'n'):.6f}")
    0.333333 0.111111
    """

    name: str
    parameters: Table[sp.Expr]
    states: Table[sp.Expr]
    reservoirs: Table[Reservoir]
    coherent: tuple[Coherent, ...]
    transitions: tuple[Transition, ...]
    jumps: tuple[Operator, ...]
    protocol: tuple[Stroke, ...]
    efficiency: Efficiency | None

    _drive_words = "the coherent terms between different energies"

    def __init__(
        self,
        hamiltonian: MatrixLike | None = None,
        jumps: Sequence[MatrixLike] | None = None,
        counts: Mapping[str, Sequence[NumberLike] | Mapping[int, NumberLike]] | None = None,
        efficiency: Mapping[str, NumberLike] | None = None,
        *,
        states: Mapping[str, NumberLike] | Mapping[int, NumberLike] | None = None,
        transitions: Rows | None = None,
        coherent: Rows | None = None,
        name: str = "",
        parameters: Mapping[str, NumberLike] | None = None,
        reservoirs: Mapping[str, Mapping[str, NumberLike]] | None = None,
        protocol: Rows | None = None,
    ) -> None:
        self._begin(name, parameters, protocol)
        parts = vars(self)
        parts["reservoirs"] = read_reservoirs(reservoirs, self.parameters, self.controls)
        if hamiltonian is None:
            self._read_tables(states, coherent, transitions, jumps, counts)
        elif states is None and transitions is None and coherent is None:
            levels, terms, operators = read_matrices(hamiltonian, jumps, counts, self)
            parts.update(states=levels, coherent=terms, transitions=(), jumps=operators)
        else:
            raise ModelError("give either 'hamiltonian' and 'jumps', or 'states' and 'transitions'")
        self._check_relaxes(self.jumps or self.transitions)
        parts["efficiency"] = found = read_efficiency(
            efficiency, self.parameters, self.controls, self.reservoirs, self.currents
        )
        for current in (*found.input, *found.output) if found else ():
            if current not in self.currents:
                raise ModelError(f"[efficiency] mode: needs the count {current!r} on the jumps")

    def _read_tables(
        self, states: object, coherent: object, transitions: object, jumps: object, counts: object
    ) -> None:
        parts, known = vars(self), dict.fromkeys([*self.parameters, *self.controls])
        if counts is not None:
            raise ModelError("counts: goes with 'hamiltonian'; a transition has counts of its own")
        parts["states"] = read_states(states, known, driven=False)
        entries.within(len(self.states), limits.LEVELS, "[states]")
        parts["coherent"] = read_coherent(coherent, self.states, known, not self.is_steady)
        parts.update(transitions=(), jumps=read_operators(jumps, self.states, known))
        if not self.jumps:
            parts["transitions"] = read_collective(transitions, self.states, self.reservoirs, known)
        elif transitions:
            raise ModelError(
                "give either [[transitions]] or [[jumps]]: the energy that an operator of "
                "[[jumps]] brings in is not known, so the work would be wrong"
            )

    @staticmethod
    def _claims(document: Mapping[str, object]) -> bool:
        return "jumps" in document or has_lists(document.get("transitions"))

    def _text(self) -> str:
        """An empty list keeps a machine without any quantum term from being read as a `Machine`."""
        head, rest = super()._text().split("\n", 1)
        return "\n".join([head, *["coherent = []"] * (not self.coherent), rest])

    def _diagram(self) -> Diagram:
        arrows = [a for k, t in enumerate(self.transitions) for a in self._arrows(k, pairs_of(t))]
        for k, jump in enumerate(self.jumps):
            label = [f"jumps[{k}]", *label_lines(jump.counts)]
            amplitudes = {(e.source, e.target): e.amplitude for e in jump.elements}
            arrows += [Arrow(*ends, label, (x, sp.S.Zero)) for ends, x in amplitudes.items()]
        for term in self.coherent:
            label = [plain_text(term.amplitude), *label_lines({"phase": term.phase})]
            label += ["with a frequency"] * (term.frequency != 0)
            strengths = term.amplitude, term.amplitude
            arrows.append(Arrow(term.source, term.target, label, strengths, coherent=True))
        return Diagram(self.states, arrows)

    def _production_form(self) -> Form:
        if self.jumps:
            raise InputError(
                f"{ENTROPY_PRODUCTION}: the jump operators do not say which is the reverse of "
                f"which; add a count named {ENTROPY_PRODUCTION!r} that gives ln(k/k_reverse) for "
                "each jump, or describe the machine by 'states' and 'transitions'"
            )
        return super()._production_form()

    def _pair(self, number: int) -> Transition:
        return first_pair(self.transitions[number])

    def _is_own_reverse(self, number: int) -> bool:
        """A Hermitian operator that counts nothing, such as that of dephasing."""
        transition = self.transitions[number]
        pairs, counts = set(pairs_of(transition)), transition.counts.values()
        silent = all(step == 0 for step in (transition.particles, *counts))
        return silent and pairs == {pair[::-1] for pair in pairs}

    def _gap(self, term: Coherent) -> sp.Expr:
        """The work that the term does for each quantum."""
        return self.states[term.target] - self.states[term.source]

    @property
    def _biases(self) -> list[sp.Expr]:
        return [*super()._biases, *map(self._gap, self.coherent)]

    @property
    def _drives(self) -> list[sp.Expr]:
        return [term.amplitude for term in self.coherent if self._gap(term) != 0]

    def _driven_by(self, factor: sp.Expr) -> Self:
        scaled = (
            term if self._gap(term) == 0 else replace(term, amplitude=factor * term.amplitude)
            for term in self.coherent
        )
        return self._replace(coherent=tuple(scaled))

    @property
    def _extent(self) -> str:
        return f"{len(self.states)} quantum level{'s' * (len(self.states) > 1)}"

    @property
    def currents(self) -> tuple[str, ...]:
        """The names of what can be counted, each positive into the system.

        Returns
        -------
        tuple of str
            With transitions, those of a `Machine`; 'work' is then the change of the bare energy,
            less the energy that all jumps bring in. With matrices, the names in `counts`; a
            thermalising stroke puts those of a `Machine` before them.
        """
        counts = [name for jump in self.jumps for name in jump.counts]
        entropies = bool(changing(self.reservoirs, self.controls))
        thermal = current_names(self.reservoirs, self.transitions, entropies)
        return tuple(dict.fromkeys([*thermal, *counts] if self._has_work else counts))

    @property
    def _has_work(self) -> bool:
        """Whether the bare energy is measured, which defines the work."""
        return not self.jumps or self._thermalises

    def reversed(self) -> Self:
        """The machine under time reversal: its controls at t are these at τ − t, and i is −i.

        Returns
        -------
        QuantumMachine
            With every phase negated. Even a steady machine differs from its reversal if its phases
            enclose a flux.
        """
        jumps = tuple(replace(jump, elements=_conjugates(jump.elements)) for jump in self.jumps)
        return super().reversed()._replace(coherent=_conjugates(self.coherent), jumps=jumps)


def as_quantum(machine: Jumping) -> QuantumMachine:
    """The same machine. A jump machine is a quantum one without coherent terms."""
    quantum = object.__new__(QuantumMachine)
    vars(quantum).update({"coherent": (), "jumps": (), **machine._parts()})
    return quantum


def _conjugates(elements: tuple[E, ...]) -> tuple[E, ...]:
    return tuple(replace(element, phase=-element.phase) for element in elements)

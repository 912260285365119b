"""The network of a `Machine` at its own parameter values."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass

import numpy as np
import sympy as sp
from flint import arb

from effluct.numeric.algorithms import mesh
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.number_types import Arithmetic, finite, mid, nonzero
from effluct.numeric.lazy import lazy
from effluct.numeric.markov.network.parametrised import ParametrisedNetwork
from effluct.numeric.model import value_checks
from effluct.numeric.model.values import COUPLING, WEIGHT
from effluct.symbolic import limits
from effluct.symbolic.errors import ModelError
from effluct.symbolic.language.algebra import rational_bits
from effluct.symbolic.markov.machine import Machine
from effluct.symbolic.model.parts import TIME, Table

_SLOW = 30  # rate × duration


class MachineNetwork(ParametrisedNetwork):
    """Construction checks that the values make sense, and finds which edges are present."""

    def __init__(self, machine: Machine) -> None:
        super().__init__(machine)
        self._meshes: dict[tuple[int, int], mesh.Mesh] = {}
        self._scale_bits = literal_bits(machine)
        arithmetic = Arithmetic(exact_bits(self._scale_bits, 0))
        with arithmetic.active():
            value_checks.check_constants(self, arithmetic)
            self._scale_bits = max(self._scale_bits, self._magnitude_bits(arithmetic))
        arithmetic = Arithmetic(exact_bits(self._scale_bits, 0))
        with arithmetic.active():
            durations = self.durations(arithmetic)[:, 0]
            value_checks.check_durations(durations)
            value_checks.check_energies(self, arithmetic)
            lasting = nonzero(durations)
            self.smooth = tuple((np.array(self.smooth) & lasting).tolist())
            constant = lasting & ~np.array(self.smooth)
            self._active = np.zeros((len(self.source), len(lasting)), bool)
            columns = {name: c[:, constant, 0] for name, c in self.columns(arithmetic).items()}
            value_checks.check_edges(machine, columns, np.flatnonzero(constant))
            self._active[:, constant] = nonzero(columns[COUPLING])
            scales = list((columns[COUPLING] * columns[WEIGHT])[self._active[:, constant]])
            for stroke in np.flatnonzero(self.smooth).tolist():
                scales += self._survey(stroke)
            self._span_bits = _span(scales + list(1 / durations[lasting]) * self.periodic)
        self._depth = exact_bits(self._scale_bits, self._span_bits)
        # Without jumps, how the energies move between a stroke's ends makes no difference.
        self.smooth = tuple((np.array(self.smooth) & self._active.any(axis=0)).tolist())
        self.check_connected(self._active)

    @property
    def active(self) -> Array:
        return self._active

    @property
    def depth(self) -> int:
        return self._depth

    @property
    def zero_bits(self) -> int:
        if any(self.smooth):  # each further digit of a time-ordered exponential is dear
            return 64 + 2 * self._scale_bits + 2 * self._span_bits
        return self._depth

    def working(self, arithmetic: Arithmetic) -> Arithmetic:
        return Arithmetic(max(arithmetic.bits + 32, self.depth))

    @lazy
    def unbooked(self) -> list[int]:
        """The transitions that occur, and change the energy, but have no reservoir."""
        found = np.zeros(len(self.source), bool)
        if all(transition.reservoir is not None for transition in self.machine.transitions):
            return []
        with self.exact.active():
            for k, smooth in enumerate(self.smooth):
                fractions = mesh.spread(self.mesh(k).panels if smooth else [(0, 0)], 1)
                energies = self.energies(k, fractions, self.exact)[..., 0]
                gaps = nonzero(energies[self.target] - energies[self.source]).any(axis=1)
                found |= gaps & self._active[:, k]
        pairs = zip(self.machine.transitions, found[::2] | found[1::2], strict=True)
        return [k for k, (transition, gap) in enumerate(pairs) if gap and not transition.reservoir]

    def steps_in_energy(self, stroke: int) -> bool:
        """Whether a level jumps inside a smooth stroke, which is work that dE/dt does not show."""

        def energies(fractions: Array) -> Array:
            return self.energies(stroke, fractions, self.exact)[..., 0]

        with self.exact.active():
            return any(True for _ in mesh.steps(energies, self.mesh(stroke), 0))

    def _magnitude_bits(self, arithmetic: Arithmetic) -> int:
        """How far from 1 the parameters and the constants in the controls are, as in exp(−900)."""
        constants = list(map(sp.Symbol, self.parameter_names))
        for stroke in self.machine.protocol:
            for control in () if stroke.is_constant else stroke.controls.values():
                constants += [part for part in control.atoms(sp.exp, sp.Pow) if not part.has(TIME)]
        values = np.concatenate([arithmetic.zeros(0), *self.evaluate(constants, arithmetic)])
        sizes = np.abs(values[finite(values) & nonzero(values)])
        return min(max((_span([size, arb(1)]) for size in sizes), default=0), 4 * limits.DIGITS)

    def _survey(self, stroke: int) -> list[arb]:
        """Checks a smooth stroke and finds its edges. Gives the peak rate of each."""
        arithmetic = self._mesh_arithmetic(self._detail_bits)
        with arithmetic.active():
            # Coarsely first, so that a plain fault is named before the mesh runs into it.
            self._scan(stroke, mesh.spread([(0, 0)], 16), arithmetic)
            while True:  # an edge that only a pulse switches on brings its rate law into the mesh
                known, panels = self._active[:, stroke].copy(), self.mesh(stroke).panels
                fractions = mesh.spread(panels, max(3, 128 // len(panels)))
                couplings, rates = self._scan(stroke, fractions, arithmetic)
                if (known == self._active[:, stroke]).all():
                    break
                del self._meshes[stroke, self._detail_bits]
            floors = mid(couplings).max(axis=1) * arb((1, -64 - self._scale_bits))
            with self._explained(stroke):
                negative = mesh.find_negative(
                    lambda at: self.columns(arithmetic, stroke, at, [COUPLING])[COUPLING][..., 0],
                    panels,
                    np.abs(floors) + arithmetic.epsilon(0.9),
                    self._deepest(self._detail_bits),
                )
            if negative is not None:
                fault = value_checks.negative(negative[1])
                raise value_checks.edge_error(self.machine, negative[0], stroke, COUPLING, fault)
            if (rates * self.durations(arithmetic)[stroke] > _SLOW).any():
                self.slow |= {stroke}
            peaks = mid(rates).max(axis=1)
            return list(peaks[peaks > 0])

    def _scan(self, stroke: int, fractions: Array, arithmetic: Arithmetic) -> tuple[Array, Array]:
        """The couplings of all edges, and the rates of those that have been seen to be present."""
        columns = {n: c[..., 0] for n, c in self.columns(arithmetic, stroke, fractions).items()}
        value_checks.check_edges(self.machine, columns, np.full(len(fractions), stroke))
        present = nonzero(columns[COUPLING])
        self._active[:, stroke] |= present.any(axis=1)
        rates = np.where(present, columns[COUPLING] * columns[WEIGHT], arb(0))
        return columns[COUPLING], rates[self._active[:, stroke]]

    @property
    def _detail_bits(self) -> int:
        """Enough to see a pulse that is as low and as narrow as the model's numbers can make it."""
        return 40 + 2 * self._scale_bits

    def _deepest(self, bits: int) -> int:
        return max(bits, self._detail_bits) + 2 * self._scale_bits + 16

    def _mesh_arithmetic(self, bits: int) -> Arithmetic:
        return Arithmetic(2 * self._deepest(bits) + 64)

    def mesh(self, stroke: int, bits: int | None = None) -> mesh.Mesh:
        detailed = self._meshes.get((stroke, self._detail_bits))
        if detailed is not None and not detailed.rough:  # then it serves every precision
            return detailed
        bits = bits or self._detail_bits
        arithmetic = self._mesh_arithmetic(bits)

        def coefficients(fractions: Array) -> Array:
            columns = self.columns(arithmetic, stroke, fractions)
            weights = np.where(self._active[:, stroke, None, None], columns[WEIGHT], arb(1))
            columns[WEIGHT] = columns[COUPLING] * weights
            return np.concatenate(list(columns.values()))[..., 0]

        if (stroke, bits) not in self._meshes:
            with self._explained(stroke), arithmetic.active():
                self._meshes[stroke, bits] = mesh.resolve(
                    coefficients, bits, self._deepest(bits), arithmetic.epsilon(0.9)
                )
        return self._meshes[stroke, bits]

    @contextmanager
    def _explained(self, stroke: int) -> Iterator[None]:
        try:
            yield
        except mesh.UnresolvedError as failure:
            if failure.row is None:
                raise ModelError(
                    f"[[protocol]] stroke {stroke + 1}: the controls vary too fast to follow "
                    f"within the limit of {mesh.MAX_PANELS} panels; split the stroke into several"
                ) from None
            column, edge = divmod(failure.row, len(self.source))
            name = (COUPLING, WEIGHT, *self.currents)[column]
            raise value_checks.edge_error(
                self.machine, edge, stroke, name, value_checks.NOT_REAL
            ) from None


def exact_bits(scale_bits: int, span_bits: int) -> int:
    """The `depth` of a machine, from the size of its numbers and the spread of its rates."""
    return 1024 + 8 * scale_bits + 4 * span_bits


def _span(scales: list[arb]) -> int:
    """How many binary orders of magnitude the numbers cover."""
    logs = [float(scale.mid().log()) for scale in scales] or [0.0]
    return math.ceil((max(logs) - min(logs)) / math.log(2))


def literal_bits(part: object) -> int:
    """The size of the longest number that a machine, or a part of one, is written with."""
    if isinstance(part, sp.Basic):
        return rational_bits(part)
    if isinstance(part, Table):
        return literal_bits(tuple(part.values()))
    if isinstance(part, tuple):
        return max(map(literal_bits, part), default=0)
    if is_dataclass(part):
        return literal_bits(tuple(getattr(part, field.name) for field in fields(part)))
    return 0


def check_values(machine: Machine) -> None:
    """Raise ModelError unless rates and durations are real, finite and not negative."""
    MachineNetwork(machine)

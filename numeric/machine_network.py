"""The network of a `Machine` at its own parameter values."""

import math
from dataclasses import fields, is_dataclass

import numpy as np
import sympy as sp
from flint import arb

from effluct.numeric import mesh, value_checks
from effluct.numeric.arithmetic import Arithmetic, nonzero
from effluct.numeric.interval import Array
from effluct.numeric.machine_program import COUPLING, WEIGHT
from effluct.numeric.parametrised import ParametrisedNetwork
from effluct.symbolic.errors import ModelError
from effluct.symbolic.machine import Machine
from effluct.symbolic.parts import Table

_SLOW = 30  # rate × duration


class MachineNetwork(ParametrisedNetwork):
    """Construction checks that the values make sense, and finds which edges are present."""

    def __init__(self, machine: Machine) -> None:
        super().__init__(machine)
        self._meshes: dict[tuple[int, int], list[mesh.Panel]] = {}
        self._literal_bits = _literal_bits(machine)
        arithmetic = Arithmetic(1024 + 8 * self._literal_bits)
        with arithmetic.active():
            value_checks.check_constants(self, arithmetic)
            durations = self.durations(arithmetic)[:, 0]
            value_checks.check_durations(durations)
            value_checks.check_energies(self, arithmetic)
            lasting = nonzero(durations)
            self.smooth = tuple((np.array(self.smooth) & lasting).tolist())
            self._active = np.zeros((len(self.source), len(lasting)), bool)
            columns = {name: c[:, lasting, 0] for name, c in self.columns(arithmetic).items()}
            value_checks.check_edges(machine, columns, np.flatnonzero(lasting))
            self._active[:, lasting] = nonzero(columns[COUPLING])
            scales = list((columns[COUPLING] * columns[WEIGHT])[self._active[:, lasting]])
            self._span_bits = _span(scales + list(1 / durations[lasting]) * self.periodic)
        self._depth = arithmetic.bits + 4 * self._span_bits
        for stroke in np.flatnonzero(self.smooth).tolist():
            # Coarsely first, so that a plain fault is named before the mesh runs into it.
            self._scan(stroke, [(0, 0)], 16)
            panels = self.mesh(stroke, 40)
            self._scan(stroke, panels, max(3, 512 // len(panels)))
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
            return 64 + 2 * self._literal_bits + 2 * self._span_bits
        return self._depth

    def working(self, arithmetic: Arithmetic) -> Arithmetic:
        return Arithmetic(max(arithmetic.bits + 32, self.depth))

    def _scan(self, stroke: int, panels: list[mesh.Panel], count: int) -> None:
        arithmetic = Arithmetic(192 + 2 * self._literal_bits)
        with arithmetic.active():
            fractions = mesh.spread(panels, count)
            columns = {n: c[..., 0] for n, c in self.columns(arithmetic, stroke, fractions).items()}
            value_checks.check_edges(self.machine, columns, np.full(len(fractions), stroke))
            self._active[:, stroke] |= nonzero(columns[COUPLING]).any(axis=1)
            rates = (columns[COUPLING] * columns[WEIGHT])[self._active[:, stroke]]
            if (rates * self.durations(arithmetic)[stroke] > _SLOW).any():
                self.slow |= {stroke}

    def mesh(self, stroke: int, bits: int) -> list[mesh.Panel]:
        if (stroke, bits) in self._meshes:
            return self._meshes[stroke, bits]
        arithmetic = Arithmetic(bits + 128 + 2 * self._literal_bits)

        def coefficients(fractions: Array) -> Array:
            columns = self.columns(arithmetic, stroke, fractions)
            couplings, weights = columns.pop(COUPLING), columns.pop(WEIGHT)
            rates = couplings * np.where(self._active[:, stroke, None, None], weights, arb(1))
            return np.concatenate([rates, *columns.values()])[..., 0]

        try:
            with arithmetic.active():
                panels = mesh.resolve(coefficients, bits, arithmetic.epsilon(0.9))
        except mesh.UnresolvedError as failure:
            if failure.row is None:
                raise ModelError(
                    f"[[protocol]] stroke {stroke + 1}: the controls vary too fast to integrate "
                    f"within the limit of {mesh.MAX_PANELS} panels"
                ) from None
            column, edge = divmod(failure.row, len(self.source))
            name = (WEIGHT, *self.currents)[column]
            raise value_checks.edge_error(
                self.machine, edge, stroke, name, value_checks.NOT_REAL
            ) from None
        self._meshes[stroke, bits] = panels
        return panels


def _span(scales: list[arb]) -> int:
    """How many binary orders of magnitude the numbers cover."""
    logs = [float(scale.mid().log()) for scale in scales] or [0.0]
    return math.ceil((max(logs) - min(logs)) / math.log(2))


def _literal_bits(part: object) -> int:
    """The size of the longest number that a machine, or a part of one, is written with."""
    if isinstance(part, sp.Basic):
        return max((max(abs(n.p), n.q).bit_length() for n in part.atoms(sp.Rational)), default=0)
    if isinstance(part, Table):
        return _literal_bits(tuple(part.values()))
    if isinstance(part, tuple):
        return max(map(_literal_bits, part), default=0)
    if is_dataclass(part):
        return _literal_bits(tuple(getattr(part, field.name) for field in fields(part)))
    return 0


def check_values(machine: Machine) -> None:
    """Raise ModelError unless rates and durations are real, finite and not negative."""
    MachineNetwork(machine)

"""A quantum machine at its parameter values: the checks on them, and which terms are present."""

from functools import partial

import numpy as np
from flint import arb

from effluct.numeric.algorithms import mesh
from effluct.numeric.arithmetic.arrays import Balls, Indices, Mask
from effluct.numeric.arithmetic.bounds import mid, nonzero
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.lazy import lazy
from effluct.numeric.model.meshes import Meshes
from effluct.numeric.model.value_checks import (
    NOT_REAL,
    bits_to_decide,
    check_values,
    fault_of,
    faultless,
    negative,
    spread_bits,
)
from effluct.numeric.model.values import ModelValues
from effluct.numeric.quantum.model.table import CoefficientTable
from effluct.symbolic.errors import ModelError, quoted
from effluct.symbolic.quantum.frame import rotating_frame
from effluct.symbolic.quantum.lindblad import Lindblad
from effluct.symbolic.quantum.machine import QuantumMachine
from effluct.symbolic.quantum.rounding import holds_floats
from effluct.symbolic.quantum.terms import pairs_of

_ZERO = arb(0)


class QuantumValues(ModelValues):
    """Construction checks that the values make sense; `check_unique` does the rest.

    `occurs` (row, stroke) tells which rows of the table are not identically zero, and `peaks` how
    large they get. `frame` holds the frequency at which each level turns. `strokes` are those in
    which the Lindblad equation runs: they last, and do not thermalise.
    """

    def __init__(self, machine: QuantumMachine) -> None:
        super().__init__(machine)
        self.machine, self.lindblad = machine, Lindblad(machine)
        self.size, self.table = self.lindblad.size, CoefficientTable(machine, self.lindblad)
        self.names = list(machine.states)
        self.scale_bits = check_values(machine, self)
        self._meshes = Meshes(self._resolved, self._diverging, self.scale_bits)
        self._constant: dict[tuple[int, Arithmetic], Balls] = {}
        with (arithmetic := Arithmetic(self.exact_bits)).active():
            self.lengths = self.durations(arithmetic)[:, 0]
            lasting = nonzero(self.lengths)
            moving = [not stroke.is_constant for stroke in self.protocol] or [False]
            self.thermalising = np.array(
                [s.thermalize is not None for s in self.protocol] or [False]
            )
            self.smooth = tuple((lasting & moving).tolist())
            self.strokes = np.flatnonzero(lasting & ~self.thermalising).tolist()
            self.occurs = np.zeros((len(self.table.fixed), len(lasting)), bool)
            self.peaks = np.full(self.occurs.shape, _ZERO)
            self.peak_rates = np.full((len(self.table.couplings), len(lasting)), _ZERO)
            for stroke in np.flatnonzero(lasting | self.thermalising).tolist():
                self._examine(stroke, arithmetic)
            self._find_items()
            self._find_frame(arithmetic)
            self.rate_bits = spread_bits(
                self.speeds() + list(1 / self.lengths[lasting]) * self.periodic
            )
        self.exact_bits = bits_to_decide(self.scale_bits, self.rate_bits)

    @property
    def active(self) -> Mask:
        """(channel, stroke): where a rate is not identically zero."""
        return self.occurs[self.table.couplings] & ~self.thermalising

    @property
    def coherent(self) -> Mask:
        """The strokes in which some coherent term is not identically zero."""
        return np.asarray(self.occurs[self.terms[:, 4]].any(axis=0))

    @lazy
    def rounded(self) -> bool:
        """Whether the operators came as floats, and so keep a symmetry only to their rounding."""
        machine = self.machine
        operators = [machine.states, machine.coherent, [jump.elements for jump in machine.jumps]]
        if not machine.jumps:  # H alone may still come from a matrix
            return not machine.transitions and bool(machine.coherent) and holds_floats(operators)
        return holds_floats([operators, self.parameters, self.protocol])

    def evaluated(self, arithmetic: Arithmetic, stroke: int, fractions: Balls) -> Balls:
        return self.table.evaluated(self, arithmetic, stroke, fractions)

    def block(self, arithmetic: Arithmetic, stroke: int, fractions: Balls | None = None) -> Balls:
        """The table (row, instant) in balls. A constant stroke has one instant."""
        if self.smooth[stroke]:
            assert fractions is not None
            return self.evaluated(arithmetic, stroke, fractions)
        known = (
            b for (k, a), b in self._constant.items() if k == stroke and a.bits >= arithmetic.bits
        )
        if (found := next(known, None)) is None:
            found = self.evaluated(arithmetic, stroke, np.array([arb(0.5)]))
            self._constant[stroke, arithmetic] = found
        return found

    def rates(self, block: Balls, stroke: int) -> Balls:
        """(channel, instant). A rate law may diverge where its coupling is switched off."""
        rates = block[self.table.couplings] * block[self.table.weights]
        rates[~self.active[:, stroke]] = _ZERO
        return rates

    def mesh(self, stroke: int, bits: int | None = None) -> mesh.Mesh:
        return self._meshes.of(stroke, bits)

    def samples(self, stroke: int) -> Balls | None:
        """Fractions of a stroke that meet all its features."""
        if not self.smooth[stroke]:
            return None
        panels = self.mesh(stroke).panels
        return mesh.spread(panels, max(2, 16 // len(panels)))

    def speeds(self) -> list[arb]:
        """The sizes of the rates and the amplitudes."""
        found = list(self.peak_rates.ravel())
        if self.machine.jumps:
            largest = np.full(len(self.table.couplings), _ZERO)
            np.maximum.at(largest, self.elements[:, 0], self.peaks[self.elements[:, 4]].max(axis=1))
            found = list(largest * largest)
        found += list(self.peaks[self.terms[:, 4]].ravel())
        return [x for x in found if x > 0]

    # The checks

    def _resolved(self, stroke: int, arithmetic: Arithmetic, fractions: Balls) -> Balls:
        """What the mesh of a smooth stroke must follow."""
        block = self.block(arithmetic, stroke, fractions)
        return np.concatenate([block[self._varying], self.rates(block, stroke)])

    @property
    def _varying(self) -> Indices:
        return np.flatnonzero(~self.table.fixed[: self.table.always])

    def _during(self, place: str, stroke: int) -> str:
        if place == "[[protocol]]":
            return f"{place} stroke {stroke + 1}"
        return place + f", during stroke {stroke + 1}" * self.periodic

    def _error(self, stroke: int, row: int, fault: str) -> ModelError:
        place, what = self.table.places[row]
        return ModelError(f"{self._during(place, stroke)}: {what} {fault}")

    def _rate_error(self, stroke: int, channel: int, fault: str) -> ModelError:
        place = self._during(self.table.channel_place(channel), stroke)
        bose = self.machine.transitions and self.machine.transitions[channel // 2].law == "bose"
        if bose and fault == NOT_REAL:
            return ModelError(
                f"{place}: the Bose rate is infinite, because the gap βq is zero; keep the gap "
                "away from zero, or use another law"
            )
        return ModelError(f"{place}: the rate {fault}")

    def _diverging(self, stroke: int, row: int) -> ModelError:
        if row < len(self._varying):
            return self._error(stroke, self._varying[row], NOT_REAL)
        return self._rate_error(stroke, row - len(self._varying), NOT_REAL)

    def _examine(self, stroke: int, arithmetic: Arithmetic) -> None:
        if not self.smooth[stroke]:
            self._scan(stroke, self.block(arithmetic, stroke))
            return
        # Coarsely first, so that a plain fault is named before the mesh runs into it.
        self._scan(stroke, self.block(arithmetic, stroke, mesh.spread([(0, 0)], 16)))
        while True:  # a channel that only a pulse switches on brings its rate law into the mesh
            known, block = (
                self.active[:, stroke],
                self.block(arithmetic, stroke, self.samples(stroke)),
            )
            self._scan(stroke, block)
            if (known == self.active[:, stroke]).all():
                break
            self._meshes.forget(stroke)
        with (fine := self._meshes.arithmetic).active():
            rows, at = self.table.couplings, partial(self.block, fine, stroke)
            if found := self._meshes.negative(stroke, lambda x: at(x)[rows], block[rows]):
                raise self._rate_error(stroke, found[0], negative(found[1]))

    def _scan(self, stroke: int, block: Balls) -> None:
        table, fading, always = self.table, self.smooth[stroke], self.table.always
        if not faultless(block[:always].ravel().tolist(), True):
            for (row, _), value in np.ndenumerate(block[:always]):
                if fault := fault_of(value, fading):
                    raise self._error(stroke, row, fault)
        self.occurs[:always, stroke] |= nonzero(block[:always]).any(axis=1)
        sizes = np.abs(mid(block[:always])).max(axis=1)
        self.peaks[:always, stroke] = np.where(self.occurs[:always, stroke], sizes, _ZERO)
        rates = self.rates(block, stroke)
        for (channel, _), rate in np.ndenumerate(rates if self.machine.transitions else []):
            if fault := fault_of(rate, fading) or (rate < 0 and negative(rate)):
                raise self._rate_error(stroke, channel, fault)
        self.peak_rates[:, stroke] = mid(rates).max(axis=1)
        for k, pair, row in table.mismatches:
            if self.occurs[row, stroke] and self.active[2 * k : 2 * k + 2, stroke].any():
                source, target = map(quoted, pairs_of(self.machine.transitions[k])[pair])
                raise ModelError(
                    f"{self._during(table.channel_place(2 * k), stroke)}: all its pairs must draw "
                    f"the same heat, but {source} -> {target} has another gap; give that pair a "
                    "transition of its own"
                )

    # What follows from them

    def _find_items(self) -> None:
        """`terms` and `elements`, as in the table but without those that never occur."""
        terms, elements = self.table.terms, self.table.elements
        self.terms = terms[self.occurs[terms[:, 4]].any(axis=1)]
        when = self.occurs[elements[:, 4]] & self.active[elements[:, 0]]
        self.elements, self.acting = elements[when.any(axis=1)], when[when.any(axis=1)]

    def _find_frame(self, arithmetic: Arithmetic) -> None:
        terms, channels = (
            list(dict.fromkeys(x[:, 0].tolist())) for x in (self.terms, self.elements)
        )
        self.frame, misses = rotating_frame(self.lindblad, terms, channels)
        for k, miss in zip(misses, self.evaluate(list(misses.values()), arithmetic), strict=True):
            if miss[0] != 0:
                raise ModelError(
                    f"[[coherent]] {k + 1}, frequency: there is no rotating frame in which the "
                    f"machine is steady; the other terms and the collective jumps need it "
                    f"{'lower' if miss[0] > 0 else 'higher'} by {abs(float(miss[0])):.6g}. If the "
                    "frequencies have a common period, let a protocol set the phases instead"
                )

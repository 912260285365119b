"""The undressed dynamics in numbers: K and the jumps, at the instants that a solver asks for."""

import math
from collections.abc import Iterable, Sequence
from copy import copy
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arrays import Balls, Numbers
from effluct.numeric.arithmetic.bounds import approximate
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.lazy import lazy
from effluct.numeric.linalg import radau
from effluct.numeric.linalg.lu import bandwidth
from effluct.numeric.quantum.model.layout import LiouvillianLayout
from effluct.numeric.quantum.model.sectors import space_of
from effluct.numeric.quantum.model.values import QuantumValues
from effluct.symbolic import limits
from effluct.symbolic.errors import ModelError
from effluct.symbolic.model.parts import Form
from effluct.symbolic.quantum.rounding import ROUNDING

_FLOAT_RANGE = 1e120  # speeds and energies beyond this, or its inverse, are left to balls


class StrokeGrid(NamedTuple):
    """The Radau nodes of equal parts of the mesh's panels, over the first `portion` of a stroke."""

    stroke: int
    portion: Fraction
    nodes: int  # 0 for a constant stroke, which is one instant
    density: int = 0  # the least number of parts for the whole stroke
    splits: int = 1  # and for each panel
    backward: bool = False  # in reverse order, and with each panel's nodes mirrored


STEADY = StrokeGrid(0, Fraction(1), 0)


class Sample(NamedTuple):
    """Arrays (instant, …). Speeds are multiplied by the length of their panel or stroke."""

    levels: Numbers  # in the rotating frame, and from the first level of their block
    terms: Numbers
    elements: Numbers  # one instant serves for all, if they are numbers
    rates: Numbers
    block: Balls  # the whole table (row, instant), in balls


def in_float_range(sizes: Iterable[arb]) -> bool:
    return all(1 / _FLOAT_RANGE < x < _FLOAT_RANGE for x in sizes)


def _check_factors_fit(layout: LiouvillianLayout) -> None:
    if (rows := bandwidth(layout.pattern)) > limits.DENSE_ELEMENTS:
        raise ModelError(
            f"the {layout.space.size:,} elements of the density matrix are so richly connected "
            f"that solving for them takes a full matrix of about {rows:,} rows, which is over the "
            f"limit of {limits.DENSE_ELEMENTS:,}; use fewer levels"
        )


class Dynamics:
    def __init__(self, values: QuantumValues, blocks: Sequence[int]) -> None:
        """Only coherences within each of the `blocks` of levels are kept."""
        self.values, self.space = values, space_of(blocks)
        if not values.periodic and self.space.size > limits.DENSE_ELEMENTS:
            _check_factors_fit(self.layout)
        if self.space.size == values.size:  # then nothing at all happens in a stroke without jumps
            values.smooth = tuple((values.acting.any(axis=0) & values.smooth).tolist())
        self.smooth = any(values.smooth)
        self.whole = [Fraction(1)] * len(values.smooth)
        self._samples: dict[tuple[StrokeGrid, Arithmetic], Sample] = {}
        self._seed: int | None = None  # of the disturbances of the levels, terms and elements

    @lazy
    def layout(self) -> LiouvillianLayout:
        return LiouvillianLayout(self.space, self.values.terms, self.values.elements)

    @lazy
    def fits_floats(self) -> bool:
        return in_float_range(self.values.speeds())

    def disturbed(self, seed: int) -> "Dynamics":
        """With each entry of the operators changed at random, by as much as rounding could."""
        twin = copy(self)
        twin._seed, twin._samples = seed, {}
        return twin

    @property
    def zero_bits(self) -> int:
        """A population can be as small as the product of one ratio of rates for each level."""
        values = self.values
        if self.smooth:  # each further digit of an integration in time is expensive
            return 64 + 2 * values.scale_bits + max(2, values.size // 2) * values.rate_bits
        return 200 + 4 * values.scale_bits + max(4, values.size) * values.rate_bits

    def working(self, arithmetic: Arithmetic) -> Arithmetic:
        """In which to prepare numbers: with room for every cancellation in the model's formulas."""
        values = self.values
        return Arithmetic(arithmetic.bits + 96 + 4 * values.scale_bits + values.rate_bits)

    def cuts(self, panels: StrokeGrid, bits: int) -> list[Fraction]:
        mesh = self.values.mesh(panels.stroke, bits).panels
        starts = [start for k, level in mesh if (start := Fraction(k, 2**level)) < panels.portion]
        cuts = []
        for start, end in zip(starts, [*starts[1:], panels.portion], strict=True):
            parts = max(panels.splits, math.ceil((end - start) * panels.density))
            cuts += [start + (end - start) * Fraction(j, parts) for j in range(parts)]
        return [*cuts, panels.portion][:: -1 if panels.backward else 1]

    def sample(self, panels: StrokeGrid, arithmetic: Arithmetic) -> Sample:
        """In that number type; balls keep their bounds."""
        if (key := (panels, arithmetic)) not in self._samples:
            with (working := self.working(arithmetic)).active():
                *parts, block = self._sampled(panels, arithmetic.bits, working)
            if len(self._samples) > 32 + 4 * len(self.whole):
                self._samples = {}
            self._samples[key] = Sample(*(arithmetic.convert(x.T) for x in parts), block)  # type: ignore[call-arg]
        return self._samples[key]

    def _sampled(self, panels: StrokeGrid, bits: int, working: Arithmetic) -> list[Balls]:
        values, stroke, fractions = self.values, panels.stroke, None
        lengths = working.numbers([panels.portion])
        if panels.nodes:
            ends = working.numbers(self.cuts(panels, bits))
            widths = ends[1:] - ends[:-1]
            nodes = radau.tableau(panels.nodes, bits)[0]
            fractions = (ends[:-1, None] + widths[:, None] * nodes).ravel()
            lengths = np.abs(widths).repeat(panels.nodes)
        lengths = lengths * values.durations(working)[stroke]
        block = values.block(working, stroke, fractions)
        levels = block[values.table.energies] - np.stack(values.evaluate(values.frame, working))
        elements = block[values.elements[:, 4]]
        operators = [
            (levels - levels[self.space.blocks]) * lengths,
            block[values.terms[:, 4]] * lengths,
            elements[:, :1] if values.table.fixed[values.elements[:, 4]].all() else elements,
        ]
        return [*self._shaken(operators), values.rates(block, stroke) * lengths, block]

    def _shaken(self, operators: list[Balls], *key: int) -> list[Balls]:
        """Entries (entry, instant), with the disturbances that belong to that key if it has any."""
        if self._seed is None:
            return operators
        rng = np.random.default_rng([self._seed, *key] if key else self._seed)
        return [x + x * rng.uniform(-ROUNDING, ROUNDING, (len(x), 1)) for x in operators]

    def hamiltonian(self, stroke: int, working: Arithmetic) -> tuple[Balls, Balls]:
        """The bare energies and the `terms` of a constant stroke of a cycle, in active balls.

        Each stroke is disturbed in a way of its own, since rounding may be all that keeps two
        Hamiltonians from commuting.
        """
        values, block = self.values, self.values.block(working, stroke)
        entries = [block[values.table.energies], block[values.terms[:, 4]]]
        levels, terms = self._shaken(entries, stroke)
        return levels[:, 0], terms[:, 0]

    def increments(self, forms: Sequence[Form], block: Balls, arithmetic: Arithmetic) -> Balls:
        """What each channel adds to each form: (form, channel, instant), in active balls."""
        table, found = self.values.table, []
        factors = iter(
            self.values.evaluate([x for form in forms for x in form.values()], arithmetic)
        )
        for form in forms:
            terms = (block[table.increments[name]] * next(factors) for name in form)
            found.append(sum(terms, arithmetic.zeros(len(table.couplings), block.shape[1])))
        return np.stack(found)

    def rough(self, stroke: int) -> StrokeGrid:
        """A few instants that show how large the coefficients of a stroke get."""
        return StrokeGrid(stroke, Fraction(1), 6 * self.values.smooth[stroke])

    @lazy
    def stiffness(self) -> list[float]:
        """For each stroke that lasts, about its length times its fastest speed."""
        found = []
        with (arithmetic := Arithmetic(64)).active():
            for stroke in self.values.strokes:
                sample = self.sample(self.rough(stroke), arithmetic)
                K = self.layout.damped_hamiltonian(sample[:4])
                sizes = np.abs(approximate(K)).reshape(len(K), 2, -1).sum(axis=1)
                rows = np.add.reduceat(
                    sizes, np.searchsorted(self.space.row, range(self.space.levels)), 1
                )
                found.append(
                    min(2 * float(rows.max(axis=1).sum()) / (self.rough(stroke).nodes or 1), 1e300)
                )
        return found

"""One machine's rates and increments as lists of single balls.

For a small machine NumPy's cost per call exceeds the arithmetic many times over, and a scan over
its parameters pays it anew at every point.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import compress

from flint import arb, fmpq

from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.program import Program
from effluct.numeric.markov.network.blueprint import COUPLING, WEIGHT, Blueprint
from effluct.numeric.model.value_checks import faultless, magnitude_bits
from effluct.symbolic.model.parts import Form

Rows = list[list[arb]]  # by stroke, then by edge
_ZERO = arb(0)


@lru_cache(maxsize=256)
def _ball(numerator: int, denominator: int, _bits: int) -> arb:
    """Most parameters of a scan stay as they are."""
    return arb(fmpq(numerator, denominator))


class Tables:
    """In a stroke whose controls move, each ball holds all the values that are passed through.

    The methods need a precision to be active: best that of the constructor's arithmetic.
    """

    def __init__(
        self, free: list[tuple[int, int]], plan: Blueprint, arithmetic: Arithmetic
    ) -> None:
        """`free` has the numerator and the denominator of each of the plan's free parameters."""
        self._plan, self.arithmetic = plan, arithmetic
        self._observed: dict[Form, Rows] = {}
        program, groups = plan.constants
        self._constants = program.of_balls(*[_ball(p, q, arithmetic.bits) for p, q in free])
        self._parameters, self.durations, self._scales = (self._constants[g] for g in groups[:3])
        start, times = _ZERO, []
        for duration, smooth in zip(self.durations, plan.smooth, strict=True):
            times += [start.union(start + duration)] if smooth else []
            start = start + duration
        controls = plan.controls.of_balls(*self._parameters, *times)
        count, self._entries, self._checked = len(controls) // len(self.durations), [], []
        for k in range(len(self.durations)):
            settings = controls[k * count : (k + 1) * count]
            values = plan.values.of_balls(*self._parameters, *settings)
            self._entries.append(plan.entries(values[: len(plan.expressions)], Program.of_balls))
            self._checked.append([*settings, *values, *plan.heats(self._entries[-1])])
        self.couplings, self._weights = self._column(COUPLING), self._column(WEIGHT)
        self.active = [[coupling != _ZERO for coupling in row] for row in self.couplings]
        self.rates = [
            [c * w if present else _ZERO for c, w, present in zip(*rows, strict=True)]
            for rows in zip(self.couplings, self._weights, self.active, strict=True)
        ]

    def _column(self, name: str) -> Rows:
        places = self._plan.columns[name]
        return [[entries[k] for k in places] for entries in self._entries]

    @property
    def magnitude_bits(self) -> int:
        return magnitude_bits([*self._parameters, *self._scales])

    @property
    def moving(self) -> bool:
        """Whether a jump may happen while the controls move."""
        strokes = zip(self._plan.smooth, self.couplings, strict=True)
        return any(smooth and not all(map(arb.is_zero, row)) for smooth, row in strokes)

    def sound(self, exactly: bool) -> bool:
        """Whether no value is at fault. Only if `exactly` may a ball around zero count as zero."""
        doubtful = list(self._constants)
        for k, smooth in enumerate(self._plan.smooth):
            doubtful += (x.abs_upper() for x in self._checked[k]) if smooth else self._checked[k]
            doubtful += compress(self._weights[k], self.active[k])
        if self.moving or any(c < _ZERO for row in self.couplings for c in row):
            return False
        return all(duration > _ZERO for duration in self.durations) and faultless(doubtful, exactly)

    def observe(self, form: Form) -> Rows:
        """The increments of a linear form in the currents, on the forward edges."""
        if (rows := self._observed.get(form)) is None:
            factors = self._plan.factors(tuple(form.values())).of_balls(*self._parameters)
            rows = [[_ZERO] * (len(self._plan.source) // 2) for _ in self._entries]
            for current, factor in zip(form, factors, strict=True):
                for edge, k in enumerate(self._plan.columns[current][::2]):
                    for row, entries in zip(rows, self._entries, strict=True) if k else ():
                        step, before = entries[k] * factor, row[edge]
                        row[edge] = step if before is _ZERO else before + step
            self._observed[form] = rows
        return rows

    def balanced(self, forms: Sequence[Form], forest: Sequence[int]) -> bool:
        """Whether ln(k/k_reverse) is the sum of the forms' increments, up to a fixed potential."""
        excess: dict[int, list[arb]] = {}
        for rates, active, *steps in zip(
            self.rates, self.active, *map(self.observe, forms), strict=True
        ):
            if active[::2] != active[1::2]:
                return False
            for k, step in enumerate(map(sum, zip(*steps, strict=True))):
                if active[2 * k]:
                    excess.setdefault(k, []).append((rates[2 * k] / rates[2 * k + 1]).log() - step)
        source, target = self._plan.source.tolist(), self._plan.target.tolist()
        potential = [_ZERO] * len(self._plan.states)
        for edge in forest:
            rise = excess[edge // 2][0]
            potential[target[edge]] = potential[source[edge]] + (-rise if edge % 2 else rise)
        return all(
            (miss := potential[source[2 * k]] + x - potential[target[2 * k]]).is_finite()
            and miss.contains(0)
            for k, values in excess.items()
            for x in values
        )

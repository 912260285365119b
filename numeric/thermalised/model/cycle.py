"""A cycle with thermalising strokes, and the independent legs into which they cut a record."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.bounds import nonzero
from effluct.numeric.lazy import lazy
from effluct.numeric.model.times import Instant
from effluct.numeric.quantum.model.dynamics import Dynamics
from effluct.symbolic import limits
from effluct.symbolic.errors import ModelError
from effluct.symbolic.thermalised.strokes import (
    inverse_temperature,
    segments_of,
    thermalising_strokes,
)

Step = tuple[int, Fraction]  # a stroke, and the share of it that is done
# A measurement of the energy. It is that of a thermalising stroke, given by its number, or that of
# the bare energy at an instant, which begins or ends a record.
Measurement = int | Instant

START = Instant(Fraction(0), 0, ())  # of a record
_WHOLE = Fraction(1)


class Leg(NamedTuple):
    """From one measurement of the energy to the next, with only ordinary strokes in between."""

    start: Measurement
    steps: tuple[Step, ...]
    end: Measurement


class ThermalisedCycle:
    """A thermalising stroke does its work at its very start, as an infinite coupling would."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.values, self.space = dynamics, dynamics.values, dynamics.space
        self.machine = self.values.machine
        # Like a quench, a stroke that takes no time at t = 0 belongs to the cycle that ends there.
        lasting = nonzero(self.values.lengths)
        self._instantaneous = list(takewhile(lambda k: not lasting[k], range(len(lasting))))
        self.gibbs_bits = sum(map(self._gibbs_bits, thermalising_strokes(self.machine)))

    def _gibbs_bits(self, stroke: int) -> int:
        """log₂ of the largest ratio that its Gibbs weights may have, by Gershgorin's discs."""
        values = self.values
        with values.exact.active():
            levels, terms = self.dynamics.hamiltonian(stroke, values.exact)
            discs = values.exact.zeros(values.size)
            for ends in values.terms[:, 1:3].T:
                np.add.at(discs, ends, np.abs(terms))
            spread = max((levels + discs), key=arb.mid) - min((levels - discs), key=arb.mid)
            (beta,) = values.evaluate([inverse_temperature(self.machine, stroke)], values.exact)
            exponent = abs(beta[0]) * spread
            if exponent > limits.MAGNITUDE_DIGITS * arb(10).log():
                raise ModelError(
                    f"[[protocol]] stroke {stroke + 1}, thermalize: the energies span "
                    f"{float(exponent):.3g} times the temperature, so the Gibbs weights are beyond "
                    f"the limit of 1e±{limits.MAGNITUDE_DIGITS}; raise the temperature"
                )
            return int(float(exponent / arb(2).log())) + 1

    def jumps_in(self, steps: Sequence[Step]) -> bool:
        return any(self.values.acting[:, stroke].any() for stroke, _ in steps)

    @lazy
    def legs(self) -> list[Leg]:
        """Those of one cycle, from each thermalising stroke to the next."""
        running = set(self.values.strokes)
        return [
            Leg(start, tuple((k, _WHOLE) for k in between if k in running), end)
            for start, between, end in segments_of(self.machine)
        ]

    def steps(self, portions: Sequence[Fraction]) -> list[Step]:
        """What happens in those portions of the strokes, from t = 0 on and in its order."""
        order = list(range(len(self._instantaneous), len(portions)))
        if all(portion == 1 for portion in portions):
            order += self._instantaneous
        happening = {*self.values.strokes, *np.flatnonzero(self.values.thermalising).tolist()}
        return [(k, portions[k]) for k in order if portions[k] and k in happening]

    def record(self, end: Instant) -> Counter[Leg]:
        """The legs of a record up to that time, and how often each is run."""
        steps = self.steps(self.dynamics.whole) * min(end.cycles, 1) + self.steps(end.portions)
        found = Counter(self._cut(steps, end))
        if end.cycles > 1:
            found.update(dict.fromkeys(self.legs, end.cycles - 1))
        return found

    def leg_until(self, when: Instant) -> Leg:
        """From the last thermalising stroke before that time."""
        steps = self.steps(self.dynamics.whole) + self.steps(when.portions)
        return self._cut(steps, when)[-1]

    def _cut(self, steps: Sequence[Step], end: Instant) -> list[Leg]:
        start: Measurement = START
        legs, between = [], list[Step]()
        for stroke, portion in steps:
            if self.values.thermalising[stroke]:
                legs.append(Leg(start, tuple(between), stroke))
                start, between = stroke, []
            else:
                between.append((stroke, portion))
        return [*legs, Leg(start, tuple(between), end)]

    def portions(self, step: Step) -> list[Fraction]:
        """Of all strokes, for that step alone."""
        return [step[1] * (k == step[0]) for k in range(len(self.machine.protocol))]

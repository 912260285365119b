"""Whether a thermalised cycle is its own time reversal."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from effluct.numeric.arithmetic.arrays import Balls
from effluct.numeric.arithmetic.bounds import nonzero
from effluct.numeric.quantum.model.dynamics import Dynamics
from effluct.numeric.quantum.model.values import QuantumValues
from effluct.numeric.quantum.structure.reversal import Reversal
from effluct.numeric.thermalised.model.cycle import ThermalisedCycle
from effluct.symbolic.model.parts import TIME, Form
from effluct.symbolic.thermalised.strokes import field_on_energy, inverse_temperature


def is_own_mirror_image(cycle: ThermalisedCycle, forms: Sequence[Form]) -> bool:
    return _ThermalisedReversal(_retimed(cycle), forms).is_symmetric()


def _retimed(cycle: ThermalisedCycle) -> Dynamics:
    """With durations that make no difference to a cycle's statistics made alike.

    Each thermalising stroke lasts a period. A leg without jumps and coherence takes no time.
    """
    values, machine = cycle.values, cycle.machine
    durations = {k: machine.period for k in np.flatnonzero(values.thermalising).tolist()}
    for start, steps, end in cycle.legs:
        strokes = [k for k, _ in steps]
        coherent = values.coherent[np.array([start, *strokes, end])]
        if not cycle.jumps_in(steps) and not coherent.any():
            durations |= dict.fromkeys(strokes, sp.S.Zero)
    lengths = values.lengths[values.thermalising]
    with values.exact.active():
        alike = nonzero(lengths).all() and not nonzero(lengths - lengths[0]).any()
    if alike and len(durations) == len(lengths):
        return cycle.dynamics
    protocol, delay = [], sp.S.Zero
    for k, stroke in enumerate(machine.protocol):
        duration = durations.get(k, stroke.duration)
        protocol.append(replace(stroke.at(TIME - delay), duration=duration))
        delay += duration - stroke.duration
    retimed = QuantumValues(machine._replace(protocol=tuple(protocol)))
    return Dynamics(retimed, cycle.space.blocks.tolist())


class _ThermalisedReversal(Reversal):
    """The mirror must also keep each thermalising stroke's temperature, counts and energies."""

    def _counted(self, stroke: int, fractions: Balls, strengths: Balls | int = 1) -> Balls:
        values, same = self._values, self._dynamics.space.same.astype(int)
        rows = values.exact.zeros(2 + len(self._forms) + values.size)
        if values.thermalising[stroke]:
            formulas = [sp.S.One, inverse_temperature(values.machine, stroke)]
            formulas += [field_on_energy(values.machine, stroke, form) for form in self._forms]
            levels = self._block(stroke, fractions)[values.table.energies, 0]
            means = same @ levels / same.sum(axis=1)  # which a block's other entries leave open
            rows = np.concatenate([*values.evaluate(formulas, values.exact), means - means[0]])
        marks = np.broadcast_to(rows[:, None], (len(rows), len(fractions)))
        return np.concatenate([super()._counted(stroke, fractions, strengths), marks])

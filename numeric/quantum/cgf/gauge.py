"""Potentials U on the levels, in which the dressed jumps of one stroke are small.

Dividing ρ_ij by exp((U_i + U_j)/2) is a similarity for any U, and so changes no result. A good one
keeps the norm of L near its spectral radius, which spares an exponential most of its squarings.
"""

import numpy as np

from effluct.numeric.arithmetic.arrays import Balls, Floats
from effluct.numeric.arithmetic.bounds import approximate
from effluct.numeric.quantum.model.values import QuantumValues
from effluct.symbolic.quantum.lindblad import blocks_of

_SWEEPS = 40
_HARMLESS = 2.0  # the logarithm of a growth in the norm that is not worth removing


class Gauge:
    """From `rates` (instant, channel) and their `steps`. Coupled levels share their potential."""

    def __init__(self, values: QuantumValues, stroke: int, rates: Balls, steps: Floats) -> None:
        terms = values.terms[values.occurs[values.terms[:, 4], stroke], 1:3]
        self._groups = np.unique(blocks_of(values.size, terms.tolist(), []), return_inverse=True)[1]
        channel, source, target = values.elements[values.acting[:, stroke], :3].T
        edges = np.stack([channel, self._groups[source], self._groups[target]], 1)
        channel, source, target = np.unique(edges, axis=0).T
        unit = np.eye(self._groups.max() + 1)
        self._out, self._in, self._steps = unit[source], unit[target], steps[..., channel]
        self._logs = np.nan_to_num(approximate(np.log(rates[:, channel])), nan=-np.inf)
        rises = self._in - self._out
        self._linear = np.linalg.lstsq(rises.T @ rises, rises.T @ self._steps.mean(axis=1).T)[0].T

    def potentials(self, fields: Floats) -> Floats:
        """(batch, level), for floats (observable, batch).

        Least squares leave little of each increment. Where a jump is still large, as when one that
        runs one way only is damped, Osborne's sweeps even out what enters and leaves each level.
        """
        U, logs = (
            fields.T @ self._linear,
            (self._logs + np.tensordot(fields.T, self._steps, 1)).max(axis=1),
        )
        floor = self._logs.max(initial=-np.inf)
        best, lowest = U, np.full(len(U), np.inf)
        for _ in range(_SWEEPS if self._logs.size else 0):
            now = logs - U @ (self._in - self._out).T
            better = now.max(axis=1) < lowest - 0.01
            best, lowest = (
                np.where(better[:, None], U, best),
                np.where(better, now.max(axis=1), lowest),
            )
            if not (better & (lowest > floor + _HARMLESS)).any():
                break
            entering, leaving = (
                np.where(ends, now[..., None], floor).max(axis=1, initial=floor)
                for ends in (self._in, self._out)
            )
            U = U + (entering - leaving) / 4
        return best[:, self._groups]

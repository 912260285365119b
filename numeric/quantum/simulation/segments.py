"""Pure states taken through a stretch of time, with jumps.

Between jumps ψ follows K = −iH − Σ L†L/2, and its squared norm is the chance that none has come. So
a jump falls where that norm meets a uniform random number (Dalibard, Castin and Mølmer, 1992). Here
a stretch has length 1, and its speeds are in that unit.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import chebyshev

from effluct.numeric.arithmetic.arrays import Complexes, Floats, Indices
from effluct.numeric.linalg.sparse import Scatter

_FINE_BITS = 12  # K moves ψ by 2^−this in the shortest step, within which all is taken as linear
_FEW = 64  # amplitudes of all states together, for which NumPy's overhead is the whole cost


class Tally(NamedTuple):
    """What each trajectory has so far."""

    states: Complexes  # (trajectory, level), normalised
    totals: Floats  # (trajectory, current)
    jumps: Indices


class SimulationStep(Protocol):
    """Anything that takes the trajectories further."""

    def run(self, record: Tally, rng: np.random.Generator) -> None: ...


class Jumps(NamedTuple):
    """Each array has its instants first."""

    elements: Floats
    rates: Floats
    increments: Floats  # (·, channel, current)


def _norms(states: Complexes) -> Floats:
    parts = np.ascontiguousarray(states).view(float)
    return np.einsum("...i,...i->...", parts, parts)


def _normalised(states: Complexes) -> Complexes:
    return states / np.sqrt(_norms(states))[:, None]


class Operators:
    """Which element of which jump operator takes which level where."""

    def __init__(self, elements: Indices, levels: int) -> None:
        channel, self._sources, target, imaginary, _ = elements.T
        self._units = np.where(imaginary, 1j, 1)
        images, place = np.unique(channel * levels + target, return_inverse=True)
        self._images = Scatter(place, len(images))
        self.channels, targets = np.divmod(images, levels)
        self._landing = np.eye(levels)[targets]

    def jumped(
        self, states: Complexes, now: Jumps, rng: np.random.Generator
    ) -> tuple[Complexes, Indices]:
        """The states after a jump each, and its channel, which has the weight |Lψ|²."""
        images = self._images(states[:, self._sources] * (now.elements * self._units))
        weights = (np.abs(images) ** 2 * np.maximum(now.rates, 0)[:, self.channels]).cumsum(axis=1)
        drawn = (weights < rng.random((len(states), 1)) * weights[:, -1:]).sum(axis=1)
        channels = self.channels[drawn]
        return _normalised(
            (images * (self.channels == channels[:, None])) @ self._landing
        ), channels


class Segment(ABC):
    def __init__(self, operators: Operators, whole: Complexes) -> None:
        """`whole` takes the row ψ through the stretch without a jump."""
        self._operators, self._whole = operators, whole

    @abstractmethod
    def _wait(self, states: Complexes, times: Floats, chances: Floats) -> tuple[Complexes, Floats]:
        """The states and the times at which their norms meet the chances; or else at the time 1."""

    @abstractmethod
    def _jumps(self, times: Floats) -> Jumps: ...

    def run(self, record: Tally, rng: np.random.Generator) -> None:
        ends, chances = record.states @ self._whole, 1 - rng.random(len(record.states))
        quiet = _norms(ends) >= chances
        rows = np.flatnonzero(~quiet)
        states, chances = record.states[rows], chances[rows]
        times: Floats = np.zeros(len(rows))
        record.states[quiet] = _normalised(ends[quiet])
        while len(rows):
            states, times = self._wait(states, times, chances)
            if (done := times >= 1).any():
                record.states[rows[done]] = _normalised(states[done])
                rows, states, times = rows[~done], states[~done], times[~done]
            if len(rows):
                now = self._jumps(times)
                states, channels = self._operators.jumped(states, now, rng)
                record.totals[rows] += now.increments[
                    np.arange(len(rows)) % len(now.increments), channels
                ]
                record.jumps[rows] += 1
                chances = 1 - rng.random(len(rows))


class Constant(Segment):
    """The time of a jump is found digit by digit, with a table of exponentials for each digit."""

    def __init__(self, operators: Operators, K: Complexes, jumps: Jumps, samples: int) -> None:
        from scipy.linalg import expm

        super().__init__(operators, expm(K).T)
        self._now, self._base = jumps, 16 if samples * len(K) <= _FEW else 4
        bits = math.log2(1 + np.abs(K).sum(axis=1).max()) + _FINE_BITS
        self._tables = []
        for digit in range(1, math.ceil(bits / math.log2(self._base)) + 1):
            self._last = expm(K * (step := float(self._base) ** -digit)).T
            if np.abs(self._last).max() > 1e-10:  # or else no state lasts that long
                powers = [np.linalg.matrix_power(self._last, j) for j in range(self._base)]
                self._tables.append((step, np.concatenate(powers, 1)))

    def _jumps(self, times: Floats) -> Jumps:
        return self._now

    def _wait(self, states: Complexes, times: Floats, chances: Floats) -> tuple[Complexes, Floats]:
        rows = np.arange(len(states))
        for step, table in self._tables:
            later = (states @ table).reshape(len(rows), self._base, -1)
            lasting = (_norms(later[:, 1:]) > chances[:, None]).sum(axis=1)
            digits = np.minimum(lasting, (1 - times) / step).astype(int)
            states, times = later[rows, digits], times + digits * step
        after, step = states @ self._last, self._tables[-1][0]
        norms = _norms(states)
        share = np.clip((norms - chances) / np.maximum(norms - _norms(after), 1e-300), 0, 2)
        ending = (left := (1 - times) / step) <= np.where(share > 1, 2, share)
        share = np.where(ending, left, np.minimum(share, 1))
        return states + share[:, None] * (after - states), np.where(ending, 1, times + share * step)


class SmoothSegment(Segment):
    """So short a part of a smooth stroke that everything in it is a polynomial in the time."""

    def __init__(
        self, operators: Operators, K: Complexes, jumps: Jumps, nodes: Floats, weights: Floats
    ) -> None:
        """K and the jumps are given at the nodes of a collocation rule."""
        term = np.broadcast_to(np.eye(K.shape[-1], dtype=complex), K.shape)
        self._flow = term.copy()
        while np.abs(term).max() > 1e-17:
            self._flow += (term := np.tensordot(weights, K @ term, 1))
        super().__init__(operators, self._flow[-1].T)
        self._samples = jumps
        self._fit = np.linalg.inv(chebyshev.chebvander(2 * nodes - 1, len(nodes) - 1))

    def _basis(self, times: Floats) -> Floats:
        """The weight of each node in a value at these times."""
        angles = np.arccos(np.clip(2 * times - 1, -1, 1))
        return np.cos(angles[..., None] * np.arange(len(self._fit))) @ self._fit

    def _jumps(self, times: Floats) -> Jumps:
        basis = self._basis(times)
        return Jumps(*(x if len(x) == 1 else np.tensordot(basis, x, 1) for x in self._samples))

    def _wait(self, states: Complexes, times: Floats, chances: Floats) -> tuple[Complexes, Floats]:
        if times.any():
            flows = np.tensordot(self._basis(times), self._flow, 1)
            states = np.linalg.solve(flows, states[..., None])[..., 0]
        paths = np.tensordot(states, self._flow, (1, 2))
        excess = _norms(paths) - chances[:, None]
        base = 16 if states.size <= _FEW else 2
        width, inner = 1 - times, np.arange(1, base)
        for _ in range(round(24 / math.log2(base))):
            width = width / base
            values = self._basis(times[:, None] + width[:, None] * inner) @ excess[..., None]
            times = times + width * (values[..., 0] > 0).sum(axis=1)
        times = np.where(excess[:, -1] >= 0, 1, times + width / 2)
        return np.einsum("sj,sjn->sn", self._basis(times), paths), times

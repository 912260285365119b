"""The record of a jump machine, as the exact distributions take it: Eq. (A8)."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache

import numpy as np

from effluct.numeric.arithmetic.arrays import Balls
from effluct.numeric.arithmetic.linear import scatter_sum
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.lattice.record import (
    Factor,
    FactoredRecord,
    Passage,
    check_constant,
    check_size,
)
from effluct.numeric.markov.cgf.transient import NetworkFiniteTime
from effluct.numeric.markov.network.arrays import ArrayNetwork
from effluct.numeric.markov.network.base import Network
from effluct.numeric.model.times import Instant
from effluct.symbolic.model.parts import Form

_TYPED_DIGITS = 13  # a float that was computed nearly always has more


def jump_record(network: Network, forms: Sequence[Form], end: Instant) -> FactoredRecord:
    """From the steady or periodic state at t = 0."""
    check_constant(network.smooth)
    check_size(size := network.size, "states")
    states, finite_time = np.arange(size), NetworkFiniteTime(network, forms, end)

    @cache
    def observed(arithmetic: Arithmetic) -> list[Balls]:
        with (working := network.working(arithmetic)).active():
            return [x[..., 0] for x in network.observed(forms, working)]

    def stroke(k: int, portion: Fraction) -> Factor:
        edges = np.flatnonzero(network.active[:, k])
        source, target = network.source[edges], network.target[edges]

        def values(arithmetic: Arithmetic) -> Balls:
            durations, rates, _ = observed(arithmetic)
            jumps = rates[edges, k] * (durations[k] * arithmetic.numbers([portion]))
            return np.concatenate([jumps, -scatter_sum(jumps, source, size)])

        def increments(arithmetic: Arithmetic) -> Balls:
            return np.hstack([observed(arithmetic)[2][:, edges, k], arithmetic.zeros(2, size)])

        rows, columns = np.r_[target, states], np.r_[source, states]
        return Factor((size, size), rows, columns, values, increments, generator=True)

    def strokes(portions: Sequence[Fraction]) -> list[Factor]:
        acting = np.asarray(network.active.any(axis=0))
        return [stroke(k, portion) for k, portion in enumerate(portions) if portion and acting[k]]

    boundary = finite_time.boundary_work
    start = Factor.column(
        size, states, lambda a: finite_time.start(a)[:, 0], lambda a: boundary(a)[:, 0, :, 0]
    )
    finish = Factor.row(size, states, lambda a: boundary(a)[:, 1, :, 0])
    cycles = Passage(strokes([Fraction(1)] * len(end.portions)), end.cycles)
    passages = [Passage([start]), cycles, Passage([*strokes(end.portions), finish])]
    return FactoredRecord(
        passages, network.exact_bits, network.zero_bits, rounded=_rounded(network)
    )


def _rounded(network: Network) -> bool:
    """Whether the counts come from arrays that were computed in floats."""
    if not isinstance(network, ArrayNetwork):
        return False
    counts = np.unique(np.abs(list(network.machine.counts.values())))
    return any(float(f"{count:.{_TYPED_DIGITS}g}") != count for count in counts.tolist())

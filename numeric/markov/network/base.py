"""A machine as the solvers see it: directed edges with rates and increments, stroke by stroke."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from operator import ne

import numpy as np

from effluct.numeric.algorithms import graph
from effluct.numeric.arithmetic.arrays import Indices, Mask, Numbers
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import total
from effluct.numeric.markov.network.cold import ColdRates
from effluct.numeric.model.times import Instant, read_instant
from effluct.numeric.model.values import ModelValues
from effluct.symbolic.errors import ModelError, quoted
from effluct.symbolic.model.parts import Form

DENSE_STATES = 64  # a steady machine with more states is always treated as sparse


@dataclass(frozen=True)
class Edges:
    """Arrays of shape (edge, instant, batch). An instant is a stroke, or a time within one.

    The increments of work are those of `long_time_increments`.
    """

    rates: Numbers
    increments: Mapping[str, Numbers]

    @classmethod
    def joined(cls, parts: Sequence["Edges"]) -> "Edges":
        """With the instants of one part after those of another."""
        names = parts[0].increments
        increments = {c: np.concatenate([part.increments[c] for part in parts], 1) for c in names}
        return cls(np.concatenate([part.rates for part in parts], 1), increments)


@dataclass(frozen=True, eq=False)
class Part:
    """A strongly connected part of a network; trajectories that leave it are discarded."""

    edges: Mask  # (edge, stroke): the jumps allowed
    stays: Mask  # (state, stroke): the states in which a stroke may end

    def restricted(self, matrices: Numbers) -> Numbers:
        """To the rows and the columns of the states in which a cycle may end."""
        states = np.flatnonzero(self.stays[:, -1])
        return matrices[..., states[:, None], states]


class Network(ModelValues, ABC):
    """Edges 2k and 2k + 1 are transition k's two directions. A steady machine has one stroke."""

    states: Sequence[object]
    source: Indices
    target: Indices
    active: Mask  # (edge, stroke): where the rate is not identically zero
    currents: tuple[str, ...]
    zero_bits: int  # see `Cgf.zero_bits`
    slow: frozenset[int] = frozenset()  # the smooth strokes that last many relaxation times
    cold: ColdRates | None = None  # looked for only in smooth cycles
    bulky = False  # it has so many numbers that floats are prepared in floats, not in balls
    rounded = False  # the rates were given as floats, so they miss local detailed balance a little

    @property
    def size(self) -> int:
        return len(self.states)

    @property
    def two_state(self) -> bool:
        """Whether the closed forms for two states apply; they allow no jump to the same state."""
        return self.size == 2 and all(map(ne, self.source.tolist(), self.target.tolist()))

    def edge_name(self, edge: int) -> str:
        return f"transition {edge // 2 + 1}"

    def stroke_number(self, stroke: int) -> int:
        """By which the model's author knows it."""
        return stroke + 1

    def working(self, arithmetic: Arithmetic) -> Arithmetic:
        if self.bulky and arithmetic.is_float:
            return Arithmetic(arithmetic.bits, arithmetic.dtype)
        return super().working(arithmetic)

    @abstractmethod
    def edges(self, arithmetic: Arithmetic) -> Edges:
        """One instant per stroke; for a smooth stroke an arbitrary time within it."""

    @property
    def usable(self) -> Mask:
        """The edges that are active in some stroke."""
        return np.asarray(self.active.any(axis=1))

    def observed(
        self, forms: Sequence[Form], arithmetic: Arithmetic
    ) -> tuple[Numbers, Numbers, Numbers]:
        """The durations, and the rates and the forms' increments on the `edges`."""
        edges = self.edges(arithmetic)
        return self.durations(arithmetic), edges.rates, self.observe(edges, forms, arithmetic)

    def surely_balanced(self) -> bool:
        """A quick test that σ1 + σ2 is the whole entropy production. False is no proof."""
        return False

    def sample(self, stroke: int, fractions: Numbers, arithmetic: Arithmetic) -> Edges:
        """The edges at the given fractions of the way through a smooth stroke."""
        raise NotImplementedError

    def energies(self, stroke: int, fractions: Numbers, arithmetic: Arithmetic) -> Numbers:
        """The energies (state, instant, batch) at fractions of the way through any stroke."""
        raise NotImplementedError

    def energies_at(self, when: Instant | None, arithmetic: Arithmetic) -> Numbers:
        """The energies (state, batch) after any quench at that time. None is the cycle's start."""
        stroke, portion = (when or read_instant(self, 0, "t", zero=True)).stroke_under_way()
        return self.energies(stroke, arithmetic.numbers([portion]), arithmetic)[:, 0]

    def observe(self, edges: Edges, forms: Sequence[Form], arithmetic: Arithmetic) -> Numbers:
        """The increments of linear forms in the currents: (form, edge, instant, batch)."""
        factors = iter(self.evaluate([f for form in forms for f in form.values()], arithmetic))
        rows = []
        for form in forms:
            terms = [edges.increments[current] * next(factors) for current in form]
            shape = edges.rates.shape
            rows.append(np.broadcast_to(total(terms), shape) if terms else arithmetic.zeros(*shape))
        return np.stack(rows)

    def signature(self, forms: Sequence[Form]) -> Callable[[int, Numbers], Numbers]:
        """From a stroke and fractions of it: all that the forms' statistics depend on, exactly."""

        def rows(edges: Edges) -> Numbers:
            increments = self.observe(edges, forms, self.exact)
            return np.concatenate([edges.rates, *(increments * edges.rates)])[..., 0]

        constant = cache(lambda: rows(self.edges(self.exact)))

        def within(stroke: int, fractions: Numbers) -> Numbers:
            if not self.smooth[stroke]:
                return constant()[:, [stroke] * len(fractions)]
            return rows(self.sample(stroke, fractions, self.exact))

        return within

    def check_connected(self) -> None:
        """Every state must be reachable from every other by the edges active in some stroke."""
        usable = self.usable
        if graph.is_strongly_connected(self.size, self.source, self.target, usable):
            return
        ends = self.source[usable], self.target[usable]
        raise ModelError(separate_groups(self.states, *ends, self.periodic))


def separate_groups(
    states: Sequence[object], source: Indices, target: Indices, periodic: bool
) -> str:
    """What is wrong with a graph that is not strongly connected."""
    labels = graph.strong_components(len(states), source, target)
    groups: dict[int, list[str]] = {}
    for label, state in zip(labels.tolist(), states, strict=True):
        groups.setdefault(label, []).append(quoted(state))
    listed = [
        "{" + ", ".join(group[:20]) + ", ..." * (len(group) > 20) + "}" for group in groups.values()
    ]
    one_way = bool((labels[source] != labels[target]).any())
    return (
        f"the states are not connected{' over a cycle' * periodic}: they fall into "
        f"{len(listed)} separate groups, {'; '.join(listed[:20])}{'; ...' * (len(listed) > 20)}"
        + ". One-way transitions lead out of a group and never back"
        * one_way
    )

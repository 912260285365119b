"""A machine as the solvers see it: directed edges with rates and increments, stroke by stroke."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from effluct.numeric.algorithms import graph
from effluct.numeric.algorithms.mesh import Mesh
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.lazy import lazy
from effluct.symbolic.errors import ModelError, quoted
from effluct.symbolic.model.parts import Efficiency, Table

Form = Table[sp.Expr]  # a linear combination of currents: the coefficient of each


@dataclass(frozen=True)
class Edges:
    """Arrays of shape (edge, moment, batch). A moment is a stroke, or a time within one.

    The increments of work are those of `long_time_work`.
    """

    rates: Array
    increments: Mapping[str, Array]


class Network(ABC):
    """Edges 2k and 2k + 1 are the two directions of transition k. A steady machine has one stroke.

    Methods that take an arithmetic expect it to be active.
    """

    states: Sequence[object]
    source: Array
    target: Array
    currents: tuple[str, ...]
    parameter_names: tuple[str, ...] = ()
    efficiency: Efficiency | None
    periodic: bool = False
    slow: frozenset[int] = frozenset()  # the smooth strokes that last many relaxation times
    rounded = False  # the rates were given as floats, so they miss local detailed balance a little
    smooth: tuple[bool, ...] = (False,)  # for each stroke, whether the controls vary within it

    @property
    def size(self) -> int:
        return len(self.states)

    @property
    @abstractmethod
    def depth(self) -> int:
        """The precision, in bits, at which increments that balls cannot tell apart are equal."""

    @property
    def zero_bits(self) -> int:
        """Bits beyond those wanted at which a result that still contains zero is taken for zero."""
        return self.depth

    @property
    @abstractmethod
    def active(self) -> Array:
        """(edge, stroke): where the rate is not identically zero."""

    @abstractmethod
    def edges(self, arithmetic: Arithmetic) -> Edges:
        """One moment per stroke; for a smooth stroke an arbitrary time within it."""

    @abstractmethod
    def evaluate(self, expressions: Sequence[sp.Expr], arithmetic: Arithmetic) -> list[Array]:
        """Expressions in the parameters, each as a vector over the batch."""

    def durations(self, arithmetic: Arithmetic) -> Array:
        """(stroke, batch)."""
        return arithmetic.numbers([1]).reshape(1, 1)

    def sample(self, stroke: int, fractions: Array, arithmetic: Arithmetic) -> Edges:
        """The edges at the given fractions of the way through a smooth stroke."""
        raise NotImplementedError

    def energies(self, stroke: int, fractions: Array, arithmetic: Arithmetic) -> Array:
        """(state, moment, batch), at the given fractions of the way through any stroke."""
        raise NotImplementedError

    def mesh(self, stroke: int, bits: int | None = None) -> Mesh:
        """Panels that resolve a smooth stroke to 2^−bits, or else in every detail that it has."""
        raise NotImplementedError

    def working(self, arithmetic: Arithmetic) -> Arithmetic:
        """The arithmetic in which to prepare tables that are wanted in the given one."""
        if arithmetic.is_float:
            return Arithmetic(arithmetic.bits, arithmetic.dtype)
        return Arithmetic(max(arithmetic.bits + 32, self.depth))

    @lazy
    def exact(self) -> Arithmetic:
        """The arithmetic in which questions of structure are decided."""
        return Arithmetic(self.depth)

    def observe(self, edges: Edges, forms: Sequence[Form], arithmetic: Arithmetic) -> Array:
        """The increments of linear forms in the currents: (form, edge, moment, batch)."""
        factors = iter(self.evaluate([f for form in forms for f in form.values()], arithmetic))
        rows = []
        for form in forms:
            row = arithmetic.zeros(*edges.rates.shape)
            for current in form:
                row = row + edges.increments[current] * next(factors)
            rows.append(row)
        return np.stack(rows)

    def check_connected(self, active: Array) -> None:
        """Every state must be reachable from every other by the edges active in some stroke."""
        usable = active.any(axis=1)
        if graph.is_strongly_connected(self.size, self.source, self.target, usable):
            return
        labels = graph.strong_components(self.size, self.source[usable], self.target[usable])
        groups: dict[int, list[str]] = {}
        for label, state in zip(labels.tolist(), self.states, strict=True):
            groups.setdefault(label, []).append(quoted(state))
        listed = [
            "{" + ", ".join(group[:20]) + ", ..." * (len(group) > 20) + "}"
            for group in groups.values()
        ]
        one_way = (labels[self.source] != labels[self.target])[usable].any()
        raise ModelError(
            f"the states are not connected{' over a cycle' * self.periodic}: they fall into "
            f"{len(listed)} separate groups, {'; '.join(listed[:20])}{'; ...' * (len(listed) > 20)}"
            + ". One-way transitions lead out of a group and never back"
            * bool(one_way)
        )

"""A record as a walk on a lattice: Σ = basis · m + a boundary term, for a vector m of integers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats, Indices, Numbers
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.lattice.record import InBalls
from effluct.numeric.lattice.relations import quotient
from effluct.numeric.lazy import lazy

T = TypeVar("T")

_ROUGH = Arithmetic(128)
_SWEEPS = 30  # of the balancing of a generator; each takes a good part off any imbalance
_SLACK = 1.0  # a logarithm, by which an entry may be larger than it need be


@dataclass(frozen=True, eq=False)
class WalkStage:
    """A `Factor` with steps on the lattice. It leads from one junction to another.

    A junction is a place in the product, with a node for each state. A generator has one junction
    to itself.
    """

    shape: tuple[int, int]
    rows: Indices
    columns: Indices
    values: InBalls
    generator: bool
    source: int
    target: int
    steps: Indices  # (entry, coordinate)

    @lazy
    def diagonal(self) -> bool:
        whole = np.arange(self.shape[0])
        in_place = np.array_equal(self.rows, whole) and np.array_equal(self.columns, whole)
        return in_place and self.shape[0] == self.shape[1] and not self.generator

    @lazy
    def places(self) -> Indices:
        """Of the entries, in the flattened matrix."""
        return self.rows * self.shape[1] + self.columns

    @lazy
    def moves(self) -> tuple[Indices, Indices]:
        """The different steps, and which of them each entry makes."""
        moves, which = np.unique(self.steps, axis=0, return_inverse=True)
        return moves, which.ravel()

    @lazy
    def still(self) -> bool:
        return not self.steps.any()

    @lazy
    def signs(self) -> Indices:
        with _ROUGH.active():
            return np.array([(x > 0) - (x < 0) for x in self.values(_ROUGH)])

    @lazy
    def logarithms(self) -> Floats:
        """Of the sizes of the entries, which may be beyond the range of floats."""
        with _ROUGH.active():
            return np.array(
                [float(abs(x).log()) if x != 0 else -np.inf for x in self.values(_ROUGH)]
            )

    @lazy
    def _spreading(self) -> Floats:
        """Potentials (node, coordinate) that share out the steps evenly among the entries."""
        nodes = np.eye(self.shape[0])
        return -np.linalg.lstsq(nodes[self.rows] - nodes[self.columns], self.steps, rcond=None)[0]

    def balancing(self, fields: Floats) -> Floats:
        """For a generator: potentials (node, batch) that keep its tilted entries small.

        A strong tilt on a single entry would make the norm, and with it the error, needlessly
        large. After an even share, each node hands the excess of its largest entries on.
        """
        found = self._spreading @ fields
        logs = self.logarithms[:, None] + self.steps @ fields
        harmless = self.logarithms.max(initial=0) + _SLACK
        for _ in range(_SWEEPS):
            excess = logs + found[self.rows] - found[self.columns] - harmless
            if not (excess > _SLACK).any():
                break
            entering, leaving = np.zeros((2, *found.shape))
            np.maximum.at(entering, self.rows, excess)
            np.maximum.at(leaving, self.columns, excess)
            if not (np.abs(change := (leaving - entering) / 3) > _SLACK / 3).any():
                break
            found = found + change
        return found


@dataclass(frozen=True, eq=False)
class Walk:
    """The product of the stages has a column for each start, and a row for each end.

    `basis`, `starts` and `ends` are fixed-point vectors (2, …), in which `unit` stands for the
    amount `entropy`. The boundary term is the sum of a start and an end.
    """

    passages: Sequence[tuple[Sequence[WalkStage], int]]  # each with its count
    basis: Numbers
    starts: Numbers
    ends: Numbers
    unit: int
    entropy: float

    @property
    def dimension(self) -> int:
        return int(self.basis.shape[1])

    @property
    def stages(self) -> Iterator[WalkStage]:
        return (stage for stages, _ in self.passages for stage in stages)

    @lazy
    def boundary(self) -> Numbers:
        """(2, end, start)."""
        return self.ends[:, :, None] + self.starts[:, None]

    @property
    def classes(self) -> int:
        """The number of pairs of a start and an end."""
        return int(self.ends.shape[1] * self.starts.shape[1])

    @property
    def finite(self) -> bool:
        """Whether the generating function is a finite sum."""
        return all(stage.still for stage in self.stages if stage.generator)

    def floats(self, fixed: Numbers) -> Floats:
        return np.asarray(fixed / self.unit, float)

    def reduced(self, relations: Indices, metric: Floats) -> "Walk":
        """In the coordinates of `quotient`."""
        U, V = quotient(relations, metric)
        passages = [
            ([replace(stage, steps=stage.steps @ U.T) for stage in stages], count)
            for stages, count in self.passages
        ]
        return replace(self, passages=passages, basis=self.basis @ V)

    def product(
        self,
        identity: Callable[[int], T],
        apply: Callable[[WalkStage, T], T],
        repeat: Callable[[T, T, int], T],
    ) -> T:
        """In any algebra, where `repeat(state, step, count)` applies one matrix many times."""
        state = identity(self.starts.shape[1])
        for stages, count in self.passages:
            step = state if count == 1 else identity(stages[0].shape[1])
            for stage in stages:
                step = apply(stage, step)
            state = step if count == 1 else repeat(state, step, count)
        return state

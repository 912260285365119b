"""What a kind of machine says about a record of finite length.

With z^d = exp(γ·d), the generating function ⟨exp(γ1 Σ1 + γ2 Σ2)⟩ is a product of matrices whose
entries are numbers times z^d. The first factor is a column, and the last a row.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from effluct.numeric.arithmetic.arrays import Balls, Indices
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.symbolic import limits
from effluct.symbolic.errors import InputError

# It is called with an arithmetic of balls, which is active, and need not keep its results.
InBalls = Callable[[Arithmetic], Balls]

SIMULATE = "use `simulate` to sample the distribution"


@dataclass(frozen=True, eq=False)
class Factor:
    """A sparse matrix, which acts on columns. Entries at the same place add up.

    An entry that is known to be zero should be left out, since it would widen the lattice.
    """

    shape: tuple[int, int]
    rows: Indices
    columns: Indices
    values: InBalls  # (entry,)
    increments: InBalls | None = None  # (2, entry): what each entry adds to Σ1 and Σ2
    generator: bool = False  # the factor is the exponential of this matrix

    @classmethod
    def column(
        cls, size: int, states: Indices, values: InBalls, increments: InBalls | None = None
    ) -> "Factor":
        """A state to start from, with entries for the `states` that it may be in."""
        return cls((size, 1), states, np.zeros_like(states), values, increments)

    @classmethod
    def row(cls, size: int, states: Indices, increments: InBalls | None = None) -> "Factor":
        """The sum over some states, which ends a record."""

        def ones(arithmetic: Arithmetic) -> Balls:
            return arithmetic.zeros(len(states)) + 1

        return cls((1, size), np.zeros_like(states), states, ones, increments)


class Passage(NamedTuple):
    """Factors in the order of time, which are passed through so many times in a row."""

    factors: Sequence[Factor]
    repeats: int = 1


@dataclass(frozen=True)
class FactoredRecord:
    passages: Sequence[Passage]
    exact_bits: int  # the precision at which increments that cannot be told apart are equal
    zero_bits: int  # see `Cgf.zero_bits`
    coherent_start: bool = False  # the entries of the first factor are not all probabilities
    rounded: bool = False  # the increments were given as floats, and so carry their rounding

    def __post_init__(self) -> None:
        if any(passage.repeats > limits.LATTICE_CYCLES for passage in self.passages):
            raise InputError(
                f"exact distribution: the limit is {limits.LATTICE_CYCLES:.0e} cycles; shorten the "
                "time, or use the long-time results"
            )


def check_constant(smooth: Iterable[bool]) -> None:
    """Refuses a cycle that has a smooth stroke in which something happens."""
    for stroke in np.flatnonzero(list(smooth)):
        raise InputError(
            f"exact distribution: the controls change during stroke {stroke + 1}, and it takes a "
            f"steady machine or constant strokes; split that stroke into constant ones, or "
            f"{SIMULATE}"
        )


def check_size(size: int, noun: str) -> None:
    """Refuses a machine whose matrices have too many rows."""
    if size > limits.LATTICE_STATES:
        raise InputError(
            f"exact distribution: the machine has {size:,} {noun}, and the limit is "
            f"{limits.LATTICE_STATES}; {SIMULATE}"
        )

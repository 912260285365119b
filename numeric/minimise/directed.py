"""What evaluators share that apply their directions only when they are called."""

from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

from effluct.numeric.arithmetic.arrays import Indices, Numbers
from effluct.numeric.arithmetic.linear import take
from effluct.numeric.arithmetic.number_types import Arithmetic

_Phi = TypeVar("_Phi")


@dataclass(frozen=True)
class Directed(Generic[_Phi]):
    """x ↦ φ(Σ x_k directions[k]), where nothing but the directions varies over the batch."""

    phi: _Phi
    arithmetic: Arithmetic
    directions: Numbers

    def take(self, rows: Indices) -> Self:
        return replace(self, directions=take(self.directions, rows))

    def along(self, directions: Numbers) -> Self:
        return replace(self, directions=directions)

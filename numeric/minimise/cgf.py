"""What the solvers need of a cumulant generating function, whatever it comes from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from effluct.numeric.arithmetic.bounds import radius, widened
from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.numeric.arithmetic.series import Monomials, Series


class Evaluator(Protocol):
    """φ for a batch of problems, in one arithmetic, which must be active."""

    def __call__(self, gamma: Array, monomials: Monomials, /) -> Series:
        """φ(γ + s) as a series in s, for γ of shape (observable, batch). NaN where out of reach."""

    def take(self, rows: Array) -> "Evaluator":
        """For part of the batch."""

    def along(self, directions: Array) -> "Evaluator":
        """x ↦ φ(Σ x_k directions[k]), for directions of shape (k, observable, batch)."""

    def lengths(self) -> Array:
        """(observable, batch): a change of x over which φ stays roughly quadratic."""


class Cgf(Protocol):
    """φ(γ) = lim ln⟨exp(γ·Σ)⟩/t, Eq. (17), of one observable or of several.

    One whose balls swell may also have `lost_bits`, which the first precision then allows for.
    """

    @property
    def dimension(self) -> int:
        """The number of observables."""

    @property
    def zero_bits(self) -> int:
        """Bits beyond those wanted at which a result that still contains zero is taken for zero."""

    @property
    def batch_limit(self) -> int:
        """How many problems to evaluate at once in floats."""

    @property
    def obstacle(self) -> str:
        """What usually defeats this CGF, and the remedy, as the end of an error message."""

    def supports(self, arithmetic: Arithmetic) -> bool: ...

    def evaluator(self, arithmetic: Arithmetic) -> Evaluator: ...


# The `Evaluator` of a CGF whose domain has walls. It has `directions`, an `arithmetic`, and:
#   with_barrier(x, monomials, rough)   φ and the barrier B, inside the walls;
#   continued(x, monomials, rough)      φ, also some way beyond the walls, and then their entries;
#   sides(entries)                      which points are certainly inside, and which outside.
# A `rough` value has no bound, and errs by at most `roughness` times the bound of a careful one.
# That is None where bounds are proofs.
Walled = Any


@dataclass
class Nearby:
    """An evaluator for one point, and then for some right beside it.

    `compute(x, monomials, rough)` gives the function, and then any other series that come with it.
    Where errors are estimates, those at the first point, with room to spare, stand for the others'.
    """

    walled: Walled
    compute: Callable[[Array, Monomials, bool], list[Series]]
    first: list[Series] = field(default_factory=list)  # all that was computed at the first point

    def __call__(self, x: Array, monomials: Monomials) -> Series:
        roughness = self.walled.roughness
        found = self.compute(x, monomials, bool(self.first) and roughness is not None)
        self.first = self.first or found
        errors = (radius(term) * (roughness or 0) for term in self.first[0].terms)
        terms = map(self.walled.arithmetic.convert, found[0].terms)
        return Series(monomials, list(map(widened, terms, errors)))

    def lengths(self) -> Array:
        return self.walled.lengths()

"""What the solvers need of a cumulant generating function, whatever it comes from."""

from typing import Protocol

from effluct.numeric.arithmetic.arrays import Indices, Mask, Numbers
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import Monomials, Series


class Evaluator(Protocol):
    """φ for a batch of problems, in one arithmetic, which must be active."""

    def __call__(self, gamma: Numbers, monomials: Monomials, /) -> Series:
        """φ(γ + s) as a series in s, for γ of shape (observable, batch). NaN where out of reach."""

    def take(self, rows: Indices) -> "Evaluator":
        """For part of the batch."""

    def along(self, directions: Numbers) -> "Evaluator":
        """x ↦ φ(Σ x_k directions[k]), for directions of shape (k, observable, batch)."""

    def lengths(self) -> Numbers:
        """(observable, batch): a change of x over which φ stays roughly quadratic."""


class Refinable(Protocol):
    """A problem whose working precision the ladder can raise.

    One whose balls swell may also have `lost_bits`, which the first precision then allows for.
    """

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


class Cgf(Refinable, Protocol):
    """φ(γ) = lim ln⟨exp(γ·Σ)⟩/t, Eq. (17), of one observable or of several."""

    @property
    def dimension(self) -> int:
        """The number of observables."""

    def evaluator(self, arithmetic: Arithmetic) -> Evaluator: ...


class Walled(Evaluator, Protocol):
    """The evaluator of a CGF whose domain has walls. A `rough` series has no error bound."""

    @property
    def directions(self) -> Numbers: ...

    @property
    def arithmetic(self) -> Arithmetic: ...

    @property
    def roughness(self) -> int | None:
        """By how many bounds of a careful value a rough one may err; None if bounds are proofs."""

    def take(self, rows: Indices) -> "Walled": ...

    def along(self, directions: Numbers) -> "Walled": ...

    def with_barrier(self, x: Numbers, monomials: Monomials, rough: bool) -> list[Series]:
        """φ and the barrier B, inside the walls."""

    def continued(self, x: Numbers, monomials: Monomials, rough: bool) -> list[Series]:
        """φ, also some way beyond the walls, and then their entries."""

    def sides(self, entries: Numbers) -> tuple[Mask, Mask]:
        """Which points are certainly inside, and which certainly outside."""

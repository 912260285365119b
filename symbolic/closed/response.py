"""A machine of any kind to leading order in its two forces F.

The means are ⟨σ_i⟩ = F_i Σ_k L_ik F_k, and the covariances C_ik = F_i F_k K_ik. If every step of
σ_i shrinks with its force, the fluctuations become Gaussian, and K = L + Lᵀ. If the steps only
become rare, as under a weak coherent drive, they do not.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Protocol

import sympy as sp

from effluct.symbolic.closed.forms import (
    PAIRS,
    ClosedForms,
    Onsager,
    Quadratics,
    glossary_of,
    symmetric,
)
from effluct.symbolic.closed.gaussian import Gaussian, from_moments
from effluct.symbolic.language.algebra import Sign
from effluct.symbolic.language.definitions import needed
from effluct.symbolic.model.base import Model, entropy_forms, free_parameters, is_own_reversal
from effluct.symbolic.rewrite.glossary import Glossary, Proviso
from effluct.symbolic.rewrite.shorten import length, product, replaced, shortest
from effluct.symbolic.rewrite.slopes import Slopes

Cell = tuple[int, int]

MEASURED_DIGITS = 10
GAUSSIAN_RESULTS = ("coupling", "J", "eta_star", "J_rev", "J_inf", "I_origin")
_BOTH = (0, 1)
_INLINE = 12  # symbols, up to which a factor is not worth a name
_CELLS = ((0, 0), (0, 1), (1, 0), (1, 1))


class Measured(Protocol):
    """What the solver finds at tiny forces. The matrices have `MEASURED_DIGITS`."""

    @property
    def gaussian(self) -> bool: ...
    @property
    def onsager(self) -> sp.ImmutableMatrix: ...
    @property
    def noise(self) -> sp.ImmutableMatrix: ...


class Response:
    """`results` has the formulas by name, each None if it does not exist."""

    def __init__(
        self,
        kind: type[ClosedForms],
        machine: Model,
        forces: Sequence[sp.Symbol],
        measured: Measured,
        stepwise: bool = False,
        names: Glossary | None = None,
    ) -> None:
        self._kind, self.machine, self.forces = kind, machine, forces
        self._resting = machine.with_parameters(**{force.name: 0 for force in forces})
        self.names = names = names or glossary_of(self._resting)
        self.eta, self.is_gaussian = names.symbol("eta"), measured.gaussian
        self._absent: list[sp.Symbol] = []
        applies = self.is_gaussian or kind.knows_rare_steps
        own = kind.onsager(machine, forces, names, stepwise) if applies else None
        self.closed = own or self._from_the_means()
        self.onsager = measured.onsager if self.closed is None else self.closed.matrix
        self.is_symmetric = self.onsager[0, 1] == self.onsager[1, 0]
        self.symbols = {(i, k): names.symbol("L", f"{i + 1}{k + 1}") for i, k in _CELLS}
        self._L = L = self._all_named() if stepwise else self._named_entries()
        means = [product(forces[i], L[i, 0] * forces[0] + L[i, 1] * forces[1]) for i in _BOTH]
        meaning = "mean entropy productions"
        heads = "m s" if stepwise else "sigmabar s"
        named = [names.name(means[i], heads, meaning, str(i + 1)) for i in _BOTH]
        self._gaussian = Gaussian(L, forces, named, self.eta, names)
        results = {
            "onsager": self.onsager,
            "means": sp.ImmutableMatrix(means),
            "covariance": self._covariance(measured),
            "eta_macro": -named[1] / named[0],
            **dict.fromkeys(GAUSSIAN_RESULTS),
        }
        if self.is_gaussian:
            rank_one = self._always_tight()
            results |= self._gaussian.results(rank_one)
            if stepwise:
                covariance = self._named_covariance(results["covariance"])
                results |= from_moments(named, covariance, self.eta, rank_one)
        undefined = (sp.nan, sp.zoo)  # as where a flux vanishes for all parameters
        self.results = {
            k: None if v is None or v.has(*undefined) else v for k, v in results.items()
        }
        if self.tight and not stepwise:
            self.results["eta_star"] = None

    def _all_named(self) -> sp.Matrix:
        """The stepwise formulas show all four coefficients, even those that are equal."""
        for cell, symbol in self.symbols.items():
            self.names.record(self.onsager[cell], symbol, "Onsager coefficients")
        return sp.Matrix(2, 2, lambda i, k: self.symbols[i, k])

    def _named_covariance(self, covariance: sp.Matrix) -> sp.ImmutableMatrix:
        symbols = [self.names.symbol("C", f"{i + 1}{k + 1}") for i, k in PAIRS]
        for symbol, cell in zip(symbols, PAIRS, strict=True):
            self.names.record(covariance[cell], symbol, "covariances")
        return symmetric(symbols)

    def _named_entries(self) -> sp.Matrix:
        L: dict[Cell, sp.Expr] = {}
        for cell, symbol in self.symbols.items():
            value = self.onsager[cell]
            if cell == (1, 0) and self.is_symmetric:
                L[cell] = L[0, 1]
            elif value != 0 and (self.closed is None or length(value) > 1):
                L[cell] = self.names.record(value, symbol, "Onsager coefficients")
            else:
                L[cell] = value
        return sp.Matrix(2, 2, lambda i, k: L[i, k])

    @cached_property
    def tight(self) -> bool:
        """Whether σ1 and σ2 are proportional to each other, at the model's values."""
        determinant, L = self._gaussian.determinant, self._L
        if self.closed is None:  # the digits cannot tell a smaller determinant from zero
            floor = L[0, 0] * L[1, 1] / 10 ** (MEASURED_DIGITS - 1)
            return self.names.probe.sign(determinant - floor) <= 0
        return not self.names.probe.sign(determinant)

    def _always_tight(self) -> bool:
        determinant = self._gaussian.determinant
        return self.tight and (self.closed is None or self.names.equal(determinant, sp.S.Zero))

    def _covariance(self, measured: Measured) -> sp.ImmutableMatrix | None:
        """A closed L goes with a closed K, since numbers would not follow the parameters."""
        if self.is_gaussian:
            noise = self._L + self._L.T
        elif self.closed is None:
            noise = measured.noise
        elif (noise := self.noise if self.closed.noise is None else self.closed.noise) is None:
            return None
        return symmetric([product(self.forces[i], self.forces[k], noise[i, k]) for i, k in PAIRS])

    # Derivatives of the exact cumulants

    @cached_property
    def _exact(self) -> ClosedForms:
        return self._kind(self._resting, entropy_forms(self._resting))

    def _slopes(self, exact: ClosedForms) -> Slopes:
        return Slopes(exact.names, self.names, self.forces, self._absent)

    def _coefficient(self, derive: Callable[..., sp.Expr], of: sp.Expr, *which: int) -> sp.Expr:
        """Of the product of those forces, in a formula."""
        repeats = math.prod(math.factorial(which.count(k)) for k in _BOTH)
        value = derive(of, *(self.forces[k] for k in sorted(which)))
        return self.names.tidy(product(value, sp.Rational(1, repeats)))

    def _from_the_means(self) -> Onsager | None:
        """A term may diverge at equilibrium, and yet be absent because its parameter is zero."""
        if not self._exact.solvable or (means := self._exact.means) is None:
            return None
        free = free_parameters(self.machine).items()
        zeros = [symbol for symbol, value in free if value == 0 and symbol not in self.forces]
        for absent in ([], *([symbol] for symbol in zeros), zeros):
            self._absent = absent
            if (slopes := self._slopes(self._exact)).are_finite(means):
                break
        else:
            return None
        L = sp.Matrix(2, 2, lambda i, k: self._coefficient(slopes.leading, means[i], i, k))
        if not all(self.names.probe(entry).is_finite() for entry in L):
            return None
        reversible = is_own_reversal(self.machine)
        self._note_absence(L := self._by_parity(L, reversible))
        return Onsager(L, reversible)

    def _note_absence(self, L: sp.Matrix) -> None:
        for parameter in self._absent:
            test, text = 1 - Sign(parameter) ** 2, f"{parameter} is zero"
            self.names.provisos += [Proviso(symbol, test, text) for symbol in L.free_symbols]

    def _by_parity(self, L: sp.Matrix, reversible: bool) -> sp.ImmutableMatrix:
        """With L_12 and L_21 as one formula if they are equal, and else as even ± odd parts."""
        first, last = (self._plainest((i, i), L[i, i]) for i in _BOTH)
        if reversible or self.names.equal(L[0, 1], L[1, 0]):
            even, odd = self._plainest((0, 1), L[0, 1], L[1, 0]), sp.S.Zero
        else:
            even, odd = (shortest(product(sp.S.Half, L[0, 1] + k * L[1, 0])) for k in (1, -1))
            even = self._plainest((0, 1), even)
        first, last, even, odd = self._with_shared_factors([first, last, even, odd])
        if odd != 0:
            even = self.names.name(even, "L_even", "part of L that time reversal keeps")
            odd = self.names.name(odd, "L_odd", "part that it negates")
        return sp.ImmutableMatrix([[first, even + odd], [even - odd, last]])

    def _with_shared_factors(self, entries: Sequence[sp.Expr]) -> list[sp.Expr]:
        """A long factor that stands in several entries gets a name."""
        entries = list(map(self.names.tidy, entries))
        counts = Counter(factor for entry in entries for factor in sp.Mul.make_args(entry))
        shared = [x for x, count in counts.items() if count > 1 and length(x) > _INLINE]
        named = {
            factor: self.names.name(factor, "B G", "shared factor", str(k) * (len(shared) > 1))
            for k, factor in enumerate(shared, 1)
        }
        return [replaced(entry, named) for entry in entries]

    def _plainest(self, cell: Cell, *forms: sp.Expr) -> sp.Expr:
        """Of an entry of the symmetric part of L. Half the noise has fewer differences in it."""

        def size(form: sp.Expr) -> int:
            return sum(map(length, [form, *needed([form], self.names.definitions).values()]))

        if self.noise is not None:
            half = self.names.tidy(product(sp.S.Half, self.noise[cell]))
            forms = (half, *forms) if self.names.equal(half, forms[0]) else forms
        return min(forms, key=size)

    @cached_property
    def noise(self) -> sp.ImmutableMatrix | None:
        """K in closed form."""
        if (covariance := self._exact.covariance) is None:
            return None
        leading = self._slopes(self._exact).leading
        return symmetric([self._coefficient(leading, covariance[i, k], i, k) for i, k in PAIRS])

    # The next order

    def _second_order(self, backwards: bool, heads: str, words: str) -> Quadratics:
        assert self.closed is not None
        derive = self.closed.second_order or self._from_second_derivatives
        return [
            [
                self.names.name(value, heads, words, f"{i + 1}{k + 1}{n + 1}")
                for (k, n), value in zip(PAIRS, row, strict=True)
            ]
            for i, row in enumerate(derive(backwards))
        ]

    def _from_second_derivatives(self, backwards: bool) -> Quadratics:
        exact = (
            self._kind(self._resting.reversed(), self._exact.forms) if backwards else self._exact
        )
        assert exact.means is not None
        means, at_zero = exact.means, self._slopes(exact).at_zero
        return [[self._coefficient(at_zero, means[i], i, *pair) for pair in PAIRS] for i in _BOTH]

    @cached_property
    def _quadratics(self) -> tuple[Quadratics, Quadratics]:
        """Under the driving, and under its reversal."""
        assert self.closed is not None
        forward = self._second_order(False, "M N", "response of second order")
        if self.closed.reversible:
            return forward, forward
        return forward, self._second_order(True, "Mhat Nhat", "the same under reversed driving")

    @property
    def coefficients(self) -> list[sp.Expr]:
        return [c for rows in self._quadratics for row in rows for c in row]

    @cached_property
    def J_correction(self) -> sp.Expr | None:
        if self.closed is None or self.results["J"] is None:
            return None
        return self._gaussian.J_correction(*self._quadratics)

    @cached_property
    def eta_star_correction(self) -> sp.Expr | None:
        if self.closed is None or self.tight or not self.is_gaussian:
            return None
        if self.closed.reversible:
            return sp.S.Zero
        return self._gaussian.eta_star_correction(*self._quadratics)

"""Truncated Taylor series in several variables: exact derivatives of any expression."""

import itertools
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import cache, reduce
from typing import Any, TypeVar

import numpy as np

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.lazy import lazy

Powers = tuple[int, ...]
_Term = TypeVar("_Term")


class Monomials:
    """The terms that a series keeps, by rising degree, and how they multiply."""

    def __init__(self, powers: Sequence[Powers]) -> None:
        self.powers = sorted(powers, key=lambda p: (sum(p), [-k for k in p]))
        self.index = {p: i for i, p in enumerate(self.powers)}
        self.degrees = [sum(p) for p in self.powers]
        # splits[k] lists every (i, j) with term i × term j = term k, from (0, k) to (k, 0).
        self.splits = [
            sorted(
                (self.index[part], self.index[tuple(map(operator.sub, whole, part))])
                for part in itertools.product(*(range(k + 1) for k in whole))
            )
            for whole in self.powers
        ]
        self.varying = list(zip(self.splits, self.degrees, strict=True))[1:]  # all but the constant

    def __len__(self) -> int:
        return len(self.powers)

    @lazy
    def shorter(self) -> "Monomials":
        """Without the terms of the highest degree."""
        return Monomials([p for p in self.powers if sum(p) < self.degrees[-1]])


@cache
def up_to_degree(variables: int, degree: int) -> Monomials:
    box = itertools.product(range(degree + 1), repeat=variables)
    return Monomials([p for p in box if sum(p) <= degree])


@cache
def dividing(powers: Powers) -> Monomials:
    """Just the terms that the coefficient of one monomial depends on."""
    return Monomials(list(itertools.product(*(range(k + 1) for k in powers))))


def total(terms: Iterable[_Term]) -> _Term:
    return reduce(operator.add, terms)


class Series:
    """Σ terms[k] · s^powers[k], where each term is an array. Anything else is a constant."""

    __slots__ = ("monomials", "terms")

    def __init__(self, monomials: Monomials, terms: Iterable[Numbers]) -> None:
        self.monomials = monomials
        self.terms = list(terms)

    @classmethod
    def constant(cls, value: Numbers) -> "Series":
        return cls(up_to_degree(1, 0), [value])

    @classmethod
    def exponential(
        cls, monomials: Monomials, value: Numbers, slopes: Numbers | Sequence[Numbers]
    ) -> "Series":
        """value · exp(Σ slopes[v] s_v)."""
        terms = [value]
        for powers in monomials.powers[1:]:
            v = next(v for v, k in enumerate(powers) if k)
            below = monomials.index[(*powers[:v], powers[v] - 1, *powers[v + 1 :])]
            term = terms[below] * slopes[v]
            terms.append(term / powers[v] if powers[v] > 1 else term)
        return cls(monomials, terms)

    @classmethod
    def linear(
        cls, monomials: Monomials, value: Numbers, slopes: Numbers | Sequence[Numbers]
    ) -> "Series":
        """value + Σ slopes[v] s_v."""
        zero = slopes[0] * 0
        rest = (slopes[p.index(1)] if sum(p) == 1 else zero for p in monomials.powers[1:])
        return cls(monomials, [value, *rest])

    @classmethod
    def unscaled(cls, monomials: Monomials, scaled: Numbers, lengths: Numbers) -> "Series":
        """The series in s, from the coefficients of that in s/lengths."""
        terms = [scaled[j] for j in range(len(monomials))]
        for j, powers in enumerate(monomials.powers):
            for length in np.repeat(lengths, powers, axis=0):
                terms[j] = terms[j] / length
        return cls(monomials, terms)

    @classmethod
    def combine(
        cls, function: Callable[[list[Numbers]], Numbers], items: Sequence["Series"]
    ) -> "Series":
        """A linear function of several series, such as stacking them."""
        columns = zip(*(item.terms for item in items), strict=True)
        return cls(items[0].monomials, [function(list(column)) for column in columns])

    @property
    def value(self) -> Numbers:
        return self.terms[0]

    def coefficient(self, *powers: int) -> Numbers:
        return self.terms[self.monomials.index[powers]]

    def map(self, linear: Callable[[Numbers], Numbers]) -> "Series":
        return Series(self.monomials, [linear(term) for term in self.terms])

    def product(self, other: "Series", multiply: Callable[[Numbers, Numbers], Numbers]) -> "Series":
        a, b = self.terms, other.terms
        terms = [total(multiply(a[i], b[j]) for i, j in split) for split in self.monomials.splits]
        return Series(self.monomials, terms)

    def __getitem__(self, index: Any) -> "Series":
        return self.map(lambda term: term[index])

    def __neg__(self) -> "Series":
        return self.map(operator.neg)

    def __add__(self, other: Any) -> "Series":
        if isinstance(other, Series):
            return Series(self.monomials, list(map(operator.add, self.terms, other.terms)))
        return Series(self.monomials, [self.value + other, *self.terms[1:]])

    def __sub__(self, other: Any) -> "Series":
        if isinstance(other, Series):
            return Series(self.monomials, list(map(operator.sub, self.terms, other.terms)))
        return Series(self.monomials, [self.value - other, *self.terms[1:]])

    def __rsub__(self, other: Any) -> "Series":
        return (-self).__add__(other)

    def __mul__(self, other: Any) -> "Series":
        if isinstance(other, Series):
            return self.product(other, operator.mul)
        return self.map(lambda term: term * other)

    def __truediv__(self, other: Any) -> "Series":
        if not isinstance(other, Series):
            return self.map(lambda term: term / other)
        q: list[Numbers] = []
        for term, split in zip(self.terms, self.monomials.splits, strict=True):
            for i, j in split[1:]:
                term = term - other.terms[i] * q[j]
            q.append(term / other.value)
        return Series(self.monomials, q)

    def __rtruediv__(self, other: Any) -> "Series":
        zero = self.value * 0
        return Series(self.monomials, [zero + other] + [zero] * (len(self.terms) - 1)) / self

    __radd__ = __add__
    __rmul__ = __mul__
    __array_ufunc__ = None  # so that array * series reaches __rmul__

    # The recurrences below come from applying the degree operator Σ s_v ∂/∂s_v.

    def _weighted(self, i: int) -> Numbers:
        degree = self.monomials.degrees[i]
        return self.terms[i] * degree if degree > 1 else self.terms[i]

    def composed(self, value: Numbers, derivative: Callable[["Series"], "Series"]) -> "Series":
        """f(self), from f at the constant term and from f′ as a function of series."""
        f = [value]
        if len(self.terms) > 1:
            shorter = self.monomials.shorter
            slope = derivative(Series(shorter, self.terms[: len(shorter)])).terms
            for split, degree in self.monomials.varying:
                f.append(total(self._weighted(i) * slope[j] for i, j in split[1:]) / degree)
        return Series(self.monomials, f)

    def expm1(self) -> "Series":
        slopes = self.exp().terms[1:] if len(self.terms) > 1 else []
        return Series(self.monomials, [np.expm1(self.value), *slopes])

    def exp(self) -> "Series":
        f = [np.exp(self.value)]
        for split, degree in self.monomials.varying:
            term = total(self._weighted(i) * f[j] for i, j in split[1:])
            f.append(term / degree if degree > 1 else term)
        return Series(self.monomials, f)

    def log(self) -> "Series":
        if len(self.terms) == 1:
            return self.map(np.log)
        weighted = map(self._weighted, range(1, len(self.terms)))
        derivative = Series(self.monomials, [self.value * 0, *weighted])
        slopes = zip((derivative / self).terms[1:], self.monomials.degrees[1:], strict=True)
        return Series(self.monomials, [np.log(self.value), *(f / d for f, d in slopes)])

    def sqrt(self) -> "Series":
        f = [np.sqrt(self.value)]
        for term, split in zip(self.terms[1:], self.monomials.splits[1:], strict=True):
            for i, j in split[1:-1]:
                term = term - f[i] * f[j]
            f.append(term / (f[0] + f[0]))
        return Series(self.monomials, f)

"""Exact linear algebra on ratios of polynomials."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import sympy as sp

from effluct.symbolic.rewrite.rational import Polynomial, Ring, TooLongError, number
from effluct.symbolic.rewrite.shorten import product, shortest

Writer = Callable[[Polynomial], sp.Expr]

_NESTED_TERMS = 60  # a longer factor is left multiplied out


@dataclass(frozen=True)
class Quotient:
    """In lowest terms. Arithmetic raises TooLongError where the ring's limit is passed."""

    ring: Ring
    above: Polynomial
    below: Polynomial

    @classmethod
    def of(cls, ring: Ring, expr: sp.Expr | int) -> Quotient:
        return cls(ring, *ring.ratio(sp.S(expr)))

    def _reduced(self, above: Polynomial, below: Polynomial) -> Quotient:
        common = above.gcd(below) * below.leading_coefficient()
        return Quotient(self.ring, above / common, below / common)

    def __bool__(self) -> bool:
        return not self.above.is_zero()

    def __neg__(self) -> Quotient:
        return Quotient(self.ring, -self.above, self.below)

    def __add__(self, other: Quotient) -> Quotient:
        if not (self and other):
            return self or other
        times, common = self.ring.times, self.below.gcd(other.below)
        left, right = other.below / common, self.below / common
        above = times(self.above, left) + times(other.above, right)
        return self._reduced(above, times(self.below, left))

    def __sub__(self, other: Quotient) -> Quotient:
        return self + -other

    def __mul__(self, other: Quotient) -> Quotient:
        a, b = self._reduced(self.above, other.below), self._reduced(other.above, self.below)
        return Quotient(self.ring, *map(self.ring.times, (a.above, a.below), (b.above, b.below)))

    def __truediv__(self, other: Quotient) -> Quotient:
        return self * Quotient(self.ring, other.below, other.above)

    def expression(self, write: Writer, write_below: Writer | None = None) -> sp.Expr:
        """Factored, with each factor of the numerator, or of the denominator, written that way."""
        write_below = write_below or partial(nested, self.ring)
        if not self:
            return sp.S.Zero
        (top, above), (bottom, below) = self.above.factor(), self.below.factor()
        return product(
            number(top / bottom),
            *(write(factor) ** int(power) for factor, power in above),
            *(write_below(factor) ** -int(power) for factor, power in below),
        )


def nested(ring: Ring, polynomial: Polynomial) -> sp.Expr:
    plain = ring.expression(polynomial)
    return shortest(plain) if len(polynomial) <= _NESTED_TERMS else plain


def solved(rows: Sequence[Sequence[Quotient]]) -> list[Quotient]:
    """The solution of linear equations, each with its right side last, by the shortest pivots."""
    waiting, done = [list(row) for row in rows], []
    columns = set(range(len(rows)))
    while waiting:
        cells = ((k, j) for k, row in enumerate(waiting) for j in columns if row[j])
        found = min(cells, key=lambda at: _cost(waiting, *at), default=None)
        if found is None:
            raise TooLongError  # singular, so no formula either
        pivot, j = waiting.pop(found[0]), found[1]
        pivot = [entry / pivot[j] for entry in pivot]
        for row in (row for row in waiting if row[j]):
            row[:] = [a - row[j] * b if b else a for a, b in zip(row, pivot, strict=True)]
        columns.remove(j)
        done.append((j, pivot))
    solution: dict[int, Quotient] = {}
    for j, row in reversed(done):
        solution[j] = sum((-row[k] * x for k, x in solution.items() if row[k]), row[-1])
    return [solution[j] for j in range(len(rows))]


def _cost(rows: list[list[Quotient]], k: int, j: int) -> tuple[int, int, int]:
    return len(rows[k][j].above) * sum(map(bool, rows[k][:-1])), k, j

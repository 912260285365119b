"""Determinants of small complex matrices whose value is real, as flint's polynomials."""

from collections.abc import Iterable, Sequence
from functools import cache, reduce

import sympy as sp

from effluct.symbolic.quantum.liouvillian import cartesian
from effluct.symbolic.rewrite.rational import Polynomial, Ring

_TERMS = 20_000
_UNIT = sp.Dummy("i")


def determinant(
    matrix: sp.Matrix, negligible: Iterable[sp.Expr] = ()
) -> tuple[Ring, Polynomial, Polynomial]:
    """The ring, the numerator and the denominator, without multiples of the `negligible` powers.

    Raises TooLongError where there is no formula of reasonable length.
    """
    matrix = cartesian(matrix).xreplace({sp.I: _UNIT})
    circles = [sine**2 + sp.cos(sine.args[0]) ** 2 - 1 for sine in matrix.atoms(sp.sin)]
    zeros = [_UNIT**2 + 1, *circles, *negligible]
    ring = Ring([*matrix, *zeros], _TERMS)
    relations, below, rows = [ring.ratio(zero)[0] for zero in zeros], ring.one, []
    for row in matrix.tolist():
        ratios = list(map(ring.ratio, row))
        common = reduce(lambda a, b: a * b / a.gcd(b), (b for _, b in ratios))
        rows.append([a * (common / b) for a, b in ratios])
        below = ring.times(below, common)
    order = sorted(range(len(rows)), key=lambda k: sum(map(bool, rows[k])))  # sparse rows first
    above = _expanded(ring, [rows[k] for k in order], relations)
    swaps = sum(a > b for k, a in enumerate(order) for b in order[k:])
    return ring, above * (-1) ** swaps, below


def _expanded(
    ring: Ring, rows: Sequence[Sequence[Polynomial]], relations: Sequence[Polynomial]
) -> Polynomial:
    """By Laplace's rule, with each minor computed once."""

    @cache
    def minor(columns: tuple[int, ...]) -> Polynomial:
        if not columns:
            return ring.one
        whole, row = ring.one * 0, rows[-len(columns)]
        for k, column in enumerate(columns):
            if row[column]:
                whole += (-1) ** k * ring.times(row[column], minor(columns[:k] + columns[k + 1 :]))
        return reduce(lambda rest, relation: divmod(rest, relation)[1], relations, whole)

    return minor(tuple(range(len(rows))))


def coefficient(ring: Ring, polynomial: Polynomial, powers: dict[sp.Symbol, int]) -> Polynomial:
    """Of a product of powers of some symbols, among which a power of 0 counts too."""
    for symbol, power in powers.items():
        variable = ring.variables[symbol]
        polynomial = divmod(divmod(polynomial, variable**power)[0], variable)[1]
    return polynomial

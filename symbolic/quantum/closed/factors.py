"""The factors of a mean or a covariance, in whichever of a machine's names make them shortest."""

from collections.abc import Collection, Iterator
from contextlib import suppress

import sympy as sp

from effluct.symbolic.quantum.closed.equation import Equation
from effluct.symbolic.rewrite.fractions import nested
from effluct.symbolic.rewrite.rational import Polynomial, Ring, TooLongError
from effluct.symbolic.rewrite.shorten import factored, length, product, shortest

_FEW_TERMS = 12
MANY_TERMS = 150


def shortened(equation: Equation, ring: Ring, factor: Polynomial, drive: bool) -> sp.Expr:
    """A `drive`, or factor of a mean, stays in occupations, whose differences give its sign.

    Other names are used only where they save much, and make no sum of positive terms a difference.
    """
    plain, forms = ring.expression(factor), [nested(ring, factor)]
    if len(factor) <= _FEW_TERMS:
        for pair, gap in equation.gaps.items():
            if (ratio := shortest(plain / gap)).is_Rational:
                index = equation.label(*pair) * (len(equation.gaps) > 1)
                return ratio * equation.names.name(gap, "omega Omega", "energy gap", index)
        forms += [factored(plain, [symbol]) for symbol in sorted(plain.free_symbols, key=str)]
    best = min(forms, key=lambda form: length(form) - _differences(form, equation.occupations))
    with suppress(TooLongError):
        for form in _renamed(equation, ring, factor) if not drive else ():
            if length(form) < 0.9 * length(best) and _minuses(form) <= _minuses(best):
                best = form
    return best


def _differences(expr: sp.Expr, occupations: Collection[sp.Expr]) -> int:
    sums = (x for x in expr.atoms(sp.Add) if len(x.args) == 2 and _minuses(x) == 1)
    return sum(all(term.as_coeff_Mul()[1] in occupations for term in x.args) for x in sums)


def _minuses(expr: sp.Expr) -> int:
    return sum(node.is_Number and bool(node < 0) for node in sp.preorder_traversal(expr))


def _renamed(equation: Equation, ring: Ring, factor: Polynomial) -> Iterator[sp.Expr]:
    def written(polynomial: Polynomial) -> sp.Expr:
        renamed = _in_relaxation_rates(equation, ring.expression(polynomial))
        return min(nested(ring, polynomial), renamed, key=lambda x: (_minuses(x), length(x)))

    yield written(factor)
    for decay in equation.decays.values():
        value = equation.names.definitions.get(decay, decay)
        if length(value) > 2 and value.free_symbols <= {*ring.atoms} and value.is_polynomial():
            quotient, rest = divmod(factor, ring.ratio(value)[0])
            yield product(decay, written(quotient)) + written(rest)


def _in_relaxation_rates(equation: Equation, expr: sp.Expr) -> sp.Expr:
    """With Γ(1 + 2n), at which a Bose transition alone would relax, in place of each n."""
    changes = {}
    for n, (coupling, index) in equation.bosons.items():
        rate = equation.names.name(product(coupling, 1 + 2 * n), "r R", "relaxation rate", index)
        changes[n] = (rate / coupling - 1) / 2
    return factored(expr.xreplace(changes), terms=4 * MANY_TERMS)

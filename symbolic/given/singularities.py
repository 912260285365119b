"""Where an expression in the counting fields has a pole or a branch point."""

from collections.abc import Callable, Iterator, Sequence

import sympy as sp

from effluct.symbolic.language.definitions import Sizes

FIELDS = (sp.Symbol("γ1"), sp.Symbol("γ2"))

# For each function, what vanishes where it has a pole or a branch point.
_SINGULAR: dict[type, Callable[[sp.Expr], list[sp.Expr]]] = {
    sp.log: lambda x: [x],
    sp.tan: lambda x: [sp.cos(x)],
    sp.acosh: lambda x: [x - 1],
    **dict.fromkeys((sp.asin, sp.acos, sp.atanh), lambda x: [1 - x, 1 + x]),
}


def _factors(base: sp.Expr, power: sp.Expr) -> Iterator[sp.Expr]:
    """Expressions of which one vanishes wherever base^power is singular, sign change or not."""
    if base.is_Add and base.is_polynomial(*FIELDS) and not base.atoms(sp.Function, sp.NumberSymbol):
        base = sp.factor(base)
    for part in sp.Mul.make_args(base):
        inner, exponent = part.as_base_exp() if part.is_Pow else (part, sp.S.One)
        modulus = isinstance(inner, sp.Abs)
        if (modulus or exponent.is_even) and (exponent * power - 1).is_nonnegative:
            continue  # |x| and its higher powers have at most a kink
        if inner == base and not modulus:
            yield base
        else:
            yield from _factors(inner.args[0] if modulus else inner, sp.S.Zero)


def singularities_of(phi: sp.Expr, variables: Sequence[sp.Symbol] = FIELDS) -> tuple[sp.Expr, ...]:
    powers = []
    for node in dict.fromkeys(sp.preorder_traversal(phi)):
        if type(node) in _SINGULAR:
            powers += [(base, sp.S.Zero) for base in _SINGULAR[type(node)](node.args[0])]
        elif node.is_Pow and not (node.exp.is_Integer and node.exp > 0):
            powers.append(node.args)
    factors = (f for base, power in powers if base.has(*variables) for f in _factors(base, power))
    return tuple(factor for factor in dict.fromkeys(factors) if factor.has(*variables))


def may_recur(singularity: sp.Expr) -> bool:
    """Whether, being positive at the origin, it could vanish on a ray and turn positive again."""
    if Sizes({}).nodes(singularity) > 100:
        return True
    if singularity.is_polynomial(*FIELDS):
        (a, b), (_, c) = sp.hessian(singularity, FIELDS).tolist()
        if all(x.is_nonpositive for x in (a, c, b * b - a * c)):
            return False
    real = {field: sp.Dummy(real=True) for field in FIELDS}
    return not singularity.xreplace(real).is_positive

"""A cumulant generating function that the user supplies as a formula, and its domain."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import sympy as sp

from effluct.symbolic.errors import InputError, quoted
from effluct.symbolic.language.algebra import FUNCTIONS
from effluct.symbolic.language.definitions import Sizes
from effluct.symbolic.language.expressions import to_expression

FIELDS = (sp.Symbol("γ1"), sp.Symbol("γ2"))


@dataclass(frozen=True)
class Formula:
    """φ(FIELDS). Its domain is the piece around the origin in which none of the rest vanishes.

    Walls are the user's bounds. Singularities are read off the formula: beyond one it may still
    have real values, but no longer describes the process. `rounded` says that it held floats.
    """

    cgf: sp.Expr
    walls: tuple[sp.Expr, ...]
    singularities: tuple[sp.Expr, ...]
    rounded: bool = False


def read_formula(cgf: object, fields: Sequence[object], domain: object) -> Formula:
    names = [field.name if isinstance(field, sp.Symbol) else field for field in fields]
    if len(set(map(str, names))) != 2 or not all(isinstance(name, str) for name in names):
        raise InputError(f"gamma1, gamma2: expected two different symbols, got {quoted(fields)}")

    def convert(value: object, place: str) -> sp.Expr:
        expr = value if isinstance(value, sp.Expr) else to_expression(value, place)
        stray = sorted(s.name for s in expr.free_symbols if s.name not in names)
        if stray:
            raise InputError(
                f"{place}: {quoted(stray[0])} is neither {names[0]} nor {names[1]}; "
                "substitute a value for it first"
            )
        changes = {s: FIELDS[names.index(s.name)] for s in expr.free_symbols}
        changes |= {number: to_expression(number, place) for number in expr.atoms(sp.Float)}
        for theirs, name in ((sp.Abs, "abs"), (sp.Max, "max"), (sp.Min, "min")):
            expr = expr.replace(theirs, FUNCTIONS[name])
        return expr.xreplace(changes)

    phi = convert(cgf, "cgf")
    walls = tuple(convert(wall, "domain") for wall in _walls(domain, list(map(sp.Symbol, names))))
    for wall in walls:
        if not _at_origin(wall).is_positive:
            raise InputError("domain: must contain γ = (0, 0) in its interior")
    walls = tuple(wall / wall.xreplace(dict.fromkeys(FIELDS, sp.S.Zero)) for wall in walls)
    floats = isinstance(cgf, sp.Expr) and cgf.has(sp.Float)
    rounded = floats or any(min(abs(n.p), n.q) > 10**12 for n in phi.atoms(sp.Rational))
    return Formula(phi, walls, _singularities(phi), rounded)


def _at_origin(expr: sp.Expr) -> sp.Expr:
    return expr.xreplace(dict.fromkeys(FIELDS, sp.S.Zero)).evalf(30)


def _walls(domain: object, fields: Sequence[sp.Symbol]) -> list[sp.Expr]:
    if domain is None or domain is sp.true:
        return []
    if isinstance(domain, sp.And):
        return _walls(domain.args, fields)
    if isinstance(domain, sp.core.relational.Relational) and hasattr(domain, "gts"):
        if isinstance(domain.lts, sp.Abs):
            return [domain.gts - domain.lts.args[0], domain.gts + domain.lts.args[0]]
        return [domain.gts - domain.lts]
    if isinstance(domain, list | tuple):
        if len(domain) == 2 and all(isinstance(p, list | tuple) and len(p) == 2 for p in domain):
            return [
                sign * (field - to_expression(end, "domain"))
                for field, ends in zip(fields, domain, strict=True)
                for sign, end in zip((1, -1), ends, strict=True)
                if end is not None and end != -sign * float("inf")
            ]
        return [wall for part in domain for wall in _walls(part, fields)]
    raise InputError(
        "domain: expected SymPy inequalities, or ((low1, high1), (low2, high2)), "
        f"got {quoted(domain)}"
    )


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


def _singularities(phi: sp.Expr) -> tuple[sp.Expr, ...]:
    powers = []
    for node in dict.fromkeys(sp.preorder_traversal(phi)):
        if type(node) in _SINGULAR:
            powers += [(base, sp.S.Zero) for base in _SINGULAR[type(node)](node.args[0])]
        elif node.is_Pow and not (node.exp.is_Integer and node.exp > 0):
            powers.append(node.args)
    factors = (f for base, power in powers if base.has(*FIELDS) for f in _factors(base, power))
    return tuple(factor for factor in dict.fromkeys(factors) if factor.has(*FIELDS))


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


def gaussian_cgf(
    means: Sequence[sp.Expr], covariance: sp.Matrix, fields: Sequence[sp.Expr]
) -> sp.Expr:
    """φ = γ·⟨σ⟩ + γ·Cγ/2."""
    gamma = sp.Matrix(fields)
    return gamma.dot(sp.Matrix(means)) + gamma.dot(covariance * gamma) / 2

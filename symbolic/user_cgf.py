"""A cumulant generating function that the user supplies as a formula, and its domain."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from effluct.symbolic.algebra import Abs
from effluct.symbolic.errors import InputError, quoted
from effluct.symbolic.expressions import to_expression

FIELDS = (sp.Dummy("gamma1"), sp.Dummy("gamma2"))


@dataclass(frozen=True)
class Formula:
    """φ(FIELDS). The domain is where all `walls` and `singularities` are positive.

    Walls are the user's bounds. Singularities are read off the formula: beyond one it may still
    have real values, but no longer describes the process.
    """

    cgf: sp.Expr
    walls: tuple[sp.Expr, ...]
    singularities: tuple[sp.Expr, ...]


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
        return expr.replace(sp.Abs, Abs).xreplace(changes)

    phi = convert(cgf, "cgf")
    walls = tuple(convert(wall, "domain") for wall in _walls(domain, list(map(sp.Symbol, names))))
    for wall in walls:
        if not _at_origin(wall).is_positive:
            raise InputError("domain: must contain γ = (0, 0) in its interior")
    walls = tuple(wall / wall.xreplace(dict.fromkeys(FIELDS, sp.S.Zero)) for wall in walls)
    return Formula(phi, walls, _singularities(phi))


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


def _singularities(phi: sp.Expr) -> tuple[sp.Expr, ...]:
    bases = {log.args[0] for log in phi.atoms(sp.log)}
    bases |= {p.base for p in phi.atoms(sp.Pow) if not (p.exp.is_Integer and p.exp > 0)}
    factors = set()
    for base in bases:
        if base.has(*FIELDS):
            polynomial = base.is_polynomial(*FIELDS) and not base.atoms(
                sp.Function, sp.NumberSymbol
            )
            parts = sp.Mul.make_args(sp.factor(base)) if polynomial else [base]
            factors |= {part.as_base_exp()[0] if polynomial else part for part in parts}
    signed = []
    for factor in sorted((f for f in factors if f.has(*FIELDS)), key=sp.default_sort_key):
        value = _at_origin(factor)
        if not (value.is_positive or value.is_negative):
            raise InputError("cgf: the formula is singular at γ = (0, 0); rewrite it so it is not")
        signed.append(factor if value.is_positive else -factor)
    return tuple(signed)


def gaussian_cgf(
    means: Sequence[sp.Expr], covariance: sp.Matrix, fields: Sequence[sp.Expr]
) -> sp.Expr:
    """φ = γ·⟨σ⟩ + γ·Cγ/2."""
    gamma = sp.Matrix(fields)
    return gamma.dot(sp.Matrix(means)) + gamma.dot(covariance * gamma) / 2

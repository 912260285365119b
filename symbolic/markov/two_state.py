"""Closed forms for any 2 × 2 generator or propagator, from the Cayley–Hamilton theorem."""

import sympy as sp


def splitting(matrix: sp.Matrix) -> sp.Expr:
    """K = sqrt(tr² − 4 det), the gap between the eigenvalues, written without a cancellation."""
    return sp.sqrt((matrix[0, 0] - matrix[1, 1]) ** 2 + 4 * matrix[0, 1] * matrix[1, 0])


def perron_root(matrix: sp.Matrix, gap: sp.Expr) -> sp.Expr:
    """The larger eigenvalue (tr + K)/2, where `gap` stands for K. For Q this is ρ, Eq. (A11)."""
    return (matrix.trace() + gap) / 2


def relaxation(generator: sp.Matrix, gap: sp.Expr, relaxed: sp.Expr) -> sp.Matrix:
    """exp((L − λ)T) = 1 + (1 − Z)(L − λ)/K, with λ the Perron root and Z = exp(−KT).

    `relaxed` stands for 1 − Z. The factor exp(λT) is left out, because it overflows in a slow
    cycle while this matrix does not.
    """
    half_difference = (generator[0, 0] - generator[1, 1]) / 2
    shifted = sp.Matrix(generator)
    shifted[0, 0], shifted[1, 1] = half_difference - gap / 2, -half_difference - gap / 2
    return sp.eye(2) + shifted.applyfunc(lambda entry: relaxed / gap * entry)


def positive_relaxation(
    escape: sp.Expr, faster: sp.Expr, away: sp.Expr, back: sp.Expr, duration: sp.Expr
) -> tuple[tuple[tuple[sp.Symbol, sp.Expr], ...], list[sp.Expr]]:
    """K, λ and the entries of `relaxation`, after some definitions, with no sum that cancels.

    The generator is [[−escape, back], [away, −escape − faster]], with `faster` not negative.
    """
    gap, large, small, decay, share = sp.symbols("K large small Z share")
    definitions = (
        (gap, splitting(sp.Matrix([[0, back], [away, -faster]]))),
        (large, (gap + faster) / 2),
        (small, away * back / large),
        (decay, sp.exp(-gap * duration)),
        (share, -sp.Function("expm1")(-gap * duration) / gap),
    )
    stay, leave = (large + small * decay) / gap, (small + large * decay) / gap
    return definitions, [gap, small - escape, stay, back * share, away * share, leave]

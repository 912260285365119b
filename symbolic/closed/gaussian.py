"""The Gaussian J that follows from an Onsager matrix, and its first correction.

With a_i = γ_i F_i and b_i = (1 + γ_i) F_i, the fluctuation theorem leaves, to third order,

    φ = Σ L_ik a_i b_k + Σ [a_i N_i(b) − b_i N̂_i(a)]

where ⟨σ_i⟩ = F_i [Σ L_ik F_k + N_i(F)] with a quadratic N_i. N̂_i is for the reversed driving.
"""

from collections.abc import Sequence
from functools import cached_property

import sympy as sp

from effluct.symbolic.closed.forms import PAIRS, Quadratics, symmetric
from effluct.symbolic.rewrite.glossary import Glossary
from effluct.symbolic.rewrite.shorten import product

Pair = Sequence[sp.Expr]

_BOTH, _QUARTER = (0, 1), sp.Rational(1, 4)


def from_moments(
    means: Pair, C: sp.Matrix, eta: sp.Symbol, rank_one: bool
) -> dict[str, sp.Expr | None]:
    """J and its landmarks for a quadratic φ, Eq. (28), before L is put in for the moments."""

    def along(x: sp.Expr, y: int) -> sp.Expr:
        variance = x**2 * C[0, 0] + 2 * x * y * C[0, 1] + y**2 * C[1, 1]
        return (x * means[0] + y * means[1]) ** 2 / (2 * variance)

    results = {"J": along(eta, 1), "J_rev": along(sp.S.One, 1), "J_inf": along(sp.S.One, 0)}
    if rank_one:
        return results
    field = C.adjugate() * sp.Matrix(means)  # parallel to the minimiser of φ
    peak = sp.expand(field.dot(means)) / (2 * C.det())
    return results | {"eta_star": field[0] / field[1], "I_origin": peak}


class Gaussian:
    """The same in terms of the Onsager matrix L, the forces, and the `means` ⟨σ1⟩ and ⟨σ2⟩."""

    def __init__(
        self, L: sp.Matrix, forces: Pair, means: Pair, eta: sp.Symbol, names: Glossary
    ) -> None:
        self._L, self._forces, self._means, self._eta, self._names = L, forces, means, eta, names
        mixed = product(sp.S.Half, L[0, 1] + L[1, 0])
        (F1, F2), S = forces, symmetric([L[0, 0], mixed, L[1, 1]])
        self._S, self.determinant = S, S[0, 0] * S[1, 1] - S[0, 1] ** 2
        self._width = sp.Add(
            eta**2 * L[0, 0] * F1**2, product(2, eta, S[0, 1], F1, F2), L[1, 1] * F2**2
        )

    def results(self, rank_one: bool) -> dict[str, sp.Expr | None]:
        """J, Eq. (28), and its landmarks. A covariance of `rank_one` leaves J without a peak."""
        (F1, F2), L, (first, second) = self._forces, self._L, self._means
        results = {
            "coupling": product(self._S[0, 1], 1 / sp.sqrt(L[0, 0] * L[1, 1])),
            "J": product(_QUARTER, (self._eta * first + second) ** 2, 1 / self._width),
            "eta_star": None if rank_one else sp.S.One,
            "J_rev": product(_QUARTER, first + second),
            "J_inf": product(_QUARTER, (L[0, 0] * F1 + L[0, 1] * F2) ** 2, 1 / L[0, 0]),
        }
        results["I_origin"] = results["J_rev"]
        if not (L.is_symmetric() or rank_one):
            one, two = self._peak
            results["eta_star"] = F2 * one / (F1 * two)
            gain = 1 + product(sp.S.Half, self._asymmetry, L[0, 1] - L[1, 0])
            results["I_origin"] = product(results["J_rev"], gain)
        return results

    @cached_property
    def _asymmetry(self) -> sp.Expr:
        L = self._L
        value = product(
            2, L[0, 1] - L[1, 0], 1 / (4 * L[0, 0] * L[1, 1] - (2 * self._S[0, 1]) ** 2)
        )
        return self._names.name(value, "A r", "asymmetry of the Onsager matrix")

    @cached_property
    def _peak(self) -> Pair:
        """−2a at the minimum of the Gaussian φ."""
        (F1, F2), S, r = self._forces, self._S, self._asymmetry
        return F1 + r * (S[0, 1] * F1 + S[1, 1] * F2), F2 - r * (S[0, 0] * F1 + S[0, 1] * F2)

    def _named_pair(self, values: Pair, heads: str, meaning: str) -> list[sp.Expr]:
        return [self._names.name(values[i], heads, meaning, str(i + 1)) for i in _BOTH]

    def J_correction(self, forward: Quadratics, backward: Quadratics) -> sp.Expr:
        """To first order the minimum moves by the third-order part of φ at the Gaussian one."""
        (F1, F2), eta, (first, second) = self._forces, self._eta, self._means
        field = product(-sp.S.Half, eta * first + second, 1 / self._width)
        field = self._names.name(field, "gamma xi", "the field that gives the Gaussian J")
        a = self._named_pair([eta * field * F1, field * F2], "x u", "the fields times the forces")
        b = self._named_pair([a[0] + F1, a[1] + F2], "y v", "the same plus the forces")
        return -_third_order(a, b, forward, backward)

    def eta_star_correction(self, forward: Quadratics, backward: Quadratics) -> sp.Expr:
        """One Newton step from the Gaussian minimum."""
        (F1, F2), S = self._forces, self._S
        peak = [product(-sp.S.Half, x) for x in self._peak]
        a = self._named_pair(peak, "X U", "the fields times the forces, at the peak")
        b = self._named_pair([a[0] + F1, a[1] + F2], "Y V", "the same plus the forces")
        x, y = sp.symbols("x:2", cls=sp.Dummy), sp.symbols("y:2", cls=sp.Dummy)
        third = _third_order(x, y, forward, backward)
        at = dict(zip((*x, *y), (*a, *b), strict=True))
        slopes = [(third.diff(x[i]) + third.diff(y[i])).xreplace(at) for i in _BOTH]
        G1, G2 = self._named_pair(slopes, "G H", "gradient of the third order of φ there")
        turn = (S[0, 0] * a[0] + S[0, 1] * a[1]) * G2 - (S[0, 1] * a[0] + S[1, 1] * a[1]) * G1
        return product(sp.S.Half, F2 / F1, turn, a[1] ** -2, 1 / self.determinant)


def _third_order(a: Pair, b: Pair, forward: Quadratics, backward: Quadratics) -> sp.Expr:
    def quadratic(row: Pair, x: Pair) -> sp.Expr:
        return sp.Add(*(c * x[i] * x[k] for c, (i, k) in zip(row, PAIRS, strict=True)))

    return sp.Add(
        *(a[i] * quadratic(forward[i], b) - b[i] * quadratic(backward[i], a) for i in _BOTH)
    )

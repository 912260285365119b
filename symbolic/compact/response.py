"""Close to equilibrium, compactly: the Onsager matrix, the Gaussian J, and their first correction.

With a_i = γ_i F_i and b_i = (1 + γ_i) F_i, the fluctuation theorem leaves, to third order,

    φ = Σ L_ik a_i b_k + Σ [a_i N_i(b) − b_i N̂_i(a)]

where ⟨σ_i⟩ = F_i [Σ L_ik F_k + N_i(F)] with a quadratic N_i. N̂_i is for the reversed driving.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import sympy as sp

from effluct.symbolic.closed_forms.cycle_expansion import PAIRS
from effluct.symbolic.closed_forms.forces import unfolded
from effluct.symbolic.closed_forms.formulas import symmetric
from effluct.symbolic.closed_forms.two_state_cumulants import BOTH
from effluct.symbolic.compact.channels import Channel, Channels, Observable
from effluct.symbolic.compact.formulas import Cumulants, glossary_of
from effluct.symbolic.compact.steady import Steady
from effluct.symbolic.compact.two_state_cycle import TwoStateCycle
from effluct.symbolic.language.definitions import needed, written_out
from effluct.symbolic.markov.machine import Machine, jumps, long_time_increments
from effluct.symbolic.model.base import controls_during, entropy_forms
from effluct.symbolic.rewrite.glossary import Glossary
from effluct.symbolic.rewrite.shorten import length, product
from effluct.symbolic.rewrite.slopes import Slopes

Pair = Sequence[sp.Expr]


class Response:
    """`numbers` is the Onsager matrix of a machine that has no closed form for it."""

    def __init__(
        self,
        machine: Machine,
        forces: Pair,
        eta: sp.Symbol,
        numbers: sp.Matrix | None,
        names: Glossary | None = None,
    ) -> None:
        self.machine, self.forces, self._eta = machine, forces, eta
        self._off = dict.fromkeys(forces, sp.S.Zero)
        self._resting = machine.with_parameters(**{force.name: 0 for force in forces})
        self.names = names or glossary_of(self._resting, [eta])
        self.engine: Steady | TwoStateCycle | None = None
        self.onsager = sp.ImmutableMatrix(self._onsager() if numbers is None else numbers)
        L, meaning = dict[tuple[int, int], sp.Expr](), "Onsager coefficients"
        self.symbols = {
            (i, k): self.names.symbol("L", f"{i + 1}{k + 1}") for i in BOTH for k in BOTH
        }
        for cell, symbol in self.symbols.items():
            value = self.onsager[cell]
            if cell == (1, 0) and value == self.onsager[0, 1]:
                L[cell] = L[0, 1]
            elif value != 0 and (numbers is not None or length(value) > 1):
                L[cell] = self.names.record(value, symbol, meaning)
            else:
                L[cell] = value
        self.L = sp.Matrix(2, 2, lambda i, k: L[i, k])
        self.is_symmetric = self.onsager[0, 1] == self.onsager[1, 0]
        self._S = (self.L + self.L.T).applyfunc(lambda x: product(sp.S.Half, x))
        self._determinant = self._S[0, 0] * self._S[1, 1] - self._S[0, 1] ** 2
        self.tight = not self.names.probe.sign(self._determinant)
        if numbers is not None:  # ten digits cannot tell a smaller determinant from zero
            self.tight = self.names.probe.sign(self._determinant - L[0, 0] * L[1, 1] / 10**9) <= 0
        self.results = self._gaussian()

    def _at_rest(self, expr: sp.Expr) -> sp.Expr:
        """At equilibrium, with only those parameters written out that depend on the forces."""
        moving: dict[sp.Symbol, sp.Expr] = {}
        for symbol, value in needed([expr], self.names.derived).items():
            if value.has(*self.forces, *moving):
                moving[symbol] = value
        return written_out(expr, moving).xreplace(self._off)

    def _onsager(self) -> sp.Matrix:
        channels = Channels(self.machine, self.names, self._at_rest)
        self.engine = engine = (Steady if self.machine.is_steady else TwoStateCycle)(channels)
        fluxes = [self._flux(i) for i in BOTH]
        scale = 1 if self.machine.is_steady else 1 / channels.period
        entries = {(i, k): engine.onsager(fluxes[i], fluxes[k]) for i, k in PAIRS}
        entries[1, 0] = entries[0, 1]
        if not self.is_reversible:
            entries[1, 0] = engine.onsager(fluxes[1], fluxes[0])
        return sp.Matrix(2, 2, lambda i, k: self.names.tidy(product(entries[i, k], scale)))

    def _flux(self, i: int) -> Observable:
        """σ_i per unit of its force."""
        machine, form = self.machine, entropy_forms(self.machine)[i]

        def slope(expr: sp.Expr) -> sp.Expr:
            return unfolded(machine, expr).diff(self.forces[i]).xreplace(self._off)

        def step(channel: Channel) -> sp.Expr:
            jump = jumps(machine)[2 * channel.transition + (channel.sign < 0)]
            steps, controls = (
                long_time_increments(jump, machine.is_steady),
                controls_during(machine, channel.stroke - 1),
            )
            terms = (
                slope(factor) * channel.steps[name]
                + self._at_rest(factor) * slope(steps[name].xreplace(controls))
                for name, factor in form.items()
                if name in steps
            )
            return sp.Add(*terms)

        return Observable(f"sigma{i + 1}", step, f"σ{i + 1} per unit of its force")

    def _gaussian(self) -> dict[str, sp.Basic | None]:
        (F1, F2), L, S, eta = self.forces, self.L, self._S, self._eta
        fluxes = [L[i, 0] * F1 + L[i, 1] * F2 for i in BOTH]
        means = [product(force, flux) for force, flux in zip(self.forces, fluxes, strict=True)]
        meaning = "mean entropy productions"
        self._means = [self.names.name(means[i], "sigmabar s", meaning, str(i + 1)) for i in BOTH]
        first, second = self._means
        self._width = sp.Add(
            eta**2 * L[0, 0] * F1**2, product(2, eta, S[0, 1], F1, F2), L[1, 1] * F2**2
        )
        results = {
            "onsager": self.onsager,
            "means": sp.ImmutableMatrix(means),
            "covariance": symmetric(
                [product(2, self.forces[i], self.forces[k], S[i, k]) for i, k in PAIRS]
            ),
            "coupling": product(S[0, 1], 1 / sp.sqrt(L[0, 0] * L[1, 1])),
            "J": product(sp.Rational(1, 4), (eta * first + second) ** 2, 1 / self._width),
            "eta_macro": -second / first,
            "eta_star": None if self.tight else sp.S.One,
            "J_rev": product(sp.Rational(1, 4), first + second),
            "J_inf": product(sp.Rational(1, 4), fluxes[0] ** 2, 1 / L[0, 0]),
        }
        results["I_origin"] = results["J_rev"]
        if not (self.is_symmetric or self.tight):
            one, two = self._peak
            results["eta_star"] = F2 * one / (F1 * two)
            gain = 1 + product(sp.S.Half, self._asymmetry, L[0, 1] - L[1, 0])
            results["I_origin"] = product(results["J_rev"], gain)
        undefined = (sp.nan, sp.zoo)  # as where a flux vanishes for all parameters
        return {k: None if v is None or v.has(*undefined) else v for k, v in results.items()}

    @cached_property
    def _asymmetry(self) -> sp.Expr:
        L = self.L
        value = product(
            2, L[0, 1] - L[1, 0], 1 / (4 * L[0, 0] * L[1, 1] - (L[0, 1] + L[1, 0]) ** 2)
        )
        return self.names.name(value, "A r", "asymmetry of the Onsager matrix")

    @cached_property
    def _peak(self) -> Pair:
        """−2a at the minimum of the Gaussian φ."""
        (F1, F2), S, r = self.forces, self._S, self._asymmetry
        return F1 + r * (S[0, 1] * F1 + S[1, 1] * F2), F2 - r * (S[0, 0] * F1 + S[0, 1] * F2)

    def _second_order(self, machine: Machine, heads: str, words: str) -> list[list[sp.Expr]]:
        """For each flux, the coefficients of F1², F1 F2 and F2²."""
        exact = Cumulants(machine, glossary_of(machine))
        means = [exact.cumulant([form]) for form in entropy_forms(machine)]
        slopes, rows = Slopes(exact.names, self.names, self.forces), list[list[sp.Expr]]()
        for i, mean in enumerate(means):
            rows.append(row := [])
            for pair in PAIRS:
                order = sorted((i, *pair))
                value = slopes.at_zero(mean, *(self.forces[k] for k in order))
                repeats = math.prod(math.factorial(order.count(k)) for k in BOTH)
                index = "".join(str(k + 1) for k in (i, *pair))
                row.append(
                    self.names.name(product(value, sp.Rational(1, repeats)), heads, words, index)
                )
        return rows

    @cached_property
    def _coefficients(self) -> tuple[list[list[sp.Expr]], list[list[sp.Expr]]]:
        forward = self._second_order(self._resting, "M N", "response of second order")
        if self.is_reversible:
            return forward, forward
        words = "the same under reversed driving"
        return forward, self._second_order(self._resting.reversed(), "Mhat Nhat", words)

    @property
    def coefficients(self) -> list[sp.Expr]:
        return [c for rows in self._coefficients for row in rows for c in row]

    @property
    def is_reversible(self) -> bool:
        return not isinstance(self.engine, TwoStateCycle) or self.engine.is_symmetric

    def _third_order(self, a: Pair, b: Pair) -> sp.Expr:
        def quadratic(row: Pair, x: Pair) -> sp.Expr:
            return sp.Add(*(c * x[i] * x[k] for c, (i, k) in zip(row, PAIRS, strict=True)))

        forward, backward = self._coefficients
        return sp.Add(
            *(a[i] * quadratic(forward[i], b) - b[i] * quadratic(backward[i], a) for i in BOTH)
        )

    def _named_pair(self, values: Pair, heads: str, meaning: str) -> list[sp.Expr]:
        return [self.names.name(values[i], heads, meaning, str(i + 1)) for i in BOTH]

    @cached_property
    def J_correction(self) -> sp.Expr | None:
        """To first order the minimum moves by the third-order part of φ at the Gaussian one."""
        if self.engine is None or self.results["J"] is None:
            return None
        (F1, F2), eta, (first, second) = self.forces, self._eta, self._means
        field = product(-sp.S.Half, eta * first + second, 1 / self._width)
        field = self.names.name(field, "gamma xi", "the field that gives the Gaussian J")
        a = self._named_pair([eta * field * F1, field * F2], "x u", "the fields times the forces")
        b = self._named_pair([a[0] + F1, a[1] + F2], "y v", "the same plus the forces")
        return -self._third_order(a, b)

    @cached_property
    def eta_star_correction(self) -> sp.Expr | None:
        """One Newton step from the Gaussian minimum."""
        if self.engine is None or self.tight:
            return None
        if self.is_reversible:
            return sp.S.Zero
        (F1, F2), S = self.forces, self._S
        peak = [product(-sp.S.Half, x) for x in self._peak]
        a = self._named_pair(peak, "X U", "the fields times the forces, at the peak")
        b = self._named_pair([a[0] + F1, a[1] + F2], "Y V", "the same plus the forces")
        x, y = sp.symbols("x:2", cls=sp.Dummy), sp.symbols("y:2", cls=sp.Dummy)
        third, at = self._third_order(x, y), dict(zip((*x, *y), (*a, *b), strict=True))
        slopes = [(third.diff(x[i]) + third.diff(y[i])).xreplace(at) for i in BOTH]
        G1, G2 = self._named_pair(slopes, "G H", "gradient of the third order of φ there")
        turn = (S[0, 0] * a[0] + S[0, 1] * a[1]) * G2 - (S[0, 1] * a[0] + S[1, 1] * a[1]) * G1
        return product(sp.S.Half, F2 / F1, turn, a[1] ** -2, 1 / self._determinant)

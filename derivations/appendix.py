"""The appendix of the paper: trace, determinant, mean work and heat, and the limiting slope."""

from itertools import product

import mpmath as mp
import sympy as sp
from page import Page, agree
from sympy import Symbol, cosh, exp, sinh

import effluct

h0, a, g1, g2 = sp.symbols("h0 a gamma1 gamma2")
SIGNS, BATHS, STROKE = (-1, 1), "ch", {-1: 1, 1: 2}
beta = {nu: Symbol(f"beta_{nu}") for nu in BATHS}
omega = {(nu, e): Symbol(f"omega_{nu}{STROKE[e]}") for nu in BATHS for e in SIGNS}
length = {e: Symbol(f"t{STROKE[e]}") for e in SIGNS}
h = {e: h0 + e * a for e in SIGNS}
PAIRS = list(product(BATHS, BATHS))

# Rates ω exp(−βhσ) with a free ω in each stroke cover the Fermi, Bose and Arrhenius laws at once.
# The values are those of point II, with Fermi rates.
fermi = {
    omega[nu, e].name: (4 if (nu == "c") == (e < 0) else sp.Rational(1, 4))
    / (2 * cosh(beta[nu] * h[e]))
    for nu, e in omega
}
point = {"h0": 1, "a": sp.Rational(1, 2), "beta_c": sp.Rational(5, 4), "beta_h": sp.Rational(3, 4)}
machine = effluct.Machine(
    parameters={**point, "t1": 0.3, "t2": 0.7, **{n: v.subs(point) for n, v in fermi.items()}},
    states={"up": "-h", "down": "h"},
    reservoirs={"cold": {"beta": "beta_c"}, "hot": {"beta": "beta_h"}},
    transitions=[
        {
            "from": "up",
            "to": "down",
            "reservoir": name,
            "forward": f"w_{nu} * exp(-beta_{nu}*h)",
            "backward": f"w_{nu} * exp(beta_{nu}*h)",
        }
        for name, nu in (("cold", "c"), ("hot", "h"))
    ],
    protocol=[
        {"duration": length[e], "set": {"h": h[e], "w_c": omega["c", e], "w_h": omega["h", e]}}
        for e in SIGNS
    ],
    efficiency={"mode": "refrigerator"},
)
d = effluct.derive(machine, currents=("work", "heat_cold"))


def relaxation_rate(e: int, factor: int) -> sp.Expr:
    """k±. The paper prints it with factor 2; it should be 1."""
    return factor * sum(2 * omega[nu, e] * cosh(beta[nu] * h[e]) for nu in BATHS)


def levi_civita(mu: str, nu: str) -> int:
    return (mu == "c") - (nu == "c")


def gap_squared(e: int, factor: int) -> sp.Expr:
    return relaxation_rate(e, factor) ** 2 + 4 * sum(
        omega[mu, e]
        * omega[nu, e]
        * (
            cosh(h[e] * (beta[mu] - beta[nu] - 2 * g2 * levi_civita(mu, nu)))
            - cosh(h[e] * (beta[mu] - beta[nu]))
        )
        for mu, nu in PAIRS
    )


def trace_bracket(K: dict[int, sp.Expr], Z: dict[int, sp.Expr]) -> sp.Expr:
    """tr Q without its prefactor sqrt(z+ z− / Z+ Z−)."""
    C = 0
    for mu, nu in PAIRS:
        plus, minus, weight = beta[mu] + beta[nu], beta[mu] - beta[nu], omega[mu, -1] * omega[nu, 1]
        cold = (mu == "c") + (nu == "c")
        C += weight * (cosh(plus * h0 - minus * a) - cosh(minus * h0 - plus * a))
        C += (
            2
            * weight
            * cosh(
                (plus - 2 * g2 * cold + 4 * g1) * a - (minus - 2 * g2 * levi_civita(mu, nu)) * h0
            )
        )
    both = K[1] * K[-1]
    return 1 + Z[1] * Z[-1] + (1 - Z[1]) * (1 - Z[-1]) * (2 * C - both) / (2 * both)


def means(k: dict[int, sp.Expr], z: dict[int, sp.Expr]) -> tuple[sp.Expr, sp.Expr]:
    """⟨w⟩ and ⟨q_c⟩ per period."""
    relaxed, both = (1 - z[1]) * (1 - z[-1]) / (1 - z[1] * z[-1]), k[1] * k[-1]
    plus, minus = beta["c"] + beta["h"], beta["c"] - beta["h"]
    work = sum(
        omega[mu, -1] * omega[nu, 1] * sinh((beta[mu] + beta[nu]) * a - (beta[mu] - beta[nu]) * h0)
        for mu, nu in PAIRS
    )
    leak = sum(
        (relaxed / k[e] ** 2 - length[e] / k[e])
        * omega["c", e]
        * omega["h", e]
        * h[e]
        * sinh(minus * h[e])
        for e in SIGNS
    )
    pumped = 2 * a * omega["c", -1] * omega["c", 1] * sinh(2 * beta["c"] * a) + sum(
        e * omega["c", e] * omega["h", -e] * h[e] * sinh(plus * a + e * minus * h0) for e in SIGNS
    )
    return 8 * a * relaxed / both * work, 4 * leak - 4 * relaxed / both * pumped


def ours(name: str) -> dict[int, Symbol]:
    return {e: Symbol(f"{name}_{STROKE[e]}") for e in SIGNS}


def unfolded(expr: sp.Expr, *kept: str) -> sp.Expr:
    """With effluct's named definitions written out, except for some."""
    for symbol, value in reversed(list(d.definitions.items())):
        if symbol.name.partition("_")[0] not in kept:
            expr = expr.xreplace({symbol: value})
    return expr


def identically_zero(expr: sp.Expr) -> bool:
    """Exact: each exponential becomes a variable, which leaves a rational function to reduce."""
    expr = expr.rewrite(cosh, exp).rewrite(sinh, exp)
    variables: dict[sp.Expr, sp.Expr] = {}

    def as_powers(argument: sp.Expr) -> sp.Expr:
        terms = sp.expand(argument).as_coefficients_dict().items()
        return sp.Mul(*(variables.setdefault(term, sp.Dummy()) ** n for term, n in terms))

    expr = expr.replace(exp, as_powers)
    return bool(sp.QQ.frac_field(*expr.free_symbols, sp.Dummy()).from_sympy(expr) == 0)


page = Page(__file__, "The appendix")
page.text(
    "The work and heat statistics of the two-step cycle, derived by effluct and compared with the "
    "appendix of Verley et al. (2014). The rates are ω exp(−βhσ) with a free ω for each reservoir "
    "and stroke, so the results hold for every rate law."
)
page.text(
    "## With k± corrected\n\nEach line is an identity in all parameters and fields, proved "
    "symbolically."
)
k = {e: relaxation_rate(e, 1) for e in SIGNS}
z = {e: exp(-length[e] * k[e]) for e in SIGNS}
K, Z, g = ours("K"), ours("Z"), ours("g")
page.claim(
    all(identically_zero(unfolded(ours("k")[e]) - k[e]) for e in SIGNS),
    "k± = Σ k_ν(h±, σ), with no factor 2.",
)
page.claim(
    all(identically_zero(unfolded(K[e]) ** 2 - gap_squared(e, 1)) for e in SIGNS),
    "K± is the paper's.",
)
page.claim(
    sp.expand(unfolded(d.determinant).exp - sp.powsimp(z[1] * z[-1]).exp.rewrite(exp)) == 0,
    "det Q = z⁺z⁻.",
)
page.claim(
    all(
        identically_zero(unfolded(g[e] ** 2 * Z[e], "K", "k") - unfolded(ours("z")[e], "k"))
        for e in SIGNS
    )
    and identically_zero(unfolded(d.trace, "K", "Z", "g") - g[1] * g[-1] * trace_bracket(K, Z)),
    "tr Q is the paper's.",
)
for name, current, printed in zip(
    ("⟨w⟩", "⟨q_c⟩"), ("work", "heat_cold"), means(k, z), strict=True
):
    verdict = effluct.check(machine, f"(t1 + t2) * mean({current}) == {printed}")
    page.claim(verdict.method == "symbolic", f"{name} is the paper's.")
x = Symbol("x", positive=True)
in_x = sp.expand(unfolded(d.trace, "P").subs(g1, sp.log(x) / (4 * a)))
page.claim(
    identically_zero(
        in_x
        - in_x.coeff(x, 0)
        - x * Symbol("P_21_1") * Symbol("P_12_2")
        - Symbol("P_12_1") * Symbol("P_21_2") / x
    )
    and not any(d.expand(s).has(g1) for s in in_x.free_symbols - {x}),
    "tr Q = A + B exp(4aγ₁) + B′ exp(−4aγ₁), where B and B′ are products of positive transition "
    "weights and nothing else depends on γ₁. So the slope of φ_c(γ₁, 0) tends to ±4a.",
)

page.text(
    "## As printed\n\nOne point is enough to refute an identity. This is point II, at 30 digits."
)
k = {e: relaxation_rate(e, 2) for e in SIGNS}
z = {e: exp(-length[e] * k[e]) for e in SIGNS}
K = {e: sp.sqrt(gap_squared(e, 2)) for e in SIGNS}
Z = {e: exp(-length[e] * K[e]) for e in SIGNS}
as_printed = (
    sp.sqrt(z[1] * z[-1] / (Z[1] * Z[-1])) * trace_bracket(K, Z),
    z[1] * z[-1],
    *means(k, z),
)
for name, right, wrong in zip(
    ("tr Q at γ = 0", "det Q", "⟨w⟩", "⟨q_c⟩"),
    (d.trace, d.determinant, *d.means),
    as_printed,
    strict=True,
):
    values = [d.evaluate(expr, 30, gamma1=0, gamma2=0) for expr in (right, wrong)]
    page.claim(
        abs(values[1] / values[0] - 1) > 0.01,
        f"{name} is {mp.nstr(values[0], 12)}; the printed formula gives {mp.nstr(values[1], 12)}.",
    )
far = [d.evaluate(d.cgf, 30, gamma1=gamma, gamma2=0) for gamma in (100, 101)]
page.claim(
    abs(far[1] - far[0] - 2) < 1e-12 and far[0] > 100,
    f"4a = 2 is the limiting slope and not the limit: φ_c(100, 0) = {mp.nstr(far[0], 12)} and "
    f"φ_c(101, 0) = {mp.nstr(far[1], 12)}.",
)
page.text(
    "## In compact form\n\nStrokes 1 and 2 are the paper's − and +, and γ₁ and γ₂ count the work "
    "and the heat from the cold reservoir. For Fermi rates each g is just the coupling Γ."
)
compact = d.compact()
k = {e: relaxation_rate(e, 1) for e in SIGNS}
z = {e: exp(-length[e] * k[e]) for e in SIGNS}
K = {e: sp.sqrt(gap_squared(e, 1)) for e in SIGNS}
Z = {e: exp(-length[e] * K[e]) for e in SIGNS}
printed = sp.sqrt(z[1] * z[-1] / (Z[1] * Z[-1])) * trace_bracket(K, Z)
values = [compact.evaluate(expr, 40, gamma1=0.3, gamma2=-0.7) for expr in (compact.trace, printed)]
page.claim(
    agree(*values, 39),
    "The means below are those proved above. The trace is the paper's to 39 digits at point II "
    "and γ = (0.3, −0.7).",
)
page.text(compact.markdown())
page.finish()

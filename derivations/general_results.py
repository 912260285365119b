"""The paper's results for any machine."""

import mpmath as mp
import sympy as sp
from page import Page, agree
from paper import three_step, two_state

import effluct

mp.mp.dps = 80
page = Page(__file__, "The general results")

page.text("## The Gaussian rate function\n\nProved symbolically.")
near = effluct.derive(two_state("I")).near_equilibrium()
eta, (m1, m2, c11, c12, c22) = near.eta, sp.symbols("m_1 m_2 C_11 C_12 C_22")
gamma, width = sp.Symbol("gamma"), eta**2 * c11 + 2 * eta * c12 + c22
phi = gamma * (eta * m1 + m2) + gamma**2 * width / 2
from_means = (eta * m1 + m2) ** 2 / (2 * width)
from_covariance = (eta * c11 + (1 + eta) * c12 + c22) ** 2 / (8 * width)
page.claim(
    sp.cancel(phi.subs(gamma, sp.solve(phi.diff(gamma), gamma)[0]) + from_means)
    == 0
    == sp.cancel(near.J - from_means),
    f"Minimising a quadratic φ(γη, γ) gives $J = {sp.latex(from_means)}$, as does effluct.",
)
in_onsager = (near.J - from_covariance).subs(
    {s: near.definitions[s] for s in (m1, m2, c11, c12, c22)}
)
page.claim(
    sp.cancel(in_onsager.subs("L_21", "L_12")) == 0 != sp.cancel(in_onsager),
    "With a symmetric Onsager matrix, though not in general, this is "
    f"${sp.latex(from_covariance)}$.",
)

page.text("## Forward and reversed driving")
s1, s2, rate = sp.Symbol("sigma_1"), sp.Symbol("sigma_2"), sp.Function("I")
mirrored = rate(-s1, -s2) - s1 - s2  # Î(σ), by the fluctuation theorem
slopes = sp.symbols("I_1 I_2")
local = mirrored.replace(rate, lambda x, y: slopes[0] * x + slopes[1] * y)
page.claim(
    sp.cancel(local.diff(s1) / local.diff(s2) - (1 + slopes[0]) / (1 + slopes[1])) == 0,
    "Symbolically, the fluctuation theorem gives η̂* = (1 + ∂₁I)/(1 + ∂₂I) at the origin.",
)
page.claim(
    mirrored.subs(s2, -s1) == rate(-s1, s1),
    "Symbolically, Î(σ, −σ) = I(−σ, σ). Minimising over σ gives J(1) = Ĵ(1).",
)
page.text("The rest is checked in numbers only, on the three-step cycle.")
forward, backward = (effluct.solve(m, digits=70) for m in (three_step(), three_step().reversed()))
step = mp.mpf(2) ** -80
gradient = [
    (forward.joint_ldf(*d) - forward.joint_ldf(-d[0], -d[1])) / (2 * step)
    for d in ((step, 0), (0, step))
]
page.claim(
    agree(gradient[0] / gradient[1], forward.eta_star, 40)
    and agree((1 + gradient[0]) / (1 + gradient[1]), backward.eta_star, 40),
    f"The slopes of I at the origin give η* = {mp.nstr(forward.eta_star, 15)} and η̂* = "
    f"{mp.nstr(backward.eta_star, 15)}, to 40 digits.",
)
page.claim(
    agree(forward.J_rev, backward.J_rev, 69),
    f"J(1) = Ĵ(1) = {mp.nstr(forward.J_rev, 15)}…, to 69 digits.",
)

page.text(
    "## J from φ, and J from I\n\nIn numbers only: −min φ(γη, γ) against the least I on the "
    "line σ₂ = −ησ₁."
)
for value in map(mp.mpf, ("-2", "0.5", "1", "3")):
    sigma, step = mp.mpf(0), mp.mpf("1e-20")
    for _ in range(8):
        left, centre, right = (
            forward.joint_ldf(x, -value * x) for x in (sigma - step, sigma, sigma + step)
        )
        sigma -= step * (right - left) / (2 * (left - 2 * centre + right))
    page.claim(
        agree(centre, forward.efficiency_ldf(value), 50),
        f"J({mp.nstr(value)}) = {mp.nstr(centre, 15)}… by both routes, to 50 digits.",
    )
page.finish()

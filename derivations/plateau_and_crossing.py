"""The plateau and the crossing, to 100 digits."""

import mpmath as mp
from page import Page, agree
from paper import three_step, two_state

import effluct

mp.mp.dps = 130
page = Page(__file__, "The plateau and the crossing to 100 digits")


def listing(values: dict[str, mp.mpf]) -> str:
    return (
        "```\n"
        + "\n".join(
            f"{name:6} = {mp.nstr(x, 100, strip_zeros=False)}" for name, x in values.items()
        )
        + "\n```"
    )


page.text(
    "## The plateau in closed form\n\nThe paper gives none. With only the work counted, tr Q is a "
    "constant plus multiples of exp(±4aγ), and so has an elementary minimum:"
)
compact = effluct.derive(two_state("II")).compact()
page.text(f"```\nJ(∞) = {compact.explain(compact.J_inf)}\n```")
page.claim(
    agree(compact.evaluate(compact.J_inf, 102), effluct.solve(two_state("II"), 102).J_inf, 100),
    "At point II this agrees with the solver to 100 digits.",
)

page.text("## The plateau at point II\n\nJ(η) = J(∞) + c₁/η + c₂/η² + …")
solution = effluct.solve(two_state("II"), digits=100)
c = solution.plateau_coefficients(3)
page.text(listing({"J(∞)": solution.J_inf, "c1": c[0], "c2": c[1], "c3": c[2]}))
low, high = solution.efficiency_bounds("inf")
page.claim(
    low <= solution.J_inf <= high and agree(low, high, 99),
    "Ball arithmetic proves J(∞) to within one unit of its 100th digit.",
)
for eta in (10**30, -(10**30)):
    series = solution.J_inf + sum(c[k] / mp.mpf(eta) ** (k + 1) for k in range(3))
    page.claim(
        agree(series, solution.efficiency_ldf(eta), 100),
        f"The series gives J({eta:.0e}) to 100 digits.",
    )

page.text("## The crossing of the three-step cycle")
forward, backward = (effluct.solve(m, digits=100) for m in (three_step(), three_step().reversed()))
names = ("J(1)", "Ĵ(1)", "J′(1)", "Ĵ′(1)", "η*", "η̂*")
values = (
    forward.J_rev,
    backward.J_rev,
    forward.slope(1),
    backward.slope(1),
    forward.eta_star,
    backward.eta_star,
)
page.text(listing(dict(zip(names, values, strict=True))))
page.claim(
    agree(values[0], values[1], 100), "J(1) and Ĵ(1), computed separately, agree to 100 digits."
)
page.claim(
    values[2] < 0 < values[3] and values[4] < 1 < values[5],
    "The curves cross rather than touch, and peak on opposite sides of η = 1.",
)
page.finish()

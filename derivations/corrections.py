"""Where the arXiv text of the paper needs care."""

from itertools import permutations, product

import mpmath as mp
import sympy as sp
from page import Page, agree
from paper import POINTS, three_step, two_state

import effluct

mp.mp.dps = 40
page = Page(__file__, "Corrections to the paper")
page.text("These concern arXiv:1409.3514; the journal version was not compared.")

page.text(
    "## 1. k± is printed twice too large\n\n[The appendix](appendix.md) has the proofs. With k± "
    "doubled, at point II:"
)
d = effluct.derive(two_state("II"), currents="work")
z1, z2 = (d.evaluate(sp.Symbol(name), 30) for name in ("z_1", "z_2"))
work = d.evaluate(d.means[0], 30)


def relaxed(a: mp.mpf, b: mp.mpf) -> mp.mpf:
    return (1 - a) * (1 - b) / (1 - a * b)


printed = (
    work * relaxed(z1**2, z2**2) / relaxed(z1, z2) / 4
)  # ⟨w⟩ depends on k± through this factor alone
page.claim(
    agree(work, mp.mpf("0.190595265304"), 11) and agree(printed, mp.mpf("0.0632"), 3),
    f"The mean work would be {mp.nstr(printed, 3)} instead of {mp.nstr(work, 12)}.",
)

page.text(
    "## 2. Time asymmetry survives at equilibrium\n\nThe fluctuation theorem gives only "
    "⟨σ_i⟩ + ⟨σ̂_i⟩ = Σ_k C_ik, and the Onsager matrices obey L = L̂ᵀ. The paper's J in terms of C "
    "alone needs L = Lᵀ. Take the three-step cycle with β_c = 1 + ε and h = (1.5 − ε, 1.5 + sε, "
    "1.5 + ε)."
)


def driven(shape: int, size: str) -> effluct.Machine:
    return three_step().with_parameters(
        beta_c=f"1 + {size}", h1=f"1.5 - {size}", h2=f"1.5 + {shape}*{size}", h3=f"1.5 + {size}"
    )


table = ["| ε | η*, s = 2 | η̂*, s = 2 | η*, s = 0 | η̂*, s = 0 |", "|---|---|---|---|---|"]
for size in ("1e-1", "1e-3", "1e-6", "1e-20"):
    solutions = [
        effluct.solve(m, 25) for s in (2, 0) for m in (driven(s, size), driven(s, size).reversed())
    ]
    peaks = [solution.eta_star for solution in solutions]
    table.append(
        f"| {size} | " + " | ".join(mp.nstr(peak, 8, strip_zeros=False) for peak in peaks) + " |"
    )
page.text("\n".join(table))
page.claim(
    agree(peaks[0], mp.mpf("0.83755"), 5) and agree(peaks[1], mp.mpf("1.25855"), 5),
    "For s = 2, η* tends to 0.83755 and η̂* to 1.25855.",
)
page.claim(
    agree(peaks[2], mp.mpf(1), 15) and agree(peaks[3], mp.mpf(1), 15),
    "For the paper's own s = 0 the difference does vanish.",
)
forward, backward = solutions[:2]
page.claim(
    all(agree(forward.means[i] + backward.means[i], sum(forward.covariance[i]), 15) for i in (0, 1))
    and not agree(forward.means[1], sum(forward.covariance[1]) / 2, 1),
    "⟨σ_i⟩ + ⟨σ̂_i⟩ = Σ_k C_ik holds, but ⟨σ_i⟩ = Σ_k C_ik/2 does not.",
)
near, mirror = (effluct.derive(m).near_equilibrium() for m in (forward.machine, backward.machine))
ours, theirs = (n.evaluate(n.onsager, 30) for n in (near, mirror))
page.claim(
    agree(ours[0, 1], theirs[1, 0], 29)
    and agree(ours[1, 0], theirs[0, 1], 29)
    and not agree(ours[0, 1], ours[1, 0], 1),
    f"In closed form L = L̂ᵀ to 29 digits, while L₁₂/L₂₁ = {mp.nstr(ours[0, 1] / ours[1, 0], 6)}.",
)
page.claim(
    agree(near.evaluate(near.eta_star), peaks[0], 14),
    "The Gaussian J in terms of the means and C has the right η*.",
)

page.text(
    "## 3. The three-step couplings are inferred\n\nThe paper gives them only in a figure, "
    "which was not available."
)
fitting = []
for hot, cold in product(permutations("123"), repeat=2):
    candidates = []
    for near_equilibrium in (False, True):
        head, *strokes = effluct.dumps(three_step(near_equilibrium)).split("Gamma_h = ")
        dealt = (
            f'"Gamma{i}", Gamma_c = "Gamma{j}" }}' + text.partition("}")[2]
            for i, j, text in zip(hot, cold, strokes, strict=True)
        )
        machine = effluct.loads("Gamma_h = ".join([head, *dealt]))
        candidates += [machine, machine.reversed()]
    if all(effluct.solve(m).regime == "refrigerator/heat pump" for m in candidates):
        fitting.append(("".join(hot), "".join(cold)))
page.claim(
    fitting == [("123", "321")],
    "Of the 36 ways to deal (Γ₁, Γ₂, Γ₃) to the reservoirs, only hot (Γ₁, Γ₂, Γ₃) with cold "
    "(Γ₃, Γ₂, Γ₁) "
    "is a refrigerator in both directions at both parameter sets.",
)

page.text(
    "## 4. Notation\n\nh± means h₀ ± a, the generator's δ(ν, l) means δ(ν, c), and cosh β_ν(h) "
    "means "
    "cosh(β_ν h). [The appendix](appendix.md) proves the formulas in this reading, and shows that "
    "±4a is the limiting slope of φ_c(γ₁, 0) rather than its value."
)
regimes = [effluct.solve(two_state(point)).regime for point in POINTS]
page.claim(
    regimes == ["refrigerator/heat pump"] * 2 + ["engine"] * 2,
    "Points I and II are refrigerators, III and IV engines.",
)
page.finish()

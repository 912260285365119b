"""Every figure of the paper."""

import numpy as np
from matplotlib.figure import Figure
from page import Page
from paper import POINTS, three_step, two_state
from scipy.optimize import brentq

import effluct
from effluct import plot

page = Page(__file__, "The figures")
MODES = ("engine", "heat-pump", "refrigerator")
FAR, NEAR = (
    dict(zip(MODES, ("IV", "II", "II"), strict=True)),
    dict(zip(MODES, ("III", "I", "I"), strict=True)),
)


def canvas(width: float = 7, height: float = 4.6) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


page.text("## Protocols")
for name, machine in (("two-step", two_state("II")), ("three-step", three_step())):
    top, bottom = (figure := canvas()).subplots(2, sharex=True)
    plot.protocol(machine, top, controls=["h"]).set(xlabel="", title=f"The {name} cycle")
    plot.protocol(machine, bottom, controls=["Gamma_c", "Gamma_h"]).set_title("")
    page.figure(figure, f"protocol-{name}", f"The field and the couplings of the {name} cycle.")
page.text("The three-step couplings are inferred; see [the corrections](corrections.md).")

page.text("## Geometry, and the typical J")
typical = effluct.solve(effluct.load("three-level"))
eta_b = 0.1
eta_d = brentq(
    lambda eta: typical.efficiency_ldf(eta) - typical.efficiency_ldf(eta_b),
    typical.eta_macro,
    typical.eta_star,
)
figure = canvas(7, 5.4)
ax = plot.contours(
    typical, figure.subplots(), levels=[], tangents=[np.inf, typical.eta_star, eta_b, eta_d]
)
ax.set_title("Level lines of I, and their tangents through the origin")
page.figure(
    figure,
    "geometry",
    "J(η) is the level that the line of slope η touches. The level through the origin gives η*, "
    "the one that touches the vertical axis gives the plateau, and each other level has two "
    "tangents. The machine is the catalogue's three-level engine.",
)
ax = plot.efficiency(typical, (figure := canvas()).subplots(), reverse=False)
ax.plot(
    [eta_b, eta_d], typical.efficiency_ldf([eta_b, eta_d]), "s--", color="#CC79A7", linewidth=0.8
)
ax.set_title("The typical J")
page.figure(
    figure,
    "typical",
    "J of the same machine. The squares are the two tangents to one level line above.",
)
page.claim(
    0 < typical.J_inf < typical.I_origin and eta_b < typical.eta_macro < eta_d,
    "The plateau lies below the maximum, and the two tangents lie either side of η̄.",
)

page.text("## Operating modes")
count = 200 if page.writing else 20
modes = effluct.sweep(two_state("II"), {"delta_beta": f"0.005:1:{count}", "a": f"0.005:1:{count}"})
ax = plot.sweep_map(modes, "regime", (figure := canvas(7, 5.4)).subplots())
for label, place in POINTS.items():
    ax.plot(*place, "ko", markersize=4)
    ax.annotate(label, place, (5, 0 if label == "III" else 5), textcoords="offset points")
ax.set(xlabel=r"$\beta_c - \beta_h$", ylabel="$a$", title="Operating modes of the two-step cycle")
page.figure(figure, "modes", "Two kinds of dud separate the engine from the refrigerator.")
page.claim(len(set(modes["regime"].flat)) == 4, "All four regimes occur.")

page.text("## The joint rate function")
figure = canvas(13, 8)
for row, points in zip(figure.subplots(2, 3), (FAR, NEAR), strict=True):
    for ax, (mode, point) in zip(row, points.items(), strict=True):
        solution = effluct.solve(two_state(point, mode))
        plot.contours(solution, ax, fluctuation_theorem=True, resolution=41 if page.writing else 9)
        ax.set_title(f"{mode}, point {point}")
        if ax is not figure.axes[0]:
            ax.get_legend().remove()
        x, y = np.outer(solution.means, [0.2, 0.7, 1.6]) * [[1], [0.8]]
        page.claim(
            np.allclose(
                solution.joint_ldf(x, y), solution.joint_ldf(-x, -y) - x - y, rtol=1e-7, atol=0
            ),
            f"I(σ) = I(−σ) − σ₁ − σ₂ for the {mode} at point {point}, at three sample points.",
        )
page.figure(
    figure,
    "joint",
    "Far from equilibrium (top) and close to it (bottom). The dashed image under the "
    "fluctuation theorem covers the solid lines.",
)

page.text("## J close to equilibrium and far from it")
eta = np.linspace(-3, 4, 701)
for name, points in (("near", NEAR), ("far", FAR)):
    ax = (figure := canvas()).subplots()
    for (mode, point), style in zip(points.items(), ("-", "--", "-."), strict=True):
        solution = effluct.solve(two_state(point, mode))
        (line,) = ax.plot(eta, solution.efficiency_ldf(eta), style, label=f"{mode}, point {point}")
        page.claim(
            abs(solution.eta_star - 1) < 1e-9,
            f"The {mode} at point {point} is least likely to be reversible.",
        )
        if name == "near":
            gaussian = effluct.solve_gaussian(
                solution.covariance.sum(axis=1) / 2, solution.covariance
            )
            ax.plot(
                eta[::25],
                gaussian.efficiency_ldf(eta[::25]),
                "o",
                markersize=3.5,
                color=line.get_color(),
            )
            miss = np.abs(gaussian.efficiency_ldf(eta) - line.get_ydata()).max() / solution.I_origin
            page.claim(
                miss < 0.01, f"Its J is within {miss:.1e} × I(0,0) of the form in terms of C alone."
            )
    ax.axvline(1, color="grey", linewidth=0.8)
    ax.set(
        xlabel=r"$\eta$",
        ylabel=r"$J(\eta)$",
        title={"near": "Close to equilibrium", "far": "Far from equilibrium"}[name],
    )
    ax.legend(fontsize="small")
    page.figure(
        figure,
        f"rate-{name}",
        "Lines are exact"
        + ("; dots are the Gaussian form in terms of C alone." if name == "near" else "."),
    )

page.text("## Forward and reversed driving")
figure = canvas(12, 4.6)
for ax, near in zip(figure.subplots(1, 2), (False, True), strict=True):
    plot.efficiency(three_step(near), ax).set_title(
        "Close to equilibrium" if near else "Far from equilibrium"
    )
    forward, backward = (effluct.solve(m) for m in (three_step(near), three_step(near).reversed()))
    page.claim(
        abs(forward.J_rev / backward.J_rev - 1) < 1e-9 and forward.slope(1) < 0 < backward.slope(1),
        f"The curves cross at η = 1, with slopes {forward.slope(1):.4g} and "
        f"{backward.slope(1):.4g}.",
    )
    if not near:
        inset, zoom = ax.inset_axes((0.66, 0.42, 0.3, 0.36)), np.linspace(0.6, 2, 60)
        inset.plot(zoom, forward.efficiency_ldf(zoom), color="#0072B2")
        inset.plot(zoom, backward.efficiency_ldf(zoom), "--", color="#E69F00")
        inset.axvline(1, color="grey", linewidth=0.8)
        inset.tick_params(labelsize="x-small")
        ax.legend(fontsize="x-small", loc="lower right")
page.figure(
    figure,
    "crossing",
    "The three-step refrigerator and its time reversal. The inset magnifies the crossing.",
)
page.finish()

"""The paper's central claim, −ln P_t(η)/t → J(η), seen in the exact distribution."""

from math import inf, log

from matplotlib.figure import Figure
from page import Page
from paper import two_state

import effluct

TIMES = (250, 500, 1000, 2000)  # in cycles, each twice the last

page = Page(__file__, "The limit of long times, reached")
solution = effluct.solve(two_state("II"))
page.text(
    "The paper defines J by P_t(η) ≈ exp(−t J(η)) at long times, and computes it from φ. Here the "
    "probabilities themselves are computed, exactly, for the two-state machine at point II. No "
    "simulation could reach them: the smallest in the table is about 10⁻²⁹."
)

figure = Figure(figsize=(7, 4.4), layout="constrained")
if page.writing:
    effluct.plot.distribution(solution, [250, 1000, 4000], figure.subplots())
page.figure(
    figure,
    "finite_time_limit",
    "Each step is the probability of one bin of η. It tends to the least value of J in that bin.",
)

# Each interval, with the least value of J in it.
intervals = {
    "the flank": (0.5, 0.6, solution.efficiency_ldf(0.5)),
    "the peak": (0.9, 1.1, min(solution.efficiency_ldf([0.9, 1.1]))),
    "the plateau": (-inf, -inf, solution.J_inf),
}
logs = {
    name: [-log(solution.efficiency_probability(low, high, t)) for t in TIMES]
    for name, (low, high, *_) in intervals.items()
}
# In −ln P = tJ + a ln t + b + O(1/t), two doublings of the time take out a and b.
limits = {name: (x[-1] - 2 * x[-2] + x[-3]) / TIMES[-3] for name, x in logs.items()}

page.text(
    "## The rate of decay\n\nThe table gives −ln P/t. It nears its limit slowly, because a power "
    "of t stands before the exponential: −ln P = tJ + a ln t + b + O(1/t). The last three times "
    "determine J, a and b, and that J is the extrapolated value."
)
rows = [
    f"| Interval | {' | '.join(f't = {t}' for t in TIMES)} | Extrapolated | Least J, from φ |",
    "|---" * (len(TIMES) + 3) + "|",
]
for name, (low, high, least) in intervals.items():
    rates = [*(x / t for x, t in zip(logs[name], TIMES, strict=True)), limits[name], least]
    cells = " | ".join(f"{rate:.5f}" for rate in rates)
    interval = f"{low} ≤ η ≤ {high}" if low < high else "η = −∞, where the input is zero"
    rows.append(f"| {name}, {interval} | {cells} |")
page.text("\n".join(rows))

for name, (*_, least) in intervals.items():
    rates = [x / t for x, t in zip(logs[name], TIMES, strict=True)]
    page.claim(
        rates == sorted(rates, reverse=True)
        and rates[-1] > least
        and abs(limits[name] / least - 1) < 0.01,
        f"On {name}, −ln P/t falls towards the least J, and extrapolates to within 1% of it.",
    )
page.claim(
    logs["the peak"][-1] > logs["the plateau"][-1] + log(1000),
    "After 2,000 cycles, an efficiency near the reversible one is over a thousand times less "
    "likely than an infinite one.",
)
page.finish()

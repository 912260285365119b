"""Means, covariances and Onsager coefficients of a two-state cycle, per period.

In stroke s the occupation of the upper state relaxes to p_s, and rises by δ_s. A jump up adds w_s
to an observable on average over the channels, so Σ w_s δ_s is pumped. What the channels' steps
differ from w_s by adds a leak, whose mean does not depend on the occupation.
"""

from collections.abc import Collection, Mapping
from functools import cache, cached_property
from itertools import product as choices

import sympy as sp

from effluct.symbolic.closed.relaxation import PAIRWISE, ByStroke, Relaxation
from effluct.symbolic.markov.closed.compact.channels import (
    Channel,
    Channels,
    Observable,
    occupation,
)
from effluct.symbolic.markov.closed.compact.tours import Tour, exchanges
from effluct.symbolic.rewrite.glossary import Index
from effluct.symbolic.rewrite.shorten import length, product, replaced, shortest, total

TOURED_STROKES = 4


class TwoStateCycle:
    """Only strokes with jumps count; in the others the work is booked on the jumps around them."""

    def __init__(self, channels: Channels, complete: Collection[int] = ()) -> None:
        """The `complete` strokes reach their target, however short they are."""
        self.channels, self.names, self.tau = channels, channels.names, channels.durations
        parallel, name = channels.by_stroke, channels.names.per_stroke
        self.strokes = list(parallel)
        rates = {s: total(c.total for c in group) for s, group in parallel.items()}
        self.k = name(rates, "k K", "relaxation rate")
        targets = {s: occupation(group, self.k[s]) for s, group in parallel.items()}
        self.p = name(targets, "p P", "target occupation")
        exponents = {s: sp.oo if s in complete else self.k[s] * self.tau[s] for s in self.strokes}
        self.z = name({s: sp.exp(-x) for s, x in exponents.items()}, "z x", "decay in a stroke")
        self.occupation = Relaxation(
            self.names, exponents, self.z, channels.in_model_terms, "occupation"
        )
        self.D = self.occupation.D
        self.exchanges = {s: exchanges(group) for s, group in parallel.items()}
        self.average = cache(self._average)
        self._leaked = cache(self._find_leaks)
        self._shares = cache(self._name_shares)
        self._lags = cache(self._name_lags)

    @cached_property
    def named_determinant(self) -> sp.Expr:
        return self.occupation.named_decay()

    @property
    def relaxation(self) -> dict[int, tuple[sp.Expr, sp.Expr, sp.Expr, sp.Expr]]:
        return {s: (self.k[s], self.p[s], self.tau[s], self.z[s]) for s in self.strokes}

    @property
    def is_symmetric(self) -> bool:
        """Whether the strokes with jumps are their own reversal, up to a shift."""
        protocol = self.channels.machine.protocol
        strokes = [protocol[s - 1] for s in self.strokes]
        return any(strokes[::-1] == strokes[k:] + strokes[:k] for k in range(len(strokes)))

    def _name_shares(self, tag: str) -> ByStroke:
        groups = self.channels.by_stroke.items()
        shares = {
            s: min(c.total / self.k[s], shortest(c.total / sum(x.total for x in group)), key=length)
            for s, group in groups
            for c in group
            if c.tag == tag
        }
        return self.names.per_stroke(shares, "c b", "share of a channel", tag)

    def _average(self, observable: Observable) -> ByStroke:
        """w_s = Σ c d over the channels, about whichever step makes it shortest, since Σ c = 1."""
        plain, averages = self.channels.in_model_terms, {}
        for s, group in self.channels.by_stroke.items():
            steps = {c: self.names.simple(observable.step(c)) for c in group}
            base = min(
                steps.values(), key=lambda d: (-[*steps.values()].count(d), d != 0, length(d))
            )
            rest = {c: plain(step - base) for c, step in steps.items()}
            shared = (product(d, self._shares(c.tag)[s]) for c, d in rest.items() if d != 0)
            averages[s] = base + sp.Add(*shared)
        return averages

    def leaks(self, observable: Observable) -> bool:
        return any(self._leaked(observable, s) for s in self.strokes)

    def _find_leaks(self, observable: Observable, s: int) -> dict[Tour, sp.Expr]:
        amounts = {tour: tour.carried(self.channels, observable) for tour in self.exchanges[s]}
        return {tour: amount for tour, amount in amounts.items() if amount != 0}

    def _by_exchange(
        self, values: Mapping[Tour, sp.Expr], heads: str, meaning: str
    ) -> dict[Tour, sp.Expr]:
        index = {t: ("".join(c.tag for c, _ in t.path), t.path[0][0].stroke) for t in values}
        named = self.names.family({index[t]: value for t, value in values.items()}, heads, meaning)
        return {tour: named[index[tour]] for tour in values}

    @cached_property
    def _flows(self) -> dict[Tour, sp.Expr]:
        """The steady flow up one channel and down another, κ(f_c − f_h)."""
        series = {t: t.scale / self.k[s] for s, tours in self.exchanges.items() for t in tours}
        kappa = self._by_exchange(series, "kappa G", "couplings in series")
        return {tour: product(kappa[tour], tour.moment(1)) for tour in kappa}

    @cached_property
    def _delta(self) -> ByStroke:
        return self.names.per_stroke(
            self.occupation.rises(self.p), "delta d", "rise of the occupation"
        )

    def mean(self, observable: Observable) -> sp.Expr:
        rises = self.occupation.rises(self.p) if len(self.strokes) <= PAIRWISE else self._delta
        leaked = (
            product(amount, self.tau[s], self._flows[tour])
            for s in self.strokes
            for tour, amount in self._leaked(observable, s).items()
        )
        return total([total(leaked), self.occupation.pumped(self.average(observable), rises)])

    def covariance(self, x: Observable, y: Observable) -> sp.Expr:
        terms = [self._pumped_covariance(x, y), *self._leak_covariance(x, y)]
        return sp.Add(*terms, *self._crossed(x, y), *self._crossed(y, x))

    def _pumped_covariance(self, x: Observable, y: Observable) -> sp.Expr:
        if (
            len(self.strokes) != 2
        ):  # each stroke adds noise V_s to the occupation, which is worth ℓ_s
            return total(v * self._lags(x)[s] * self._lags(y)[s] for s, v in self._noises.items())
        (r, p), (s, q) = self.p.items()
        Z, plain = self.occupation.Z[r, s], self.channels.in_model_terms
        noise = Z * (p + q - 2 * p * q) - product(Z**2, (p - q) ** 2, self.occupation.memory)
        if self.leaks(x) or self.leaks(y):
            noise = self.names.name(noise, "V U", "noise of the pumping")
        return product(*(plain(w[r] - w[s]) for w in map(self.average, (x, y))), noise)

    @cached_property
    def _noises(self) -> ByStroke:
        p, z, delta = self.p, self.z, self._delta
        noises = {
            s: p[s] * (1 - p[s]) * (1 - z[s] ** 2) - z[s] * delta[s] * (1 - 2 * p[s]) for s in p
        }
        return self.names.per_stroke(noises, "V U", "noise that a stroke adds")

    def _name_lags(self, observable: Observable) -> ByStroke:
        """How much more of it is to come from the upper state than the lower, as a stroke ends."""
        rises = self.occupation.rises(self.average(observable), observable.label, backwards=True)
        lags = {s: product(total([rise]), 1 / (1 - self.z[s])) for s, rise in rises.items()}
        meaning = f"excess of {observable.words(1)} to come from the upper state, as a stroke ends"
        return self.names.per_stroke(lags, "l y", meaning, observable.label)

    def _crossed(self, x: Observable, y: Observable) -> list[sp.Expr]:
        """The leak of x is correlated with the jumps that pump y."""
        if not self.leaks(x) or len(self.strokes) == 1:
            return []
        rises = self.occupation.rises(self.average(y), y.label, backwards=True)
        leaked = ((s, *pair) for s in self.strokes for pair in self._leaked(x, s).items())
        terms = (product(amount, self._correlations[t], rises[s]) for s, t, amount in leaked)
        return [total(map(self.names.tidy, terms))]

    @cached_property
    def _correlations(self) -> dict[Tour, sp.Expr]:
        values: dict[Tour, sp.Expr] = {}
        for s, tours in self.exchanges.items():
            z, delta = self.z[s], self._delta[s]
            late = (1 - 2 * self.p[s]) / self.k[s] + product(
                2, self.tau[s], z, delta, (1 - z) ** -2
            )
            values |= {tour: product(self._flows[tour], late) for tour in tours}
        return self._by_exchange(values, "B H", "leak against pumping")

    def _leak_covariance(self, x: Observable, y: Observable) -> list[sp.Expr]:
        """Each channel's traffic, times the amounts by which its two steps differ from w_s."""
        terms = []
        for s, group in self.channels.by_stroke.items():
            if self._leaked(x, s) and self._leaked(y, s):
                own = (
                    product(self._excess(x, c), self._excess(y, c), self._traffic[c]) for c in group
                )
                terms.append(total(own))
        return terms

    def _excess(self, observable: Observable, channel: Channel) -> sp.Expr:
        step, s = observable.step, channel.stroke
        gaps = {
            c: self.channels.in_model_terms(step(channel) - step(c))
            for c in self.channels.by_stroke[s]
        }
        return total(product(d, self._shares(c.tag)[s]) for c, d in gaps.items() if d != 0)

    @cached_property
    def _traffic(self) -> dict[Channel, sp.Expr]:
        values: dict[Index, sp.Expr] = {}
        for c in self.channels.all:
            s, p = c.stroke, self.p[c.stroke]
            steady = self.tau[s] * shortest(c.up * (1 - p) + c.down * p)
            fading = product(c.up - c.down, self._delta[s], 1 / self.k[s])
            values[c.tag, s] = steady + fading
        named = self.names.family(values, "A N", "jumps per coupling")
        return {c: product(c.coupling, named[c.tag, c.stroke]) for c in self.channels.all}

    def onsager(self, first: Observable, second: Observable) -> sp.Expr:
        """At equilibrium, with steps per unit of force: a step w_s shifts p_s by χ w_s."""
        p = min(self.p.values(), key=length)
        chi = self.names.name(p * (1 - p), "chi X", "occupation variance")
        series = {
            t: product(*(c.total for c, _ in t.path), 1 / self.k[s])
            for s, tours in self.exchanges.items()
            for t in tours
        }
        kappa = self._by_exchange(series, "kappa G", "couplings in series")
        leaked = (
            product(amount, t.carried(self.channels, second), self.tau[s], kappa[t])
            for s in self.strokes
            for t, amount in self._leaked(first, s).items()
        )
        whole = {sp.Add(*self.tau.values()): self.channels.period}
        leak = replaced(total(leaked), whole)
        pumping = self.occupation.response(self.average(first), self.average(second), second.label)
        return product(chi, total([leak, pumping]))

    @cached_property
    def tours(self) -> list[Tour]:
        """The histories of the state over one period, each with its complement.

        For what does not leak, tr Q = 1 + D + the sum of their dressings. There are 2^strokes.
        """
        order, found = self.strokes, []
        for states in choices((0, 1), repeat=len(order)):
            if states[0] and not all(states):
                moves = list(zip(order, states[-1:] + states[:-1], states, strict=True))
                path = tuple((self.channels.by_stroke[s][0], b - a) for s, a, b in moves if a != b)
                scale = sp.Mul(*(1 - self.z[s] for s, a, b in moves if a != b))
                forward = sp.Mul(*(self._chance(s, a, b) for s, a, b in moves))
                backward = sp.Mul(*(self._chance(s, 1 - a, 1 - b) for s, a, b in moves))
                found.append(Tour(path, scale, forward, backward))
        return found

    def _chance(self, s: int, before: int, after: int) -> sp.Expr:
        """Of that move in the stroke; for a change of state, without the factor 1 − z."""
        target = self.p[s] if after else 1 - self.p[s]
        return target if before != after else target + self.z[s] * (1 - target)

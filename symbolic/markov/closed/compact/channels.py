"""The transitions of each stroke, with their rates written in occupations."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from effluct.symbolic.language.algebra import Abs
from effluct.symbolic.language.printing import readable_text
from effluct.symbolic.markov.machine import Jumping, Machine, counted_entropies, jumps
from effluct.symbolic.markov.production import production_tilt
from effluct.symbolic.model.base import controls_during
from effluct.symbolic.model.parts import Fields
from effluct.symbolic.model.thermodynamics import WORK, entropy_current, heat_current
from effluct.symbolic.rewrite.glossary import Glossary, Index, Proviso, short_names
from effluct.symbolic.rewrite.shorten import length, product, shortest

Link = tuple[int, int]  # the lower and the upper of two states that transitions join


@dataclass(frozen=True, eq=False)
class Channel:
    """A transition in one stroke, seen as leading up its link.

    Its rates are `coupling` times `up` and `down`, and x = ln(down/up) unless it is one-way.
    """

    tag: str
    transition: int
    stroke: int  # counted from 1; a steady machine has the one
    sign: int  # −1 if the model gives the transition downwards
    link: Link
    law: str | None
    coupling: sp.Expr
    up: sp.Expr
    down: sp.Expr
    x: sp.Expr | None
    steps: Mapping[str, sp.Expr]  # what a jump up adds to each current, the work included
    production: Callable[[Fields], sp.Expr]  # and to a form, through its entropy production

    @property
    def thermal(self) -> bool:
        """Whether x is an energy over a temperature, and not just the logarithm of two rates."""
        return self.x is not None and not self.x.has(sp.log)

    @cached_property
    def total(self) -> sp.Expr:
        """Its share of the relaxation rate: the sum of its two rates."""
        return product(self.coupling, self.up + self.down)

    def weight(self, direction: int) -> sp.Expr:
        return self.up if direction > 0 else self.down

    def rate(self, direction: int) -> sp.Expr:
        return product(self.coupling, self.weight(direction))

    def step(self, form: Fields) -> sp.Expr:
        listed = (factor * self.steps.get(name, 0) for name, factor in form.items())
        return sp.Add(*listed, self.production(form))


@dataclass(frozen=True, eq=False)
class Observable:
    """Something to count: `step` is what a jump up adds to it, and `label` indexes its names."""

    label: str
    step: Callable[[Channel], sp.Expr]
    title: str = ""

    def words(self, unit: sp.Expr | int = 1) -> str:
        title = self.title or self.label
        return title if unit == 1 else f"{title} over {readable_text(unit)}"


class Channels:
    """All channels of a machine whose strokes are constant or have no jumps.

    `transform` is applied to each of the model's expressions. Writing Bose rates as Γn and Γ(1 + n)
    takes the sign of each gap from the model's values, which `with_provisos` allows. The `tags`
    index the transitions; two may share one if they never act in the same stroke.
    """

    def __init__(
        self,
        machine: Machine,
        names: Glossary,
        transform: Callable[[sp.Expr], sp.Expr] = sp.S,
        with_provisos: bool = True,
        tags: Sequence[str] | None = None,
    ) -> None:
        self.machine, self.names, self._transform = machine, names, transform
        self.size = len(machine.states)
        lengths = {s: transform(k.duration) for s, k in enumerate(machine.protocol, 1)}
        self.durations = names.per_stroke(lengths, "tau t", "durations of the strokes")
        self.period = names.name(names.simple(sp.Add(*lengths.values())), "tau tau_cycle", "period")
        self._links: dict[frozenset[int], Link] = {}
        self._gaps: dict[sp.Expr, sp.Expr] = {}
        strokes, tags = range(1, max(len(lengths), 1) + 1), tags or transition_tags(machine)
        read = (self._read(m, tag, s) for s in strokes for m, tag in enumerate(tags))
        self.all = self._in_occupations(self._with_gaps([c for c in read if c]), with_provisos)
        self.by_stroke: dict[int, list[Channel]] = {}  # only those with jumps
        for channel in self.all:
            self.by_stroke.setdefault(channel.stroke, []).append(channel)

    def label(self, *states: int) -> str:
        return ("" if self.size < 10 else "_").join(str(i + 1) for i in states)

    def in_model_terms(self, expr: sp.Expr) -> sp.Expr:
        """Short, and with a difference of gaps written out, as 4a for Δ_2 − Δ_1."""
        named = self.names.simple(expr)
        if len(named.free_symbols & self._gaps.keys()) < 2:
            return named
        written = self.names.simple(expr.xreplace(self._gaps))
        return written if length(written) <= length(named) + 1 else named

    def _read(self, m: int, tag: str, stroke: int) -> Channel | None:
        transition, pair = self.machine.transitions[m], jumps(self.machine)[2 * m : 2 * m + 2]
        controls = controls_during(self.machine, stroke - 1)

        def value(expr: sp.Expr) -> sp.Expr:
            return self._transform(expr.xreplace(controls))

        if all(value(jump.coupling) == 0 for jump in pair):
            return None
        ends = pair[0].source, pair[0].target
        # The upper state has more particles, or else more energy.
        filling, rising = (
            self.names.probe.sign(value(x)) for x in (transition.particles, pair[0].gap)
        )
        upwards = (filling or rising) >= 0
        link = self._links.setdefault(frozenset(ends), ends if upwards else ends[::-1])
        sign = 1 if link == ends else -1
        up, down = pair[::sign]
        steps = {name: value(step) for name, step in up.increments.items()}
        if not self.machine.is_steady:
            steps[WORK] = -value(up.gap)

        def production(form: Fields) -> sp.Expr:
            return value(production_tilt(self.machine, form, 2 * m + (sign < 0), stroke - 1))

        head = (tag, m, stroke, sign, link, transition.law)
        if transition.law is None:
            rates = value(up.coupling), value(down.coupling)
            return Channel(*head, sp.S.One, *rates, self._log_ratio(*rates), steps, production)
        reservoir = str(transition.reservoir)
        beta = value(self.machine.reservoirs[reservoir].beta)
        x = product(beta, shortest(steps[heat_current(reservoir)]))
        factors = value(up.coupling), value(up.weight), value(down.weight)
        return Channel(*head, *factors, x, steps, production)

    def _log_ratio(self, up: sp.Expr, down: sp.Expr) -> sp.Expr | None:
        if up == 0 or down == 0:
            return None
        return self.names.simple(split_logarithms(sp.log(self.names.unfolded(down / up))))

    def _with_gaps(self, channels: Sequence[Channel]) -> list[Channel]:
        """In a cycle each stroke's gaps get a name, over which the heat and x are written."""
        if self.machine.is_steady:
            return list(channels)
        index: dict[Channel, Index] = {c: (self.label(*c.link), c.stroke) for c in channels}
        gaps = {index[c]: shortest(-c.steps[WORK]) for c in channels}
        named = self.names.family(gaps, "Delta epsilon", "energy gap")
        self._gaps = {named[key]: gap for key, gap in gaps.items() if length(gap) > 1}
        renamed = []
        for c in channels:
            steps, x, gap = {**c.steps, WORK: -named[index[c]]}, c.x, named[index[c]]
            if (reservoir := self.machine.transitions[c.transition].reservoir) is not None:
                heat = heat_current(reservoir)
                steps[heat] = gap + shortest(c.steps[heat] + c.steps[WORK])
                controls = controls_during(self.machine, c.stroke - 1)
                beta = self._transform(self.machine.reservoirs[reservoir].beta.xreplace(controls))
                if reservoir in counted_entropies(self.machine):
                    steps[entropy_current(reservoir)] = product(beta, steps[heat])
                if c.thermal and shortest(self.names.unfolded(x - beta * c.steps[heat])) == 0:
                    x = product(beta, steps[heat])
            renamed.append(replace(c, steps=steps, x=x))
        return renamed

    def _in_occupations(self, channels: Sequence[Channel], with_provisos: bool) -> list[Channel]:
        """Channels that compete for one link are all written as Fermi rates, unless all are Bose.

        That is possible for any thermal rates, with their sum for the coupling, and it leaves
        f_h − f_c as a factor of whatever leaks from one to the other.
        """
        names, count = self.names, Counter(c.link for c in channels)
        bose = {c.link: with_provisos for c in channels}
        for c in channels:
            bose[c.link] &= c.law == "bose" and names.probe.sign(c.x) != 0
        index: dict[Channel, Index] = {c: (c.tag, c.stroke) for c in channels}
        quanta = {c: product(names.probe.sign(c.x), c.x) for c in channels if bose[c.link]}
        shared = [c for c in channels if c.thermal and count[c.link] > 1 and not bose[c.link]]
        fermi = [c for c in channels if c.law == "fermi" or c in shared]
        f = names.family({index[c]: 1 / (1 + sp.exp(c.x)) for c in fermi}, "f F", "Fermi function")
        n = {index[c]: 1 / (sp.exp(x) - 1) for c, x in quanta.items()}
        n = names.family(n, "n N", "Bose function")
        sums = {index[c]: _sum_of_rates(c) for c in fermi if c.law != "fermi"}
        sums = names.family(sums, "g G", "rate up plus rate down")
        long = {index[c]: c.coupling for c in channels if length(c.coupling) > 2}
        couplings = names.family(long, "Gamma G", "coupling") | sums
        others = [c for c in channels if c not in fermi and c not in quanta]
        rates = self._named_rates(others, count)
        written = []
        for c in channels:
            key, coupling = index[c], couplings.get(index[c], c.coupling)
            if c in quanta:
                text = "the Bose functions are positive"
                names.provisos.append(Proviso(n[key], quanta[c], text))
                up, down = (n[key], 1 + n[key])[:: names.probe.sign(c.x)]
            elif c in fermi:
                up, down = f[key], 1 - f[key]
            else:
                coupling, (up, down) = sp.S.One, rates[c]
            written.append(replace(c, coupling=coupling, up=up, down=down))
        return written

    def _named_rates(
        self, channels: Sequence[Channel], count: Mapping[Link, int]
    ) -> dict[Channel, list[sp.Expr]]:
        values: dict[Index, sp.Expr] = {}
        keys: dict[Channel, list[Index]] = {}
        for c in channels:
            keys[c] = []
            for way in (1, -1):
                ends = self.label(*c.link[::way]) + "r" * (way < 0 and len(set(c.link)) == 1)
                keys[c].append((ends + f"_{c.tag}" * (count[c.link] > 1), c.stroke))
                plain = c.law != "arrhenius"
                weight = c.weight(way) if plain else sp.exp(product(-way * sp.S.Half, c.x))
                values[keys[c][-1]] = product(c.coupling, weight)
        rates = self.names.family(values, "r w", "rate from state to state")
        return {c: [rates[key] for key in keys[c]] for c in channels}


def occupation(parallel: Sequence[Channel], k: sp.Expr) -> sp.Expr:
    """p, to which channels with the relaxation rate k bring the upper state."""
    if len(parallel) == 1:
        return parallel[0].up / (parallel[0].up + parallel[0].down)
    filling = shortest(sp.Add(*(c.rate(1) for c in parallel)))
    cancelled = shortest(filling / sp.Add(*(c.total for c in parallel)))
    return min(product(filling, 1 / k), cancelled, key=length)


def _sum_of_rates(channel: Channel) -> sp.Expr:
    half = product(sp.S.Half, channel.x)
    if channel.law == "bose":
        return channel.coupling / Abs(sp.tanh(half))
    if channel.law == "arrhenius":
        return product(2, channel.coupling, sp.cosh(half))
    scale = channel.up.as_independent(sp.exp, as_Add=False)[0]
    if scale != channel.up and sp.powsimp(channel.up * channel.down) == scale**2:
        return product(2, scale, sp.cosh(half))
    return shortest(channel.up + channel.down)


def split_logarithms(expr: sp.Expr) -> sp.Expr:
    """With ln(ab) = ln a + ln b. That is only formal, and sound once the logarithms cancel."""
    return sp.expand(sp.expand_log(expr, force=True), power_exp=False, multinomial=False)


def transition_tags(machine: Jumping) -> list[str]:
    """An index for each transition: its reservoir, and if need be what marks its coupling."""
    short = short_names(list(machine.reservoirs))
    stems = [short.get(str(t.reservoir), "") if t.reservoir else "" for t in machine.transitions]
    couplings = (getattr(t.coupling, "name", "") for t in machine.transitions)
    marks, tags = [name.partition("_")[2] for name in couplings], []
    for m, stem in enumerate(stems):
        alike = [mark for mark, other in zip(marks, stems, strict=True) if other == stem]
        if len(alike) == 1 and stem:
            tags.append(stem)
        elif len({*alike} - {""}) == len(alike):
            tags.append(marks[m])
        else:
            tags.append(f"{stem}{stems[: m + 1].count(stem)}")
    return tags if len(set(tags)) == len(tags) else [str(m + 1) for m in range(len(tags))]

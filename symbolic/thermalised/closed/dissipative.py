"""Two states, with ordinary jumps in constant strokes between the thermalising ones.

A thermalising stroke is then one in which a Fermi rate acts alone, and relaxes the machine
completely. So the means and the cumulants are those of any two-state cycle, with the decay z = 0 in
that stroke. A segment is a product of 2 × 2 propagators between two vectors.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import sympy as sp

from effluct.symbolic.closed.currents import Counted
from effluct.symbolic.markov.balance import proves_symmetry
from effluct.symbolic.markov.closed.compact.channels import (
    Channel,
    Channels,
    Observable,
    transition_tags,
)
from effluct.symbolic.markov.closed.compact.formulas import has_constant_rates
from effluct.symbolic.markov.closed.compact.generating import TwoStatePropagator
from effluct.symbolic.markov.closed.compact.higher import CycleCumulants
from effluct.symbolic.markov.closed.compact.landmarks import least_loss
from effluct.symbolic.markov.closed.compact.two_state_cycle import TwoStateCycle
from effluct.symbolic.markov.closed.steps.formulas import check_size, is_two_state
from effluct.symbolic.markov.jumps import Transition
from effluct.symbolic.markov.machine import Jumping, Machine
from effluct.symbolic.model.parts import Fields, Form, Table
from effluct.symbolic.quantum.machine import QuantumMachine
from effluct.symbolic.quantum.terms import pairs_of
from effluct.symbolic.rewrite.glossary import Glossary, short_names
from effluct.symbolic.rewrite.shorten import product, total
from effluct.symbolic.thermalised.closed.cycle import (
    FACTOR,
    FIELD,
    OVERLAP,
    ClosedCycle,
    CycleMinimum,
)
from effluct.symbolic.thermalised.closed.segments import joined
from effluct.symbolic.thermalised.strokes import segments_of

_ORDINARY = "ordinary stroke"  # a control; with its space it is no name of a model's own


def with_fermi_rates(machine: QuantumMachine) -> Machine | None:
    """The jump machine that has a unit Fermi rate, and no other, in each thermalising stroke.

    None unless it has two states, no coherent terms, and rates that are constant in each stroke.
    """
    if not has_jumps_only(machine) or len(machine.states) != 2:
        return None
    switches = {None: _ORDINARY} | {name: f"thermalising by {name}" for name in _baths(machine)}

    def switched(transition: Transition) -> Transition:
        rates = {key: getattr(transition, key) for key in ("coupling", "forward", "backward")}
        on = sp.Symbol(_ORDINARY)
        return replace(transition, **{key: on * x for key, x in rates.items() if x is not None})

    source, target = machine.states
    added = (
        Transition(
            source, target, R, "fermi", sp.Symbol(switches[R]), None, None, sp.S.Zero, Table()
        )
        for R in _baths(machine)
    )
    protocol = []
    for stroke in machine.protocol:
        settings = {name: sp.Integer(stroke.thermalize == R) for R, name in switches.items()}
        protocol.append(replace(stroke, controls=Table({**stroke.controls, **settings})))
    found = object.__new__(Machine)
    vars(found).update(
        {name: getattr(machine, name) for name in Machine.__dataclass_fields__},
        transitions=(*map(switched, machine.transitions), *added),
        protocol=tuple(protocol),
    )
    return found if is_two_state(found) and has_constant_rates(found) else None


def has_jumps_only(machine: QuantumMachine) -> bool:
    """Whether it is a jump machine, whatever its type."""
    collective = any(len(pairs_of(transition)) > 1 for transition in machine.transitions)
    return not (machine.coherent or machine.jumps or collective)


def _baths(machine: Jumping) -> list[str]:
    """The reservoirs that thermalise the machine."""
    return list(dict.fromkeys(s.thermalize for s in machine.protocol if s.thermalize is not None))


class DissipativeTwoStates(ClosedCycle):
    """`machine` is the `original` one `with_fermi_rates`."""

    machine: Machine

    def __init__(
        self, original: Jumping, machine: Machine, names: Glossary, with_provisos: bool
    ) -> None:
        check_size(machine)
        super().__init__(machine, names)
        short = short_names(list(machine.reservoirs))
        tags = [*transition_tags(original), *(short[name] for name in _baths(machine))]
        self._channels = Channels(machine, names, with_provisos=with_provisos, tags=tags)
        self._cycle = TwoStateCycle(self._channels, complete=[a + 1 for a in self.labels])
        self._cumulants = CycleCumulants(self._cycle)
        self._observable = cache(_observable)

    def cumulant(self, parts: Sequence[Counted]) -> sp.Expr:
        observables = [self._observable(part.form, part.label, part.title) for part in parts]
        return self.names.tidy(self._cumulants.cumulant(observables))

    def factors(self, forms: Sequence[Form], gamma: Sequence[sp.Symbol]) -> list[sp.Expr]:
        observables = [_observable(form) for form in forms]
        if len(self._cycle.strokes) == 2 and not any(map(self._cycle.leaks, observables)):
            (tour,) = self._cycle.tours  # all is carried by a quantum that goes round the cycle
            carried = (tour.carried(self._channels, x) for x in observables)
            x = sp.Add(*(product(g, amount) for g, amount in zip(gamma, carried, strict=True)))
            dressing = tour.dressing(self.names.name(x, "x xi", "counting field of a cycle"))
            return [self.names.name(1 + product(tour.scale, dressing), "G Gamma", FACTOR)]

        def field(channel: Channel) -> sp.Expr:
            steps = (self.names.simple(channel.step(form)) for form in forms)
            return total(product(g, step) for g, step in zip(gamma, steps, strict=True))

        channels = self._channels.all
        named = self.names.family({(c.tag, c.stroke): field(c) for c in channels}, "x xi", FIELD)
        rates = {
            c: [product(c.rate(way), sp.exp(way * named[c.tag, c.stroke])) for way in (1, -1)]
            for c in channels
        }
        ends = {}
        for a in self.labels:
            (c,) = self._channels.by_stroke[a + 1]
            ends[a] = [c.down, rates[c][0]], [1, sp.exp(-named[c.tag, c.stroke])]
        return self._segments(rates, ends, "", "G Gamma", FACTOR)

    def centre(self, forms: Sequence[Form]) -> list[sp.Expr] | None:
        """There both rates of a transition are their geometric mean."""
        if not (self._cycle.is_symmetric and proves_symmetry(self.machine)):
            return None
        if (least := self.minimum(forms)) is not None:  # which is shorter
            return [self.names.name(least.weight, "B A", OVERLAP)]
        rates = {c: [c.coupling * sp.sqrt(c.up * c.down)] * 2 for c in self._channels.all}
        ends = {}
        for a in self.labels:
            (c,) = self._channels.by_stroke[a + 1]
            ends[a] = ([sp.sqrt(c.down), sp.sqrt(c.up)],) * 2
        return self._segments(rates, ends, "rev", "B A", OVERLAP)

    def _segments(
        self,
        rates: Mapping[Channel, Sequence[sp.Expr]],
        ends: Mapping[int, Sequence[Sequence[sp.Expr]]],
        index: str,
        heads: str,
        meaning: str,
    ) -> list[sp.Expr]:
        """For the rates up and down. A thermalising stroke is a column times a row, its `ends`."""
        groups = {s: x for s, x in self._channels.by_stroke.items() if s - 1 not in self.labels}
        up, down = (
            self.names.per_stroke(
                {s: sp.Add(*(rates[c][k] for c in group)) for s, group in groups.items()},
                letters,
                f"dressed rate {word}",
                index,
            )
            for k, (letters, word) in enumerate((("u U", "up"), ("v V", "down")))
        )
        relaxation = {s: self._cycle.relaxation[s] for s in groups}
        propagator = TwoStatePropagator(
            self._channels, relaxation, (up, down), lambda r, s: sp.S.Zero, index
        )
        order, found = self._channels.all[0].link[1] - self._channels.all[0].link[0], []
        for a, between, b in segments_of(self.machine):
            vector = sp.Matrix(ends[a][0][::order])
            for k, s in enumerate(s + 1 for s in between if s + 1 in groups):
                if k:  # so that it grows with the strokes and no faster
                    vector = self._named_vector(vector, index, s)
                vector = propagator.step(s) * vector
            value = vector.dot(sp.Matrix(ends[b][1][::order]))
            found.append(
                self.names.name(value, heads, meaning, joined(self.labels[a], self.labels[b]))
            )
        return found

    def remarks(self) -> list[str]:
        return ["There the decay is z = 0."]

    def _named_vector(self, vector: sp.Matrix, index: str, stroke: int) -> sp.Matrix:
        meaning = "dressed probability as a stroke begins"
        indices = (f"{index}_{i + 1}_{stroke}".lstrip("_") for i in range(len(vector)))
        return sp.Matrix(
            [self.names.name(x, "y Y", meaning, i) for x, i in zip(vector, indices, strict=True)]
        )

    def minimum(self, forms: Sequence[Fields]) -> CycleMinimum | None:
        """Without a memory, exp(τφ) is the trace of Q, whose least value is known for few tours."""
        observables = [_observable(Table(form)) for form in forms]
        if (found := least_loss(self._cycle, observables)) is None:
            return None
        return CycleMinimum(1 - found[0], 1, found[1])


def _observable(form: Form, label: str = "", title: str = "") -> Observable:
    return Observable(label, partial(Channel.step, form=form), title)

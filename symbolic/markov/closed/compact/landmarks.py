"""J(∞), J(1) and I(0,0) of a two-state machine, where the minimum of φ has a closed form.

It has in two cases. The fluctuation theorem puts the minimum of a time-symmetric machine at
γ = (−½, −½). And tours that all carry ±d add Π₊(e^x − 1) + Π₋(e^−x − 1), with x = γ·d, whose least
value is −(√Π₊ − √Π₋)².
"""

from collections.abc import Sequence
from functools import cached_property, partial

import sympy as sp

from effluct.symbolic.markov.closed.compact.channels import Channel, Observable
from effluct.symbolic.markov.closed.compact.generating import SHORT_TRACE, TwoStatePropagator
from effluct.symbolic.markov.closed.compact.steady import CycleSums
from effluct.symbolic.markov.closed.compact.tours import Tour
from effluct.symbolic.markov.closed.compact.two_state_cycle import TOURED_STROKES, TwoStateCycle
from effluct.symbolic.model.parts import Form
from effluct.symbolic.rewrite.glossary import Proviso
from effluct.symbolic.rewrite.shorten import product, total

Amounts = tuple[sp.Expr, ...]

_LOSS = "the most that the fields take from the cycles"
_TRACE = "tr Q at the minimum"


def cycle_cgf(cycle: TwoStateCycle, trace: sp.Expr) -> sp.Expr:
    """φ = ln ρ/τ, where the propagator has that trace: Eq. (A11)."""
    gap = sp.sqrt(trace**2 - 4 * cycle.named_determinant)
    return sp.log(product(sp.S.Half, trace + gap)) / cycle.channels.period


class Landmarks:
    """`values` holds each by its name, or None. Those in one of the `groups` are equal."""

    def __init__(
        self, machine: CycleSums | TwoStateCycle, forms: Sequence[Form], complete: bool
    ) -> None:
        """`complete` says that σ1 + σ2 is proved to be the whole entropy production."""
        self._machine, self._names = machine, machine.names
        self.centred = complete and (isinstance(machine, CycleSums) or machine.is_symmetric)
        one, two = (Observable("", partial(Channel.step, form=form)) for form in forms)
        both = Observable("", lambda c: one.step(c) + two.step(c))
        self.values: dict[str, sp.Expr | None] = dict.fromkeys(("J_inf", "J_rev", "I_origin"))
        self._losses: dict[str, sp.Expr] = {}
        if isinstance(machine, CycleSums) and not machine.two_state:
            return
        if self.centred:
            self.values["J_rev"] = self.values["I_origin"] = self._at_centre([one, two])
        else:
            self.values["J_rev"] = self._minimised("J_rev", [both], "σ1 + σ2 does not vanish")
            self.values["I_origin"] = self._minimised(
                "I_origin", [one, two], "σ1 and σ2 vary freely"
            )
        self.values["J_inf"] = self._minimised("J_inf", [one], "the input σ1 does not vanish")

    @cached_property
    def groups(self) -> list[list[str]]:
        groups: dict[sp.Expr, list[str]] = {}
        for name, value in self.values.items():
            if value is not None:
                groups.setdefault(self._losses.get(name, value), []).append(name)
        return list(groups.values())

    def is_long(self, name: str) -> bool:
        """Whether it is just −φ(−½, −½), with the whole trace written out again."""
        return self.centred and name != "J_inf" and name not in self._losses

    def _from_loss(self, loss: sp.Expr, index: str) -> sp.Expr:
        """−φ, where the fields lower the weight of the tours by so much."""
        machine, name = self._machine, self._names.name
        if loss == 0:
            return loss
        if isinstance(machine, CycleSums) or len(machine.strokes) == 1:
            if isinstance(machine, CycleSums):
                k, share = machine.trees, sp.S.One
            else:
                (s,) = machine.strokes
                k, share = machine.k[s], machine.tau[s] / machine.channels.period
            if index:
                loss = name(loss, f"Y_{index}", _LOSS)
            return product(share, k / 2 - sp.sqrt(k**2 / 4 - loss))
        return self._from_trace(machine, 1 + machine.D - loss, index or "rev")

    def _from_trace(self, cycle: TwoStateCycle, trace: sp.Expr, index: str) -> sp.Expr:
        return -cycle_cgf(cycle, self._names.name(trace, f"T_{index}", _TRACE))

    def _at_centre(self, observables: Sequence[Observable]) -> sp.Expr:
        """−φ(−½, −½), where both rates of a channel become their geometric mean."""
        cycle = self._machine
        few = isinstance(cycle, CycleSums) or len(cycle.strokes) <= 2
        if few and (tours := _tours(cycle, observables)) is not None:
            self._losses["J_rev"] = self._losses["I_origin"] = total(_loss([t]) for t in tours)
            return self._from_loss(self._losses["J_rev"], "")
        assert isinstance(cycle, TwoStateCycle)
        groups = cycle.channels.by_stroke.items()
        means = {
            s: total(c.coupling * sp.sqrt(c.up * c.down) for c in group) for s, group in groups
        }
        means = self._names.per_stroke(means, "s S", "geometric mean of the rates")
        propagator = TwoStatePropagator(
            cycle.channels, cycle.relaxation, (means, means), lambda r, s: sp.S.Zero, "rev"
        )
        if len(cycle.strokes) <= SHORT_TRACE:
            return self._from_trace(cycle, propagator.trace(), "rev")
        return self._from_trace(
            cycle, propagator.product([*map(propagator.step, means)]).trace(), "rev"
        )

    def _minimised(
        self, name: str, observables: Sequence[Observable], needs: str
    ) -> sp.Expr | None:
        """−min φ over the fields of these, where that has a closed form."""
        if (found := least_loss(self._machine, observables)) is None:
            return None
        if found[0] == 0:
            return sp.S.Zero
        self._losses[name], spread = found
        index = {"J_inf": "inf", "J_rev": "rev", "I_origin": "0"}[name]
        value = self._from_loss(self._losses[name], index)
        for symbol in value.free_symbols:
            if self._names.meanings.get(symbol) in (_LOSS, _TRACE):
                self._names.provisos.append(Proviso(symbol, spread, needs))
        return value


def least_loss(
    machine: CycleSums | TwoStateCycle, observables: Sequence[Observable]
) -> tuple[sp.Expr, sp.Expr] | None:
    """The most that the fields of these take from the tours, and what must be positive for that.

    None unless each class of tours has a field to itself.
    """
    if (tours := _tours(machine, observables)) is None:
        return None
    classes = _classes(machine, tours, observables)
    if len(classes) > len(observables):
        return None
    if not classes:
        return sp.S.Zero, sp.S.One
    spread = sp.Add(*(d**2 for d in next(iter(classes))))
    if len(classes) == 2:
        spread = sp.Matrix(list(classes)).det(method="berkowitz") ** 2
    if machine.names.probe.sign(spread) <= 0:  # the minimum jumps just there
        return None
    return total(map(_loss, classes.values())), spread


def _tours(
    machine: CycleSums | TwoStateCycle, observables: Sequence[Observable]
) -> Sequence[Tour] | None:
    if isinstance(machine, CycleSums):
        return machine.tours
    if len(machine.strokes) == 1:
        return machine.exchanges[machine.strokes[0]]
    closed = len(machine.strokes) <= TOURED_STROKES and not any(map(machine.leaks, observables))
    return machine.tours if closed else None


def _classes(
    machine: CycleSums | TwoStateCycle, tours: Sequence[Tour], observables: Sequence[Observable]
) -> dict[Amounts, list[Tour]]:
    """The tours that carry anything, by what they carry in one sense or the other."""

    def same(these: Amounts, those: Amounts, way: int) -> bool:
        return all(machine.names.equal(a, way * b) for a, b in zip(these, those, strict=True))

    classes: dict[Amounts, list[Tour]] = {}
    for tour in tours:
        amounts = tuple(tour.carried(machine.channels, x) for x in observables)
        if same(amounts, (sp.S.Zero,) * len(amounts), 1):
            continue
        for known, members in classes.items():
            if way := next((w for w in (1, -1) if same(amounts, known, w)), 0):
                members.append(tour if way > 0 else tour.reversed())
                break
        else:
            classes[amounts] = [tour]
    return classes


def _loss(tours: Sequence[Tour]) -> sp.Expr:
    """(√Π₊ − √Π₋)², for tours that carry the same."""
    if len(tours) == 1:
        (tour,) = tours
        return product(tour.scale, (sp.sqrt(tour.forward) - sp.sqrt(tour.backward)) ** 2)
    forward = total(product(tour.scale, tour.forward) for tour in tours)
    backward = total(product(tour.scale, tour.backward) for tour in tours)
    return (sp.sqrt(forward) - sp.sqrt(backward)) ** 2

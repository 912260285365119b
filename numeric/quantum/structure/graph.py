"""The graph of a quantum machine's levels, which bounds what its currents can do.

Every amplitude is a sum over paths in it. A jump is an edge for each of its elements, and a
coherent coupling is a pair of edges that count nothing. So what no closed walk can do, the machine
cannot; interference may rule out more.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from flint import acb, arb

from effluct.numeric.algorithms.mesh import Mesh
from effluct.numeric.arithmetic.arrays import Balls, Mask
from effluct.numeric.arithmetic.bounds import nonzero
from effluct.numeric.arithmetic.linear import scatter_sum
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.markov.network.base import Edges, Network
from effluct.numeric.model.values import INSIDE
from effluct.numeric.quantum.model.dynamics import Dynamics
from effluct.numeric.quantum.model.sectors import damped_together
from effluct.symbolic.model.parts import Form
from effluct.symbolic.quantum.lindblad import JumpOperator, blocks_of
from effluct.symbolic.quantum.rounding import holds_floats

_COUPLING, _NONE = -1, -2  # in place of a channel
_ALIKE = 1e-12  # how closely two matrices of floats must be each other's adjoints

_Entries = dict[tuple[int, int], Balls]  # of an operator, by source and target, at some instants


class _Link(NamedTuple):
    source: int
    target: int
    forward: int
    backward: int
    strokes: tuple[bool, ...]  # in which it exists


class SampledNetwork(Network):
    """A network that gives the edges of any stroke by `sample`."""

    def edges(self, arithmetic: Arithmetic) -> Edges:
        within = np.array([arb(INSIDE)])
        return Edges.joined([self.sample(k, within, arithmetic) for k in range(len(self.smooth))])


class LevelGraph(SampledNetwork):
    """Two operators are each other's reverse if they are adjoint and count opposite amounts."""

    def __init__(self, dynamics: Dynamics, forms: Sequence[Form]) -> None:
        self._quantum = values = dynamics.values
        super().__init__(values.machine)
        self.exact_bits = self.zero_bits = values.exact_bits
        self.states = values.names
        self.rounded = bool(values.machine.jumps) and holds_floats(values.machine)
        self.currents = tuple(dict.fromkeys(name for form in forms for name in form))
        self.smooth = tuple((values.acting.any(axis=0) & values.smooth).tolist())
        reverses = _reverses(dynamics, forms)
        links = [*self._jumps(reverses), *self._couplings()] or [
            _Link(0, 0, _NONE, _NONE, (False,) * len(self.smooth))
        ]
        ends = np.array([link[:4] for link in links])
        self.source, self.target = ends[:, :2].ravel(), ends[:, 1::-1].ravel()
        self._channels = ends[:, 2:].ravel()
        possible = np.concatenate(
            [values.active, np.repeat([[False], [True]], len(self.smooth), 1)]
        )
        self.active = (
            np.array([link.strokes for link in links]).repeat(2, 0) & possible[self._channels]
        )

    def _jumps(self, reverses: dict[int, int]) -> Iterator[_Link]:
        """One element stands for all that join the same two groups of levels that are coupled."""
        values, seen = self._quantum, set()
        when = values.occurs[values.terms[:, 4]][:, values.strokes]
        group = blocks_of(values.size, values.terms[when.all(axis=1), 1:3].tolist(), [])
        for (channel, source, target), strokes in zip(
            values.elements[:, :3].tolist(),
            values.occurs[values.elements[:, 4]].tolist(),
            strict=True,
        ):
            reverse = reverses.get(channel, _NONE)
            if 0 <= reverse < channel:
                channel, reverse, source, target = reverse, channel, target, source
            if (key := (channel, group[source], group[target], *strokes)) not in seen:
                seen.add(key)
                yield _Link(source, target, channel, reverse, tuple(strokes))

    def _couplings(self) -> Iterator[_Link]:
        """A tree for each group of levels that are coupled in the same strokes."""
        values, groups = self._quantum, dict[tuple[bool, ...], list[list[int]]]()
        first, second = damped_together(values)
        pairs = np.concatenate(
            [values.terms[:, 1:3], values.elements[np.stack([first, second], 1), 1]]
        )
        when = np.concatenate(
            [values.occurs[values.terms[:, 4]], values.acting[first] | values.acting[second]]
        )
        for pair, strokes in zip(pairs.tolist(), when.tolist(), strict=True):
            groups.setdefault(tuple(strokes), []).append(pair)
        for strokes, joined in groups.items():
            roots = enumerate(blocks_of(values.size, joined, []))
            yield from (
                _Link(root, k, _COUPLING, _COUPLING, strokes) for k, root in roots if k != root
            )

    def edge_name(self, edge: int) -> str:
        channel = self._channels[edge]
        if channel == _COUPLING:
            return "coherent"
        return (
            f"jumps[{channel}]" if self._quantum.machine.jumps else f"transition {channel // 2 + 1}"
        )

    def mesh(self, stroke: int, bits: int | None = None) -> Mesh:
        return self._quantum.mesh(stroke, bits)

    def sample(self, stroke: int, fractions: Balls, arithmetic: Arithmetic) -> Edges:
        """A jump's rate here is the squared norm of its operator."""
        values, table = self._quantum, self._quantum.table
        block = values.block(arithmetic, stroke, fractions)
        rates, zero = values.rates(block, stroke), arithmetic.zeros(1, block.shape[1])
        if values.machine.jumps:
            entries = block[values.elements[:, 4]]
            rates = scatter_sum(entries * entries, values.elements[:, 0], len(rates))
        rates = np.concatenate([rates, zero, zero + 1])[self._channels]
        increments = {}
        for name in self.currents:
            steps = np.concatenate([block[table.increments[name]], zero, zero])[self._channels[::2]]
            increments[name] = np.stack([steps, -steps], 1).reshape(*rates.shape, 1)
        return Edges(np.where(self.active[:, [stroke]], rates, arb(0))[..., None], increments)


def _reverses(dynamics: Dynamics, forms: Sequence[Form]) -> dict[int, int]:
    """The reverse of each channel that has one, which may be itself."""
    values = dynamics.values
    if not values.acting.any():
        return {}
    with values.exact.active():
        blocks = [values.block(values.exact, k, values.samples(k)) for k in values.strokes]
        steps = dynamics.increments(forms, block := np.concatenate(blocks, 1), values.exact)
        if values.machine.transitions:
            return dict(
                _paired(values.lindblad.channels, ~np.asarray(nonzero(steps).any(axis=(0, 2))))
            )
        parts = block[values.elements[:, 4]]
        operators: dict[int, _Entries] = {}
        for (k, source, target, imaginary, _), part in zip(
            values.elements.tolist(), parts, strict=True
        ):
            entries = operators.setdefault(k, {})
            entries[source, target] = entries.get((source, target), 0) + part * acb(1j**imaginary)
        found: dict[int, int] = {}
        for a, b in ((a, b) for a in operators for b in operators if a <= b):
            free = a not in found and b not in found
            if (
                free
                and _adjoint(operators[a], operators[b], _ALIKE * values.rounded)
                and not nonzero(steps[:, a] + steps[:, b]).any()
            ):
                found |= {a: b, b: a}
    return found


def _paired(channels: Sequence[JumpOperator], silent: Mask) -> Iterator[tuple[int, int]]:
    """A transition that counts nothing and is its own adjoint, as dephasing is, stands alone."""
    for k, channel in enumerate(channels):
        pairs = {element[:2] for element in channel.elements}
        yield k, k if silent[k] and pairs == {pair[::-1] for pair in pairs} else k ^ 1


def _adjoint(a: _Entries, b: _Entries, tolerance: float) -> bool:
    """Whether one operator is a multiple of the other's adjoint, at every instant.

    That is when the Cauchy–Schwarz inequality between the two becomes an equality.
    """
    shared = [x * b[pair[::-1]] for pair, x in a.items() if pair[::-1] in b]
    if not shared:
        return False
    norms = [sum(np.abs(x) * np.abs(x) for x in entries.values()) for entries in (a, b)]
    overlap, bound = np.abs(sum(shared)), norms[0] * norms[1]
    return not (bound - overlap * overlap > bound * tolerance**2).any()

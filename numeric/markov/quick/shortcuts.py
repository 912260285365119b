"""Which shortcuts a network has, and what they settle."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.number_types import EXTENDED, FLOAT64, Arithmetic, Array
from effluct.numeric.arithmetic.series import Powers, up_to_degree
from effluct.numeric.lazy import lazy
from effluct.numeric.markov.cgf.evaluator import NetworkCgf
from effluct.numeric.markov.network.base import DENSE_STATES
from effluct.numeric.markov.network.machine import MachineNetwork
from effluct.numeric.markov.quick.balls import Balls
from effluct.numeric.markov.quick.chain import BirthDeath, places_on_a_line
from effluct.numeric.markov.quick.dense import Dense, Uniformised
from effluct.numeric.markov.quick.driven import Driven
from effluct.numeric.markov.quick.flows import Flows, flows_of
from effluct.numeric.markov.quick.sparse import Sparse
from effluct.numeric.markov.quick.two_state import TwoStates
from effluct.numeric.minimise.ladder import Goal, filled
from effluct.numeric.minimise.shortcut import InBalls, InFloats, Maker, Shortcut, Shortcuts

_SMALL = 12  # states, up to which squaring proves enough digits in float64
_FEW = 16  # states of a steady machine, up to which balls and dense matrices always do
_ANY = 10**9  # bits, for a shortcut that is worth trying whatever the goal
_CELLS = 40_000  # in the matrices of one batch, which should stay in the cache


class NetworkShortcuts(Shortcuts):
    def __init__(self, phi: NetworkCgf) -> None:
        super().__init__()
        self._phi, self._network, self._forms = phi, phi.network, phi.forms

    @lazy
    def _driven(self) -> Driven | None:
        if not any(self._network.smooth) or self._network.size == 1:
            return None
        with FLOAT64.active():
            return Driven(self._phi)

    @lazy
    def _pair(self) -> TwoStates | None:
        network = self._network
        tables = network.tables() if isinstance(network, MachineNetwork) else None
        if tables is None or not network.two_state or len(self._forms) > 2:
            return None
        with tables.arithmetic.active():
            pair = TwoStates(network, tables, self._forms)
        return pair if pair.size else None

    @lazy
    def flows(self) -> Flows | None:
        with FLOAT64.active():
            return flows_of(self._network, self._forms, FLOAT64)

    @lazy
    def _sparse(self) -> Sparse:
        assert self.flows is not None
        return Sparse(self.flows)

    @lazy
    def _chain(self) -> BirthDeath | None:
        network = self._network
        if self.flows is None or network.periodic or network.size <= _FEW:
            return None
        places = places_on_a_line(network)
        return None if places is None else BirthDeath(self.flows, self._forms, places)

    @lazy
    def _dense(self) -> Dense:
        assert self.flows is not None
        return Dense(self.flows, exact=self._network.size <= _SMALL or not self._network.periodic)

    @lazy
    def size(self) -> float:
        if self._pair is not None:
            return self._pair.size
        if self.flows is not None:
            return float(self.flows.sizes.max())
        if self._driven is not None:
            with FLOAT64.active():
                return self._driven.size
        return 0.0 if self._balls is None else max(self._balls.sizes)

    @lazy
    def _balls(self) -> Balls | None:
        network = self._network
        if isinstance(network, MachineNetwork) and network.tables() is not None:
            return Balls(network, self._forms) if network.periodic or network.size <= _FEW else None
        return None

    def makers(self) -> Iterator[Maker]:
        network, n = self._network, self._network.size
        if n == 1:
            return
        if (pair := self._pair) is not None:
            yield 53, partial(InFloats, pair, batch=pair.batch, single=pair.single)
        elif (flows := self.flows) is None:
            if self._driven is not None:
                yield 53, partial(InFloats, self._driven, batch=max(1, 200 // n**2))
        elif (chain := self._chain) is not None:
            yield 53, partial(InFloats.one_by_one, chain.bisected)
            yield _ANY, partial(InFloats.one_by_one, chain.differential)
            yield _ANY, partial(InBalls, chain.in_balls, 2 * n.bit_length(), 512)
        elif not network.periodic and n > DENSE_STATES:
            yield 53, partial(InFloats.one_by_one, self._sparse)
        else:
            dense = self._dense
            batch = max(1, _CELLS // (3 * n * n * len(flows.durations)))
            yield 53, partial(InFloats, dense, FLOAT64, dense.exact, batch, n <= _SMALL)
            if not dense.exact:
                yield 53, partial(self._finer, batch, FLOAT64)
            if EXTENDED:
                yield EXTENDED.bits, partial(self._finer, batch, EXTENDED)
        yield _ANY, lambda: None if self._balls is None else self._balls.shortcut()

    @lazy
    def _finest(self) -> Dense | None:
        with (arithmetic := EXTENDED or FLOAT64).active():
            flows = flows_of(self._network, self._forms, arithmetic)
            return None if flows is None else Dense(flows)

    def _finer(self, batch: int, arithmetic: Arithmetic) -> Shortcut | None:
        if (dense := self._finest) is None:
            return None
        first, finest = self._dense, dense.flows.arithmetic
        if not first.exact and (sparse := Uniformised(first, dense, arithmetic)).pays():
            batch = max(1, 2000 // self._network.size)
            return InFloats(sparse, finest, batch=batch, noise=sparse.noise)
        if arithmetic != finest:
            return None
        return InFloats(dense, finest, batch=batch, noise=dense.noise)

    def cumulants(self, orders: Sequence[Powers], goal: Goal) -> Array | None:
        """Means and covariances of a large or a smooth machine; None unless all meet the goal."""
        if not goal.within_reach_of(FLOAT64) or max(map(sum, orders)) > 2:
            return None
        relative, result = 2.0**-goal.bits, filled(len(orders), 0, goal)
        with FLOAT64.active():
            met = 0
            for value, error in self._cumulants(orders, relative):
                if not 0 < error <= relative * abs(value):
                    break
                result[met], met = value if goal.floats else arb(value, error), met + 1
        return result if met == len(orders) else None

    def _cumulants(
        self, orders: Sequence[Powers], relative: float
    ) -> Iterator[tuple[float, float]]:
        network, count = self._network, len(self._forms)
        if self._driven is not None:
            monomials = up_to_degree(count, max(map(sum, orders)))
            found = self._driven.estimated(np.zeros((count, 1)), monomials, relative / 2)
            for order in orders:
                factor = math.prod(map(math.factorial, order))
                yield (
                    found[0].coefficient(*order)[0] * factor,
                    found[1].coefficient(*order)[0] * factor,
                )
        elif network.size > DENSE_STATES and not network.periodic and self.flows is not None:
            for order in orders:
                k, *other = (k for k, power in enumerate(order) for _ in range(power))
                yield (
                    self._sparse.covariance(k, other[0], relative)
                    if other
                    else self._sparse.mean(k, relative)
                )

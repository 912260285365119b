"""Which shortcuts a network has, and what they settle."""

from collections.abc import Iterator, Sequence
from functools import partial

from flint import arb

from effluct.numeric.arithmetic.number_types import EXTENDED, FLOAT64, Array
from effluct.numeric.arithmetic.series import Powers
from effluct.numeric.lazy import lazy
from effluct.numeric.markov.network.base import DENSE_STATES, Network
from effluct.numeric.markov.network.machine import MachineNetwork
from effluct.numeric.markov.quick.balls import Balls
from effluct.numeric.markov.quick.chain import BirthDeath, places_on_a_line
from effluct.numeric.markov.quick.dense import Dense, Uniformised
from effluct.numeric.markov.quick.flows import Flows, flows_of
from effluct.numeric.markov.quick.sparse import Sparse
from effluct.numeric.markov.quick.two_state import TwoStates
from effluct.numeric.minimise.ladder import Goal, filled
from effluct.numeric.minimise.shortcut import InBalls, InFloats, Maker, Shortcut, Shortcuts
from effluct.symbolic.model.parts import Form

_SMALL = 12  # states, up to which squaring proves enough digits in float64
_FEW = 16  # states of a steady machine, up to which balls and dense matrices always do
_ANY = 10**9  # bits, for a shortcut that is worth trying whatever the goal
_CELLS = 40_000  # in the matrices of one batch, which should stay in the cache


class NetworkShortcuts(Shortcuts):
    def __init__(self, network: Network, forms: Sequence[Form]) -> None:
        super().__init__()
        self._network, self._forms = network, forms

    @lazy
    def flows(self) -> Flows | None:
        with FLOAT64.active():
            return flows_of(self._network, self._forms, FLOAT64)

    @lazy
    def _sparse(self) -> Sparse:
        assert self.flows is not None
        return Sparse(self.flows)

    @lazy
    def size(self) -> float:
        if self.flows is not None:
            return float(self.flows.sizes.max())
        return 0.0 if self._balls is None else max(self._balls.sizes)

    @lazy
    def _balls(self) -> Balls | None:
        network = self._network
        if isinstance(network, MachineNetwork) and network.tables() is not None:
            return Balls(network, self._forms) if network.periodic or network.size <= _FEW else None
        return None

    def makers(self) -> Iterator[Maker]:
        network, flows, n = self._network, self.flows, self._network.size
        if n == 1:
            return
        if flows is None:
            pass
        elif network.two_state:
            yield 53, lambda: InFloats(pair := TwoStates(flows), batch=1500, single=pair.single)
        elif (
            not network.periodic and n > _FEW and (places := places_on_a_line(network)) is not None
        ):
            chain = BirthDeath(flows, self._forms, places)
            yield 53, partial(InFloats.one_by_one, chain.bisected)
            yield _ANY, partial(InFloats.one_by_one, chain.differential)
            yield _ANY, partial(InBalls, chain.in_balls, 2 * n.bit_length(), 512)
        elif not network.periodic and n > DENSE_STATES:
            yield 53, partial(InFloats.one_by_one, self._sparse)
        else:
            dense = Dense(flows, exact=n <= _SMALL or not network.periodic)
            batch = max(1, _CELLS // (3 * n * n * len(flows.durations)))
            yield 53, partial(InFloats, dense, FLOAT64, dense.exact, batch, n <= _SMALL)
            yield (EXTENDED or FLOAT64).bits, partial(self._finer, dense, batch)
        yield _ANY, lambda: self._balls and self._balls.shortcut()

    def _finer(self, first: Dense, batch: int) -> Shortcut | None:
        arithmetic = EXTENDED or FLOAT64
        if first.exact and EXTENDED is None:
            return None
        with arithmetic.active():
            if (flows := flows_of(self._network, self._forms, arithmetic)) is None:
                return None
            if not first.exact and (sparse := Uniformised(first, flows)).pays():
                return InFloats(sparse, arithmetic, batch=max(1, 2000 // self._network.size))
            return InFloats(Dense(flows), arithmetic, batch=batch)

    def cumulants(self, orders: Sequence[Powers], goal: Goal) -> Array | None:
        """Means and covariances of a large steady machine; None unless all meet the goal."""
        network, relative = self._network, 2.0**-goal.bits
        large = network.size > DENSE_STATES and not network.periodic
        if not (large and goal.within_reach_of(FLOAT64) and max(map(sum, orders)) <= 2):
            return None
        if self.flows is None:
            return None
        result = filled(len(orders), 0, goal)
        with FLOAT64.active():
            for at, order in enumerate(orders):
                chosen = [k for k, power in enumerate(order) for _ in range(power)]
                method = self._sparse.mean if len(chosen) == 1 else self._sparse.covariance
                value, error = method(*chosen, relative)  # type: ignore[arg-type, call-arg]
                if not 0 < error <= relative * abs(value):
                    return None
                result[at] = value if goal.floats else arb(value, error)
        return result

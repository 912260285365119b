"""Whether a quantum machine is its own time reversal, up to a shift and its levels' phases."""

from collections.abc import Sequence

import numpy as np
from flint import acb, arb

from effluct.numeric.arithmetic.bounds import mid
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.linear import scatter_sum
from effluct.numeric.model.symmetry import mirror_images
from effluct.numeric.quantum.model.dynamics import Dynamics
from effluct.symbolic.model.parts import Form
from effluct.symbolic.quantum.frame import Row, difference, eliminated

_HAMILTONIAN = -1  # in place of a channel


class Reversal:
    """An entry is a channel or H, a source and a target. Its two parts are two rows."""

    def __init__(self, dynamics: Dynamics, forms: Sequence[Form]) -> None:
        self._dynamics, self._values, self._forms = dynamics, (values := dynamics.values), forms
        self._entries: dict[tuple[int, int, int], int] = {}
        items = [
            (_HAMILTONIAN, *item[1:]) for item in values.terms.tolist()
        ] + values.elements.tolist()
        places, signs = [], []
        for owner, source, target, imaginary, _ in items:
            turned = owner == _HAMILTONIAN and source > target
            key = (owner, target, source) if turned else (owner, source, target)
            places.append(2 * self._entries.setdefault(key, len(self._entries)) + imaginary)
            signs.append(-1 if turned and imaginary else 1)
        self._places, self._signs = np.array(places, int), np.array(signs, object)[:, None]
        self._rows = [item[4] for item in items]
        self._tolerance = arb(1e-12) if dynamics.rounded else arb((1, -values.exact_bits // 16))

    def _block(self, stroke: int, fractions: Array) -> Array:
        block = self._values.block(self._values.exact, stroke, fractions)
        return np.broadcast_to(block, (len(block), len(fractions)))

    def _parts(self, stroke: int, fractions: Array) -> Array:
        items = self._block(stroke, fractions)[self._rows] * self._signs
        return scatter_sum(items, self._places, 2 * len(self._entries))

    def _even(self, stroke: int, fractions: Array) -> Array:
        """All that neither a reversal nor a change of phases alters."""
        values, block, parts = (
            self._values,
            self._block(stroke, fractions),
            self._parts(stroke, fractions),
        )
        levels, rates = block[values.table.energies], values.rates(block, stroke)
        increments = self._dynamics.increments(self._forms, block, values.exact)
        squares = parts * parts
        gaps = levels - levels[self._dynamics.space.blocks]
        return np.concatenate([gaps, rates, *(increments * rates), squares[::2] + squares[1::2]])

    def is_symmetric(self) -> bool:
        with self._values.exact.active():
            if not self._values.periodic:
                return self._gauged(*[self._parts(0, np.array([arb(0.5)]))] * 2)
            images = mirror_images(self._values, self._even, self._parts)
            return any(self._gauged(now, mirrored) for now, mirrored in images)

    def _gauged(self, now: Array, mirrored: Array) -> bool:
        """Whether phases of the levels turn each entry into the conjugate of its mirror image."""
        complex_of = np.frompyfunc(acb, 2, 1)
        turns = complex_of(now[::2], now[1::2]) * complex_of(mirrored[::2], mirrored[1::2])
        sizes = mid(np.abs(turns))
        floor = sizes.max(initial=arb(0)) * self._tolerance**2
        equations: list[tuple[Row, arb]] = []
        first: dict[int, tuple[tuple[int, int], arb]] = {}  # a whole operator may turn as well
        for (owner, source, target), row, size in zip(self._entries, turns, sizes, strict=True):
            if not size.max() > floor:
                continue
            turn = row[size.argmax()] / size.max()
            if (np.abs(row - turn * size) > size.max() * self._tolerance).any():
                return False
            angle = turn.mid().arg() / (2 * arb.pi())
            if owner == _HAMILTONIAN:
                equations.append((difference((source, target)), angle))
            else:
                pair, start = first.setdefault(owner, ((source, target), angle))
                equations.append((difference((source, target), pair), angle - start))
        leftovers = (x.mid() for x in eliminated(equations)[1])
        return not any(abs(x - (x + 0.5).floor()) > 1000 * self._tolerance for x in leftovers)

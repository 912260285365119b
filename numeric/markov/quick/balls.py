"""One value of φ at a time in flint's matrices, for what floats cannot resolve."""

import math
from collections.abc import Sequence

from flint import arb, arb_mat, ctx

from effluct.numeric.algorithms import positive
from effluct.numeric.algorithms.exponential import STIFF, ball_exponential
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import total
from effluct.numeric.markov.network.machine import MachineNetwork
from effluct.numeric.markov.quick.flows import MAX_TILT
from effluct.numeric.minimise.shortcut import InBalls
from effluct.numeric.model.value_checks import spread_bits
from effluct.symbolic.model.parts import Form

_Stroke = tuple[list[arb], list[tuple[int, int, arb, list[arb]]]]  # −escape, and the jumps
_FEW = 3  # states, up to which more digits cost less than keeping each entry accurate
_BRISK = 1e9  # escape rate × duration


def _exponential(matrix: arb_mat, escape: arb, tilt: float) -> arb_mat:
    if matrix.nrows() > _FEW and tilt > 4 and escape < _BRISK:
        shift = (1.01 * escape).mid()
        if (found := positive.in_balls(matrix + matrix**0 * shift, float(shift))) is not None:
            return found * (-shift).exp()
    return ball_exponential(matrix, tilt > 4, escape > STIFF)


class Balls:
    def __init__(self, network: MachineNetwork, forms: Sequence[Form]) -> None:
        self._network, self._forms = network, forms
        self._strokes: dict[int, list[_Stroke]] = {}
        self._squarings = 3  # that the last Perron vector needed
        with Arithmetic(64).active():
            jumps = [jump for _, stroke in self._at(64) for jump in stroke]
            rates = [rate.mid() for _, _, rate, _ in jumps] + [arb(1)] * network.periodic
            self._spread = spread_bits(rates)
            # φ is about as large as the slowest escape, and errs by a rounding of the fastest.
            escapes = [
                -total(column).mid() for column in zip(*(d for d, _ in self._at(64)), strict=True)
            ]
            self._lost = spread_bits(
                [min(escapes), *rates[-1:], max(rates)] if network.periodic else escapes
            )
        columns = zip(*(step for *_, step in jumps), strict=True)
        self.sizes = [max(abs(float(d)) for d in column) for column in columns]

    def shortcut(self) -> InBalls:
        return InBalls(self, self._lost, 2 * self._spread + 256)

    def _at(self, bits: int) -> list[_Stroke]:
        """With the rates times the durations."""
        if bits not in self._strokes:
            network, tables, strokes = self._network, self._network.tables(bits + 32), []
            assert tables is not None
            with tables.arithmetic.active():
                observed = [tables.observe(form) for form in self._forms]
            ends = list(zip(network.source.tolist(), network.target.tolist(), strict=True))
            for k, duration in enumerate(tables.durations):
                diagonal, jumps = [arb(0)] * network.size, []
                for edge, (i, j) in enumerate(ends):
                    if tables.active[k][edge]:
                        rate, sign = tables.rates[k][edge] * duration, 1 - 2 * (edge % 2)
                        diagonal[i] = diagonal[i] - rate
                        jumps.append((i, j, rate, [sign * rows[k][edge // 2] for rows in observed]))
                strokes += [(diagonal, jumps)] if jumps else []
            self._period, self._strokes[bits] = sum(tables.durations), strokes
        return self._strokes[bits]

    def __call__(self, gamma: list[arb]) -> arb:
        tilt = sum(size * abs(float(field)) for size, field in zip(self.sizes, gamma, strict=True))
        if not tilt < MAX_TILT + 4 * self._spread:
            return arb.nan()
        n, product = self._network.size, None
        for diagonal, jumps in self._at(ctx.prec):
            entries = [arb(0)] * (n * n)
            entries[:: n + 1] = diagonal
            for i, j, rate, step in jumps:
                exponent = total(d * field for d, field in zip(step, gamma, strict=True))
                entries[j * n + i] = entries[j * n + i] + rate * exponent.exp()
            if not self._network.periodic:
                shift = (-1.25 * min(x.mid() for x in diagonal)).mid()
                entries[:: n + 1] = [x + shift for x in entries[:: n + 1]]
                return self._root(arb_mat(n, n, entries)) - shift
            stroke = _exponential(arb_mat(n, n, entries), -min(map(arb.mid, diagonal)), tilt)
            product = stroke if product is None else stroke * product
        root = self._root(product)
        return root.log() / self._period if root > 0 else arb(0, math.ldexp(1, 900))

    def _root(self, matrix: arb_mat) -> arb:
        """Collatz–Wielandt bounds, with a vector from repeated squaring."""
        n, power, done = matrix.nrows(), matrix.mid(), 0
        ones = arb_mat(1, n, [1] * n)
        while True:
            for _ in range(self._squarings - done):
                power = (power * power).mid()
            left, done = (ones * power).mid(), self._squarings
            entries = left.entries()
            if not all(x > 0 for x in entries):
                return arb(0, math.ldexp(1, 900))
            ratios = [a / b for a, b in zip((left * matrix).entries(), entries, strict=True)]
            root = ratios[0]
            for ratio in ratios[1:]:
                root = root.union(ratio)
            if root.rad() <= 64 * max(x.rad() for x in ratios) or done > ctx.prec + 16:
                return root
            self._squarings += 2 + done // 4

"""The meshes of a model's smooth strokes, for any precision."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from flint import arb

from effluct.numeric.algorithms import mesh
from effluct.numeric.arithmetic.arrays import Balls
from effluct.numeric.arithmetic.bounds import mid
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.symbolic.errors import ModelError


class Meshes:
    """`coefficients(stroke, arithmetic, fractions)` are the rows that a mesh must resolve.

    `diverging(stroke, row)` is the error for one that has no bound.
    """

    def __init__(
        self,
        coefficients: Callable[[int, Arithmetic, Balls], Balls],
        diverging: Callable[[int, int], ModelError],
        scale_bits: int,
    ) -> None:
        self._coefficients, self._diverging = coefficients, diverging
        self._scale_bits = scale_bits
        self._meshes: dict[tuple[int, int], mesh.Mesh] = {}
        # Enough to see a pulse that is as low and as narrow as the model's numbers can make it.
        self._detail_bits = 40 + 2 * scale_bits
        self.arithmetic = self._arithmetic(self._detail_bits)  # for looking through a stroke

    def _deepest(self, bits: int) -> int:
        return max(bits, self._detail_bits) + 2 * self._scale_bits + 16

    def _arithmetic(self, bits: int) -> Arithmetic:
        return Arithmetic(2 * self._deepest(bits) + 64)

    def of(self, stroke: int, bits: int | None = None) -> mesh.Mesh:
        detailed = self._meshes.get((stroke, self._detail_bits))
        if detailed is not None and not detailed.rough:  # then it serves every precision
            return detailed
        bits = bits or self._detail_bits
        if (stroke, bits) not in self._meshes:
            with self._explained(stroke), (arithmetic := self._arithmetic(bits)).active():
                self._meshes[stroke, bits] = mesh.resolve(
                    lambda at: self._coefficients(stroke, arithmetic, at),
                    bits,
                    self._deepest(bits),
                    arithmetic.epsilon(0.9),
                )
        return self._meshes[stroke, bits]

    def forget(self, stroke: int) -> None:
        """For when the coefficients have changed."""
        del self._meshes[stroke, self._detail_bits]

    def negative(
        self, stroke: int, function: mesh.Function, samples: Balls
    ) -> tuple[int, arb] | None:
        """A row of the function, and a negative value of it. The `samples` give each row's size."""
        floors = np.abs(mid(samples).max(axis=1)) * arb((1, -64 - self._scale_bits))
        floors = floors + self.arithmetic.epsilon(0.9)
        panels, deepest = self.of(stroke).panels, self._deepest(self._detail_bits)
        with self._explained(stroke):
            return mesh.find_negative(function, panels, floors, deepest)

    @contextmanager
    def _explained(self, stroke: int) -> Iterator[None]:
        try:
            yield
        except mesh.UnresolvedError as failure:
            if failure.row is None:
                raise ModelError(
                    f"[[protocol]] stroke {stroke + 1}: the controls vary too fast to follow "
                    f"within the limit of {mesh.MAX_PANELS} panels; split the stroke into several"
                ) from None
            raise self._diverging(stroke, failure.row) from None

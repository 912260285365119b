"""A batch of convex minimisations of a CGF, solved to a goal."""

from collections.abc import Callable, Iterator

import numpy as np

from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic, finite, mid
from effluct.numeric.arithmetic.series import up_to_degree
from effluct.numeric.minimise import convex, enclosure
from effluct.numeric.minimise.cgf import Source
from effluct.numeric.minimise.convex import Objective
from effluct.numeric.minimise.ladder import Goal, refine

Data = Callable[[Arithmetic, Array], Array]  # (arithmetic, rows) -> array with the rows last
Predictor = Callable[[Array], tuple[Array, Array]]  # see `Locus`


class Minimum:
    """min over x of φ(Σ x_k directions[k]) − x·target, for each of `count` problems.

    Without `directions` x is the counting field itself. `guess` is used where it beats x = 0.
    Each precision starts from the minimisers of the one before.
    """

    def __init__(
        self,
        source: Source,
        count: int,
        variables: int,
        directions: Data | None = None,
        target: Data | None = None,
        guess: float | None = None,
    ) -> None:
        self.source, self.count, self.variables = source, count, variables
        self._directions, self._target, self._guess = directions, target, guess
        self.start: Array = np.zeros((variables, count))

    def _outgrown(self, arithmetic: Arithmetic) -> bool:
        """Whether an earlier goal has already had to go beyond floats, for a single problem."""
        return self.count == 1 and arithmetic.is_float and self.start.dtype == object

    def objective(self, arithmetic: Arithmetic, rows: Array) -> Objective:
        evaluator = self.source.evaluator(arithmetic).take(rows)
        if self._directions is not None:
            evaluator = evaluator.along(self._directions(arithmetic, rows))
        return Objective(
            evaluator, None if self._target is None else self._target(arithmetic, rows)
        )

    def fields(self, arithmetic: Arithmetic) -> Array:
        """The counting fields (observable, problem) at the minimisers found so far."""
        x = arithmetic.points(self.start)
        if self._directions is None:
            return x
        return (self._directions(arithmetic, np.arange(self.count)) * x[:, None]).sum(0)

    def locate(
        self, arithmetic: Arithmetic, rows: Array, sharp: bool, anywhere: bool = False
    ) -> tuple[Objective, Array, Array]:
        """The plain objective, the minimisers and the Hessians; the minimisers are remembered.

        A minimum is quadratically insensitive to its place, so unless that is wanted (`sharp`)
        half the digits do. With `anywhere`, so does any point on a flat bottom.
        """
        arithmetic = arithmetic.plain
        objective, start = self.objective(arithmetic, rows), arithmetic.points(self.start[:, rows])
        if self._guess is not None and arithmetic.bits == 53:
            guess = start * 0 + self._guess
            better = objective(guess, up_to_degree(self.variables, 0)).value < 0
            start = np.where(better & (start == 0).all(axis=0), guess, start)
        sharpness = arithmetic.epsilon(0.5) if sharp else 8 * arithmetic.epsilon(0.25)
        flatness = 16 * arithmetic.epsilon() * int(anywhere and self.variables == 1)
        x, hessian = convex.minimise(objective, start, sharpness, flatness, arithmetic)
        if not arithmetic.is_float or self.start.dtype != object:
            self.start = (
                arithmetic.points(self.start) if x.dtype != self.start.dtype else self.start
            )
            self.start[:, rows] = np.where(finite(x).all(axis=0), x, mid(start * 0))
        return objective, x, hessian

    def depth(
        self,
        goal: Goal,
        arithmetics: Iterator[Arithmetic] | None = None,
        locus: Predictor | None = None,
    ) -> Array:
        """Minus the minimum: the value of the rate function."""
        predicted = np.zeros(self.count, bool)

        def attempt(arithmetic: Arithmetic, rows: Array) -> Array | None:
            if self._outgrown(arithmetic):
                return None
            final, curvature = goal.within_reach_of(arithmetic), None
            if locus is not None and self._directions is not None and not predicted[rows[0]]:
                predicted[rows] = True
                distance, curvature = locus(self._directions(FLOAT64.plain, rows)[0])
                self.start[0, rows] = np.nan_to_num(distance)
            if final and curvature is not None:
                plain = self.objective(FLOAT64.plain, rows)
                x, hessian = distance[None], curvature[None]
            else:
                plain, x, hessian = self.locate(arithmetic, rows, sharp=not final, anywhere=True)
            if not final:
                return None
            objective = self.objective(arithmetic, rows) if arithmetic.is_float else plain
            if self.variables == 1:
                return -enclosure.by_values(objective, plain, x, hessian[0], goal, arithmetic)[None]
            return -enclosure.by_gradients(objective, x, hessian, arithmetic)[0][None]

        return refine(self.source, goal, (1, self.count), attempt, arithmetics)[0]

    def at_minimiser(
        self,
        quantities: int,
        function: Callable[[Array, Array, Arithmetic, Array], Array],
        goal: Goal,
        arithmetics: Iterator[Arithmetic] | None = None,
    ) -> Array:
        """function(minimum, minimiser, arithmetic, rows), which has shape (quantities, row)."""

        def attempt(arithmetic: Arithmetic, rows: Array) -> Array | None:
            if self._outgrown(arithmetic):
                return None
            _, x, hessian = self.locate(arithmetic, rows, sharp=True)
            if not goal.within_reach_of(arithmetic):
                return None
            bounds = enclosure.by_gradients(
                self.objective(arithmetic, rows), x, hessian, arithmetic
            )
            return function(*bounds, arithmetic, rows)

        return refine(self.source, goal, (quantities, self.count), attempt, arithmetics)

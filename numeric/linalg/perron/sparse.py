"""A large sparse dressed generator, one counting field at a time."""

from collections.abc import Callable

import numpy as np

from effluct.numeric.arithmetic.arrays import Floats, Indices, Numbers
from effluct.numeric.arithmetic.bounds import approximate, finite, magnitude, mid
from effluct.numeric.arithmetic.float_ball import FloatBall
from effluct.numeric.arithmetic.linear import scatter_sum
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic
from effluct.numeric.arithmetic.series import Monomials, Series, total
from effluct.numeric.lazy import lazy
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.perron import gauges
from effluct.numeric.linalg.perron.factors import EdgePattern
from effluct.numeric.linalg.perron.matrix import PositiveMatrix
from effluct.numeric.linalg.perron.solvers import DirectPoisson, KrylovPoisson, Poisson

_REMEMBERED = 4  # gauges, from which the next one is extrapolated
_MOST_BALL_STEPS = 1_000_000  # of an elimination in balls, which then takes about a second
# Up to this many steps for each edge, it costs no more than correcting a solution in floats does.
_FEW_BALL_STEPS = 10
_STIFFEST = 1e11  # longest hitting time × fastest rate, up to which floats can correct a solution
_RAREST = 1e-200  # occupation, below which floats may have lost a state

Residual = Callable[[Numbers, Numbers], Numbers]


class SparseGenerator:
    """The edges of one generator, and what earlier evaluations have learnt about it."""

    def __init__(self, size: int, source: Indices, target: Indices) -> None:
        self.pattern = EdgePattern(size, source, target)
        self.iterating = self.pattern.fills_in
        self.untilted: dict[tuple[Arithmetic, Arithmetic], Poisson] = {}
        self._known: list[tuple[Floats, Floats]] = []  # exponents, and their gauge

    def stop_iterating(self) -> bool:
        """Turns to factors, after a Krylov method has failed. Tells whether that can be done."""
        possible = self.iterating and self.pattern.fits_memory
        if possible:
            self.iterating, self.untilted = False, {}
        return possible

    def _guess(self, L: gauges.Dressed) -> Floats:
        """The better of no gauge, and of a straight line through the two nearest that are known."""
        none = np.zeros(self.pattern.size)
        if not self._known:
            return none
        known = [(0 * L.exponents, none), *self._known]
        (a, first), (b, second) = sorted(known, key=lambda k: np.abs(k[0] - L.exponents).sum())[:2]
        share = (L.exponents - a) @ (b - a) / ((b - a) @ (b - a) or 1)
        return min(none, first + np.clip(share, -8, 1) * (second - first), key=L.spread)

    def gauge(self, L: gauges.Dressed) -> tuple[Floats, Floats | None]:
        """In float64, with a rough right vector if one was found on the way."""
        gauge, visits = self._guess(L), None
        if self.iterating and (found := gauges.by_newton(L, gauge)) is not None:
            gauge = found
        elif self.stop_iterating() or not self.iterating:
            gauge, visits = gauges.by_noda(L, gauge)
        if np.isfinite(gauge).all():
            self._known = [*self._known[1 - _REMEMBERED :], (L.exponents, gauge)]
        return gauge, visits


class SparseMatrix(PositiveMatrix):
    """The generator with the flows rate · exp(exponent + Σ slope_v s_v), in its Perron gauge.

    `leak` is each state's rate of loss to edges that are left out. Exponents of None stand for
    zero, with no leak. Each array has one axis, and the slopes one more before it.
    """

    def __init__(
        self,
        generator: SparseGenerator,
        rates: Numbers,
        leak: Numbers,
        exponents: Numbers | None,
        slopes: Numbers,
        monomials: Monomials,
        arithmetic: Arithmetic,
    ) -> None:
        super().__init__(monomials, arithmetic)
        self._generator, self._pattern = generator, generator.pattern
        self._rates, self._leak, self._exponents, self._slopes = rates, leak, exponents, slopes
        self.conserving, self._inner, self._visits = exponents is None, FLOAT64.plain, None
        gauge = None
        if exponents is not None:
            gauge, self._visits = generator.gauge(self._dressed(FLOAT64.plain))
        self._enter(gauge)
        if not arithmetic.is_float and self._needs_balls():
            self._inner = arithmetic
            if gauge is not None:
                start = arithmetic.points(np.nan_to_num(gauge))
                gauge, self._visits = gauges.by_noda(self._dressed(arithmetic), start)
            self._enter(gauge)
        if gauge is not None and (self.plain.degree or arithmetic.bits > FLOAT64.bits):
            self.root, self.left = self._refined(self._eigen_residual(False), self.root, self.left)

    def _dressed(self, arithmetic: Arithmetic) -> gauges.Dressed:
        assert self._exponents is not None
        rates, leak, exponents = map(arithmetic.points, (self._rates, self._leak, self._exponents))
        return gauges.Dressed(self._pattern, rates, leak, exponents, arithmetic)

    def _summed(self, values: Numbers) -> Numbers:
        return scatter_sum(values, self._pattern.source, self._pattern.size)

    @lazy
    def _escape(self) -> Numbers:
        return self._summed(self._rates) + self._leak

    def _enter(self, gauge: Numbers | None) -> None:
        """Forms the flows and the column sums in that gauge, where the left vector is nearly 1."""
        arithmetic, flows, self._sums = self.arithmetic, self._rates, -self._leak
        if gauge is not None:
            exact = arithmetic.convert(arithmetic.points(gauge))
            tilts = self._exponents + (exact[self._pattern.target] - exact[self._pattern.source])
            flows = self._rates * np.exp(tilts)
            self._sums = self._summed(self._rates * np.expm1(tilts)) - self._leak
        self._flows = Series.exponential(self.monomials, flows, self._slopes).terms
        self._centres = list(map(mid, self._flows))
        sums = mid(self._sums)
        self.root = mid((sums.max(keepdims=True) + sums.min()) / 2)
        self.left = arithmetic.plain.points(np.ones((1, len(sums))))
        vars(self).pop("solver", None)

    def _needs_balls(self) -> bool:
        """Whether to eliminate in balls, and not to correct solutions from floats."""
        steps = self._pattern.elimination[1]
        if steps > _MOST_BALL_STEPS or steps <= _FEW_BALL_STEPS * len(self._pattern.source):
            return steps <= _MOST_BALL_STEPS
        solver = self.solver
        waits = approximate(solver.grounded(solver.left, False))
        spread = np.ptp(approximate(self._sums)) * waits.max()
        stiff = not (0 < waits.max() * solver.escape.max() < _STIFFEST and spread < 1e-4)
        return stiff or not approximate(solver.right).min() > _RAREST

    @lazy
    def solver(self) -> Poisson:
        outer, known = self.arithmetic.plain, self._generator.untilted if self.conserving else {}
        if (key := (self._inner, outer)) not in known:
            if self._generator.iterating and self._inner.is_float:
                known[key] = KrylovPoisson(self._pattern, self._centres[0], outer)
            else:
                known[key] = DirectPoisson(self._pattern, self._centres[0], *key, self._visits)
        return known[key]

    @property
    def failed(self) -> bool:
        """Whether a Krylov method has not converged."""
        return getattr(vars(self).get("solver"), "failed", False)

    def times(self, algebra: Algebra, x: Numbers, column: bool, top: bool = False) -> Numbers:
        flows, kept = (self._flows, lambda x: x) if algebra.bounded else (self._centres, mid)
        pattern, degrees, vectors, found = self._pattern, algebra.monomials.degrees, x[:, 0], []
        for k, split in enumerate(algebra.monomials.splits):
            if top and degrees[k] < algebra.degree:
                continue
            summands = [pattern.carried(flows[i], vectors[j], column) for i, j in split[1:]]
            if column and not top:
                inflow = pattern.carried(flows[0], vectors[k], column)
                summands.append(inflow - kept(self._escape) * vectors[k])
            elif not top:
                summands.append(self._gains(flows[0], vectors[k]) + kept(self._sums) * vectors[k])
            found.append(total(summands))
        return algebra.rounded(np.stack(found))[:, None]

    def _gains(self, flows: Numbers, row: Numbers) -> Numbers:
        """Σ flow · (row[target] − row[source]), in which the size of the row does not count."""
        rises = row[self._pattern.target] - row[self._pattern.source]
        if isinstance(flows, FloatBall):  # the subtraction is one more rounding
            return flows.bilinear(rises, lambda a, b: self._summed(a * b), self._pattern.degree + 1)
        return self._summed(flows * rises)

    def magnitudes(self) -> Numbers:
        sums = (self._pattern.carried(magnitude(f), self.left[0], False) for f in self._flows[1:])
        return np.stack(list(sums))[:, None]

    def _eigen_residual(self, column: bool) -> Residual:
        constant = self.plain.up_to(0)
        return lambda root, x: self.times(constant, x[None], column)[0] - root[:, None] * x

    def _refined(
        self, residual: Residual, c: Numbers, y: Numbers, column: bool = False
    ) -> tuple[Numbers, Numbers]:
        """Corrects a number and a vector for as long as that makes their residual much smaller."""
        misses = mid(residual(c, y))
        for _ in range(self.arithmetic.bits // 4):
            change, step = self.solver.correction(misses, column)
            if not finite(step).all():
                break
            c, y, before = mid(c + change), mid(y + step), np.abs(misses).max()
            misses = mid(residual(c, y))
            rounding = self.arithmetic.epsilon() * self.solver.escape.max() * np.abs(y).max()
            if not rounding < np.abs(misses).max() < before / 4:
                break
        return c, y

    def right_vector(self) -> Numbers:
        return self._refined(self._eigen_residual(True), self.root, self.solver.right, True)[1]

    def correction(self, b: Numbers, column: bool) -> tuple[Numbers, Numbers]:
        c, y = self.solver.correction(b, column)
        if column or (
            isinstance(self.solver, KrylovPoisson) and self.arithmetic.bits == FLOAT64.bits
        ):
            return c, y
        homogeneous = self._eigen_residual(False)
        for k, known in enumerate(b):

            def residual(c: Numbers, y: Numbers, known: Numbers = known) -> Numbers:
                return known + homogeneous(self.root, y) - c[:, None] * self.left

            c[k], y[k] = self._refined(residual, c[k], y[k])
        return c, y

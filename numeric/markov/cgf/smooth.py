"""A smoothly driven cycle at a batch of fields, with an estimate of the error of its results.

The mesh is halved until two results agree. The finer one is kept, and a multiple of their
difference, which far exceeds its error, is its radius.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from effluct.numeric.arithmetic.arrays import Indices, Numbers
from effluct.numeric.arithmetic.bounds import failed_where, finite, mid, radius, widened
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import Monomials, Series
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.perron.dense import DenseMatrix
from effluct.numeric.linalg.perron.root import vector_series
from effluct.numeric.linalg.products import normalised, ordered_product
from effluct.numeric.markov.cgf.panels import Panels
from effluct.numeric.markov.cgf.steps import PanelSteps, Shells, StepFields, Steps, quench
from effluct.numeric.markov.network.base import Network, Part
from effluct.symbolic.activity import doing

# For some rows of the batch and a mesh's level: a result (term, row, …), and its rounding error.
OnMesh = Callable[[Indices, int], tuple[Numbers, Numbers]]

_CHUNK_CELLS = 300_000  # floats in the stages that are solved together, so that they stay in cache
_MOST_PANELS = 4096  # of a stroke, from which its mesh is not halved more than twice
_ROUGHEST = 1e-3  # relative difference of the last two meshes, beyond which it estimates nothing
_SAFETY = 8  # times the difference between two meshes
_AGREEMENT = 2**13  # roundings, within which two meshes need not agree: 10⁻¹² in float64


class SmoothCycle:
    """`shifts` (observable, state, stroke) and the panels are those of the observables themselves.

    The fields are Σ x_k directions[k], or without directions x itself.
    """

    def __init__(
        self,
        network: Network,
        panels: list[Panels | None],
        shifts: Numbers,
        x: Numbers,
        directions: Numbers | None,
        part: Part | None,
        monomials: Monomials,
        arithmetic: Arithmetic,
    ) -> None:
        self._network, self._panels, self._part = network, panels, part
        self._arithmetic, self._algebra = arithmetic, Algebra(monomials, arithmetic)
        self._shells = Shells.of(network)
        self._shifts = mid(shifts)[:, self._shells.order]
        axes = arithmetic.points(np.eye(len(x))[..., None]) if directions is None else directions
        slopes = np.broadcast_to(mid(axes), (*axes.shape[:2], x.shape[1])).swapaxes(1, 2)
        sizes = np.abs(mid(x)) + radius(x) / (16 * arithmetic.epsilon())
        values = (slopes * mid(x)[..., None]).sum(0)
        self._fields = StepFields(
            mid(values), slopes, mid((np.abs(slopes) * sizes[..., None]).sum(0))
        )

    def growth(self) -> Series:
        """ln ρ(Q), as the sum of the logarithms of each step's growth along the periodic state."""
        return Series.of(self._algebra.monomials, self._converged(self._growth_on_mesh))

    def propagator(self) -> tuple[Numbers, Numbers]:
        """Q over a scale that keeps it within range, and the logarithm of that scale."""
        algebra, logarithm = self._algebra, self._algebra.zeros(len(self._fields.values))

        def on_mesh(rows: Indices, level: int) -> tuple[Numbers, Numbers]:
            steps = self._steps(rows, level, algebra.degree)
            Q = ordered_product(algebra, normalised(steps.matrices.swapaxes(1, 2)))
            own = mid(Q.logarithm(algebra.arithmetic) + steps.removed.sum(axis=1))
            logarithm[rows] = logarithm[rows] if level else own
            matrices = mid(Q.matrices * np.exp(own - logarithm[rows])[:, None, None])
            # The share by which any entry can be off is that of the weights, summed over the steps.
            shares = steps.sizes.max(axis=(3, 4)).sum(axis=2)
            shares[0] += steps.removed.shape[1] + np.abs(own)
            shares = mid(shares * (16 * algebra.arithmetic.epsilon()))
            return matrices, algebra.scaled(np.abs(matrices), shares[..., None, None])

        place = np.argsort(self._shells.order)
        Q = self._converged(on_mesh)[..., place, :][..., place]
        return Q, self._arithmetic.convert(logarithm)

    def _converged(self, on_mesh: OnMesh) -> Numbers:
        arithmetic, rows = self._arithmetic, np.arange(len(self._fields.values))
        most = _MOST_PANELS // max(len(panels.cuts) for panels in self._panels if panels)
        coarse, before = on_mesh(rows, 0)[0], None
        result = failed_where(True, arithmetic.zeros(*coarse.shape))
        others = (0, *range(2, coarse.ndim))
        for level in range(1, max(3, (most if arithmetic.is_float else most // 4).bit_length())):
            fine, rounding = on_mesh(rows, level)
            change = mid(np.abs(fine - coarse) * _SAFETY)
            result[:, rows] = widened(arithmetic.convert(fine), change + rounding)
            allowed = 2 * rounding + np.abs(fine) * (_AGREEMENT * arithmetic.epsilon())
            again = (change > allowed).any(axis=others) & finite(fine).all(axis=others)
            # Small entries can carry the rounding errors of large ones, which no mesh will mend.
            share = mid(change.max(axis=others) / np.abs(fine).max(axis=others))
            if before is not None:
                again &= (share > arithmetic.epsilon(0.5)) | (4 * share < before)
            if not again.any():
                return result
            rows, coarse, before = rows[again], fine[:, again], share[again]
        assert before is not None
        hopeless = rows[before > _ROUGHEST]
        result[:, hopeless] = failed_where(True, result[:, hopeless])
        return result

    def _steps(self, rows: Indices, level: int, degree: int) -> Steps:
        with doing("integrating through the smooth strokes"):
            pieces = list(self._each_step(self._fields.take(rows), level, degree))
        *series, removed = zip(*pieces, strict=True)
        matrices, gains, sizes = (np.concatenate(part, 2) for part in series)
        return Steps(matrices, gains, sizes, np.concatenate(removed, 1))

    def _each_step(self, fields: StepFields, level: int, degree: int) -> Iterator[Steps]:
        network, algebra, part = self._network, self._algebra, self._part
        (order, blocks), cold = self._shells, network.cold is not None
        place, cells = np.argsort(order), network.size**2 * len(fields.values)
        for k, panels in enumerate(self._panels):
            if panels is not None:
                samples, edges = panels.at(level), panels.edges
                samples = samples._replace(
                    drift=samples.drift[..., order], errors=samples.errors[..., order]
                )
                ends = place[network.source[edges]], place[network.target[edges]]
                kept = np.ones(len(edges), bool) if part is None else part.edges[edges, k]
                count = max(1, _CHUNK_CELLS // (cells * len(panels.weights)))
                for first in range(0, len(samples.rates), count):
                    chunk = samples.part(slice(first, first + count))
                    dressed = PanelSteps(algebra, fields, chunk, ends, kept)
                    yield dressed.steps(panels.weights, blocks, degree, cold)
            stays = np.ones(network.size, bool) if part is None else part.stays[order, k]
            yield quench(algebra, fields, self._shifts[..., k], stays)

    def _growth_on_mesh(self, rows: Indices, level: int) -> tuple[Numbers, Numbers]:
        algebra, monomials = self._algebra, self._algebra.monomials
        # At γ = 0 no weight is gained, so the state's terms of the highest degree are not needed.
        untilted = self._part is None and not (self._fields.sizes != 0).any()
        degree = max(algebra.degree - untilted, 0)
        steps = self._steps(rows, level, degree)
        states, condition = self._periodic_states(steps.matrices, algebra.up_to(degree))
        states = np.concatenate(
            [states, algebra.zeros(len(monomials) - len(states), *states.shape[1:])]
        )

        growth = Series.of(monomials, algebra.times(steps.gains, states)[..., 0, :])
        logs = (growth + 1).log()
        logs.terms[0] = np.log1p(growth.value) + steps.removed[..., None]
        both = mid(np.stack(logs.terms).sum(axis=2))
        unsettled = np.abs(both[..., 1] - both[..., 0]) * (2 * condition)

        weights = np.abs(states[..., :1]) + 1e-260 * algebra.arithmetic.is_float
        sizes = algebra.times(steps.sizes, weights)[..., 0, 0] / np.abs(1 + growth.value[..., 0])
        # An error in a lower term of a step's growth enters its higher terms, through the
        # logarithm.
        slopes = Series.of(monomials, sizes) - sizes[0]
        sizes = np.stack((Series.of(monomials, sizes) / (1 - slopes)).terms).sum(axis=2)
        # The roundings of different steps are independent, and the state forgets as it relaxes.
        roundings = 16 + 4 * condition * math.sqrt(steps.removed.shape[1])
        return both[..., 1], mid(sizes * roundings * algebra.arithmetic.epsilon() + unsettled)

    def _periodic_states(self, matrices: Numbers, algebra: Algebra) -> tuple[Numbers, Numbers]:
        """The state before each step, and how much the cycle amplifies errors.

        It comes as two columns of sum 1, a cycle apart, so that their difference shows its error.
        """
        matrices, n = matrices[: len(algebra.monomials)], self._network.size
        Q = ordered_product(algebra, normalised(matrices.swapaxes(1, 2))).matrices
        stays = np.arange(n) if self._part is None else self._part.stays[self._shells.order, -1]
        within = Q[..., stays, :][..., stays]
        within[0] = np.abs(within[0])  # collocation can leave an entry slightly negative
        cycle = DenseMatrix(within, algebra.monomials, algebra.arithmetic)
        state = algebra.zeros(*Q.shape[:-1])
        state[..., stays] = vector_series(cycle, column=True)[1]

        def stepped(matrix: Numbers, columns: Numbers) -> Numbers:
            after = algebra.times(matrix, columns)
            sums = Series.of(algebra.monomials, after.sum(axis=-2, keepdims=True))
            return mid(np.stack((Series.of(algebra.monomials, after) / sums).terms))

        early = stepped(Q, state[..., None])
        states = [np.concatenate([early, stepped(Q, early)], -1)]
        for k in range(matrices.shape[2] - 1):
            states.append(stepped(matrices[:, :, k], states[-1]))
        solver = cycle.solver
        cycles = solver.grounded(solver.left, False) / solver.left * cycle.root[:, None]
        visits = solver.left * solver.right
        # Kemeny's constant, the mean time to reach the periodic state, is about this large.
        share = visits.max(axis=1) / visits.sum(axis=1)
        return np.stack(states, 2), mid(1 + np.abs(cycles).max(axis=1) * np.sqrt(share))

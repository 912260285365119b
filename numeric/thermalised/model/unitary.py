"""The Hamiltonian of a stroke in its eigenbasis, and the unitary of a stroke without jumps."""

from fractions import Fraction

import numpy as np

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.bounds import failed_where, mid
from effluct.numeric.arithmetic.linear import scatter_sum
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.linalg.algebra import Algebra
from effluct.numeric.linalg.hermitian.blocks import BlockMatrix, Blocks
from effluct.numeric.linalg.hermitian.eigenbasis import Eigenbasis, diagonalised
from effluct.numeric.linalg.radau import node_count
from effluct.numeric.linalg.separable import SeparableMatrix, Separated, is_resolved, separated
from effluct.numeric.quantum.cgf.propagation import resolving_grid
from effluct.numeric.quantum.model.dynamics import Dynamics, StrokeGrid
from effluct.symbolic.errors import AccuracyError
from effluct.symbolic.quantum.lindblad import blocks_of

_BALL_WORK = 2e9  # in the units of `_check_affordable`; it takes a minute or two


def eigenbasis(dynamics: Dynamics, stroke: int, arithmetic: Arithmetic) -> Eigenbasis:
    """Of the whole Hamiltonian of a constant stroke, with the first level's bare energy as zero.

    Each eigenvector takes the place of one of the levels that the stroke's own terms couple it to.
    """
    values = dynamics.values
    present = values.occurs[values.terms[:, 4], stroke]
    _, source, target, imaginary, _ = values.terms[present].T
    own = Blocks(blocks_of(values.size, np.stack([source, target], 1).tolist(), []))
    with (working := dynamics.working(arithmetic)).active():
        levels, terms = dynamics.hamiltonian(stroke, working)
        places = own.index[target, source] + own.size * imaginary
        real, imag = scatter_sum(terms[present], places, 2 * own.size).reshape(2, -1)
        below = BlockMatrix(own, real, imag if imaginary.any() else None)
        H = below + below.adjoint
        H.real[own.populations] = levels - levels[0]
    found = diagonalised(H.map(arithmetic.convert), arithmetic)
    return found._replace(vectors=found.vectors.within(dynamics.space, arithmetic))


def constant_unitary(basis: Eigenbasis, time: Numbers) -> BlockMatrix:
    """exp(−iHt), but for a phase of each block, which no density matrix feels."""
    angles = (basis.values - basis.values[basis.vectors.blocks.blocks]) * time
    return basis.function(np.cos(angles)) - basis.function(np.sin(angles)).times_i()


def smooth_unitary(
    dynamics: Dynamics, stroke: int, portion: Fraction, algebra: Algebra
) -> BlockMatrix:
    """The time-ordered exponential of −iH, without bounds. NaN if it is out of reach."""
    real, imag = _Schroedinger(dynamics).solved(StrokeGrid(stroke, portion, 0), algebra)
    return BlockMatrix(dynamics.space, real, imag)


def _check_affordable(stroke: int, updates: int, arithmetic: Arithmetic) -> None:
    """Each update of a cell sums as many terms as there are bits, over a history as long."""
    if updates * arithmetic.bits**2 > _BALL_WORK:
        raise AccuracyError(
            f"cannot follow the smooth stroke {stroke + 1} beyond the precision of floats, because "
            "it is too long for so many levels; ask for fewer digits, use fewer levels, or replace "
            "it by constant strokes"
        )


class _Schroedinger:
    """U′ = −iHU as a real equation for the cells of Re U, followed by those of Im U.

    With H = X + iY it reads (Re U)′ = Y Re U + X Im U and (Im U)′ = Y Im U − X Re U.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, space = dynamics, dynamics.space
        _, source, target, turned, _ = dynamics.values.terms.T
        levels, terms = np.arange(space.levels), space.levels + np.arange(len(source))
        # The entries (a, b) of H: the levels, the terms, and their adjoints.
        a, b = np.r_[levels, target, source], np.r_[levels, source, target]
        imaginary = np.r_[0 * levels, turned, turned]
        signs = np.r_[np.ones(space.levels + len(source)), 1 - 2 * turned]
        k, j = space.same[a].nonzero()
        rows, columns, odd = space.index[a[k], j], space.index[b[k], j], imaginary[k]
        self._rows = np.r_[rows, rows + space.size]
        self._columns = np.r_[columns + space.size * (1 - odd), columns + space.size * odd]
        self._signs = np.r_[signs[k], signs[k] * (2 * odd - 1)]
        self._coefficients = np.tile(np.r_[levels, terms, terms][k], 2)

    def _sampled(self, grid: StrokeGrid, arithmetic: Arithmetic) -> Numbers:
        """The levels and the terms (instant, coefficient), times the length of their panel."""
        sample = self._dynamics.sample(grid, arithmetic)
        return mid(np.concatenate([sample.levels, sample.terms], 1))

    def solved(self, stroke: StrokeGrid, algebra: Algebra) -> Numbers:
        """Re U and Im U (part, cell) at the end of the stroke. A noisy run takes fewer nodes."""
        arithmetic, finer, space = algebra.arithmetic, algebra.seed is None, self._dynamics.space

        def resolves(grid: StrokeGrid) -> bool:
            values = self._sampled(grid, arithmetic)
            rounding = np.abs(values).max() * arithmetic.epsilon()
            return is_resolved(values, grid.nodes, rounding, arithmetic)

        grid = resolving_grid(stroke, resolves, arithmetic, finer)
        functions, which, factors = separated(self._sampled(grid, arithmetic), arithmetic)
        factors = algebra.rounded(factors)[self._coefficients] * self._signs
        entries = Separated(functions, which[None, self._coefficients], factors[None])
        matrix = SeparableMatrix(2 * space.size, self._rows, self._columns, entries, algebra)
        U = arithmetic.points(np.r_[space.identity, 0 * space.identity][None])
        weights = arithmetic.points(np.ones(2 * space.size))
        steps = matrix.steps(grid.nodes, node_count(arithmetic) + 2 * finer)
        if not arithmetic.is_float:
            _check_affordable(stroke.stroke, len(steps) * U.size, arithmetic)
        for coefficients in steps:
            U = matrix.step(coefficients, U, weights)
        return failed_where(not steps, U).reshape(2, -1)

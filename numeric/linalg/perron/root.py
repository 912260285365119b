"""The Perron root as a series, and the bound on its error.

Let x(s) and λ(s) be the computed left vector and root, and r = x M − λ x their residual. With the
true right vector p(s), the true root is exactly λ + ⟨r, p⟩/⟨x, p⟩. A rough p therefore corrects λ
to second order, and only r has to be formed at the full precision. Nothing here needs any other
eigenvalue, so repeated ones do no harm.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arrays import Floats, Mask, Numbers
from effluct.numeric.arithmetic.bounds import (
    failed_where,
    finite,
    lower,
    magnitude,
    mid,
    radius,
    upper,
    widened,
)
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import Monomials, Series
from effluct.numeric.linalg.perron.matrix import PositiveMatrix
from effluct.numeric.linalg.perturbation import eigenpair_series

_LARGEST_LOG = 2**48  # of binary logarithms whose sums float64 still holds to a fraction of a bit


class Finer(NamedTuple):
    """A way to form x(s) M(s) with smaller bounds than the matrix itself has."""

    times: Callable[[Numbers], Numbers]
    arithmetic: Arithmetic


def vector_series(M: PositiveMatrix, column: bool, whole: bool = True) -> tuple[Numbers, Numbers]:
    """The root (term, batch) and one of its vectors (term, batch, state), without bounds.

    Unless they are wanted `whole`, the terms of the highest degree are left at zero in both.
    """

    def solve(forcing: Numbers, wanted: bool) -> tuple[Numbers, Numbers | None]:
        return M.correction(mid(forcing), column) if wanted else (M.plain.zeros(1), None)

    return eigenpair_series(
        M.plain,
        lambda algebra, x: M.times(algebra, x, column, top=True),
        solve,
        M.root,
        M.solver.right if column else M.left,
        whole,
    )


def root_series(M: PositiveMatrix, finer: Finer | None = None) -> Numbers:
    """The Perron root (term, batch), with bounds unless the matrix's arithmetic has none."""
    if M.left.shape[-1] == 1:  # a single entry is its own root
        one = M.plain.zeros(len(M.monomials), *M.left.shape)
        one[0] += 1
        return M.times(M.bounded if M.arithmetic.bounded else M.plain, one, False)[..., 0]
    roots, lefts = M.root[None], M.left[None]
    if M.plain.degree:
        roots, lefts = vector_series(M, column=False)
    if not M.arithmetic.bounded:
        return roots
    arithmetic = M.arithmetic if finer is None else finer.arithmetic
    found = arithmetic.convert(arithmetic.points(roots))
    image = M.times(M.bounded, lefts, False) if finer is None else finer.times(lefts)
    residual = image - M.bounded.scaled(found[..., None], lefts)

    # The first terms of the residual that do not vanish need no p: an average lies within its
    # range. For the constant term, that is the bound of Collatz and Wielandt.
    first = np.array(M.monomials.degrees) <= M.conserving
    change = _hull(failed_where(~(M.left > 0), residual[first] / M.left), arithmetic)
    if finer is None and first.all():
        return found + change
    sharper = _second_order(M, roots, lefts, residual, arithmetic)
    wider = ~(radius(sharper[first]) < radius(change))
    sharper[first] = np.where(wider, change, sharper[first])
    return found + sharper


def _hull(values: Numbers, arithmetic: Arithmetic) -> Numbers:
    """Over the last axis."""
    low, high = lower(values).min(axis=-1), upper(values).max(axis=-1)
    centre = mid((low + high) / 2)
    hull = widened(arithmetic.convert(centre), upper(np.maximum(high - centre, centre - low)))
    return failed_where(~finite(values).all(axis=-1), hull)


def _second_order(
    M: PositiveMatrix, roots: Numbers, lefts: Numbers, residual: Numbers, arithmetic: Arithmetic
) -> Numbers:
    """⟨r, p⟩/⟨x, p⟩, with a bound that allows for the error of p."""
    algebra, weights, convert = M.bounded, M.left, M.arithmetic.convert
    rights = vector_series(M, column=True, whole=not M.conserving)[1]
    misses = M.times(algebra, rights, True) - algebra.scaled(convert(roots)[..., None], rights)
    overlap = Series.of(M.monomials, algebra.scaled(convert(lefts), rights).sum(-1))
    reciprocal = np.stack((1 / overlap).terms)
    correction = algebra.scaled(algebra.scaled(residual, rights).sum(-1), reciprocal)

    def row_norm(rows: Numbers) -> Numbers:
        return upper(magnitude(rows) / weights).max(axis=-1)

    def column_norm(columns: Numbers) -> Numbers:
        return upper((magnitude(columns) * weights).sum(axis=-1))

    changes = np.abs(roots)
    if algebra.degree:
        changes[1:] += row_norm(M.magnitudes())
    norms = changes, row_norm(residual), column_norm(misses), row_norm(lefts), column_norm(rights)
    sizes = [_log2(upper(size)) for size in (*norms, magnitude(reciprocal))]
    hitting_time = _log2(row_norm(_above_solution(M, convert(M.root), weights, False)))
    remainder = _remainder(M.monomials, arithmetic.bits, hitting_time, *sizes)
    bounded = finite(residual + misses).all(axis=(0, 2)) & (remainder < np.inf).all(axis=0)
    error = _power_of_two(np.where(bounded, remainder, 0), arithmetic)
    return failed_where(~bounded, widened(correction, error))


def _remainder(
    monomials: Monomials,
    bits: int,
    T: Floats,
    m: Floats,
    r: Floats,
    q: Floats,
    x: Floats,
    p: Floats,
    N: Floats,
) -> Floats:
    """What the error of p adds to each term of the root. All sizes are binary logarithms.

    T is the longest mean time to reach the ground state, which bounds the inverse of λ − M without
    that state. The others are norms of the terms of λ − M, of the left and the right residual, of
    both vectors, and of 1/⟨x, p⟩. A series has the norm Σ ‖term α‖ ρ^α, with ρ so small that the
    terms of λ − M change its inverse by at most a quarter. The true p then lies within
    E = 2T(q + 3Nrp²) of the computed one, which changes the root by at most 4N²rpxE.
    """
    powers = np.array(monomials.powers)
    # A term of M that is lost in its error must not let its residuals outweigh the constant one's.
    caution = np.clip(-(T + r[0]), 0, bits) / 2
    sizes = T + np.maximum(np.maximum(m, q + N[0]), r + caution)
    log_radii, idle = _radii(powers[1:], sizes[1:])
    scales = powers @ log_radii
    r, q, x, p, N = (np.logaddexp2.reduce(size + scales) for size in (r, q, x, p, N))
    shift = 2 + N + r + p  # at least the error of the root
    E = 1 + T + np.logaddexp2(q, shift + p)
    contracting = (N + x + E < -1) & (T + shift < -2)
    remainder = np.where(powers @ idle > 0, -np.inf, 3 + 2 * N + r + p + x + E - scales)
    return np.where(contracting, remainder, np.nan)


def _radii(powers: Numbers, sizes: Floats) -> tuple[Floats, Mask]:
    """log₂ ρ (variable, batch), such that the terms of those sizes add up to less than a quarter.

    Also marks the idle variables, on which no term depends.
    """
    degrees, variables = powers.sum(axis=1)[:, None], powers.shape[1]
    reaches = -sizes / degrees

    def shortest(terms: Mask) -> Floats:
        return np.where(terms[..., None], reaches[:, None], np.inf).min(axis=0, initial=np.inf)

    alone = shortest(powers == degrees)
    alone = np.where(alone == np.inf, shortest(powers > 0), alone)
    idle = alone == np.inf
    alone = np.where(idle, 0, alone)
    together = (reaches - powers @ alone / degrees).min(axis=0, initial=0)
    return alone + together - np.log2(6 * max(variables, 1)), idle


def _ball_log2(size: arb) -> float:
    if not size.is_finite():
        return np.nan
    mantissa, exponent = size.man_exp()
    logarithm = int(exponent + mantissa.bit_length())
    if logarithm > _LARGEST_LOG:
        return np.nan
    return max(logarithm, -_LARGEST_LOG) if mantissa else -np.inf


def _log2(sizes: Numbers) -> Floats:
    """At least the binary logarithm, of exact numbers of any type."""
    if sizes.dtype == object:
        return np.frompyfunc(_ball_log2, 1, 1)(sizes).astype(float)
    return np.log2(sizes).astype(float)


def _power_of_two(exponents: Floats, arithmetic: Arithmetic) -> Numbers:
    if arithmetic.is_float:
        return np.exp2(exponents)
    power = np.frompyfunc(lambda e: arb((1, int(e) + 1) if e > -np.inf else 0), 1, 1)
    return power(exponents)


def _above_solution(M: PositiveMatrix, root: Numbers, b: Numbers, column: bool) -> Numbers:
    """At least the grounded solution for a right side b ≥ 0, or else NaN.

    If w ≥ 0 and w (λ − M) > b in all states but the ground state, then the inverse of λ − M on
    those states has no negative entry, and takes b to at most w.
    """
    solver = M.solver
    wanted = mid(2 * b + b.max(axis=-1, keepdims=True) * solver.resolution)
    w = np.where(solver.ground, M.plain.zeros(1), solver.grounded(wanted, column))
    image = root[:, None] * w - M.times(M.bounded.up_to(0), w[None], column)[0]
    proven = (solver.ground | (w >= 0) & (lower(image) >= b)).all(axis=-1, keepdims=True)
    return failed_where(~proven, w)


def stationary_state(M: PositiveMatrix, root: Numbers) -> Numbers:
    """The right Perron vector (batch, state) with sum 1, where the root is known exactly."""
    state = M.right_vector()
    if M.arithmetic.bounded:
        misses = M.times(M.bounded.up_to(0), state[None], True)[0] - root[:, None] * state
        # A state whose own miss is zero must still allow for the rounding of its error.
        misses = magnitude(misses)
        least = state * (misses.sum(-1) / state.sum(-1))[:, None] / 1024
        error = _above_solution(M, root, upper(misses + least), True)
        state = failed_where(~finite(error), widened(M.arithmetic.convert(state), error))
    return state / state.sum(-1)[:, None]

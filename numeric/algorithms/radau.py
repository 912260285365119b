"""Radau IIA collocation of any order: one step of a linear matrix equation, stiff or not."""

import operator
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from flint import arb, arb_mat

from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.number_types import (
    Arithmetic,
    finite,
    from_flint,
    matmul,
    mid,
    to_flint,
)
from effluct.numeric.arithmetic.series import Series, total


def _legendre(x: Array, last: int) -> list[Array]:
    values = [x * 0 + 1, x]
    for k in range(1, last):
        values.append(mid(((2 * k + 1) * x * values[k] - k * values[k - 1]) / (k + 1)))
    return values


@lru_cache(maxsize=32)
def tableau(stages: int, bits: int) -> tuple[Array, Array]:
    """The nodes c in (0, 1], and A with ∫_0^{c_i} p = Σ_j A_ij p(c_j) for polynomials p."""
    m, arithmetic = stages, Arithmetic(bits + 64)
    guesses = np.polynomial.legendre.legroots([0] * (m - 1) + [-1, 1])
    with arithmetic.active():
        x = arithmetic.points(np.sort(guesses.real)[:-1])
        for _ in range(bits.bit_length()):  # Newton on P_m − P_{m−1}
            p = _legendre(x, m)
            x = mid(x - (p[m] - p[m - 1]) * (x + 1) / (m * (p[m] + p[m - 1])))
        x = np.append(x, arb(1))
        p = _legendre(x, m)
        integrals = [(x + 1) / 2] + [(p[k + 1] - p[k - 1]) / (4 * k + 2) for k in range(1, m)]
        weights = to_flint(np.array(p[:m])).solve(to_flint(np.array(integrals)), algorithm="approx")
        nodes = mid((x + 1) / 2)
        nodes[-1] -= arithmetic.epsilon(0.95)  # a protocol need not be defined beyond its end
        return nodes, from_flint(weights).T


def _float_divider(system: Array) -> Callable[[Array], Array]:
    """b ↦ b · system⁻¹ for a batch. Long doubles, which LAPACK lacks, get a step of refinement."""
    valid = finite(system).all(axis=(0, 1))
    matrices = np.where(valid, system, np.eye(len(system))[..., None]).transpose(2, 0, 1)
    floats = matrices.astype(float)
    try:
        inverse = np.linalg.inv(floats)
    except np.linalg.LinAlgError:  # some are so stiff that the identity is lost in rounding
        valid &= np.linalg.slogdet(floats)[0] != 0
        floats[~valid] = np.eye(len(system))
        inverse = np.linalg.inv(floats)
    inverse[~valid] = np.nan

    def divide(b: Array) -> Array:
        b = b.transpose(2, 0, 1)
        x = (b.astype(float, order="C") @ inverse).astype(b.dtype, copy=False)
        if b.dtype != np.float64:
            x += (b - x @ matrices).astype(float) @ inverse
        return x.transpose(1, 2, 0)

    return divide


def _ball_divider(system: Array, uses: int) -> Callable[[Array], Array]:
    """The same for balls, without error bounds. flint keeps no factors, so invert if it pays."""
    transposed = [to_flint(system[..., k].T) for k in range(system.shape[2])]

    def solve(matrix: arb_mat, b: arb_mat) -> arb_mat:
        return matrix.solve(b, nonstop=True, algorithm="approx")

    if uses > 3:
        identity = to_flint(np.eye(len(system), dtype=int))
        transposed = [solve(matrix, identity) for matrix in transposed]
    apply = operator.mul if uses > 3 else solve
    return lambda b: mid(
        np.stack(
            [from_flint(apply(m, to_flint(b[..., k].T))).T for k, m in enumerate(transposed)], -1
        )
    )


def step(generator: Series, weights: Array, arithmetic: Arithmetic) -> Series:
    """Y(1) for Y' = Y·M, Y(0) = 1, from M at the nodes: (state, state, node, batch)."""
    n, _, m, batch = generator.value.shape
    coupling = generator.value.transpose(0, 2, 1, 3)[:, :, :, None] * -weights.T[:, None, :, None]
    system = coupling.reshape(n * m, n * m, batch)
    system[np.arange(n * m), np.arange(n * m)] += 1
    divide = (
        _float_divider(system)
        if arithmetic.is_float
        else _ball_divider(system, len(generator.terms))
    )
    start = np.broadcast_to(arithmetic.points(np.eye(n))[..., None, None], (n, n, m, batch))
    stages: list[Array] = []
    for split in generator.monomials.splits:
        if stages:
            slope = total(matmul(stages[j], generator.terms[i]) for i, j in split[1:])
            slope = slope.transpose(2, 0, 1, 3)
            start = matmul(weights, slope.reshape(m, -1)).reshape(slope.shape).transpose(1, 2, 0, 3)
        stages.append(divide(start.reshape(n, n * m, batch)).reshape(n, n, m, batch))
    return Series(generator.monomials, [stage[:, :, -1] for stage in stages])

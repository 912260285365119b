"""Radau IIA collocation of any order: one step of a linear matrix equation, stiff or not."""

import operator
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from flint import arb, arb_mat

from effluct.numeric.arithmetic.bounds import finite, mid
from effluct.numeric.arithmetic.linear import from_flint, matmul, to_flint
from effluct.numeric.arithmetic.number_types import Arithmetic, Array
from effluct.numeric.arithmetic.series import Series, total


def _legendre(x: Array, last: int) -> list[Array]:
    values = [x * 0 + 1, x]
    for k in range(1, last):
        values.append(mid(((2 * k + 1) * x * values[k] - k * values[k - 1]) / (k + 1)))
    return values


@lru_cache(maxsize=32)
def tableau(node_count: int, bits: int) -> tuple[Array, Array]:
    """The nodes c in (0, 1], and A with ∫_0^{c_i} p = Σ_j A_ij p(c_j) for polynomials p."""
    m, arithmetic = node_count, Arithmetic(bits + 64)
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


@lru_cache(maxsize=4)
def differentiation(node_count: int, bits: int) -> Array:
    """A⁻¹, which takes a polynomial's rises since the start to its slopes at the nodes."""
    with Arithmetic(bits + 64).active():
        return mid(from_flint(to_flint(tableau(node_count, bits)[1]).mid().inv()))


def _float_solver(system: Array) -> Callable[[Array], Array]:
    """b ↦ system⁻¹ · b for a batch. Long doubles, which LAPACK lacks, get a step of refinement."""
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

    def solve(b: Array) -> Array:
        b = b.transpose(2, 0, 1)
        x = (inverse @ b.astype(float, order="C")).astype(b.dtype, copy=False)
        if b.dtype != np.float64:
            x += inverse @ (b - matrices @ x).astype(float)
        return x.transpose(1, 2, 0)

    return solve


def _ball_solver(system: Array, uses: int) -> Callable[[Array], Array]:
    """b ↦ system⁻¹ · b in balls, without bounds. flint keeps no factors, so invert if it pays."""
    matrices = [to_flint(system[..., k]) for k in range(system.shape[2])]
    apply: Any = operator.mul if uses > 3 else _solved
    if uses > 3:
        identity = to_flint(np.eye(len(system), dtype=int))
        matrices = [_solved(matrix, identity) for matrix in matrices]
    return lambda b: mid(
        np.stack([from_flint(apply(m, to_flint(b[..., k]))) for k, m in enumerate(matrices)], -1)
    )


def _solved(matrix: arb_mat, b: arb_mat) -> arb_mat:
    return matrix.solve(b, nonstop=True, algorithm="approx")


def step(generator: Series, weights: Array, arithmetic: Arithmetic) -> Series:
    """Y(1) for Y' = M·Y, Y(0) = 1, from M at the nodes: (state, state, node, batch).

    At the nodes Y_i = 1 + Σ_j A_ij M_j Y_j, which is one linear system for each term of the series.
    """
    n, _, m, batch = generator.value.shape
    coupling = generator.value[:, None] * -weights[:, None, :, None]  # (state, i, state, j, batch)
    system = coupling.reshape(n * m, n * m, batch)
    system[np.arange(n * m), np.arange(n * m)] += 1
    uses = len(generator.terms)
    solve = _float_solver(system) if arithmetic.is_float else _ball_solver(system, uses)
    known = np.broadcast_to(arithmetic.points(np.eye(n))[..., None, None], (n, n, m, batch))
    terms: list[Array] = []
    for split in generator.monomials.splits:
        if terms:
            slope = total(matmul(generator.terms[i], terms[j]) for i, j in split[1:])
            slope = slope.transpose(2, 0, 1, 3)
            known = matmul(weights, slope.reshape(m, -1)).reshape(slope.shape).transpose(1, 2, 0, 3)
        solved = solve(known.swapaxes(1, 2).reshape(n * m, n, batch))
        terms.append(solved.reshape(n, m, n, batch).swapaxes(1, 2))
    return Series(generator.monomials, [term[:, :, -1] for term in terms])

"""Radau IIA collocation of any order: one step of a linear matrix equation, stiff or not."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from flint import arb, arb_mat

from effluct.numeric.arithmetic import Arithmetic, finite, from_flint, matmul, mid, to_flint
from effluct.numeric.interval import Array
from effluct.numeric.series import Series, total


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


def _right_divider(system: Array) -> Callable[[Array], Array]:
    """b ↦ b · system⁻¹ for a batch, without error bounds."""
    if system.dtype != object:
        valid = finite(system).all(axis=(0, 1))
        matrices = np.where(valid, system, np.eye(len(system))[..., None]).transpose(2, 0, 1)
        inverse = np.linalg.inv(matrices)
        inverse[~valid] = np.nan
        return lambda b: (np.ascontiguousarray(b.transpose(2, 0, 1)) @ inverse).transpose(1, 2, 0)
    size = len(system)
    identity = arb_mat(size, size, np.eye(size, dtype=int).ravel().tolist())
    inverses = [
        to_flint(system[..., k]).solve(identity, nonstop=True, algorithm="approx")
        for k in range(system.shape[2])
    ]
    return lambda b: mid(
        np.stack([from_flint(to_flint(b[..., k]) * inv) for k, inv in enumerate(inverses)], -1)
    )


def step(generator: Series, weights: Array, arithmetic: Arithmetic) -> Series:
    """Y(1) for Y' = Y·M, Y(0) = 1, from M at the nodes: (state, state, node, batch)."""
    n, _, m, batch = generator.value.shape
    coupling = generator.value.transpose(0, 2, 1, 3)[:, :, :, None] * -weights.T[:, None, :, None]
    system = coupling.reshape(n * m, n * m, batch)
    system[np.arange(n * m), np.arange(n * m)] += 1
    divide = _right_divider(system)
    start = np.broadcast_to(arithmetic.points(np.eye(n))[..., None, None], (n, n, m, batch))
    stages: list[Array] = []
    for split in generator.monomials.splits:
        if stages:
            slope = total(matmul(stages[j], generator.terms[i]) for i, j in split[1:])
            slope = slope.transpose(2, 0, 1, 3)
            start = matmul(weights, slope.reshape(m, -1)).reshape(slope.shape).transpose(1, 2, 0, 3)
        stages.append(divide(start.reshape(n, n * m, batch)).reshape(n, n, m, batch))
    return Series(generator.monomials, [stage[:, :, -1] for stage in stages])

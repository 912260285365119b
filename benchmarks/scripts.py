"""What a researcher would write for coulomb-dots and three-level, in the style of baseline.py."""

from collections.abc import Callable
from typing import Any

import mpmath as mp
import numpy as np
from scipy.linalg import eigvals, expm
from scipy.optimize import minimize_scalar

Function = Callable[..., Any]


def coulomb_dots(g1: Any, g2: Any, matrix: Function, exp: Function, _: Function, one: Any) -> Any:
    energy, bias = [0, -1, -1, 0], one / 5
    # from, to, temperature, chemical potential, coupling, what the jump adds to γ·Σ
    channels = [
        (0, 1, 1, -bias / 2, one, 0),
        (0, 1, 1, bias / 2, one / 5, g2 * bias),
        (2, 3, 1, -bias / 2, one / 10, 0),
        (2, 3, 1, bias / 2, one, g2 * bias),
        (0, 2, 2, 0, one, -g1 / 2),
        (1, 3, 2, 0, one, g1 / 2),
    ]
    generator = matrix([[0] * 4] * 4)
    for i, j, temperature, mu, coupling, tilt in channels:
        x = (one * (energy[j] - energy[i]) - mu) / temperature
        for a, b, sign in ((i, j, 1), (j, i, -1)):
            rate = coupling / (1 + exp(sign * x))
            generator[b, a] += rate * exp(sign * tilt)
            generator[a, a] -= rate
    return generator


def three_level(
    g1: Any, g2: Any, matrix: Function, exp: Function, matrix_exp: Function, one: Any
) -> Any:
    beta_c, beta_h, levels = 2, 2 * one / 5, [0, 1, 2.5]
    gaps = [12 * one / 10, one, 7 * one / 10]
    strokes = [(1, 3, one / 10), (0.25, 0, 0.5), (0.75, one / 20, 4)]
    q = matrix(np.eye(3).tolist())
    for k, (duration, hot, cold) in enumerate(strokes):
        generator, quench = matrix([[0] * 3] * 3), matrix([[0] * 3] * 3)
        for i, j, coupling in ((0, 2, hot), (0, 1, cold), (1, 2, cold / 2)):
            for a, b in ((i, j), (j, i)):
                heat, is_hot = gaps[k] * (levels[b] - levels[a]), j - i == 2
                x = heat * (beta_h if is_hot else beta_c)
                rate = coupling * (exp(-x / 2) if i == 1 else 1 / abs(exp(x) - 1))
                generator[b, a] += rate * exp(g1 * (beta_c - beta_h) * heat * is_hot)
                generator[a, a] -= rate
        for i in range(3):
            quench[i, i] = exp(g2 * beta_c * (gaps[(k + 1) % 3] - gaps[k]) * levels[i])
        q = quench @ matrix_exp(generator * duration) @ q
    return q


MODELS = {"coulomb-dots": (coulomb_dots, None), "three-level": (three_level, 2)}


def j_scipy(name: str, eta: float) -> float:
    build, period = MODELS[name]

    def cgf(g: float) -> Any:
        root = eigvals(
            build(g * eta, g, lambda m: np.array(m, float), np.exp, expm, 1.0)
        ).real.max()
        return root if period is None else np.log(root) / period

    return float(-minimize_scalar(cgf, bracket=(0, -0.1)).fun)


def j_mpmath(name: str, eta: Any, digits: int = 50) -> Any:
    build, period = MODELS[name]
    with mp.workdps(digits):

        def cgf(g: Any) -> Any:
            matrix = build(g * eta, g, mp.matrix, mp.exp, mp.expm, mp.mpf(1))
            root = max(mp.re(x) for x in mp.eig(matrix, right=False))
            return root if period is None else mp.log(root) / period

        return -cgf(mp.findroot(lambda g: mp.diff(cgf, g), 0))

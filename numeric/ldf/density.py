"""The density of η at a finite time."""

import math

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arguments import Numbers
from effluct.numeric.arithmetic.float_ball import Array, Interval
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import up_to_degree
from effluct.numeric.minimise.cgf import Source
from effluct.numeric.minimise.ladder import Goal
from effluct.numeric.minimise.minimum import Minimum


def _erf(x: Array) -> Array:
    if not isinstance(x, Interval):
        return np.frompyfunc(arb.erf, 1, 1)(x)
    value = np.frompyfunc(math.erf, 1, 1)(x.mid.astype(float)).astype(x.dtype)
    return Interval(value, 1.2 * x.rad + 1e-15 * np.abs(value))


def saddle_point_density(source: Source, scale: Numbers, eta: Numbers, goal: Goal) -> Array:
    """P(η) from K = scale · φ, the logarithm of the generating function of (Σ1, Σ2).

    P(η) is the density of X = ηΣ1 + Σ2 at zero, times ⟨|Σ1|⟩ given X = 0. Tilt the process by
    exp(sX) until ⟨X⟩ = 0 and treat it as Gaussian. Then that density is exp(K)/sqrt(2πK_ss), and
    the conditional Σ1 is normal, with a known mean of its modulus. This is exact for Gaussian
    currents, and stays finite at η*, where the conditional mean of Σ1 changes sign.
    """

    def frame(arithmetic: Arithmetic, rows: Array) -> Array:
        value = eta[rows].convert(arithmetic)
        zero = arithmetic.zeros(len(rows))
        return np.stack([np.stack([value, zero + 1]), np.stack([zero + 1, zero])])

    def density(_: Array, x: Array, arithmetic: Arithmetic, rows: Array) -> Array:
        point = np.stack([x[0], arithmetic.zeros(len(rows))])
        evaluator = source.evaluator(arithmetic).along(frame(arithmetic, rows))
        series = evaluator(point, up_to_degree(2, 2)) * scale.convert(arithmetic)
        value, _, mean, half_ss, mixed, half_11 = series.terms
        variance = half_11 * 2 - mixed * mixed / (half_ss * 2)
        pi = arithmetic.convert(np.array([arb.pi()]))
        z = mean / np.sqrt(variance * 2)
        modulus = np.sqrt(variance * 2 / pi) * np.exp(-z * z) + mean * _erf(z)
        return (np.exp(value) / np.sqrt(pi * half_ss * 4) * modulus)[None]

    line = Minimum(source, len(eta), 1, lambda arithmetic, rows: frame(arithmetic, rows)[:1])
    return line.at_minimiser(1, density, goal)[0]

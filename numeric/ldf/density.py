"""The density of η at a finite time."""

import math
from functools import partial

import numpy as np
from flint import arb

from effluct.numeric.arithmetic.arguments import Arguments
from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.float_ball import FloatBall
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import Series
from effluct.numeric.ldf.expansion import about_minimiser, line_and_normal
from effluct.numeric.minimise.cgf import Cgf
from effluct.numeric.minimise.ladder import Goal


def _erf(x: Numbers) -> Numbers:
    if not isinstance(x, FloatBall):
        return np.frompyfunc(arb.erf, 1, 1)(x)
    value = np.frompyfunc(math.erf, 1, 1)(x.mid.astype(float)).astype(x.dtype)
    return FloatBall(value, 1.2 * x.rad + 1e-15 * np.abs(value))


def saddle_point_density(phi: Cgf, scale: Arguments, eta: Arguments, goal: Goal) -> Numbers:
    """P(η) from K = scale · φ, the logarithm of the generating function of (Σ1, Σ2).

    P(η) is the density of X = ηΣ1 + Σ2 at zero, times ⟨|Σ1|⟩ given X = 0: Eq. (6). Tilt the
    process by exp(sX) until ⟨X⟩ = 0 and treat it as Gaussian. Then that density is
    exp(K)/sqrt(2πK_ss), and the conditional Σ1 is normal, with a known mean of its modulus. This is
    exact for Gaussian currents, and stays finite at η*, where the conditional mean of Σ1
    changes sign.
    """

    def density(series: Series, _: Numbers, arithmetic: Arithmetic) -> Numbers:
        value, _, mean, half_ss, mixed, half_11 = (series * scale.convert(arithmetic)).terms
        variance = half_11 * 2 - mixed * mixed / (half_ss * 2)
        pi = arithmetic.convert(np.array([arb.pi()]))
        z = mean / np.sqrt(variance * 2)
        modulus = np.sqrt(variance * 2 / pi) * np.exp(-z * z) + mean * _erf(z)
        return (np.exp(value) / np.sqrt(pi * half_ss * 4) * modulus)[None]

    return about_minimiser(phi, partial(line_and_normal, eta), 2, density, (1, len(eta)), goal)[0]

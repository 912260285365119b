"""The error of a computation that balls cannot follow, estimated by running it again with noise.

In a noisy run every intermediate result is disturbed at random, by up to `NOISE` roundings, and any
integration in time is coarser. The result then changes by far more than its true error.
"""

from collections.abc import Callable

import numpy as np

from effluct.numeric.arithmetic.arrays import Numbers
from effluct.numeric.arithmetic.bounds import failed_where, finite, magnitude, mid, radius, widened
from effluct.numeric.arithmetic.float_ball import UNDERFLOW
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.linalg.algebra import NOISE

# From an argument (variable, batch) and the seed of the noise to a result. None means no noise.
Run = Callable[[Numbers, int | None], Numbers]

# Floats have few digits to give away. So their error is taken as the effect of noise only this many
# times larger than rounding, and three runs are made, lest one change little by chance.
FLOAT_SAFETY = 32
# Balls have digits to spare, so one run and a large factor on its change will do.
_BALL_SAFETY = 256
_OWN_ROUNDINGS = 4  # of the result itself, which the last operations add


def with_estimated_error(run: Run, x: Numbers, arithmetic: Arithmetic) -> Numbers:
    """The result of the run without noise, with its error as its radius, or else NaN.

    The noisy runs also move the argument, so far that the result covers the radius of x.
    """
    found = run(mid(x), None)
    if arithmetic.is_float:
        signs, factor = [1, -1, 1], FLOAT_SAFETY / NOISE
    else:
        signs, factor = [1], _BALL_SAFETY
    changes = []
    for seed, sign in enumerate(signs, 1):
        direction = sign ** np.arange(1, len(x) + 1)[:, None]
        moved = mid(mid(x) + radius(x) * direction * (2 / factor))
        changes.append(magnitude(mid(run(moved, seed) - found)))
    error = np.maximum.reduce(changes) * factor
    error = error + np.abs(found) * (_OWN_ROUNDINGS * arithmetic.epsilon())
    error = error + UNDERFLOW * arithmetic.is_float
    return failed_where(~finite(error), widened(arithmetic.convert(mid(found)), error))

"""φ far out along a normal of the support, where its limit gives the rate function on the edge."""

from dataclasses import replace
from typing import Any

import numpy as np

from effluct.numeric.arithmetic.arrays import Balls, Numbers
from effluct.numeric.arithmetic.bounds import magnitude, mid, widened
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.arithmetic.series import Monomials, Series
from effluct.numeric.minimise.directed import Directed
from effluct.numeric.quantum.cgf.evaluator import LevelsCgf


class FaceCgf:
    """lim [φ(γ + T n) + T c], for the side n·σ + c = 0 of the support.

    The `normal` (n, c) is scaled so that a cycle off that side is damped by about exp(−T).
    T grows with the precision, and the error is taken as the change from T/2 to T.
    """

    batch_limit = 1

    def __init__(self, phi: LevelsCgf, normal: Balls) -> None:
        self.phi, self.normal = phi, normal
        self.dimension, self.zero_bits, self.obstacle = phi.dimension, phi.zero_bits, phi.obstacle

    def supports(self, arithmetic: Arithmetic) -> bool:
        return not arithmetic.is_float and self.phi.supports(arithmetic)

    def evaluator(self, arithmetic: Arithmetic) -> "_FaceEvaluator":
        return _FaceEvaluator(
            self, arithmetic, arithmetic.convert(np.eye(self.dimension)[..., None])
        )


class _FaceEvaluator(Directed[FaceCgf]):
    def lengths(self) -> Numbers:
        return self.phi.phi.evaluator(self.arithmetic).along(self.directions).lengths()

    def __call__(self, x: Numbers, monomials: Monomials) -> Series:
        near, far = (self._shifted(x, monomials, self.arithmetic.bits // k) for k in (6, 3))
        return Series.combine(lambda t: widened(t[1], 4 * magnitude(mid(t[1] - t[0]))), [near, far])

    def _shifted(self, x: Numbers, monomials: Monomials, distance: int) -> Series:
        shift = self.phi.normal * distance
        evaluator: Any = self.phi.phi.evaluator(self.arithmetic).along(self.directions)
        series: Series = replace(evaluator, offset=shift[:-1, None])(x, monomials) + shift[-1:]
        return series

"""A basis that was found in floats, to any precision."""

import numpy as np
from flint import acb, acb_mat, arb

from effluct.numeric.arithmetic.arrays import Complexes, Mask
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.quantum.basis.rotation import correction
from effluct.numeric.quantum.model.matrices import Matrices, ball_adjoint, sampled_in_balls
from effluct.numeric.quantum.model.values import QuantumValues
from effluct.symbolic.errors import AccuracyError

_GUARD_BITS = 64  # by which a step may exceed the residual that causes it
_LEAST_GAIN = 256  # by which each step must shrink, for the iteration to count as converging
_SAFETY = 4  # the distance that is left, in units of the last step


class Unitary:
    """V, such that the `vanishing` entries of V†MV are zero for all operators M.

    If the operators hold floats, these entries are zero only to within their rounding, and V is
    simply made unitary. Otherwise V is refined until they vanish at the working precision.
    """

    def __init__(
        self, values: QuantumValues, matrices: Matrices, vectors: Complexes, vanishing: Mask
    ) -> None:
        self._values, self._vanishing = values, vanishing
        self._turned, self._errors = matrices.turned(vectors).in_errors(), matrices.errors
        self._vectors, self._distance = acb_mat(vectors.tolist()), arb(1)

    def at(self, arithmetic: Arithmetic) -> acb_mat:
        """As balls, about as narrow as that arithmetic's."""
        with (fine := Arithmetic(arithmetic.bits + 2 * _GUARD_BITS)).active():
            before = arb.pos_inf()
            while self._distance > arithmetic.epsilon():
                self._step(fine)
                if not self._distance * _LEAST_GAIN < before:
                    raise AccuracyError(
                        "the machine comes so close to a symmetry or a dark state, without having "
                        f"it, that the two differ only beyond {_digits(before)} digits; ask for "
                        "fewer digits"
                    )
                before = self._distance
            size, error = self._vectors.nrows(), arb(0, self._distance)
            return self._vectors + acb_mat(size, size, [acb(error, error)] * size**2)

    def _step(self, arithmetic: Arithmetic) -> None:
        """A Newton–Schulz step towards a unitary matrix, and a Gauss–Newton step to the zeros."""
        V = self._vectors
        defect = ((V**0 - ball_adjoint(V) * V) / 2).mid()
        V = (V + V * defect).mid()
        turn = V * 0 if self._values.rounded else self._turn(V, arithmetic)
        self._vectors = (V + V * turn).mid()
        longest = max(abs(step).mid() for step in (*defect.entries(), *turn.entries()))
        self._distance = ((longest + arithmetic.epsilon()) * _SAFETY * V.nrows()).mid()

    def _turn(self, V: acb_mat, arithmetic: Arithmetic) -> acb_mat:
        residual, back = np.full(self._turned.shape, acb(0)), ball_adjoint(V)
        instants = sampled_in_balls(self._values, arithmetic)
        for instant, operator in np.argwhere(self._errors > 0).tolist():
            turned = (back * instants[instant][operator] * V).mid()
            residual[instant, operator] = (turned / self._errors[instant, operator]).tolist()
        residual = np.where(self._vanishing, residual, acb(0))
        unit = max(abs(entry).mid() for entry in residual.flat)
        if unit.is_zero():
            return V * 0
        turn = correction(self._turned, self._vanishing, (residual / unit).astype(complex))
        return (acb_mat(turn.tolist()) * unit).mid()


def _digits(distance: arb) -> int:
    return int(float(-distance.log() / arb(10).log()))

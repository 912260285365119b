"""A machine's operators as dense matrices, and how much of each may be rounding.

Operators are numbered: the Hamiltonian H in the rotating frame, the damped Hamiltonian
K = −iH − Σ L†L/2, and then the jump operator L of each channel, without a transition's rate.
"""

from dataclasses import dataclass, replace

import numpy as np
from flint import acb, acb_mat

from effluct.numeric.arithmetic.arrays import Balls, Complexes, Floats, Indices, Mask, Numbers
from effluct.numeric.arithmetic.bounds import approximate
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.model.value_checks import bits_to_decide
from effluct.numeric.quantum.model.values import QuantumValues
from effluct.symbolic.quantum.rounding import BELOW_RATES, ROUNDING, is_typed

HAMILTONIAN, DAMPED, FIRST_JUMP = 0, 1, 2

_BELOW_TYPED = 1e-3  # rounding is taken to stay this far below any entry that was typed
_BELOW_HAMILTONIAN = 1e-3  # and in K this far below H, which is never rounding as a whole


# A larger machine can be solved only in a basis in which most of its entries are zero already.
_MAX_LEVELS = 64
_MAX_ENTRIES = 2**21  # of all operators at one instant


def fits_dense_matrices(values: QuantumValues) -> bool:
    entries = len(values.table.couplings) * values.size**2
    return values.size <= _MAX_LEVELS and entries <= _MAX_ENTRIES


def adjoint(matrices: Numbers) -> Numbers:
    return np.conj(matrices).swapaxes(-1, -2)


def ball_adjoint(matrix: acb_mat) -> acb_mat:
    return matrix.conjugate().transpose()


def _norms(matrices: Numbers) -> Floats:
    return np.linalg.norm(matrices, axis=(-2, -1))


def operator_entries(values: QuantumValues) -> Indices:
    """Rows of five: operator, row, column, the power of i, and the row of the table.

    The levels come first.
    """
    _, source, target, imaginary, row = values.terms.T
    levels, channel = np.arange(values.size), values.elements[:, 0]
    parts = [
        (0 * levels, levels, levels, 0 * levels, values.table.energies),
        (0 * row, target, source, imaginary, row),
        (0 * row, source, target, 3 * imaginary, row),
        (FIRST_JUMP + channel, *values.elements[:, [2, 1, 3, 4]].T),
    ]
    return np.concatenate([np.stack(part, 1) for part in parts])


def _coefficients(values: QuantumValues, block: Balls, arithmetic: Arithmetic) -> Balls:
    """The value (entry, instant) of each of the `operator_entries`, in balls."""
    found = block[operator_entries(values)[:, 4]]
    found[: values.size] -= np.stack(values.evaluate(values.frame, arithmetic))
    return found


def in_balls(values: QuantumValues, block: Balls, arithmetic: Arithmetic) -> list[list[acb_mat]]:
    """For each instant of a block of the table, all operators. K is left at zero."""
    count, powers = FIRST_JUMP + len(values.table.couplings), [acb(1j**k) for k in range(4)]
    places, instants = operator_entries(values)[:, :4].tolist(), []
    for column in _coefficients(values, block, arithmetic).T:
        operators = [acb_mat(values.size, values.size) for _ in range(count)]
        for (operator, i, j, power), value in zip(places, column, strict=True):
            operators[operator][i, j] += powers[power] * value
        instants.append(operators)
    return instants


def sampled_in_balls(values: QuantumValues, arithmetic: Arithmetic) -> list[list[acb_mat]]:
    """All operators, K too, at the instants of `Matrices.sampled`."""
    instants = []
    for stroke in values.strokes:
        block = values.block(arithmetic, stroke, values.samples(stroke))
        rates = values.rates(block, stroke).T
        for operators, now in zip(in_balls(values, block, arithmetic), rates, strict=True):
            operators[DAMPED] = operators[HAMILTONIAN] * acb(-1j)
            for channel, rate in enumerate(now):
                jump = operators[FIRST_JUMP + channel] * int(values.active[channel, stroke])
                operators[FIRST_JUMP + channel] = jump
                operators[DAMPED] -= ball_adjoint(jump) * jump * (rate / 2)
            instants.append(operators)
    return instants


@dataclass(frozen=True)
class Matrices:
    """The operators in floats, at each constant stroke and at some instants of each smooth one."""

    entries: Complexes  # (instant, operator, row, column)
    norms: Floats  # (instant, operator), of the matrices as they were given
    errors: Floats  # (instant, operator): the largest entry that rounding can explain
    rates: Floats  # (instant, channel)

    @classmethod
    def sampled(cls, values: QuantumValues) -> "Matrices":
        # The values were checked at this precision, so constant strokes are known already.
        with (arithmetic := Arithmetic(bits_to_decide(values.scale_bits, 0))).active():
            blocks = [values.block(arithmetic, k, values.samples(k)) for k in values.strokes]
            each = [values.rates(*pair) for pair in zip(blocks, values.strokes, strict=True)]
            numbers = approximate(_coefficients(values, np.concatenate(blocks, 1), arithmetic))
            rates = approximate(np.concatenate(each, 1)).T
            strokes = np.repeat(values.strokes, [block.shape[1] for block in blocks])
            operator, i, j, power, rows = operator_entries(values).T
            shape = (len(rates), FIRST_JUMP + rates.shape[1], values.size, values.size)
            entries = np.zeros(shape, complex)
            np.add.at(
                entries, (np.arange(len(rates))[:, None], operator, i, j), numbers.T * 1j**power
            )
            entries[:, FIRST_JUMP:] *= values.active[:, strokes].T[..., None, None]
            entries[:, DAMPED] = _damped(entries, rates)
            norms = _norms(entries)
            typed = _smallest_typed(values, np.abs(numbers.T), norms, operator, rows)
            return cls(entries, norms, _errors(norms, typed, rates), rates)

    @property
    def levels(self) -> int:
        return int(self.entries.shape[-1])

    def turned(self, vectors: Complexes) -> "Matrices":
        """In the basis of those columns, which may span only a part of the space."""
        return replace(self, entries=adjoint(vectors) @ self.entries @ vectors)

    def without(self, vanishing: Mask) -> "Matrices":
        """With zeros at the places (operator, row, column)."""
        return replace(self, entries=np.where(vanishing, 0, self.entries))

    def without_jumps(self, dropped: Mask) -> "Matrices":
        """Without the jumps at the places (instant, channel)."""
        entries = self.entries.copy()
        entries[:, FIRST_JUMP:][dropped] = 0
        entries[:, DAMPED] = _damped(entries, self.rates)
        return replace(self, entries=entries)

    def normalised(self) -> Complexes:
        return _divided(self.entries, self.norms)

    def in_errors(self) -> Complexes:
        """In such units that an entry of up to 1 may be rounding."""
        return _divided(self.entries, self.errors)


def _divided(entries: Complexes, units: Floats) -> Complexes:
    return entries / np.where(units > 0, units, 1)[..., None, None]


def _damped(entries: Complexes, rates: Floats) -> Complexes:
    jumps = entries[:, FIRST_JUMP:]
    losses = (adjoint(jumps) @ jumps) * rates[..., None, None]
    return -1j * entries[:, HAMILTONIAN] - losses.sum(axis=1) / 2


def _smallest_typed(
    values: QuantumValues, sizes: Floats, norms: Floats, operator: Indices, rows: Indices
) -> Floats:
    """(instant, operator): the least typed entry, if it is small enough to bound the rounding."""
    smallest = np.full(norms.shape, np.inf)
    small = (sizes > 0) & (sizes * _BELOW_TYPED < norms[:, operator] * ROUNDING)
    for instant, entry in np.argwhere(small).tolist():
        if is_typed(values.table.expressions[rows[entry]]):
            place = instant, operator[entry]
            smallest[place] = min(smallest[place], sizes[instant, entry])
    return smallest


def _errors(norms: Floats, typed: Floats, rates: Floats) -> Floats:
    """A change of basis spreads rounding over a whole matrix, in proportion to its norm.

    But a small entry may also be meant, as is a weak drive between levels at optical frequencies.
    """
    errors = np.minimum(norms * ROUNDING, typed * _BELOW_TYPED)
    damping = (rates * norms[:, FIRST_JUMP:] ** 2).sum(axis=1)
    if damping.max() > 0:
        errors[:, HAMILTONIAN] = np.minimum(errors[:, HAMILTONIAN], damping.max() * BELOW_RATES)
    of_losses = (rates * norms[:, FIRST_JUMP:] * errors[:, FIRST_JUMP:]).sum(axis=1)
    cap = np.minimum(norms[:, HAMILTONIAN] * _BELOW_HAMILTONIAN, typed[:, 0] * _BELOW_TYPED)
    errors[:, DAMPED] = np.minimum(
        errors[:, HAMILTONIAN] + of_losses, np.where(cap > 0, cap, np.inf)
    )
    return errors


def generic_observable(hamiltonians: Numbers, jumps: Numbers) -> Numbers:
    """A Hermitian matrix X, built from those of norm up to 1 with random real weights.

    Each L in it is paired with its L†. So X turns along with any change of basis, ignores the phase
    of a jump operator, and commutes with every charge that H conserves and that each jump changes
    by a fixed amount. The matrices may be floats or balls.
    """
    rng, size = np.random.default_rng(0), hamiltonians.shape[-1]

    def mixed(matrices: Numbers) -> Numbers:
        weights = rng.uniform(-1, 1, (len(matrices), 1, 1)) / np.sqrt(len(matrices) or 1)
        return (matrices * weights).sum(axis=0)

    # Three rounds tell levels apart by what lies up to three jumps away.
    observable, back = np.eye(size), adjoint(jumps)
    for _ in range(3):
        carried = np.concatenate([back @ observable @ jumps, jumps @ observable @ back])
        observable = mixed(hamiltonians) + mixed(carried) * np.sqrt(size)
    return observable

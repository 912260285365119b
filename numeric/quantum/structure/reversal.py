"""Whether a quantum machine is its own time reversal, up to a shift and a change of basis.

The reversal has at t the complex conjugates of the operators at t0 − t. Most often phases given to
the levels undo that. Any other change of basis comes down to such phases as well, once each side
is written in the eigenbasis of the same `generic_observable`.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from flint import acb, acb_mat, arb

from effluct.numeric.arithmetic.arrays import Balls, Indices, Numbers
from effluct.numeric.arithmetic.bounds import magnitude, mid, widened
from effluct.numeric.arithmetic.number_types import Arithmetic
from effluct.numeric.linalg.sparse import Scatter
from effluct.numeric.model.symmetry import mirror_images
from effluct.numeric.quantum.model.dynamics import Dynamics
from effluct.numeric.quantum.model.matrices import (
    FIRST_JUMP,
    HAMILTONIAN,
    adjoint,
    fits_dense_matrices,
    generic_observable,
    operator_entries,
)
from effluct.numeric.quantum.model.space import complex_balls
from effluct.symbolic.model.parts import Form
from effluct.symbolic.quantum.frame import Row, difference, eliminated
from effluct.symbolic.quantum.rounding import ROUNDING

_FLOAT_TOLERANCE = 16 * ROUNDING  # of an operator's largest entry
_LEAST_GAP = 1e-7  # between the observable's eigenvalues, for floats to find its eigenvectors


class Reversal:
    """An entry is an operator, a row and a column. H has those on and below its diagonal."""

    def __init__(self, dynamics: Dynamics, forms: Sequence[Form]) -> None:
        self._dynamics, self._values, self._forms = dynamics, (values := dynamics.values), forms
        items = operator_entries(values)
        items = items[(items[:, 0] != HAMILTONIAN) | (items[:, 1] >= items[:, 2])][values.size :]
        others, entry = np.unique(items[:, :3], axis=0, return_inverse=True)
        self._entries = np.concatenate([operator_entries(values)[: values.size, :3], others])
        # Each item adds a row of the table, with a sign, to the real or imaginary part of an entry.
        power, self._rows = items[:, 3:].T
        self._signs = 1.0 - 2 * (power[:, None] == 3)
        self._sum = Scatter(2 * (values.size + entry.ravel()) + power % 2, 2 * len(self._entries))
        exactly = arb((1, -values.exact_bits // 16))
        self._tolerance = arb(_FLOAT_TOLERANCE) if values.rounded else exactly

    def is_symmetric(self) -> bool:
        values = self._values
        with values.exact.active():
            if self._holds(self._magnitudes, self._by_phases):
                return True
            free_basis = not values.machine.transitions and fits_dense_matrices(values)
            return free_basis and self._holds(self._invariants, self._in_any_basis)

    def _holds(
        self, even: Callable[[int, Numbers], Numbers], related: Callable[[Numbers, Numbers], bool]
    ) -> bool:
        """Whether the entries are `related` about some t0 about which those rows are `even`."""
        images: Iterable[Sequence[Numbers]] = [[self._parts(0, np.array([arb(0.5)]))] * 2]
        if self._values.periodic:
            images = mirror_images(self._values, even, self._parts)
        return any(related(*(complex_balls(x[::2], x[1::2]) for x in pair)) for pair in images)

    # What the mirror is to keep, as rows (row, instant) at fractions of a stroke

    def _block(self, stroke: int, fractions: Balls) -> Balls:
        block = self._values.block(self._values.exact, stroke, fractions)
        return np.broadcast_to(block, (len(block), len(fractions)))

    def _parts(self, stroke: int, fractions: Balls) -> Balls:
        """The real and imaginary part of each entry. A block's mean energy has no effect."""
        block, same = self._block(stroke, fractions), self._dynamics.space.same.astype(int)
        parts = self._sum((block[self._rows] * self._signs).T).T
        levels = block[self._values.table.energies]
        for level, members in enumerate(same):
            parts[2 * level] = levels[level] - levels[members > 0].sum(axis=0) / int(members.sum())
        return parts

    def _counted(self, stroke: int, fractions: Balls, strengths: Balls | int = 1) -> Balls:
        block, values = self._block(stroke, fractions), self._values
        rates = values.rates(block, stroke) * strengths
        increments = self._dynamics.increments(self._forms, block, values.exact)
        return np.concatenate([rates, *(increments * rates)])

    def _magnitudes(self, stroke: int, fractions: Balls) -> Balls:
        """All that no change of phases alters."""
        parts, size = self._parts(stroke, fractions), self._values.size
        levels, squares = parts[: 2 * size : 2], _squared_moduli(parts)[size:]
        return np.concatenate([levels, self._counted(stroke, fractions), squares])

    def _invariants(self, stroke: int, fractions: Balls) -> Balls:
        """Some of what no change of basis alters: the norms of the operators."""
        operator, row, column = self._entries.T
        squares = _squared_moduli(self._parts(stroke, fractions))
        squares[(operator == HAMILTONIAN) & (row != column)] *= 2
        count = FIRST_JUMP + len(self._values.table.couplings)
        norms = self._values.exact.zeros(count, len(fractions))
        np.add.at(norms, operator, squares)
        rows = np.concatenate([norms[:1], self._counted(stroke, fractions, norms[FIRST_JUMP:])])
        if not self._values.rounded:
            return rows
        errors = magnitude(rows) * ROUNDING
        errors[0] = 2 * np.sqrt(magnitude(rows[0])) * self._energy_scale() * ROUNDING
        return widened(rows, errors)

    def _energy_scale(self) -> arb:
        """The largest entry of H, to which the rounding of all its entries is in proportion."""
        values = self._values
        rows = np.append(values.table.energies, values.terms[:, 4])
        return max(values.peaks[rows].flat)

    # Whether two sets of entries (entry, instant) are each other's reversal

    def _scales(self, entries: Indices, numbers: Balls) -> Balls:
        """For each operator, the size that its errors are measured by."""
        scales = np.full(FIRST_JUMP + len(self._values.table.couplings), arb(0))
        np.maximum.at(scales, entries[:, 0], mid(np.abs(numbers)).max(axis=1))
        return scales

    def _by_phases(self, now: Balls, mirrored: Balls) -> bool:
        """The levels of H agree already, so its couplings are judged by their own size."""
        size = self._values.size
        entries, now, mirrored = self._entries[size:], now[size:], mirrored[size:]
        errors = self._scales(entries, now)[entries[:, 0]] * self._tolerance
        return _related_by_phases(entries, now, mirrored, errors)

    def _in_any_basis(self, now: Balls, mirrored: Balls) -> bool:
        """Floats decide, and for exact entries balls then confirm what they find."""
        scales = self._scales(self._entries, now)
        if self._values.rounded:
            scales[HAMILTONIAN] = self._energy_scale()
        sides = [self._matrices(side, scales) for side in (now, mirrored)]
        if not _related_in_eigenbases([x.astype(complex) for x in sides], arb(_FLOAT_TOLERANCE)):
            return False
        with Arithmetic(self._values.exact_bits // 4).active():
            return self._values.rounded or _related_in_eigenbases(sides, self._tolerance)

    def _matrices(self, numbers: Balls, scales: Balls) -> Balls:
        """(operator, instant, row, column), with entries of up to 1."""
        (operator, row, column), size = self._entries.T, self._values.size
        matrices = np.full((len(scales), numbers.shape[1], size, size), acb(0))
        numbers = numbers / np.where(scales > 0, scales, arb(1))[operator, None]
        of_H = operator == HAMILTONIAN
        matrices[HAMILTONIAN][:, column[of_H], row[of_H]] = np.conj(numbers[of_H]).T
        matrices[operator, :, row, column] = numbers
        return matrices


def _squared_moduli(parts: Balls) -> Balls:
    return parts[::2] * parts[::2] + parts[1::2] * parts[1::2]


def _related_in_eigenbases(sides: Sequence[Numbers], tolerance: arb) -> bool:
    """For the operators (operator, instant, row, column) of both sides, as floats or as balls.

    Unitary jumps, such as Pauli matrices, leave the observable degenerate. Each L + L† is then
    added to it, which serves if the reversal keeps all jump operators, or negates them all.
    """
    size = sides[0].shape[-1]
    places = np.argwhere(np.ones((len(sides[0]), size, size)))
    for signs in ((0, 0), (1, 1), (1, -1)):
        (gap, now), (_, mirrored) = map(_in_eigenbasis, sides, signs)
        if not gap > _LEAST_GAP:
            continue
        related = _related_by_phases(places, now, mirrored, np.full(len(places), tolerance / gap))
        if related or not any(signs):
            return related
    return False


def _in_eigenbasis(operators: Numbers, sign: int) -> tuple[float, Numbers]:
    """The observable's least gap, and all entries (entry, instant) in its eigenbasis, as balls."""
    hermitian = operators[HAMILTONIAN]
    jumps = operators[FIRST_JUMP:].reshape(-1, *operators.shape[2:])
    if sign:
        hermitian = np.concatenate([hermitian, (jumps + adjoint(jumps)) * sign])
    gap, vectors = _eigenbasis(generic_observable(hermitian, jumps))
    entries = (adjoint(vectors) @ operators @ vectors).transpose(0, 2, 3, 1)
    return gap, np.frompyfunc(acb, 1, 1)(entries.reshape(-1, operators.shape[1]))


def _eigenbasis(observable: Numbers) -> tuple[float, Numbers]:
    """The least gap between the eigenvalues, relative to the largest, and the eigenvectors."""
    if observable.dtype != object:
        eigenvalues, vectors = np.linalg.eigh(observable)
    else:
        roots, columns = acb_mat(observable.tolist()).mid().eig(right=True, algorithm="approx")
        order = np.argsort(eigenvalues := np.array([float(root.real) for root in roots]))
        eigenvalues, vectors = eigenvalues[order], np.array(columns.tolist())[:, order]
        vectors = vectors / np.sqrt((vectors * np.conj(vectors)).sum(axis=0))
    largest = np.abs(eigenvalues).max() or 1
    return float(np.diff(eigenvalues / largest).min(initial=1)), vectors


def _related_by_phases(entries: Indices, now: Balls, mirrored: Balls, errors: Balls) -> bool:
    """Whether phases of the levels and of the jumps turn `now` into the conjugate of `mirrored`.

    Each entry gives an equation for the phases. The largest entries come first, since they fix the
    phases best, and each of the others must then agree to within its own error.
    """
    sizes = np.maximum(mid(np.abs(now)), mid(np.abs(mirrored)))
    largest = sizes.max(axis=1, initial=arb(0))
    clear = np.flatnonzero(largest > errors)
    uncertainties = mid(errors[clear] / largest[clear])  # of each entry's phase
    order = np.argsort(uncertainties)
    equations: list[tuple[Row, arb]] = []
    first: dict[int, tuple[tuple[int, int], arb]] = {}  # a whole jump operator may turn as well
    for k in clear[order]:
        (operator, target, source), instant = entries[k].tolist(), sizes[k].argmax()
        angle = (now[k, instant] * mirrored[k, instant]).mid().arg() / (2 * arb.pi())
        turn = acb(2 * angle).exp_pi_i()
        if (np.abs(now[k] - np.conj(mirrored[k]) * turn) > 4 * errors[k]).any():
            return False
        if operator == HAMILTONIAN:
            equations.append((difference((source, target)), angle))
        else:
            pair, start = first.setdefault(operator, ((source, target), angle))
            equations.append((difference((source, target), pair), angle - start))
    leftovers = zip((x.mid() for x in eliminated(equations)[1]), uncertainties[order], strict=True)
    return not any(abs(x - (x + 0.5).floor()) > allowed for x, allowed in leftovers)

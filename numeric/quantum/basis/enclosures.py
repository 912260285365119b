"""Enclosures: subspaces that a state never leaves, because K and every jump operator keep them.

A dark state is one. A steady state fills a smallest enclosure, and it is unique if no other
enclosure is orthogonal to that one (Baumgartner and Narnhofer, 2012). Here a subspace is the first
columns of a unitary matrix.
"""

from typing import NamedTuple

import numpy as np

from effluct.numeric.algorithms import graph
from effluct.numeric.arithmetic.arrays import Complexes, Mask
from effluct.numeric.quantum.basis.rotation import GUESSES, fitted
from effluct.numeric.quantum.model.matrices import DAMPED, Matrices, adjoint


class Subspace(NamedTuple):
    vectors: Complexes
    size: int

    @property
    def inside(self) -> Complexes:
        return self.vectors[:, : self.size]

    def complement(self) -> "Subspace":
        return Subspace(self.vectors[:, ::-1], len(self.vectors) - self.size)


def leaving(matrices: Matrices, size: int) -> Mask:
    """(operator, row, column): the entries that lead out of the first `size` levels."""
    places = np.zeros(matrices.entries.shape[1:], bool)
    places[DAMPED:, size:, :size] = True
    return places


def smallest_enclosure(matrices: Matrices) -> Subspace:
    """One that holds no smaller one. It is the whole space for most machines."""
    vectors, size = np.eye(matrices.levels, dtype=complex), matrices.levels
    while size > 1 and (inner := _closed_levels(matrices) or _hidden_enclosure(matrices)):
        vectors[:, :size] = vectors[:, :size] @ inner.vectors
        matrices, size = matrices.turned(inner.inside), inner.size
    return Subspace(vectors, size)


def has_another(matrices: Matrices, enclosure: Subspace) -> bool:
    """Whether some states can never reach this enclosure."""
    backward = adjoint(_generators(matrices.in_errors()))
    for guess in GUESSES:
        others = _closure(backward, enclosure.inside, guess).complement()
        if not others.size:
            break
        if _confirmed(matrices, others):
            return True
    return False


def _generators(entries: Complexes) -> Complexes:
    return entries[:, DAMPED:].reshape(-1, *entries.shape[2:])


def _confirmed(matrices: Matrices, guess: Subspace) -> Subspace | None:
    vectors = fitted(matrices, guess.vectors, leaving(matrices, guess.size))
    return None if vectors is None else Subspace(vectors, guess.size)


def _closed_levels(matrices: Matrices) -> Subspace | None:
    """An enclosure that is just some of the levels, if there is one."""
    target, source = np.nonzero(_generators(matrices.entries).any(axis=0))
    if graph.is_strongly_connected(matrices.levels, source, target, np.ones(len(source), bool)):
        return None
    labels = graph.strong_components(matrices.levels, source, target)
    left = labels[source[labels[source] != labels[target]]]
    inside = labels == np.setdiff1d(labels, left)[0]
    order = np.argsort(~inside, kind="stable")
    return Subspace(np.eye(matrices.levels, dtype=complex)[:, order], int(inside.sum()))


def _hidden_enclosure(matrices: Matrices) -> Subspace | None:
    """Any enclosure but the whole space, by Norton's test, as in the MeatAxe of group theory.

    Take an eigenvalue of a random polynomial in the operators. An enclosure either holds its right
    eigenvector, or is orthogonal to the left one.
    """
    right, left = _eigenvectors(_random_polynomial(_generators(matrices.normalised())))
    generators = _generators(matrices.in_errors())
    for guess in GUESSES:
        reached = _closure(generators, right, guess)
        avoided = _closure(adjoint(generators), left, guess).complement()
        candidates = [space for space in (reached, avoided) if 0 < space.size < matrices.levels]
        if not candidates:
            break
        for candidate in candidates:
            if found := _confirmed(matrices, candidate):
                return found
    return None


def _random_polynomial(generators: Complexes) -> Complexes:
    rng = np.random.default_rng(0)
    weights = np.exp(2j * np.pi * rng.random((4, len(generators)))) / np.sqrt(len(generators))
    a, b, c, d = np.tensordot(weights, generators, 1)
    return a + b @ (c + c @ d) * np.sqrt(len(a))


def _eigenvectors(matrix: Complexes) -> tuple[Complexes, Complexes]:
    """The right and the left one, as columns, of the eigenvalue that is farthest from the rest."""
    values = np.linalg.eigvals(matrix)
    distances = np.sort(np.abs(values[:, None] - values), axis=1)[:, 1]
    left, _, right = np.linalg.svd(matrix - values[distances.argmax()] * np.eye(len(matrix)))
    return adjoint(right[-1:]), left[:, -1:]


def _closure(generators: Complexes, start: Complexes, negligible: float) -> Subspace:
    """All that products of the generators make of some orthonormal columns."""
    size, basis, new = len(start), start, start
    while new.shape[1] and basis.shape[1] < size:
        images = (generators @ new).swapaxes(0, 1).reshape(size, -1)
        for _ in range(2):  # once is not enough where an image nearly lies in the span
            images = images - basis @ (adjoint(basis) @ images)
        directions, lengths, _ = np.linalg.svd(images, full_matrices=False)
        new = directions[:, lengths > negligible][:, : size - basis.shape[1]]
        basis = np.concatenate([basis, new], 1)
    return Subspace(np.linalg.qr(basis, "complete")[0], basis.shape[1])

"""The finest blocks: subspaces that H keeps, and each of which a jump takes into just one other.

They are the joint eigenspaces of the conserved charges. Between them no coherence arises, and their
graph shows tight coupling, local detailed balance, and currents that flow one way only.
"""

import numpy as np

from effluct.numeric.arithmetic.arrays import Complexes, Mask
from effluct.numeric.quantum.basis.rotation import GUESSES, fitted
from effluct.numeric.quantum.model.matrices import (
    FIRST_JUMP,
    HAMILTONIAN,
    Matrices,
    adjoint,
    generic_observable,
)
from effluct.symbolic.quantum.lindblad import blocks_of

_DISTINCT = 1e-4  # a smaller relative gap would cost the eigenvectors too many digits


def between_blocks(present: Mask) -> Mask:
    """(operator, row, column): the entries that vanish together with all others of their blocks.

    `present` (instant, operator, row, column) tells which entries are taken to be there.
    """
    pattern = np.logical_or.reduce(present)
    joined = np.argwhere(np.tril(pattern[:FIRST_JUMP].any(axis=0), -1)).tolist()
    blocks = np.array(blocks_of(pattern.shape[-1], joined, []))
    if blocks.any():  # the jumps can join more, unless all levels are joined already
        jumps = [np.argwhere(jump.T).tolist() for jump in pattern[FIRST_JUMP:]]
        blocks = np.array(blocks_of(pattern.shape[-1], joined, jumps))
    same = (blocks[:, None] == blocks).astype(float)
    vanishing = same @ pattern @ same == 0
    vanishing[:FIRST_JUMP] = same == 0
    return vanishing


def _eigenbasis(matrices: Matrices) -> Complexes:
    """Of a generic observable, each of whose eigenvectors lies within one block.

    Levels far inside a uniform ladder look alike to it. It is then built again with the eigenspaces
    that it has told apart already, for as long as that tells more of them apart.
    """
    units, size = matrices.normalised(), matrices.levels
    conserved, jumps = units[:, HAMILTONIAN], units[:, FIRST_JUMP:].reshape(-1, size, size)
    rng, most, basis = np.random.default_rng(0), 0, np.eye(size, dtype=complex)
    while most < size:
        eigenvalues, vectors = np.linalg.eigh(generic_observable(conserved, jumps))
        apart = np.diff(eigenvalues) > _DISTINCT * np.abs(eigenvalues).max()
        if 1 + apart.sum() <= most:
            break
        most, basis = 1 + apart.sum(), vectors
        labels = rng.uniform(-1, 1, most)[np.cumsum([0, *apart])]
        conserved = np.concatenate([units[:, HAMILTONIAN], [vectors * labels @ adjoint(vectors)]])
    return basis


def finer_blocks(matrices: Matrices) -> tuple[Complexes, Mask] | None:
    """A basis with more zeros `between_blocks` than the present one, and their places."""
    zeros = between_blocks(matrices.entries != 0).sum()
    vectors = _eigenbasis(matrices)
    sizes = np.abs(matrices.turned(vectors).in_errors())
    for guess in GUESSES:
        vanishing = between_blocks(sizes > guess)
        if vanishing.sum() <= zeros:
            break
        if (basis := fitted(matrices, vectors, vanishing)) is not None:
            return basis, vanishing
    return None

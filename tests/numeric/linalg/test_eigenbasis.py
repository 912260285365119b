"""Block matrices and their eigenbases, against NumPy and against spectra that are built in."""

import mpmath as mp
import numpy as np
import pytest
from flint import acb_mat, arb

from effluct.numeric.arithmetic.bounds import approximate, radius
from effluct.numeric.arithmetic.number_types import EXTENDED, FLOAT64, Arithmetic
from effluct.numeric.linalg.hermitian.blocks import BlockMatrix, Blocks
from effluct.numeric.linalg.hermitian.eigenbasis import diagonalised

REFERENCE = Arithmetic(1500)
ARITHMETICS = [FLOAT64, EXTENDED or FLOAT64, Arithmetic(128), Arithmetic(700)]
SPECTRA = {
    "apart": ["-1", "0.3", "2", "2.5", "7"],
    "repeated": ["1", "1", "1", "3", "3"],
    "nested clusters": ["1", "1 + 1e-25", "1 + 1e-25 + 1e-60", "2", "2 + 1e-12"],
    "graded": ["0", "1e-30", "3e-30", "1", "1e20"],
    "a multiple of the identity": ["2"] * 5,
}


def with_spectrum(values, seed, complex_entries):
    """Q diag(values) Q†, where Cayley's transform of a random matrix gives the unitary Q."""
    rng, n = np.random.default_rng(seed), len(values)
    A = rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n)) * complex_entries
    skew, unit = acb_mat((A - A.conj().T).tolist()), acb_mat(np.eye(n).tolist())
    Q = (unit + skew).solve(unit - skew)
    return Q * acb_mat(np.diag(values).tolist()) * Q.conjugate().transpose()


def cells_of(matrix, complex_entries):
    entries = matrix.entries()
    parts = [[z.real for z in entries], [z.imag for z in entries]][: 1 + complex_entries]
    return BlockMatrix(Blocks([0] * matrix.nrows()), *(np.array(part, object) for part in parts))


@pytest.mark.parametrize("arithmetic", ARITHMETICS, ids=lambda a: str(a.bits))
@pytest.mark.parametrize("complex_entries", [False, True])
@pytest.mark.parametrize("spectrum", SPECTRA)
def test_a_function_of_the_matrix_holds_the_true_one(spectrum, complex_entries, arithmetic):
    with REFERENCE.active():
        values = np.array([sum(map(arb, text.split(" + "))) for text in SPECTRA[spectrum]])
        H = cells_of(with_spectrum(values, 1, complex_entries), complex_entries)
        expected = cells_of(with_spectrum(np.sin(values), 1, complex_entries), complex_entries)
    with arithmetic.active():
        basis = diagonalised(H.map(arithmetic.convert), arithmetic)
        found = basis.function(np.sin(basis.values))
    with REFERENCE.active():
        for ball, value in zip(sorted(REFERENCE.convert(basis.values), key=arb.mid), values):  # noqa: B905
            assert ball.overlaps(value)
        for part, true in zip(found.parts, expected.parts, strict=True):
            assert all(map(arb.overlaps, REFERENCE.convert(part), true))
    if arithmetic.bits == 700 or spectrum in ("apart", "repeated"):
        lost = 250 if spectrum in ("nested clusters", "graded") else 16
        assert all(arb(float(r)) < arb((1, lost - arithmetic.bits)) for r in radius(found.real))


def test_tiny_entries_of_an_eigenvector_have_tinier_errors_in_floats():
    n = 24
    H = np.diag(np.arange(n, dtype=float)) + (np.eye(n, k=1) + np.eye(n, k=-1)) / 4
    with FLOAT64.active():
        basis = diagonalised(BlockMatrix(Blocks([0] * n), FLOAT64.convert(H.ravel())), FLOAT64)
    corner = basis.vectors.real[(n - 1) * n :][:1]
    with mp.workdps(80):
        expected = abs(mp.eigsy(mp.matrix(H.tolist()))[1][n - 1, 0])
    assert expected < 1e-35
    assert abs(abs(approximate(corner)[0]) - expected) <= radius(corner)[0] < expected / 1000


def test_products_agree_with_full_matrices():
    blocks, rng = Blocks([0, 1, 0, 3, 1, 0, 6, 6]), np.random.default_rng(0)
    a, b = (rng.normal(size=(8, 8, 2)) @ [1, 1j] * blocks.same for _ in range(2))
    A, B = (BlockMatrix(blocks, x[blocks.same].real, x[blocks.same].imag) for x in (a, b))
    real_B = BlockMatrix(blocks, B.real)
    found = A.adjoint @ B - (real_B @ A).times_i()
    expected = a.conj().T @ b - 1j * b.real @ a
    np.testing.assert_allclose(found.real + 1j * found.imag, expected[blocks.same])
    np.testing.assert_allclose(A.overlap(B), (a * b.conj()).real[blocks.same])
    columns = rng.normal(size=(8, 3))
    np.testing.assert_allclose(blocks.applied(A.real, columns), a.real @ columns)
    np.testing.assert_array_equal(A.within(Blocks([0] * 8), FLOAT64.plain).imag, a.imag.ravel())

"""Only the lower triangle of a Hamiltonian is used, so nothing else may be dropped in silence."""

import numpy as np
import pytest
import sympy as sp
from basis_support import hermitian, unitary
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from effluct import ModelError, QuantumMachine

c, g, n = sp.symbols("c g n")
VALUES = {"c": 1, "g": 0.5, "n": 2}


def machine(H, **tables):
    size = np.shape(H)[0]
    return QuantumMachine(H, [np.eye(size, k=1)], **{"parameters": VALUES} | tables)


def with_corners(upper, lower):
    return sp.Matrix([[0, 1, upper], [1, 0, 0], [lower, 0, 1]])


@pytest.mark.parametrize(
    ("upper", "lower"),
    [
        (g * sp.sqrt(n - 1), 0),
        (0, g * sp.sqrt(n - 1000)),
        (sp.log(-n), sp.sqrt(-(n**2) - 1)),
        (2 * c, n),
        (c * n, n),
        (sp.Abs(g), g),
        (sp.Max(0, n - 20), 0),
        (sp.I * g, sp.I * g),
        (g * sp.exp(sp.I * n), g * sp.exp(sp.I * n)),
        (1 + sp.Rational(1, 10**30), 1),
        (g * sp.exp(-900), 2 * g * sp.exp(-900)),
    ],
    ids=str,
)
def test_entries_that_differ_for_some_values_are_refused(upper, lower):
    with pytest.raises(ModelError, match=r"must be Hermitian, but the entry \[0, 2\]"):
        machine(with_corners(upper, lower))


def test_a_difference_that_shows_only_at_the_controls_own_values_is_refused():
    protocol = [{"duration": 1, "set": {"g": x}} for x in (0, 5000)]
    with pytest.raises(ModelError, match="must be Hermitian"):
        machine(with_corners(sp.Max(0, g - 4000), 0), parameters=None, protocol=protocol)


@pytest.mark.parametrize(
    ("upper", "lower"),
    [
        (g * sp.sqrt(n - 1), g * sp.sqrt(n - 1)),
        (sp.sqrt(n - 1) * sp.sqrt(c), sp.sqrt(n * c - c)),
        (g * sp.exp(sp.I * n), g * (sp.cos(n) - sp.I * sp.sin(n))),
        ((g + 1) ** 2, g**2 + 2 * g + 1),
        ((0.1 + 0.2) * g, 0.3 * g),
    ],
    ids=str,
)
def test_conjugates_may_be_written_differently(upper, lower):
    assert {term.target for term in machine(with_corners(upper, lower)).coherent} == {"1", "2"}


@pytest.mark.parametrize("convert", [np.array, sp.Matrix, sparse.csr_array])
@pytest.mark.parametrize("drive", [1e3, np.sqrt(2), 1e-3])
@pytest.mark.parametrize("place", [(0, 1), (0, 2), (2, 1)])
def test_a_large_level_does_not_hide_a_drive_in_one_triangle(convert, drive, place):
    H = np.diag([0, 1, 2.4e15])
    H[place] = drive
    with pytest.raises(ModelError, match="must be Hermitian"):
        machine(convert(H))


@given(st.integers(0, 2**32).map(np.random.default_rng), st.integers(2, 12), st.integers(-9, 8))
def test_the_rounding_of_a_diagonalisation_is_forgiven(rng, size, decade):
    H = hermitian(rng, size) * 10.0**decade
    for U in (np.linalg.eigh(H)[1], unitary(rng, size)):
        energies = machine(turned := U.conj().T @ H @ U).states.values()
        np.testing.assert_array_equal(np.array(list(energies), float), turned.diagonal().real)


def test_rounding_that_a_whole_matrix_shows_is_forgiven_however_slow_the_jumps_are():
    H = hermitian(np.random.default_rng(0), 5) * 1e15
    U = np.linalg.eigh(H)[1]
    assert len(machine(U.conj().T @ H @ U).states) == 5


def test_a_large_level_does_not_hide_a_pair_of_unequal_floats():
    H = np.array([[0, np.sqrt(2), 0], [np.sqrt(3), 1, 0], [0, 0, 2.4e15]])
    with pytest.raises(ModelError, match=r"must be Hermitian, but the entry \[0, 1\]"):
        machine(H)


@given(st.integers(0, 2**32).map(np.random.default_rng))
def test_the_rounding_of_optical_frequencies_is_forgiven(rng):
    H = hermitian(rng, 2, real=True) * 2e15
    U = np.linalg.eigh(H)[1]
    assert len(QuantumMachine(U.T @ H @ U, [3000 * np.eye(2, k=1)]).states) == 2


def test_a_large_sparse_matrix_is_refused_before_it_is_made_dense():
    huge = sparse.eye_array(300_000, format="csr")
    with pytest.raises(ModelError, match="hamiltonian: 300000 levels are over the limit of 1024"):
        QuantumMachine(huge, [huge])
    with pytest.raises(ModelError, match=r"jumps\[0\]: has 300000 rows"):
        QuantumMachine(np.eye(2), [huge])
    with pytest.raises(ModelError, match="over the limit"):
        QuantumMachine(sp.SparseMatrix(30_000, 30_000, {(0, 0): 1}), [huge])

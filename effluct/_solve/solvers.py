"""The three ways to a `Solution`: from a machine, from a CGF, from a mean and a covariance."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp

from effluct._solve.solution import Solution, solution_of
from effluct._types import NumberLike, NumbersLike
from effluct.numeric.arithmetic.arguments import read_number
from effluct.numeric.markov.network.arrays import SparseMachine
from effluct.symbolic.errors import InputError
from effluct.symbolic.given.cgf import Given, gaussian_cgf, read_given
from effluct.symbolic.given.singularities import FIELDS
from effluct.symbolic.markov.machine import Machine


def solve(machine: Machine | SparseMachine, digits: int | None = None) -> Solution:
    """The statistics of a machine, in float64 or right to `digits` significant digits.

    >>> import effluct
    >>> print(f"{solve(effluct.load('two-state')).J_inf:.9f}")
    0.025531017
    """
    return solution_of(machine, digits)


def solve_cgf(
    cgf: sp.Expr | str,
    gamma1: sp.Symbol | str = "gamma1",
    gamma2: sp.Symbol | str = "gamma2",
    *,
    domain: sp.Basic | Sequence[sp.Basic] | Sequence[Sequence[NumberLike | None]] | None = None,
    digits: int | None = None,
) -> Solution:
    """The statistics that follow from a formula for φ(γ1, γ2), which must be convex.

    `domain` bounds a convex region outside which φ is +∞: SymPy inequalities, or the intervals
    ((low1, high1), (low2, high2)). Poles and branch points of the formula bound it anyway.

    >>> solve_cgf("2*gamma1 - gamma2 + gamma1^2 + gamma2^2").J_inf
    np.float64(1.0)
    """
    return solution_of(read_given(cgf, (gamma1, gamma2), domain), digits)


def solve_gaussian(
    means: NumbersLike | sp.Matrix, covariance: NumbersLike | sp.Matrix, digits: int | None = None
) -> Solution:
    """Gaussian σ1 and σ2: J(η) = (η⟨σ1⟩ + ⟨σ2⟩)² / 2(η² C11 + 2η C12 + C22).

    >>> solve_gaussian([2, -1], [[2, 0], [0, 2]]).eta_star
    np.float64(-2.0)
    """
    first, second = _exact(means, "means", (2,)), _exact(covariance, "covariance", (2, 2))
    if abs(second[0, 1] - second[1, 0]) > sp.sqrt(abs(second[0, 0] * second[1, 1])) / 10**12:
        raise InputError("covariance: must be symmetric")
    return solution_of(Given(gaussian_cgf(list(first), second, FIELDS), (), ()), digits)


def _exact(given: object, name: str, shape: tuple[int, ...]) -> sp.Matrix:
    array = np.array(given.tolist() if hasattr(given, "tolist") else given, object).squeeze()
    if array.shape != shape:
        raise InputError(f"{name}: expected shape {shape}, got {array.shape}")
    values = [read_number(item, name) for item in array.ravel()]
    if any(isinstance(value, float) for value in values):
        raise InputError(f"{name}: must be finite")
    return sp.Matrix(2, len(values) // 2, values)

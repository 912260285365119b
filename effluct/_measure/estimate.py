"""J(η) from measured data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

from effluct._io.console_text import console_safe
from effluct._measure.columns import entropy_rows
from effluct._measure.simulate import Trajectories
from effluct._solve.grid import eta_grid, eta_range
from effluct._types import FilePath, NumberLike, NumbersLike
from effluct.numeric.arithmetic.arguments import read_arguments, read_time
from effluct.numeric.arithmetic.number_types import FLOAT64
from effluct.numeric.ldf.estimation import LEAST_ROWS, Record
from effluct.numeric.minimise.minimum import line_directions
from effluct.symbolic.errors import InputError, caution, quoted
from effluct.symbolic.language.expressions import to_expression

if TYPE_CHECKING:
    from pandas import DataFrame

Floats = NDArray[np.float64]


@console_safe
@dataclass(frozen=True)
class TheoremTest:
    """A quantity that the fluctuation theorem makes zero, with its standard error."""

    statement: str
    value: float
    error: float
    verdict: str


@dataclass(frozen=True, eq=False)
class Estimate:
    """Statistics of a record, per unit time. The arrays from `J` on run over `eta`.

    `lower` and `upper` are a pointwise 95% band. Trust them only where `reliable`; J is NaN where
    the record holds nothing to estimate it from.
    """

    rows: int
    window: int
    means: Floats
    mean_errors: Floats
    covariance: Floats
    eta_macro: float | None
    eta: Floats
    J: Floats
    lower: Floats
    upper: Floats
    reliable: NDArray[np.bool_]
    gaussian: Floats
    integral_theorem: TheoremTest
    detailed_theorem: TheoremTest


def estimate(
    data: FilePath | Trajectories | DataFrame | Mapping[str, ArrayLike] | ArrayLike | None = None,
    input: str | sp.Expr | ArrayLike | None = None,
    output: str | sp.Expr | ArrayLike | None = None,
    *,
    dt: NumberLike | None = None,
    eta: NumbersLike | None = None,
    decimal: str | None = None,
) -> Estimate:
    """The efficiency statistics of a record with one row per cycle or time window of length `dt`.

    `data` is a file, a DataFrame, a dictionary of arrays or a structured array, with `input` and
    `output` linear expressions in its columns. Or leave it out and pass Σ1 and Σ2 as arrays; or
    pass the result of `simulate`. `dt` defaults to 1, or to the simulation's window.
    """
    default = data.duration if isinstance(data, Trajectories) else 1
    if isinstance(dt, str | sp.Expr):  # a period such as 2*pi
        dt = to_expression(dt, "dt").evalf(30)
    step = float(min(read_time(default if dt is None else dt, "dt"), Fraction(10**300)))
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal: expected '.' or ',', got {quoted(decimal)}")
    asked = None if eta is None else read_arguments(eta=eta)[1][0]
    rows, doubts = entropy_rows(data, input, output, decimal)
    caution(doubts)
    if rows.shape[1] < LEAST_ROWS:
        raise InputError(
            f"the record has {rows.shape[1]} rows; an estimate needs at least {LEAST_ROWS}"
        )
    size = float(np.abs(rows).max())
    if size and not 1e-100 < min(size, size / step) <= max(size, size / step) < 1e100:
        raise InputError("the entropy productions are outside 1e±100; check their units and dt")
    record = Record(rows, step)
    if not record.resolved:
        caution(["the record is too short for its correlation time, so no point is reliable"])
    macro = float(-record.means[1] / record.means[0]) if record.means[0] else None
    if asked is None:
        low, high, compressed = eta_range([0, 1, np.clip(macro or 0, -1e6, 1e6)])
        grid = (
            eta_grid(low, high, True, 41) if compressed else np.arange(round(8 * low), 8 * high) / 8
        )
        asked = read_arguments(eta=grid)[1][0]
    with FLOAT64.active():
        directions = line_directions(asked)(FLOAT64.plain, np.arange(len(asked)))[0].T
        values = asked.convert(FLOAT64.plain)
    if asked.infinite.any():
        given = (str(x).strip() for x in np.ravel(np.array(eta, object)))
        signs = [-1 if text.startswith(("-", "−")) else 1 for text in given]
        values = np.where(asked.infinite, np.multiply(signs, np.inf), values)
    ldf, lower, upper, reliable = np.array([record.ldf(d) for d in directions]).reshape(-1, 4).T
    return Estimate(
        record.count, record.long, record.means, record.mean_errors, record.covariance, macro,
        values, ldf, lower, upper, reliable.astype(bool),
        np.array([record.gaussian_ldf(d) for d in directions]),
        TheoremTest("φ(−1,−1) = 0, for any driving", *record.symmetry(0)),
        TheoremTest("φ(−¾,−¾) = φ(−¼,−¼), if steady or time-symmetric", *record.symmetry(-0.25)),
    )  # fmt: skip

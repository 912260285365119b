"""J(η) from measured data."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from effluct._io.console_text import console_safe
from effluct._measure.reader.names import find_column
from effluct._measure.reader.table import read_combinations
from effluct._measure.reader.totals import check_totals, is_summary_label
from effluct._measure.simulate import Trajectories
from effluct._solve import grid as _grid
from effluct.numeric.arithmetic.arguments import read_numbers, read_time
from effluct.numeric.arithmetic.float_ball import Array
from effluct.numeric.arithmetic.number_types import FLOAT64, Arithmetic, approximate
from effluct.numeric.arithmetic.program import compiled
from effluct.numeric.ldf.estimation import LEAST_ROWS, Record
from effluct.numeric.ldf.statistics import line_directions
from effluct.symbolic.errors import EffluctWarning, InputError, quoted
from effluct.symbolic.language.expressions import to_expression
from effluct.symbolic.model.entries import linear_form

_VIOLATION = 3.5  # standard errors
Floats = NDArray[np.float64]


@console_safe
@dataclass(frozen=True)
class TheoremTest:
    """A quantity that the fluctuation theorem makes zero, with its standard error."""

    statement: str
    value: float
    error: float
    verdict: str  # 'consistent', 'violated', or 'inconclusive' where rare rows dominate


@dataclass(frozen=True, eq=False)
class Estimate:
    """Statistics of a record, per unit time. The arrays from `J` on run over `eta`.

    `lower` and `upper` are a pointwise 95% band. Trust them only where `reliable`; J is NaN where
    the record holds nothing to estimate it from.
    """

    rows: int
    window: int  # rows summed to get past their correlation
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
    data: object = None,
    input: object = None,
    output: object = None,
    *,
    dt: object = None,
    eta: object = None,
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
    asked = None if eta is None else read_numbers(eta=eta)[1][0]
    rows, doubts = _entropy_rows(data, input, output, decimal)
    for doubt in doubts:
        warnings.warn(doubt, EffluctWarning, stacklevel=2)
    if rows.shape[1] < LEAST_ROWS:
        raise InputError(
            f"the record has {rows.shape[1]} rows; an estimate needs at least {LEAST_ROWS}"
        )
    size = float(np.abs(rows).max())
    if size and not 1e-100 < min(size, size / step) <= max(size, size / step) < 1e100:
        raise InputError("the entropy productions are outside 1e±100; check their units and dt")
    record = Record(rows, step)
    if not record.resolved:
        message = "the record is too short for its correlation time, so no point is reliable"
        warnings.warn(message, EffluctWarning, stacklevel=2)
    macro = float(-record.means[1] / record.means[0]) if record.means[0] else None
    if asked is None:
        low, high, compressed = _grid.span([0, 1, np.clip(macro or 0, -1e6, 1e6)])
        grid = (
            _grid.even(low, high, True, 41)
            if compressed
            else np.arange(round(8 * low), 8 * high) / 8
        )
        asked = read_numbers(eta=grid)[1][0]
    with FLOAT64.active():
        directions = line_directions(asked)(FLOAT64.plain, np.arange(len(asked)))[0].T
        values = asked.convert(FLOAT64.plain)
    if asked.infinite.any():
        signs = [
            -1 if str(x).strip().startswith(("-", "−")) else 1
            for x in np.ravel(np.array(eta, object))
        ]
        values = np.where(asked.infinite, np.multiply(signs, np.inf), values)
    rate, lower, upper, reliable = np.array([record.rate(d) for d in directions]).reshape(-1, 4).T
    return Estimate(
        record.count, record.long, record.means, record.mean_errors, record.covariance, macro,
        values, rate, lower, upper, reliable.astype(bool),
        np.array([record.gaussian_rate(d) for d in directions]),
        _test(record, 0, "φ(−1,−1) = 0, for any driving"),
        _test(record, -0.25, "φ(−¾,−¾) = φ(−¼,−¼), if steady or time-symmetric"),
    )  # fmt: skip


def _test(record: Record, s: float, statement: str) -> TheoremTest:
    value, error, reliable = record.symmetry(s)
    verdict = "violated" if abs(value) > _VIOLATION * error else "consistent"
    return TheoremTest(statement, value, error, verdict if reliable else "inconclusive")


def _entropy_rows(
    data: Any, input: object, output: object, decimal: str | None
) -> tuple[Array, list[str]]:
    """Σ1 and Σ2 of each row, and the warnings to give."""
    simulated = isinstance(data, Trajectories)
    if isinstance(data, Trajectories):
        if input is None and output is None:
            input, output, data = np.ravel(data.input), np.ravel(data.output), None  # type: ignore[arg-type]
        else:
            data = {name: column.ravel() for name, column in data.currents.items()}
    if (
        output is None
        and isinstance(data, np.ndarray | list | tuple)
        and not isinstance(input, str)
    ):
        pair = (
            (data, input)
            if input is not None
            else data.T
            if isinstance(data, np.ndarray) and data.shape[-1:] == (2,)
            else data
        )
        if getattr(pair, "ndim", 1) and len(pair) == 2:
            data, (input, output) = None, pair
    if input is None or output is None:
        raise InputError("estimate: give both input and output, as expressions or as arrays")
    if data is None:
        values = _stacked([_column(input, "input"), _column(output, "output")])
        try:
            return values, [] if simulated else _check_rows(values, [input, output])
        except InputError as error:  # bare arrays are mostly computed, so this is mostly chance
            return values, [f"{error}, or it counts as data"]
    names, weights = _weights(input, output)
    if isinstance(data, str | os.PathLike):
        return read_combinations(data, names, weights, decimal)
    columns = (
        list(data)
        if isinstance(data, Mapping) or hasattr(data, "columns")
        else getattr(getattr(data, "dtype", None), "names", None)
    )
    if not columns:
        raise InputError(f"data: expected a file, a DataFrame or named columns, got {quoted(data)}")
    given = [data[columns[find_column(name, columns)]] for name in names]
    values = _stacked([_column(c, f"column {n!r}") for c, n in zip(given, names, strict=True)])
    doubts = [] if simulated else _check_rows(values, given, data[columns[0]])
    return weights @ values, doubts


def _check_rows(values: Array, given: list[Any], first: Any = None) -> list[str]:
    """Looks for summary rows, which the index or the `first` column may label."""
    indexes = [column.index for column in given if hasattr(column, "iloc")]
    size = values.shape[1]
    for labels in (*indexes[:1], first):
        if hasattr(labels, "__len__") and not isinstance(labels, str | Mapping):
            cells = labels if isinstance(labels, list | tuple) else np.ravel(labels)
            if len(cells) != size or getattr(cells, "dtype", np.dtype(object)).kind not in "OU":
                continue
            ends = {*range(min(size, 50)), *range(max(size - 50, 0), size)}
            found = sorted(k for k in ends if is_summary_label(cells[k]))
            if 0 < len(found) < 5:
                label = quoted(str(cells[found[0]]))
                raise InputError(f"{_row(found[0])}: {label} looks like a summary row; remove it")
    doubts = check_totals(values, _row)
    if not all(index.equals(indexes[0]) for index in indexes):
        doubts.append("the columns have different indexes; their rows are paired by position")
    return doubts


def _row(row: int) -> str:
    return f"row {row} (from 0)"


def _weights(input: object, output: object) -> tuple[list[str], Array]:
    """The columns that the two expressions use, and their coefficients (2, column)."""
    expressions = {
        place: to_expression(text, place) for place, text in (("input", input), ("output", output))
    }
    names = sorted({symbol.name for expr in expressions.values() for symbol in expr.free_symbols})
    weights = []
    for place, expr in expressions.items():
        form = linear_form(expr, names, place, "columns")
        with FLOAT64.active():
            values = compiled((), tuple(form.values()))(Arithmetic(128))
        factors = {name: approximate(value)[0] for name, value in zip(form, values, strict=True)}
        if not factors or not np.isfinite(list(factors.values())).all():
            raise InputError(
                f"{place}: expected a linear expression in the columns, with real factors"
            )
        weights.append([factors.get(name, 0.0) for name in names])
    return names, np.array(weights)


def _column(given: Any, place: str) -> Array:
    try:
        array = np.asarray(
            np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else given
        )
    except ValueError:  # ragged
        array = np.empty(())
    if array.ndim != 1 or array.dtype.kind in "cmM":
        raise InputError(f"{place}: expected a vector of real numbers, got {quoted(given)}")

    def number(cell: Any) -> float:
        try:
            return np.nan if isinstance(cell, str) and "_" in cell else float(cell)
        except (TypeError, ValueError, OverflowError):
            return np.nan

    values = (
        array.astype(float) if array.dtype.kind in "fiub" else np.array([number(c) for c in array])
    )
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(f"{place}, {_row(row)}: {quoted(str(array[row]))} is not a finite number")
    return values


def _stacked(columns: list[Array]) -> Array:
    if len({len(column) for column in columns}) > 1:
        raise InputError(f"the columns differ in length: {[len(column) for column in columns]}")
    return np.array(columns)

"""The results of a sweep, and their files. Format 1 is described in docs/sweeps.md."""

import csv
import io
import json
import os
from collections.abc import Sequence
from fractions import Fraction
from itertools import product
from pathlib import Path
from typing import Any

import mpmath
import numpy as np
from mpmath import libmp

from effluct._digits import Precision, decimal_text
from effluct._files import atomic_path, check_writable, csv_text, detect_encoding
from effluct._models import from_text
from effluct._sweep_plan import FORMAT, LANDMARKS, Plan, Row, float_cell
from effluct.numeric.interval import Array
from effluct.numeric.numbers import read_number
from effluct.symbolic import limits
from effluct.symbolic.errors import InputError, quoted, suggestion
from effluct.symbolic.machine import Machine

_NETCDF = (".nc", ".nc4", ".netcdf")


class Sweep:
    """Results on a grid. `sweep[name]` is an array with one axis for each varied parameter.

    Numbers are float64, or mpf if digits were asked for, and NaN where undefined or failed.
    `sweep["error"]` holds the reason for each failed point, and '' elsewhere.
    """

    def __init__(self, plan: Plan, rows: Sequence[Row]) -> None:
        self._plan, self._rows = plan, rows

    @property
    def machine(self) -> Machine:
        return self._plan.machine

    @property
    def digits(self) -> int | None:
        return self._plan.digits

    @property
    def axes(self) -> dict[str, Array]:
        return {name: np.array(values, float) for name, values in self._plan.axes.items()}

    @property
    def columns(self) -> tuple[str, ...]:
        return ("regime", *self._plan.quantities, "error")

    def __repr__(self) -> str:
        grid = " × ".join(f"{len(values)} {name}" for name, values in self._plan.axes.items())
        return f"<Sweep of {self.machine.name!r} over {grid}>"

    def __getitem__(self, name: str) -> Array:
        if name not in self.columns:
            raise InputError(
                f"the sweep has no column {quoted(name)}{suggestion(name, self.columns)}"
            )
        if name in ("regime", "error"):
            return self._cells(name)
        if self.digits is None:
            return self._floats(name)
        bits = Precision(self.digits).goal().bits + 8
        values = [_parsed(cell, bits) for cell in self._cells(name).flat]
        return np.array(values, object).reshape(self._plan.shape)

    def _cells(self, name: str) -> Array:
        k = self.columns.index(name)
        return np.array([row[k] for row in self._rows], object).reshape(self._plan.shape)

    def _floats(self, name: str) -> Array:
        cells = self._cells(name)
        return np.where(cells == "", "nan", cells).astype(float)

    def to_xarray(self) -> Any:
        """An `xarray.Dataset`. With digits, NAME_digits holds each number in full, as text."""
        plan, dims = self._plan, tuple(self._plan.axes)
        variables = {name: (dims, self._cells(name)) for name in ("regime", "error")}
        coordinates = self.axes
        for suffix, column in [("", self._floats)] + [("_digits", self._cells)] * bool(plan.digits):
            variables |= {name + suffix: (dims, column(name)) for name in LANDMARKS}
            if plan.eta:
                curves = [column(name) for name in plan.quantities[len(LANDMARKS) :]]
                variables["J" + suffix] = ((*dims, "eta"), np.stack(curves, -1))
                coordinates["eta"] = np.array([float(read_number(eta, "eta")) for eta in plan.eta])
        metadata = plan.metadata()
        attributes = {
            "effluct_sweep_format": FORMAT,
            "model": metadata["model"],
            "metadata": json.dumps(metadata),
        }
        return _xarray().Dataset(variables, coordinates, attributes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """As NetCDF if the name ends in .nc, and otherwise as CSV."""
        with atomic_path(path) as temporary:
            if is_netcdf(path):
                self.to_xarray().to_netcdf(temporary, engine="h5netcdf")
                return
            digits = max(self.digits or 0, 17)
            labels = [
                [_coordinate(v, digits) for v in values] for values in self._plan.axes.values()
            ]
            with temporary.open("w", encoding="utf-8", newline="") as file:
                writer, metadata = (
                    csv.writer(file, lineterminator="\n"),
                    json.dumps(self._plan.metadata()),
                )
                writer.writerow([*self._plan.axes, *self.columns, "metadata"])
                for point, row in zip(product(*labels), self._rows, strict=True):
                    writer.writerow([*point, *row[:-1], csv_text(row[-1]), metadata])
                    metadata = ""


def _parsed(cell: str, bits: int) -> Any:
    exact = read_number(cell, "a stored number") if cell else float("nan")
    if isinstance(exact, float):
        return mpmath.mpf(exact)
    return mpmath.mp.make_mpf(libmp.from_rational(exact.numerator, exact.denominator, bits, "n"))


def _coordinate(value: Fraction, digits: int) -> str:
    mantissa, e, exponent = decimal_text(value, digits).partition("e")
    return (mantissa.rstrip("0").rstrip(".") if "." in mantissa else mantissa) + e + exponent


def is_netcdf(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() in _NETCDF


def _xarray() -> Any:
    try:
        import h5netcdf  # noqa: F401
        import xarray
    except ImportError:
        raise InputError(
            "NetCDF and xarray output need the extra: pip install '.[netcdf]'"
        ) from None
    return xarray


def check_output(path: str | os.PathLike[str]) -> None:
    check_writable(path)
    if is_netcdf(path):
        _xarray()


def load_sweep(path: str | os.PathLike[str]) -> Sweep:
    """A sweep that was saved as CSV or NetCDF."""
    try:
        plan, rows = _read_netcdf(path) if is_netcdf(path) else _read_csv(path)
        result = Sweep(plan, rows)
        if len(rows) != plan.size or {len(row) for row in rows} != {len(result.columns)}:
            raise InputError(f"is cut short or damaged: the grid has {plan.size} points")
        for name in plan.quantities:
            result._floats(name)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (
        OSError,
        ValueError,
        KeyError,
        IndexError,
        TypeError,
        csv.Error,
        RecursionError,
        ZeroDivisionError,
    ):
        raise InputError(f"{path}: is not a sweep as effluct saves it") from None
    return result


def _plan_of(text: str) -> Plan:
    metadata = json.loads(text)
    if metadata["effluct_sweep_format"] != FORMAT:
        raise InputError(
            f"has sweep format {quoted(metadata['effluct_sweep_format'])}; this release reads "
            f"{FORMAT}"
        )
    axes = {
        name: tuple(Fraction(read_number(v, name)) for v in values)
        for name, values in metadata["vary"]
    }
    return Plan(
        from_text(metadata["model"]),
        axes,
        Precision(metadata["digits"]).digits,
        tuple(metadata["eta"]),
    )


def _read_csv(path: str | os.PathLike[str]) -> tuple[Plan, list[Row]]:
    data = Path(path).read_bytes()
    csv.field_size_limit(max(csv.field_size_limit(), 20 * limits.FILE_BYTES))
    lines = io.StringIO(data.decode(detect_encoding(data)), newline=None)
    header, *table = (row for row in csv.reader(lines) if any(row))
    plan = _plan_of(table[0][-1])
    count = len(plan.axes)
    if header != [*plan.axes, "regime", *plan.quantities, "error", "metadata"]:
        raise InputError("its columns have been changed since it was saved")
    expected = product(*(map(float, values) for values in plan.axes.values()))
    for line, (row, point) in enumerate(zip(table, expected, strict=False), 2):
        if any(abs(float(cell) - x) > 1e-12 * abs(x) for cell, x in zip(row, point, strict=False)):
            raise InputError(f"row {line} is out of place; the rows have been sorted or edited")
    return plan, [row[count:-1] for row in table]


def _read_netcdf(path: str | os.PathLike[str]) -> tuple[Plan, list[Row]]:
    with _xarray().open_dataset(path, engine="h5netcdf") as dataset:
        plan = _plan_of(dataset.attrs["metadata"])
        suffix = "_digits" if plan.digits else ""

        def cells(name: str, **where: int) -> list[str]:
            values = dataset[name].isel(where).transpose(*plan.axes).values.ravel().tolist()
            return [x if isinstance(x, str) else float_cell(x) for x in values]

        curves = (cells("J" + suffix, eta=k) for k in range(len(plan.eta)))
        columns = [
            cells("regime"),
            *(cells(name + suffix) for name in LANDMARKS),
            *curves,
            cells("error"),
        ]
    return plan, list(map(list, zip(*columns, strict=True)))

"""The results of a sweep."""

import csv
import io
import json
import os
import warnings
from collections.abc import Sequence
from typing import Any

import mpmath
import numpy as np
from mpmath import libmp

from effluct._io.console_text import console_safe
from effluct._io.digits import Precision
from effluct._io.files import atomic_path
from effluct._sweep import files
from effluct._sweep.plan import FORMAT, LANDMARKS, Plan, Row
from effluct.numeric.arithmetic.arguments import read_number
from effluct.numeric.arithmetic.float_ball import Array
from effluct.symbolic.errors import EffluctWarning, InputError, quoted, suggestion
from effluct.symbolic.markov.machine import Machine


@console_safe
class Sweep:
    """Results on a grid. `sweep[name]` is an array with one axis for each varied parameter.

    Numbers are float64, or mpf if digits were asked for, and NaN where undefined or failed.
    `sweep["error"]` holds the reason for each failed point, and '' elsewhere.
    """

    def __init__(self, plan: Plan, rows: Sequence[Row], checked: bool = True) -> None:
        self._plan, self._rows, self._checked = plan, rows, checked

    @property
    def machine(self) -> Machine:
        return self._plan.machine

    @property
    def digits(self) -> int | None:
        return self._plan.digits

    @property
    def axes(self) -> dict[str, Array]:
        return {name: np.array(values) for name, values in self._plan.coordinates.items()}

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
        files.check_variable_names(plan)
        variables = {name: (dims, self._cells(name)) for name in ("regime", "error")}
        coordinates = self.axes
        for suffix, column in [("", self._floats)] + [("_digits", self._cells)] * bool(plan.digits):
            variables |= {name + suffix: (dims, column(name)) for name in LANDMARKS}
            if plan.eta:
                curves = [column(name) for name in plan.quantities[len(LANDMARKS) :]]
                variables["J" + suffix] = ((*dims, "eta"), np.stack(curves, -1))
                coordinates["eta"] = np.array([float(read_number(eta, "eta")) for eta in plan.eta])
        metadata = self._metadata()
        attributes = {
            "effluct_sweep_format": FORMAT,
            "model": metadata["model"],
            "metadata": json.dumps(metadata),
        }
        return files.import_xarray().Dataset(variables, coordinates, attributes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """As NetCDF if the name ends in .nc, and otherwise as CSV."""
        with atomic_path(path) as temporary:
            if files.is_netcdf(path):  # through memory, since HDF5 does not survive a full disk
                buffer = io.BytesIO()
                self.to_xarray().to_netcdf(buffer, engine="h5netcdf")
                temporary.write_bytes(buffer.getbuffer())
            else:
                files.write_csv(temporary, self._plan, self._rows, self._metadata())

    def _metadata(self) -> files.Metadata:
        return self._plan.metadata() | {"checked": self._checked}


def _parsed(cell: str, bits: int) -> Any:
    exact = read_number(cell, "a stored number") if cell else float("nan")
    if isinstance(exact, float):
        return mpmath.mpf(exact)
    return mpmath.mp.make_mpf(libmp.from_rational(exact.numerator, exact.denominator, bits, "n"))


def load_sweep(path: str | os.PathLike[str]) -> Sweep:
    """A sweep that was saved as CSV or NetCDF."""
    try:
        plan, rows, metadata = (files.read_netcdf if files.is_netcdf(path) else files.read_csv)(
            path
        )
        result = Sweep(plan, rows, bool(metadata.get("checked")))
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
    if not result._checked and (count := sum(map(plan.doubtful, rows))):
        warnings.warn(
            f"{path}: the release that saved this could take a point for tightly coupled when it "
            f"is not, so J may be wrong in the {count} row(s) without η*; sweep again with "
            "--overwrite",
            EffluctWarning,
            stacklevel=2,
        )
    return result

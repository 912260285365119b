"""Reading numeric columns from a table as laboratories save it, in bounded memory."""

import io
import os
from bisect import bisect_right
from collections.abc import Sequence
from itertools import chain, islice
from typing import TextIO

import numpy as np

from effluct._io.files import detect_encoding
from effluct._measure.reader.header import HEAD_LINES, find_layout
from effluct._measure.reader.rows import Rows
from effluct._measure.reader.totals import check_totals
from effluct._types import FilePath
from effluct.numeric.arithmetic.arrays import Floats
from effluct.symbolic.errors import InputError

_SAMPLE_BYTES = 1 << 20
_MOST_KEPT = 4  # more columns than this are combined as they are read


def read_combinations(
    path: FilePath, names: Sequence[str], weights: Floats, decimal: str | None
) -> tuple[Floats, list[str]]:
    """weights @ (the named columns), of shape (combination, row), and the warnings to give."""
    try:
        with io.BufferedReader(io.FileIO(os.fspath(path)), _SAMPLE_BYTES) as raw:
            sample = raw.peek()  # a pipe can be read only once
            if sample.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89HDF")):
                raise InputError("this is a spreadsheet or an archive; save the table as CSV")
            with io.TextIOWrapper(raw, detect_encoding(sample), errors="replace") as file:
                values, doubts = _read(file, names, weights, decimal)
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return values, [f"{path}: {doubt}" for doubt in doubts]


def _read(
    file: TextIO, names: Sequence[str], weights: Floats, decimal: str | None
) -> tuple[Floats, list[str]]:
    head = list(islice(file, HEAD_LINES))
    layout = find_layout(head, names)
    rows = Rows(layout, head[: layout.line], names, decimal)
    kept = len(names) <= _MOST_KEPT
    parts: list[Floats] = [np.empty((len(names) if kept else len(weights), 0))]
    starts, lines = [0], []
    for numbers, chunk in rows.chunks(chain(head[layout.line :], file)):
        parts.append(chunk if kept else weights @ chunk)
        starts.append(rows.count)
        lines.append(numbers if isinstance(numbers, range) else np.array(numbers))
    values = np.concatenate(parts, axis=1)
    parts.clear()

    def place(row: int) -> str:
        part = bisect_right(starts, row) - 1
        return f"line {lines[part][row - starts[part]]}"

    doubts = [f"line {layout.line}: {layout.warning}"] if layout.warning else []
    doubts += [*rows.warnings.values(), *check_totals(values, place, rows.odd, rows.numbered())]
    return weights @ values if kept else values, doubts

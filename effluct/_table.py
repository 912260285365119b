"""Reading numeric columns from a table as laboratories save it, in bounded memory."""

import csv
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from effluct._files import detect_encoding
from effluct.numeric.interval import Array
from effluct.symbolic.errors import InputError, quoted, suggestion
from effluct.symbolic.expressions import normal_name

_HEAD_LINES = 1000  # in which to look for the header
_CHUNK_ROWS = 2000
_COMMENTS = ("#", "%", "//", "!")
_WIDE_SPACE = "  "  # columns aligned with two or more spaces, whose cells may hold single ones
_DELIMITERS = (",", ";", "\t", "|", " ", _WIDE_SPACE)
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_SUMMARIES = {"total", "totals", "sum", "mean", "average"}

Row = tuple[int, list[str]]


def _key(name: object) -> str:
    """A column's name without its letter case, its unit in brackets, or its punctuation."""
    bare = re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", normal_name(str(name)))
    return re.sub(r"\W+", "_", bare).strip("_").casefold()


def find_column(name: str, columns: Sequence[object]) -> int:
    """The position of a column: by its exact name, or else by a loose match that is unique."""
    exact = [k for k, column in enumerate(columns) if normal_name(str(column)) == name]
    found = exact or [k for k, column in enumerate(columns) if _key(column) == _key(name)]
    if not found:
        raise InputError(f"no column {name!r}{suggestion(name, [str(c).strip() for c in columns])}")
    if len(found) > 1:
        raise InputError(f"columns {found[0] + 1} and {found[1] + 1} are both called {name!r}")
    return found[0]


def _rows(lines: Iterable[str], delimiter: str, before: int) -> Iterator[Row]:
    """The cells of each row, with its line number."""
    if delimiter == _WIDE_SPACE:
        for number, line in enumerate(lines, before + 1):
            yield number, re.split(r"\s{2,}", line.strip())
        return
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield before + reader.line_num, cells
    except csv.Error as error:
        raise InputError(
            f"line {before + reader.line_num}: {error}; is a quote left open?"
        ) from None


def _cleaned(cell: str) -> str:
    return cell.strip().replace("−", "-")


def _is_blank(cells: Sequence[str]) -> bool:
    return not "".join(cells).strip(" \t\x1a\xa0")


def _is_comment(cells: Sequence[str]) -> bool:
    return cells[0].lstrip().startswith(_COMMENTS)


@dataclass(frozen=True)
class _Layout:
    line: int  # of the header
    delimiter: str
    width: int
    columns: list[int]
    labelled: bool = False  # the data rows themselves begin with a comment sign, as in "#12"

    def fits(self, cells: Sequence[str]) -> bool:
        if len(cells) >= self.width:
            return _is_blank(cells[self.width :])
        # Empty cells may be dropped from the end, but with spaces a missing cell shifts the rest.
        return self.delimiter.strip(" ") != "" and len(cells) > max(self.columns) + 1

    def holds_data(self, cells: Sequence[str]) -> bool:
        return self.fits(cells) and all(_NUMBER.fullmatch(_cleaned(cells[k])) for k in self.columns)


def _find_layout(head: Sequence[str], names: Sequence[str]) -> _Layout:
    """The line and delimiter that name every column and are best borne out by the rows below."""
    scored, widest, complaint = [], 0, "the file has no header line"
    for number, line in enumerate(head, 1):
        text = line.lstrip("\ufeff#%/! ")
        if not re.search(r"[^\W\deE]|(?<![\d.])[eE]", text):
            continue
        for delimiter in _DELIMITERS:
            cells = next(_rows([text], delimiter, number - 1))[1]
            while cells and not cells[-1].strip():
                cells.pop()
            below = [
                row
                for _, row in islice(_rows(head[number : number + 60], delimiter, number), 60)
                if not _is_blank(row)
            ]
            plain = [row for row in below if not _is_comment(row)]
            try:
                layout = _Layout(
                    number, delimiter, len(cells), [find_column(n, cells) for n in names], not plain
                )
            except InputError as error:
                matching = sum(len(row) == len(cells) for row in plain) * (len(cells) > 1)
                if matching > widest:
                    widest, complaint = matching, f"line {number}: {error}"
                continue
            verdicts = [layout.holds_data(row) for row in (plain or below)[:20]] or [False]
            commented = line.lstrip().startswith(_COMMENTS)
            scored.append(
                ((verdicts[0], sum(verdicts) / len(verdicts), not commented, -number), layout)
            )
        if scored and max(score for score, _ in scored)[:3] == (True, 1, True):
            break
    if not scored:
        raise InputError(
            complaint if widest else f"{complaint} that names {' and '.join(map(repr, names))}"
        )
    return max(scored, key=lambda item: item[0])[1]


class _Numbers:
    """Converts cells, and keeps track of the decimal mark that the file uses."""

    def __init__(self, layout: _Layout, names: Sequence[str], decimal: str | None) -> None:
        self.layout, self.names, self.decimal = layout, names, decimal
        self.first: dict[str, tuple[int, str]] = {}  # where each mark is first seen
        self.surely_decimal = decimal == "," or layout.delimiter == ";"

    def chunk(self, rows: list[Row]) -> Array:
        layout = self.layout
        widths, leading = (
            {len(cells) for _, cells in rows},
            {cells[0][:1] for _, cells in rows if cells},
        )
        if widths != {layout.width} or not all(c.isdigit() or c in ("-", "+") for c in leading):
            rows = [row for row in rows if self._is_data(*row)]
        return np.array(
            [
                self._column(rows, k, name)
                for k, name in zip(layout.columns, self.names, strict=True)
            ]
        )

    def _is_data(self, line: int, cells: list[str]) -> bool:
        if _is_blank(cells) or (
            _is_comment(cells)
            and not self.layout.labelled
            and not cells[0].startswith(("#N/A", "#DIV", "#VAL", "#NUM", "#REF", "#NAME"))
        ):
            return False
        if _key(cells[0]) in _SUMMARIES:
            raise InputError(f"line {line}: {quoted(cells[0])} looks like a summary row; remove it")
        if not self.layout.fits(cells):
            hint = "; with decimal commas, separate the columns by ';'" * (
                self.layout.delimiter == "," and len(cells) > self.layout.width
            )
            raise InputError(
                f"line {line}: has {len(cells)} cells, but the header has {self.layout.width}{hint}"
            )
        return True

    def _column(self, rows: list[Row], index: int, name: str) -> Array:
        text = "\n".join([cells[index] for _, cells in rows]).replace("−", "-")
        for mark in ".,":
            if mark in text and mark not in self.first:
                self.first[mark] = next((line, c[index]) for line, c in rows if mark in c[index])
        if "," in text and not self.surely_decimal:
            self.surely_decimal = any(
                "," in c and not _GROUPED.fullmatch(c.strip()) for c in text.split("\n")
            )
        try:
            values = np.array(text.replace(",", ".").split("\n") if rows else [], float)
            if "_" not in text and len(values) == len(rows) and np.isfinite(values).all():
                return values
        except ValueError:
            pass
        for line, cells in rows:
            cell = _cleaned(cells[index])
            if not _NUMBER.fullmatch(cell) or not np.isfinite(float(cell.replace(",", "."))):
                problem = f"{quoted(cell)} is not a finite number" if cell else "the cell is empty"
                raise InputError(f"line {line}, column {name!r}: {problem}")
        return np.array([_cleaned(cells[index]).replace(",", ".") for _, cells in rows], float)

    def check_marks(self) -> None:
        """A thousands separator must never be taken for a decimal mark."""
        places = {
            mark: f"line {line} has {quoted(cell)}" for mark, (line, cell) in self.first.items()
        }
        if len(places) == 2:
            raise InputError(
                f"both decimal marks occur: {' and '.join(places.values())}; use one, and no "
                "thousands separator"
            )
        if self.decimal is not None and places.keys() - {self.decimal}:
            raise InputError(
                f"{next(iter(places.values()))}, but the decimal mark is {self.decimal!r}; "
                "remove thousands separators"
            )
        if "," in places and not self.surely_decimal:
            raise InputError(
                f"{places[',']}, which may have a decimal comma or a thousands separator; pass "
                "--decimal , or remove the separators"
            )


def read_combinations(
    path: str | os.PathLike[str], names: Sequence[str], weights: Array, decimal: str | None
) -> Array:
    """weights @ (the named columns), of shape (combination, row)."""
    try:
        with open(path, "rb") as raw:
            sample = raw.read(1 << 20)
        if sample.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x89HDF")):
            raise InputError("this is a spreadsheet or an archive; save the table as CSV")
        with open(path, encoding=detect_encoding(sample), errors="replace") as file:
            head = list(islice(file, _HEAD_LINES))
            layout = _find_layout(head, names)
            rows = _rows(chain(head[layout.line :], file), layout.delimiter, layout.line)
            numbers, parts = _Numbers(layout, names, decimal), [np.empty((len(weights), 0))]
            while chunk := list(islice(rows, _CHUNK_ROWS)):
                parts.append(weights @ numbers.chunk(chunk))
            numbers.check_marks()
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return np.concatenate(parts, axis=1)

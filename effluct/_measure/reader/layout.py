"""How the cells of a table's rows line up with the names in its header."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile

from effluct._measure.reader.cells import (
    Splitter,
    counts_up,
    is_blank,
    is_number,
    kind,
    rises,
    trimmed,
)
from effluct._measure.reader.names import names_counter, names_note


@dataclass(frozen=True)
class Layout:
    line: int  # where the header ends
    split: Splitter
    header: list[str]
    columns: list[int]  # those in use
    sample: list[list[str]]  # the first rows
    commented: bool = False  # the header is a comment
    borrowed: bool = False  # the header is separated in another way than the rows
    labelled: bool = False  # the rows themselves begin with a comment sign, as in "#12"
    row_names: bool = False  # the header has no cell for the first column
    warning: str = ""
    refusal: str = ""

    @cached_property
    def usual(self) -> int:
        """The number of cells in most rows."""
        lengths = Counter(map(len, self.sample))
        return lengths.most_common(1)[0][0] if lengths else len(self.header)

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that nearly always hold a number."""
        counts = Counter(k for row in self.sample for k, c in enumerate(row) if is_number(c))
        often = {k for k, count in counts.items() if count >= 0.8 * len(self.sample)}
        return sorted({*self.columns, *(k for k in often if k < len(self.header))})

    @cached_property
    def lead(self) -> str | None:
        """The kind of nearly every row's first cell."""
        kinds = Counter(kind(row[0]) for row in self.sample)
        return next((k for k, count in kinds.items() if count >= 0.8 * len(self.sample)), None)

    @cached_property
    def least(self) -> int:
        """The number of cells left when a row omits the notes and sparse columns at its end."""
        width, seen = len(self.header), max(map(len, self.sample), default=0)
        if self.split.spaces or self.row_names or self.borrowed:
            return width
        while width - 1 > self.numeric[-1] and (
            width <= seen or names_note(self.header[width - 1])
        ):
            width -= 1
        return width

    def fits(self, cells: Sequence[str]) -> bool:
        if len(cells) >= self.least:
            return is_blank(cells[len(self.header) :])
        if self.split.spaces or self.row_names or self.borrowed:
            return False
        return len(cells) > max(self.columns) + 1

    def holds_data(self, cells: Sequence[str]) -> bool:
        return self.fits(cells) and all(is_number(cells[k]) for k in self.columns)

    @cached_property
    def share(self) -> float:
        """The part of the sample that fits, or 0 if none of it holds data."""
        found = any(map(self.holds_data, self.sample))
        return sum(map(self.fits, self.sample)) / len(self.sample) if found else 0

    def column(self, index: int) -> list[str]:
        return [row[index].strip() for row in self.sample if len(row) > index]

    @cached_property
    def uses_counter(self) -> bool:
        """Whether the first column is in use, and yet counts up in even steps."""
        return 0 in self.columns and counts_up(self.column(0))


def with_row_names(plain: Layout, header_line: str, lines: Sequence[str]) -> Layout:
    """Decides whether the rows, given as `lines`, begin with a name that the header lacks.

    R and pandas write such rows. But an extra cell may as well be at the end: a column without a
    name, or nothing after a trailing delimiter.
    """
    width, rows = len(plain.header), plain.sample
    if plain.split.delimiter == " " and not header_line.rstrip("\n").endswith(" "):
        rows = [
            row + [""] * (len(row) == width and line.rstrip("\n").endswith(" "))
            for row, line in zip(rows, lines, strict=True)
        ]
    longer = [row for row in rows if len(row) > width]
    if 2 * len(longer) <= len(rows) or plain.borrowed:
        return plain
    columns = [k + 1 for k in plain.columns]
    named = replace(plain, header=["", *plain.header], columns=columns, sample=rows, row_names=True)
    if plain.split.spaces and rows != plain.sample:  # an empty last cell leaves no trace
        empty = all(len(row) <= width for row in plain.sample)
        named = replace(named, header=named.header[: width + (not empty)], sample=plain.sample)
    if max(columns) >= len(named.header) or named.share < 0.5:
        return plain

    first = [row[0].strip() for row in longer]
    most = 0.95 * len(first)  # a damaged row must not turn the decision
    whole = sum(map(str.isdigit, first)) >= most
    text = sum(not is_number(cell) for cell in first) >= most
    distinct = len(set(first)) >= most or (whole and rises(first) and len(set(first)) > 9)
    trailing = all(len(trimmed(row)) <= width for row in longer)
    if plain.commented:  # the comment sign may itself name a counter
        return named if whole and distinct and rises(first) and not trailing else plain
    quoted = all(line.startswith('"') for line in lines[:20]) and any(
        not cell.strip().startswith('"') and is_number(cell)
        for cell in lines[0].split(plain.split.delimiter)[1:]
    )
    counters = len(list(takewhile(names_counter, plain.header)))
    after = plain.column(counters)  # one more counter than the header has, if rows are named
    surplus = rises(after) or (counters in plain.columns and all(c.isdigit() for c in after))
    numbers_as_notes = names_note(plain.header[-1]) and width - 1 in plain.numeric
    if (quoted and (whole or not trailing)) or (text and 0 in plain.columns):
        return named
    if distinct and (whole or text):
        if (
            not any(all(is_number(row[k]) for k in plain.columns) for row in longer)
            or (counters in plain.columns and (counts_up(after) if counters else rises(after)))
            or (counters and rises(after) and not trailing)
            or numbers_as_notes
        ):
            return named
        if trailing and ((counters and not surplus) or (text and kind(first[0]) == "digits")):
            return plain
        if not trailing and not counters:
            warning = "the header is one cell short, so the first column is taken for row names"
            return replace(named, warning=warning)
    elif trailing and not (numbers_as_notes or plain.uses_counter):
        return plain
    elif plain.uses_counter and not trailing:
        return named
    extra = "a delimiter" if trailing else "a column without a name"
    return replace(
        named,
        refusal=f"the header has {width} cells and the rows have {width + 1}: they may begin with "
        f"row names, or end with {extra}; give the header a name for every cell"
        + "; with decimal commas, separate the columns by ';'"
        * (plain.split.delimiter == "," and not trailing),
    )

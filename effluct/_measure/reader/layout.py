"""How the cells of a table's rows line up with the names in its header."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from effluct._measure.reader.cells import (
    Splitter,
    counts_up,
    is_blank,
    is_number,
    kind,
)
from effluct._measure.reader.names import names_note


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

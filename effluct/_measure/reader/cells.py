"""Splitting a table's lines into cells, and telling what a cell holds."""

import csv
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

COMMENTS = ("#", "%", "//", "!")
WIDE_SPACE = "  "  # columns aligned with two or more spaces, whose cells may hold single ones
DELIMITERS = (",", ";", "\t", "|", " ", WIDE_SPACE)
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_ERROR = re.compile(
    r"#{2,}|#[^\s#a-z]+[!?]|#\w/\w|#(NV|YOK|BEZUG|WERT|HIÁNYZIK|NEN\w+|GETTING_DATA)"
)
_MISSING = re.compile(
    r"[-–—?*.]+|[-+]?(nan|inf\w*|∞)|<?n[./]?[ad]\.?>?|null|none|missing|err(or)?|\w+: ?5\d\d|#\S+",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Splitter:
    """Splits at a delimiter, or else takes the words that end at given positions."""

    delimiter: str
    ends: tuple[int, ...] = ()

    @property
    def spaces(self) -> bool:
        return self.delimiter in (" ", WIDE_SPACE)

    def __call__(self, line: str) -> list[str]:
        try:
            return self.many([line])[0] or [""]
        except csv.Error:  # an enormous cell
            return line.strip().split(self.delimiter)

    def many(self, lines: Iterable[str]) -> list[list[str]]:
        """A cell whose quote is left open holds the line break."""
        if self.ends:
            return [self._aligned(line) for line in lines]
        if self.delimiter == WIDE_SPACE:
            return [re.split(r"\s{2,}", line.strip()) for line in lines]
        if self.delimiter == " ":
            lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
        return list(csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True))

    def _aligned(self, line: str) -> list[str]:
        words = {word.end(): word[0] for word in re.finditer(r"\S+", line)}
        if not all(end in words for end in self.ends):
            return [line.strip()]
        index = " ".join(word for end, word in words.items() if end < self.ends[0])
        return [index, *(words[end] for end in self.ends)]


def cleaned(cell: str) -> str:
    return cell.strip().replace("−", "-")


def uncommented(line: str) -> str:
    return line.lstrip("\ufeff#%/! ")


def is_comment(text: str) -> bool:
    return text.lstrip('\ufeff" ').startswith(COMMENTS)


def is_blank(cells: Sequence[str]) -> bool:
    return not "".join(cells).strip(" \t\n\x1a\xa0\ufeff")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cleaned(cell)) is not None


def is_error(cell: str) -> bool:
    """Whether this is surely a spreadsheet's error value."""
    return _ERROR.fullmatch(cell.strip()) is not None


def is_missing(cell: str) -> bool:
    """Whether this is what programs write in place of a number."""
    return _MISSING.fullmatch(cell.strip()) is not None


def is_value(cell: str) -> bool:
    return is_number(cell) or is_missing(cell)


def kind(cell: str) -> str:
    """'blank', 'digits' (a number, a date or a time) or 'text', by the first character."""
    first = cell.lstrip()[:1]
    return "blank" if not first else "digits" if first in "0123456789+-−.," else "text"


def trimmed(cells: Sequence[str]) -> list[str]:
    """Without padding, and without the empty cells at the end."""
    kept = [cell.strip() for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def _steps(cells: Sequence[str]) -> list[float]:
    """The differences between successive numbers; none unless there are enough to show a trend."""
    numbers = [float(cleaned(cell).replace(",", ".")) for cell in cells if is_number(cell)]
    return [numbers[k] - numbers[k - 1] for k in range(1, len(numbers)) if len(numbers) >= 10]


def rises(cells: Sequence[str]) -> bool:
    """Whether a column runs like a clock or a counter, which may start again."""
    found = _steps(cells)
    return max(found, default=0) > 0 and sum(step >= 0 for step in found) >= 0.9 * len(found)


def counts_up(cells: Sequence[str], share: float = 0.9) -> bool:
    """Whether a column rises in even steps, for at least this share of its length."""
    found = _steps(cells)
    even = [step for step in found if abs(step - found[0]) < 0.02 * step]
    return bool(found) and len(even) >= share * len(found)

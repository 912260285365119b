"""The names of a table's columns, and their units."""

import re
from collections.abc import Sequence

from effluct.symbolic.errors import InputError, suggestion
from effluct.symbolic.language.expressions import normal_name

_BRACKETS = r"[(\[{][^()\[\]{}]*[)\]}]"
_SYMBOL = (
    r"(k_?\{?[bB]?\}?[ *·]?T(_?\w)?|k_?[bB]|[yzafpnuµμmckMG]?(J|eV|cal|Wh?|Nm?|V|A|K|s|m|Hz|mol)"
    r"|erg|min|sec|h|°C|%|a\.? ?u\.?|arb\.?( ?u\w*\.?)?|(?i:joules?|volts?|seconds?|counts?))"
)
_UNIT = rf"((10\^?|1[eE])\S+ ?|1/)?{_SYMBOL}([ */·.]{_SYMBOL})*"
_COUNTER = re.compile(
    r"(?:^|[\W_])(?:t|(?i:|[ijkn]|n[or]|num\w*|idx?|index|row|line|count\w*|step|cycle|run|trial"
    r"|sample|frame|point|shot|window|iter\w*|time\w*|date\w*|x_value|zeit\w*|datum|zyklus|messung"
    r"|versuch|probe|name|label|temps|tiempo|tempo|tijd|tid|czas|ciclo|fecha|время|цикл))$"
)
_NOTE = re.compile(
    r"[ck]omm?ent|not(e|a|iz)|remar|merkung|opmerk|observa|uwag|примеч|коммент", re.IGNORECASE
)
_PROSE = re.compile(
    r"and|vs\.?|versus|against|of|the|for|with|from|then|are|is|per|over|und|gegen|von|et|[&+/=-]"
)


def key(name: object) -> str:
    """A column's name without its letter case, its unit in brackets, or its punctuation."""
    bare = re.sub(rf"\s*{_BRACKETS}$", "", normal_name(str(name)))
    return re.sub(r"\W+", "_", bare).strip("_").casefold()


def _bare(name: object) -> str:
    return re.sub(rf"\s*({_BRACKETS}|(/|,| in )\s*({_UNIT}|{_BRACKETS}))$", "", str(name).strip())


def find_column(name: str, columns: Sequence[object]) -> int:
    """The position of a column: by its exact name, or else by a loose match that is unique."""
    levels = [(column, *column) if isinstance(column, tuple) else (column,) for column in columns]
    found = (
        [k for k, column in enumerate(columns) if normal_name(str(column)) == name]
        or [k for k, column in enumerate(columns) if key(column) == key(name)]
        or [k for k, parts in enumerate(levels) if key(name) in [key(_bare(p)) for p in parts]]
    )
    if not found:
        raise InputError(f"no column {name!r}{suggestion(name, [str(c).strip() for c in columns])}")
    if len(found) > 1:
        raise InputError(f"columns {found[0] + 1} and {found[1] + 1} are both called {name!r}")
    return found[0]


def words(line: str) -> list[re.Match[str]]:
    """The names in a header separated by spaces, each with its unit."""
    unit = rf"\s*{_BRACKETS}|\s+(/\s*|in\s+){_UNIT}(?!\S)"
    return list(re.finditer(rf'"[^"]*"|\S[^\s(\[{{]*({unit})*\S*', line))


def is_unit(cell: str) -> bool:
    return re.fullmatch(rf"{_BRACKETS}|(in |/ ?)?{_UNIT}", cell.strip()) is not None


def names_counter(name: str) -> bool:
    """Whether this is the name of a column that numbers or dates the rows."""
    return _COUNTER.search(_bare(name).rstrip(".#")) is not None


def names_column(name: str) -> bool:
    """Whether a word is far likelier to name a column than to be part of a sentence."""
    symbol = re.fullmatch(rf"[^\W\daI]|\w+_\w+|[Tt]emp(erature?)?|.+{_BRACKETS}", name)
    return symbol is not None or names_counter(name)


def names_note(name: str) -> bool:
    return _NOTE.search(name) is not None


def is_prose(header: Sequence[str], names: Sequence[str]) -> bool:
    return any(_PROSE.fullmatch(word.lower()) and word not in names for word in header)

"""The parts of a model as the text of a file that reads back to them, and as tables to look at."""

import json
import re
from collections.abc import Mapping
from fractions import Fraction
from itertools import islice
from typing import Any

import sympy as sp

from effluct.symbolic.language.exact import rounded
from effluct.symbolic.language.printing import expression_text, readable_text
from effluct.symbolic.model.parts import Efficiency, form_expression
from effluct.symbolic.typeset.notebook import SHOWN_ROWS

FORMAT = 1
_KEYS = {"source": "from", "target": "to", "controls": "set"}  # where a file says it otherwise


def _entries(part: Any) -> dict[str, Any]:
    """The keys and values that a file gives for a table or a dataclass."""
    if isinstance(part, Efficiency):
        forms = {"input": form_expression(part.input), "output": form_expression(part.output)}
        part = {"mode": part.mode} if part.mode else forms | {"reversible": part.reversible}
    elif not isinstance(part, Mapping):
        part = {_KEYS.get(key, key): value for key, value in vars(part).items()}
    return {key: value for key, value in part.items() if value is not None and value != {}}


def _value(value: object) -> str:
    if isinstance(value, tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    if not isinstance(value, str | sp.Basic):
        return "{ " + ", ".join(_lines(value)) + " }"
    text = value if isinstance(value, str) else expression_text(value)
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _lines(part: object) -> list[str]:
    return [
        f"{key if re.fullmatch(r'[A-Za-z0-9_]+', key) else _value(key)} = {_value(value)}"
        for key, value in _entries(part).items()
    ]


def model_text(parts: Mapping[str, Any]) -> str:
    head = {key: part for key, part in parts.items() if isinstance(part, str | sp.Basic)}
    sections: list[tuple[str, object]] = [(f"format = {FORMAT}", head)]
    for key, part in parts.items():
        if isinstance(part, tuple):
            sections += [(f"[[{key}]]", row) for row in part]
        elif key not in head and part is not None:
            sections.append((f"[{key}]", part))
    return "\n\n".join("\n".join([head, *_lines(part)]) for head, part in sections) + "\n"


def plain_text(value: Any) -> str:
    """A value as people write it, with 0.3 for 3/10."""
    if isinstance(value, tuple):
        return "; ".join(map(plain_text, value[:SHOWN_ROWS])) + "; …" * (len(value) > SHOWN_ROWS)
    if not isinstance(value, str | sp.Basic):
        return ", ".join(f"{key} = {plain_text(item)}" for key, item in _entries(value).items())
    if isinstance(value, sp.Rational) and Fraction(short := rounded(value, 17)) == value:
        return re.sub(r"\.?0*e", "e", f"{short:g}")
    return value if isinstance(value, str) else readable_text(value)


def model_tables(parts: Mapping[str, Any]) -> dict[str, list[list[str]]]:
    """Each table of the model as rows of text; a list of tables gets a row of headings first."""
    tables = {}
    for key, part in parts.items():
        if isinstance(part, tuple) and part:
            rows = [{"": str(k)} | _entries(row) for k, row in enumerate(part[:SHOWN_ROWS], 1)]
            columns = list(dict.fromkeys(column for row in rows for column in row))
            tables[key] = [columns, *([plain_text(r.get(c, "")) for c in columns] for r in rows)]
        elif isinstance(part, sp.Basic):
            tables[key] = [[plain_text(part)]]
        elif key != "name" and part:
            shown = islice(_entries(part).items(), SHOWN_ROWS + 1)
            tables[key] = [[name, plain_text(value)] for name, value in shown]
    return tables

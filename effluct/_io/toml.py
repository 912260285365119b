"""TOML as people type it: the harmless departures are mended, the others explained."""

import re
import tomllib
from decimal import Decimal, InvalidOperation
from typing import Any

from effluct.symbolic import limits
from effluct.symbolic.errors import ModelError, quoted

_PIECE = re.compile(
    r'''(?P<kept>"""(?s:\\.|.)*?(?:"""|\Z)|\'\'\'(?s:.)*?(?:\'\'\'|\Z)'''
    r"""|"(?:\\.|[^"\\\n])*+"?|'[^'\n]*+'?|\#.*)"""
    r"|(?P<word>\w++)(?P<assigned>(?=[^\S\n]*+[=.\]]))?|(?P<minus>[−–])|(?P<space>[^\S\n\t ])"
)
_KEY = r"""(?:[\w-]++|"(?:\\.|[^"\\\n])*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY}[ \t]*+){{{limits.NESTING}}}")
_CAUSES = (
    (r"=\s*[-+]?\d+,\d", "a decimal comma is not allowed; write a point, as in 0.5"),
    (r"[“”‘’„]", 'typographic quotes are not allowed; use plain ones (")'),
    (
        r"=\s*[-+]?[\d.]++(?![eE][-+]?\d)[^\W\d]",
        'an operator is missing; write a multiplication with * and in quotes, as in "2*a"',
    ),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "a number needs a digit on both sides of its point"),
    (r"=\s*[-+]?([^\W\d]|\(|[\d.]+\s*[-+*/^])", "names and expressions go in quotes"),
)


def _mend(piece: re.Match[str]) -> str:
    """Outside strings and comments: quote Greek keys, and make signs and spaces plain."""
    if piece["minus"]:
        return "-"
    if piece["space"]:
        return " "
    if piece["word"] and piece["assigned"] is not None and not piece["word"].isascii():
        return f'"{piece["word"]}"'
    return piece[0]


def parse_toml(text: str) -> dict[str, Any]:
    """The file's tables, with decimals kept exact."""
    lines = re.split(r"\r\n|\r|\n", text.lstrip("\ufeff").rstrip("\x1a"))
    mended = _PIECE.sub(_mend, "\n".join(lines))
    too_deep = f"nested deeper than the limit of {limits.NESTING} levels"
    if _DEEP_KEY.search(mended):
        raise ModelError(f"a key is {too_deep}")
    try:
        return tomllib.loads(mended, parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        raise ModelError(_explain(str(error), lines)) from None
    except RecursionError:
        raise ModelError(f"brackets are {too_deep}") from None
    except (ValueError, InvalidOperation):
        raise ModelError(f"a number is over the limit of {limits.NUMBER_DIGITS} digits") from None


def _explain(message: str, lines: list[str]) -> str:
    where = re.search(r" \(at line (\d+), column \d+\)$", message)
    number = int(where[1]) if where else len(lines)
    line = lines[number - 1][:1000]
    bare = re.sub(r"""\"[^"]*"|'[^']*'|#.*""", '""', line)
    problem = message[: where.start()] if where else message
    cause = next((f": {why}" for pattern, why in _CAUSES if re.search(pattern, bare)), "")
    return f"line {number}: not valid TOML ({problem[:200]}) in {quoted(line.strip(), 90)}{cause}"

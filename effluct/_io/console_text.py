"""Text that `print` can show on a console with a legacy code page."""

import codecs
import io
import re
import sys
from typing import TextIO, TypeVar

from effluct.symbolic.language.printing import greek_name

T = TypeVar("T", bound=type)

_SPELLING = "effluct-spelled-out"  # the name of a handler for encoding errors
_SPELLED = {
    **{"−": "-", "×": "x", "∞": "inf", "≤": "<=", "≥": ">=", "⟨": "<", "⟩": ">", "∂": "d"},
    **{"ᵀ": "^T", "¾": "3/4", "¼": "1/4", "±": "+-", "…": "...", "Ĵ": "J_hat", "Î": "I_hat"},
    **{"→": "->", "√": "sqrt ", "²": "^2"},
    **{"\u0302": "_hat", "\u0304": "_bar"},
}


def spelled_out(text: str, encoding: str) -> str:
    """The text, with the characters that the encoding lacks spelled out in ASCII."""

    def spelled(match: re.Match[str]) -> str:
        character = match[0]
        if character.encode(encoding, "ignore"):
            return character
        return _SPELLED.get(character) or greek_name(character) or ascii(character)[1:-1]

    return re.sub(r"[^\x00-\x7f]", spelled, text)


def for_console(text: str) -> str:
    """The text itself if standard output can encode it; otherwise with the rest spelled out."""
    return spelled_out(text, getattr(sys.stdout, "encoding", None) or "utf-8")


def prepare_for_symbols(stream: TextIO) -> None:
    """A pipe or a file gets UTF-8. A console keeps its encoding, and gets the rest spelled out."""
    if not isinstance(stream, io.TextIOWrapper):
        return
    codecs.register_error(_SPELLING, _spell_instead)
    stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors=_SPELLING)


def _spell_instead(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return spelled_out(error.object[error.start : error.end], "ascii"), error.end


def console_safe(cls: T) -> T:
    """A class decorator that passes `repr`, and so `print`, through `for_console`."""
    plain = cls.__repr__
    cls.__repr__ = lambda self: for_console(plain(self))  # type: ignore
    return cls

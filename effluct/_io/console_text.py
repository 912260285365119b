"""Text that `print` can show on a console with a legacy code page."""

import re
import sys
from typing import TypeVar

from effluct.symbolic.language.printing import greek_name

T = TypeVar("T", bound=type)

_SPELLED = {
    **{"−": "-", "×": "x", "∞": "inf", "≤": "<=", "≥": ">=", "⟨": "<", "⟩": ">", "∂": "d"},
    **{"ᵀ": "^T", "¾": "3/4", "¼": "1/4", "±": "+-", "…": "...", "Ĵ": "J_hat", "Î": "I_hat"},
    **{"→": "->", "√": "sqrt ", "²": "^2"},
    **{"\u0302": "_hat", "\u0304": "_bar"},
}


def for_console(text: str) -> str:
    """The text itself if standard output can encode it; otherwise with the rest spelled out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"

    def spelled(match: re.Match[str]) -> str:
        character = match[0]
        if character.encode(encoding, "ignore"):
            return character
        return _SPELLED.get(character) or greek_name(character) or ascii(character)[1:-1]

    return re.sub(r"[^\x00-\x7f]", spelled, text)


def console_safe(cls: T) -> T:
    """A class decorator that passes `repr`, and so `print`, through `for_console`."""
    plain = cls.__repr__
    cls.__repr__ = lambda self: for_console(plain(self))  # type: ignore
    return cls

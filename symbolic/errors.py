"""The errors and warnings that effluct raises on purpose."""

import sys
import warnings
from collections.abc import Iterable
from difflib import get_close_matches


class EffluctError(Exception):
    """Base of every error that effluct raises on purpose."""


class InputError(EffluctError, ValueError):
    """Bad input, and so also a ValueError. The message names the place and the cause."""


class ModelError(InputError):
    """A description that is not a valid machine, or has values that make no sense."""


class AccuracyError(EffluctError, ArithmeticError):
    """The promised accuracy cannot be reached. The message gives the cause and a remedy."""


class EffluctWarning(UserWarning):
    """The result is right, but may not mean what the caller expects."""


class NotApplicableError(Exception):
    """A check of `verify` says nothing about this machine. The argument says why."""


def caution(messages: Iterable[str]) -> None:
    """Gives each warning in the name of the nearest caller outside effluct."""
    level, frame = 1, sys._getframe()
    while frame.f_back and str(frame.f_globals.get("__name__")).startswith("effluct."):
        level, frame = level + 1, frame.f_back
    for message in messages:
        warnings.warn(message, EffluctWarning, stacklevel=level)


def unforeseen(error: Exception) -> str:
    """A message for an exception that effluct did not raise on purpose."""
    if isinstance(error, MemoryError):
        return "out of memory; use a smaller machine, fewer digits or fewer samples"
    if isinstance(error, OSError):
        return f"{error.filename or 'cannot write the output'}: {error.strerror or error}"
    return (
        f"{type(error).__name__}: {str(error)[:300]}. This is a fault in effluct; for a traceback "
        "to report, run the same as python -X dev -m effluct"
    )


def printable(text: str) -> str:
    """Users' text, with spaces in place of control characters."""
    return "".join(c if c.isprintable() else " " for c in text)


def quoted(value: object, width: int = 60) -> str:
    """Users' text, shortened and with control characters escaped, for use in a message."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):  # an integer too long to print, or endless nesting
        return f"<{type(value).__name__}>"
    return text if len(text) <= width else text[: width - 4] + "..." + text[-1]


def suggestion(word: object, known: Iterable[str]) -> str:
    """The tail of an 'unknown name' message: the nearest known name, or else the choices."""
    names = list(known)
    folded = {name.casefold(): name for name in names}
    close = get_close_matches(quoted(word).strip("'").casefold(), folded, n=1)
    if close:
        return f"; did you mean {quoted(folded[close[0]])}?"
    if not names:
        return "; none is defined"
    return "; choose from " + ", ".join(map(quoted, names[:12])) + (", ..." * (len(names) > 12))

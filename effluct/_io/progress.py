"""Telling someone who waits what the command is doing."""

import codecs
import os
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from effluct._io.console_text import spelled_out
from effluct.symbolic.activity import under_way

_PATIENCE = 2.0  # seconds before the first line
_POLLING = 0.5
_LONGEST_SILENCE = 30.0
_bar_shown = threading.Event()


def summary(tasks: Sequence[str]) -> str:
    """The outermost and the innermost step of a command, or for want of any, the command itself."""
    steps = tasks[1:] or tasks
    return ": ".join(dict.fromkeys([*steps[:1], *steps[-1:]]))


def _safe_encoding() -> str:
    """Raw bytes reach the console as they are, and any console can show ASCII."""
    encodings = filter(None, (getattr(sys.stderr, "encoding", None), os.device_encoding(2)))
    return "utf-8" if all(codecs.lookup(name).name == "utf-8" for name in encodings) else "ascii"


@contextmanager
def reported() -> Iterator[None]:
    """Whole lines, ever further apart, so that they suit a log as well as a terminal."""
    worker, start, ended = threading.get_ident(), time.monotonic(), threading.Event()
    encoding = _safe_encoding()

    def report() -> None:
        said, said_at, pause = None, 0.0, _PATIENCE
        while not ended.wait(pause):
            tasks, now, pause = summary(under_way(worker)), time.monotonic() - start, _POLLING
            silence = now - said_at
            due = silence >= _LONGEST_SILENCE or (tasks != said and silence >= said_at / 4 + 1)
            if tasks and due and not _bar_shown.is_set():
                said, said_at = tasks, now
                line = spelled_out(f"[{now:.0f} s] {tasks}\n", encoding)
                with suppress(OSError):  # without the stream's lock, which a fork could inherit
                    os.write(2, line.encode(encoding))

    threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def leave_to_a_bar() -> None:
    """A bar is drawn only on a terminal."""
    if os.isatty(2):
        _bar_shown.set()

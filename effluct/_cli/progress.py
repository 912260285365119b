"""Telling someone who waits what the command is doing."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from effluct.symbolic.activity import under_way

_PATIENCE = 2.0  # seconds before the first line
_LONGEST_SILENCE = 30.0
_bar_shown = threading.Event()


@contextmanager
def reported() -> Iterator[None]:
    """Whole lines, ever further apart, so that they suit a log as well as a terminal."""
    worker, start, ended = threading.get_ident(), time.monotonic(), threading.Event()

    def report() -> None:
        said, said_at, pause = None, 0.0, _PATIENCE
        while not ended.wait(pause):
            tasks, now, pause = (
                ": ".join(under_way(worker)) or "working",
                time.monotonic() - start,
                0.5,
            )
            silence = now - said_at
            due = silence >= _LONGEST_SILENCE or (tasks != said and silence >= said_at / 4 + 1)
            if due and not _bar_shown.is_set():
                said, said_at = tasks, now
                with suppress(OSError):  # without the stream's lock, which a fork could inherit
                    os.write(2, f"[{now:.0f} s] {tasks}\n".encode())

    threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def leave_to_a_bar() -> None:
    """A bar is drawn only on a terminal."""
    if os.isatty(2):
        _bar_shown.set()

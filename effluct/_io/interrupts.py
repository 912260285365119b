"""What Ctrl-C does to a command.

Python acts on a signal only between its own instructions, and one call into LAPACK, SuperLU or
flint can take minutes. So a command leaves the signal to the system, which ends it at once, except
where there is something to save or to remove.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_fatal = False


def end_at_once() -> None:
    """Unless the signal is ignored, as it is for a job in the background."""
    global _fatal
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        _fatal = True


@contextmanager
def as_exception() -> Iterator[None]:
    """Within the block Ctrl-C raises KeyboardInterrupt, as it does outside a command."""
    if not _fatal or threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)

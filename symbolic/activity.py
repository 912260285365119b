"""What the library is busy with, for a front end to show. Nothing here prints."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import get_ident

_UNDER_WAY: dict[int, tuple[str | Callable[[], str], ...]] = {}


@contextmanager
def doing(task: str | Callable[[], str]) -> Iterator[None]:
    """Marks a block, or a function, as a step of whatever its thread is doing already.

    A task that counts its progress is a function, which another thread may call.
    """
    thread = get_ident()
    outer = _UNDER_WAY.get(thread, ())
    _UNDER_WAY[thread] = (*outer, task)
    try:
        yield
    finally:
        _UNDER_WAY[thread] = outer
        if not outer:
            del _UNDER_WAY[thread]


def under_way(thread: int) -> list[str]:
    """The thread's tasks, from the outermost inwards."""
    return [task if isinstance(task, str) else task() for task in _UNDER_WAY.get(thread, ())]

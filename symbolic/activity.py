"""What the library is busy with, for a front end to show. Nothing here prints."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import get_ident

_UNDER_WAY: dict[int, tuple[str, ...]] = {}


@contextmanager
def doing(task: str) -> Iterator[None]:
    """Marks a block, or a function, as a step of whatever its thread is doing already."""
    thread = get_ident()
    outer = _UNDER_WAY.get(thread, ())
    _UNDER_WAY[thread] = (*outer, task)
    try:
        yield
    finally:
        _UNDER_WAY[thread] = outer
        if not outer:
            del _UNDER_WAY[thread]


def under_way(thread: int) -> tuple[str, ...]:
    """The thread's tasks, from the outermost inwards."""
    return _UNDER_WAY.get(thread, ())

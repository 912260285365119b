"""A cached property without a lock."""

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from functools import cached_property as lazy
else:

    def lazy(compute: Callable[[Any], Any]) -> property:
        """Compute on first use, then keep. As a true property, it reads well in `help`.

        Python 3.11's cached_property holds a class-wide lock while it computes, which can deadlock
        against the lock on flint's precision. Here two threads at worst compute the same twice.
        """

        name = compute.__name__

        @wraps(compute)
        def kept(self: object) -> Any:
            if name not in (known := self.__dict__):
                known[name] = compute(self)
            return known[name]

        return property(kept)


__all__ = ["lazy"]

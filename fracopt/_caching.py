"""A cached property without a lock.

Before Python 3.12, that of functools has one lock for all instances. A process that is forked while
another thread holds it would wait for ever.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property:
        """Computes an attribute when it is first read, and keeps it in the instance."""

        def __init__(self, function: Callable[[Any], Any]) -> None:
            self.function, self.name = function, function.__name__
            self.__doc__ = function.__doc__

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            value = instance.__dict__[self.name] = self.function(instance)
            return value


__all__ = ["cached_property"]

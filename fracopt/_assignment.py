"""Refuses assignments to public objects that would otherwise be ignored."""

from __future__ import annotations

import dataclasses
import difflib
from collections.abc import Callable, Iterable
from typing import Any, NoReturn, TypeVar

from ._errors import ModelError

Class = TypeVar("Class", bound=type)

# "intial" and "lowr" are this like their keywords; "label" is not like "final".
_TYPO_LIKENESS = 0.8


class ReadOnlyError(ModelError, dataclasses.FrozenInstanceError):
    """An assignment that cannot take effect."""


def refuse(owner: object, name: str, cure: str) -> NoReturn:
    raise ReadOnlyError(f"{owner}: {name!r} cannot be changed by assignment. {cure}")


def resembled(name: str, keywords: Iterable[str]) -> str | None:
    """Return the keyword that a name is, or is a misspelling of."""
    close = difflib.get_close_matches(name.lower(), list(keywords), 1, _TYPO_LIKENESS)
    return close[0] if close else None


def read_only(cure: str) -> Callable[[Class], Class]:
    """Make a frozen dataclass name the cure when it refuses an assignment."""

    def decorate(cls: Any) -> Any:
        def reject(self: Any, name: str, *_: Any) -> None:
            refuse(cls.__name__, name, cure.format(name=name))

        def assign(self: Any, name: str, value: Any) -> None:
            if type(self) is cls or name in cls.__dataclass_fields__:
                reject(self, name)
            object.__setattr__(self, name, value)  # A user's subclass may have its own.

        cls.__setattr__, cls.__delattr__ = assign, reject
        return cls

    return decorate

"""The exceptions and the warning that fracopt raises."""

from __future__ import annotations

import difflib
import inspect
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

_PACKAGE = str(Path(__file__).parent)


def _plain(message: str) -> str:
    """NumPy's scalars print with their type, which users never typed."""
    return re.sub(r"\bnp\.(?:u?int\d+|float\d+|str_)\(([^()]*)\)", r"\1", message)


class FracoptError(Exception):
    """Base class of fracopt's errors."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*(_plain(own) if isinstance(own, str) else own for own in arguments))


class ModelError(FracoptError, ValueError):
    """The problem, the method or an argument is not valid."""


class SolveError(FracoptError, RuntimeError):
    """The solver did not reach an optimum.

    Attributes
    ----------
    solution : Solution or None
        The last iterate, or None if the solver never started.
    """

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution

    def __reduce__(self) -> tuple[type, tuple[str]]:
        # The last iterate may be huge or not finite, so it stays in its process.
        return type(self), (str(self),)


class SolveInterrupted(KeyboardInterrupt):
    """Ctrl-C stopped a solve.

    Attributes
    ----------
    solution : Solution
        The last iterate. At the prompt, it is ``sys.last_value.solution``.
    """

    def __init__(self, solution: Any = None) -> None:
        super().__init__("the solve was interrupted; the last iterate is this error's .solution")
        self.solution = solution


class AccuracyWarning(UserWarning):
    """An answer was returned, but it is less accurate than was asked, or may mislead."""


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning that points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(_plain(message), category, stacklevel=level)


def suggestion(word: object, choices: Iterable[str]) -> str:
    """Return " Did you mean ...?" if one of the choices is close to the word."""
    close = difflib.get_close_matches(str(word).lower(), list(choices), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""

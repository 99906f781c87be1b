"""Keeps compiled solvers from printing."""

from __future__ import annotations

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator
from typing import TextIO

from .._lock import NATIVE_RUN, SOLVER_LOCK


def _flush() -> None:
    if sys.stdout is not None:  # A windowed program has none.
        sys.stdout.flush()
    with contextlib.suppress(OSError, TypeError, AttributeError):  # Windows has no such handle.
        ctypes.CDLL(None).fflush(None)


@contextlib.contextmanager
def output_to(descriptor: int, stream: TextIO) -> Iterator[None]:
    """Send standard output elsewhere: that of C libraries to a descriptor, Python's to a stream."""
    _flush()
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # The descriptor may be closed.
            saved = os.dup(1)
            stack.callback(os.close, saved)
            stack.callback(os.dup2, saved, 1)
            os.dup2(descriptor, 1)
        stack.callback(_flush)
        stack.enter_context(contextlib.redirect_stdout(stream))
        yield


@contextlib.contextmanager
def silenced(active: bool = True) -> Iterator[None]:
    """Surround a compiled solver's run. Discard standard output, and Python's errors."""
    with SOLVER_LOCK, NATIVE_RUN, contextlib.ExitStack() as stack:
        if active or sys.stdout is None:
            nowhere = stack.enter_context(open(os.devnull, "w", encoding="utf-8"))
            stack.enter_context(output_to(nowhere.fileno(), nowhere))
            stack.enter_context(contextlib.redirect_stderr(nowhere))
        yield

"""Keeps compiled solvers from printing."""

from __future__ import annotations

import contextlib
import ctypes
import io
import os
import sys
from collections.abc import Iterator


def _flush() -> None:
    sys.stdout.flush()
    with contextlib.suppress(OSError, TypeError, AttributeError):  # Windows has no such handle.
        ctypes.CDLL(None).fflush(None)


@contextlib.contextmanager
def silenced(active: bool = True) -> Iterator[None]:
    """Discard standard output, both Python's and that of C libraries, and Python's errors."""
    if not active:
        yield
        return
    _flush()
    saved, sink = os.dup(1), io.StringIO()
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        with contextlib.redirect_stdout(sink), contextlib.redirect_stderr(sink):
            yield
    finally:
        _flush()
        os.dup2(saved, 1)
        os.close(saved)

"""Progress on a terminal, and Ctrl-C."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

_QUIET_SECONDS = 2.0


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


class Monitor:
    """Hears of every iteration. The first Ctrl-C asks the solver to stop; a second one raises."""

    def __init__(self, show: bool) -> None:
        self.stage, self.interrupted = "solving", False
        self._began, self._drawn = time.perf_counter(), False
        self._stream = sys.stderr if show and on_terminal() else None

    def proceed(self, iteration: int, violation: float) -> bool:
        seconds = time.perf_counter() - self._began
        if seconds > _QUIET_SECONDS:
            self._draw(
                f"{self.stage}: iteration {iteration}, violation {violation:.1e}, {seconds:.0f} s"
            )
        return not self.interrupted

    def _draw(self, line: str) -> None:
        if self._stream is not None:
            with contextlib.suppress(OSError, ValueError):
                width = os.get_terminal_size(self._stream.fileno()).columns
                line = line[: width - 1] if width else line
            self._stream.write(f"\r\x1b[K{line}")
            self._stream.flush()
            self._drawn = True

    def _on_signal(self, *_: Any) -> None:
        if self.interrupted:
            raise KeyboardInterrupt
        self.interrupted = True

    @contextlib.contextmanager
    def watching(self) -> Iterator[Monitor]:
        ours = threading.current_thread() is threading.main_thread() and (
            signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if ours:
            signal.signal(signal.SIGINT, self._on_signal)
        try:
            yield self
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            if self._drawn:
                self._draw("")

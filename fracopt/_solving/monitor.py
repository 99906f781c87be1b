"""Progress on a terminal, Ctrl-C, and the time limit."""

from __future__ import annotations

import contextlib
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from .._outcome import Status

_QUIET_SECONDS = 2.0


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


class Monitor:
    """Hears of every iteration. The first Ctrl-C asks the solver to stop; a second one raises."""

    def __init__(self, show: bool, time_limit: float | None = None) -> None:
        self.time_limit = math.inf if time_limit is None else time_limit
        self.stage, self.interrupted = "solving", False
        self._began, self._drawn = time.perf_counter(), False
        self._stream = sys.stderr if show and on_terminal() else None

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    @property
    def seconds_left(self) -> float:
        return self.time_limit - self.seconds

    @property
    def halt(self) -> Status | None:
        """The reason to stop, if there is one."""
        if self.interrupted:
            return "interrupted"
        return "time_limit" if self.seconds_left <= 0 else None

    def proceed(self, iteration: int, violation: float) -> bool:
        return self._report(f"{self.stage}: iteration {iteration}, violation {violation:.1e}")

    def marching(self, share: float) -> bool:
        return self._report(f"simulating: {share:.0%} of the horizon")

    def _report(self, line: str) -> bool:
        if self.seconds > _QUIET_SECONDS:
            self._draw(f"{line}, {self.seconds:.0f} s")
        return self.halt is None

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

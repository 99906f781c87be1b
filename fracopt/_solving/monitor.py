"""Progress on a terminal, Ctrl-C, and the time limit.

Solvers and marches ask whether to go on at every step, and stop with what they have. Work that
does not ask, such as building a large program, is cut short by `Overdue` a moment later.
"""

from __future__ import annotations

import contextlib
import ctypes
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from .._lock import NATIVE_RUN
from .._outcome import Status

_BAR_WIDTH = 16
_QUIET_SECONDS, _POLL_SECONDS = 2.0, 0.01
# The time that a call has to stop by itself: this many seconds, or this share of its limit.
_GRACE_SECONDS, _GRACE_SHARE = 1.0, 0.05


class Overdue(BaseException):
    """The time limit or Ctrl-C came during work that does not look out for them."""


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


class Monitor:
    """Hears of every iteration. The first Ctrl-C asks the solver to stop; a second one raises."""

    def __init__(self, show: bool, time_limit: float | None = None) -> None:
        self.time_limit = math.inf if time_limit is None else time_limit
        self.stage, self.interrupted = "solving", False
        self._began, self._drawn, self._bar = time.perf_counter(), False, ""
        self._stream = sys.stderr if show and on_terminal() else None
        self._grace = max(_GRACE_SECONDS, _GRACE_SHARE * self.time_limit)
        self._thread, self._timers = threading.get_ident(), list[threading.Timer]()
        self._ending = threading.Lock()
        self._last_iteration = (math.inf, 0.0)
        #: Whether the next step would end too late; and whether the call is on its way out.
        self._is_late, self._is_ending = False, True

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
        return "time_limit" if self._is_late or self.seconds_left <= 0 else None

    def has_time_for(self, seconds: float) -> bool:
        """Whether a step that nothing can cut short would end in time. If not, the time is up."""
        self._is_late |= seconds > self.seconds_left + self._grace
        return self.halt is None

    def proceed(self, iteration: int, violation: float) -> bool:
        (before, then), now = self._last_iteration, self.seconds
        self._last_iteration = iteration, now
        self._report(f"{self.stage}: iteration {iteration}, violation {violation:.1e}", now)
        goes_on = self.has_time_for((now - then) * (iteration == before + 1))
        self._is_ending |= not goes_on
        return goes_on

    def marching(self, share: float) -> bool:
        self._report(f"simulating: {share:.0%} of the horizon", self.seconds)
        return self.halt is None

    def count(self, thing: str, done: int, total: int) -> None:
        """Show a bar for a call that does several things in turn."""
        filled = "#" * (_BAR_WIDTH * done // total)
        self._bar = f"[{filled:.<{_BAR_WIDTH}}] {thing} {done + 1} of {total}, " * (total > 1)
        self._report(self.stage, self.seconds)

    def _report(self, line: str, seconds: float) -> None:
        if seconds > _QUIET_SECONDS:
            self._draw(f"{self._bar}{line}, {seconds:.0f} s")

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
        self._insist_after(_GRACE_SECONDS)

    def _insist_after(self, seconds: float) -> None:
        if seconds < threading.TIMEOUT_MAX:
            self._timers.append(timer := threading.Timer(seconds, self._insist))
            timer.daemon = True
            timer.start()

    def _insist(self) -> None:
        while NATIVE_RUN.is_compiled and not self._is_ending:
            time.sleep(_POLL_SECONDS)
        with self._ending:
            if not self._is_ending:
                self._is_ending = self._is_late = True
                thread = ctypes.c_ulong(self._thread)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(Overdue))

    @contextlib.contextmanager
    def insisting(self) -> Iterator[None]:
        """Within this, work that ignores a halt is ended. The caller then goes on with `halt`."""
        self._is_ending = False
        with contextlib.suppress(Overdue):
            try:
                self._insist_after(0.0 if self.interrupted else self.seconds_left + self._grace)
                yield
            finally:
                with self._ending:
                    self._is_ending = True
        for timer in self._timers:
            timer.cancel()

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
            for timer in self._timers:
                timer.cancel()
            self.time_limit, self._is_late = math.inf, False  # A result may march again.
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            if self._drawn:
                self._draw("")

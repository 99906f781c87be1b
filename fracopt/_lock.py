"""The locks that let threads take turns, and that keep a forked process from inheriting a turn."""

from __future__ import annotations

import os
import threading


class _Turns:
    """A reentrant lock that a forked process gets afresh, since its holder does not come along."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def renew_if_orphaned(self) -> None:
        if self._lock.acquire(blocking=False):
            self._lock.release()
        else:
            self._lock = threading.RLock()


class _NativeRun(_Turns):
    """`is_compiled` says that an exception raised now would be swallowed by compiled code."""

    def __init__(self) -> None:
        super().__init__()
        self.is_compiled, self._outer = False, list[bool]()

    def __enter__(self) -> None:
        super().__enter__()
        self._outer.append(self.is_compiled)
        self.is_compiled = True

    def __exit__(self, *_: object) -> None:
        self.is_compiled = self._outer.pop()
        super().__exit__()


#: Held for a whole call. CasADi's symbols and MUMPS belong to the whole process.
SOLVER_LOCK = _Turns()
#: Held while a compiled solver runs. That has locks of its own, so a fork waits for it to end.
NATIVE_RUN = _NativeRun()


def _after_fork_in_child() -> None:
    NATIVE_RUN.__exit__()
    SOLVER_LOCK.renew_if_orphaned()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=NATIVE_RUN.__enter__,
        after_in_parent=NATIVE_RUN.__exit__,
        after_in_child=_after_fork_in_child,
    )

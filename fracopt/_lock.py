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


#: Held for a whole call. CasADi's symbols and MUMPS belong to the whole process.
SOLVER_LOCK = _Turns()
#: Held while a compiled solver runs. That has locks of its own, so a fork waits for it to end.
NATIVE_RUN = _Turns()


def _after_fork_in_child() -> None:
    NATIVE_RUN.__exit__()
    SOLVER_LOCK.renew_if_orphaned()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=NATIVE_RUN.__enter__,
        after_in_parent=NATIVE_RUN.__exit__,
        after_in_child=_after_fork_in_child,
    )

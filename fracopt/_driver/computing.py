"""What surrounds every call that computes."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from .._arguments import real, whole
from .._discretisation.grunwald import GrunwaldLetnikov
from .._discretisation.spectral import Spectral
from .._discretisation.trapezoidal import Trapezoidal
from .._errors import ModelError
from .._lock import SOLVER_LOCK
from .._solving.capacity import explaining_memory
from .._solving.monitor import Monitor
from .._solving.starting_points import NoFiniteStart
from .._solving.threads import one_thread

Method = GrunwaldLetnikov | Trapezoidal | Spectral


@contextlib.contextmanager
def computing(show: bool = True, time_limit: float | None = None) -> Iterator[Monitor]:
    """Take the lock, hold BLAS to one thread, and watch the clock and Ctrl-C."""
    if time_limit is not None and not real(time_limit, "time_limit", infinite=True) > 0:
        raise ModelError(f"time_limit must be a positive number of seconds, got {time_limit}.")
    with (
        SOLVER_LOCK,
        Monitor(show, time_limit).watching() as monitor,
        one_thread(),
        explaining_memory(),
    ):
        try:
            yield monitor
        except NoFiniteStart as problem:
            raise problem.fault.error() from None


def check_method(method: Any) -> Method:
    """Return the method, or the default for None."""
    if method is not None and not isinstance(method, Method):
        raise ModelError(
            "method must be fo.Spectral(tol), fo.Trapezoidal(n) or fo.GrunwaldLetnikov(n), got "
            f"{method!r:.80}."
        )
    return method or Spectral()


def check_starts(starts: Any, seed: Any) -> tuple[int, int]:
    return whole(starts, "starts", 1, 10_000), whole(seed, "seed", 0, 2**53)


def check_compress(method: Method, compress: bool | None) -> None:
    if compress and isinstance(method, Spectral):
        raise ModelError("compress=True applies to the grid methods only. Leave it out.")

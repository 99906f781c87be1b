"""Holds every BLAS to one thread during a solve.

NumPy, SciPy and CasADi each bring an OpenBLAS. Their idle threads spin while another's work, and
the matrices here are too small to win that back.
"""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from functools import lru_cache

import threadpoolctl

from .._solvers.casadi_adapter import has_plugin


class _CasadiBlas(threadpoolctl.OpenBLASController):
    """CasADi renames its copy, so threadpoolctl would not know it."""

    filename_prefixes = ("libcasadi-tp-openblas",)


@lru_cache(maxsize=1)
def _pools(modules: int) -> threadpoolctl.ThreadpoolController:
    """The search takes milliseconds, so it is repeated only after an import, which may add one."""
    has_plugin("ipopt")  # This loads CasADi's BLAS, which can only then be found.
    threadpoolctl.register(_CasadiBlas)
    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """The user's own settings come back afterwards."""
    with _pools(len(sys.modules)).limit(limits=1, user_api="blas"):
        yield

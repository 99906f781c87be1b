"""Holds every BLAS to one thread during a solve.

NumPy, SciPy and CasADi each bring an OpenBLAS. Their idle threads spin while another's work, and
the matrices here are too small to win that back.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import cache

import threadpoolctl

from .._solvers.casadi_adapter import has_plugin


class _CasadiBlas(threadpoolctl.OpenBLASController):
    """CasADi renames its copy, so threadpoolctl would not know it."""

    filename_prefixes = ("libcasadi-tp-openblas",)


@cache
def _pools() -> threadpoolctl.ThreadpoolController:
    has_plugin("ipopt")  # This loads CasADi's BLAS, which can only then be found.
    threadpoolctl.register(_CasadiBlas)
    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """The user's own settings come back afterwards."""
    with _pools().limit(limits=1, user_api="blas"):
        yield

"""The result of a closed loop."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .record import Record
from .solution import Solution
from .stored import StoredSolution
from .view import View


class ClosedLoop(Solution):
    """What `closed_loop` returns: the plant's simulation, with a record of the controller's steps.

    Its figures show the limits that the controller knew.
    """

    _loop: Record

    @property
    def steps(self) -> Any:
        """A pandas DataFrame with each step's time `t`, its `status` and its `seconds`."""
        import pandas as pd

        return pd.DataFrame(self._loop["steps"])

    def _view(self) -> View:
        view = super()._view()
        jumps = np.union1d(view.jumps, self._loop["steps"]["t"][1:])
        return replace(view, jumps=jumps[jumps <= view.t[-1]], limits=self._loop["limits"])

    def _record(self) -> Record:
        return super()._record() | {"loop": self._loop}


@dataclass(frozen=True, eq=False, repr=False)
class FreshLoop(ClosedLoop):
    _loop: Record


@dataclass(frozen=True, eq=False, repr=False)
class StoredLoop(ClosedLoop, StoredSolution):
    _loop: Record

"""Residuals as a compiled function of the terms z and of the data, for all nodes of a piece."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from .._modelling.instructions import SX, Tape
from .._transcription.compiled import Compiled
from .piece_system import PieceSystem, Solve


class Sampled(NamedTuple):
    """Each array has a row for each node. The next evaluation overwrites them."""

    residuals: np.ndarray
    slopes: np.ndarray
    divisors: np.ndarray


class Equations:
    """Term k belongs to the unknown `owners[k]`. Slope b is of `rows[b]` in term `columns[b]`."""

    def __init__(self, z: ca.SX, data: ca.SX, residual: ca.SX, owners: np.ndarray) -> None:
        self.z, self.data, self.residual, self.owners = z, data, residual, owners
        slopes = ca.jacobian(residual, z, {"allow_reverse": False})
        self.rows, self.columns = (np.array(v, dtype=int) for v in slopes.sparsity().get_triplet())
        self._system = PieceSystem(residual.numel(), self.rows, owners[self.columns])
        self.inputs = [*ca.vertsplit(z), *(ca.vertsplit(data) if data.numel() else ())]
        self.tape = Tape.of(self.inputs, ca.vertsplit(residual))
        #: The slots of the step functions whose side depends on the unknowns.
        self.switches = self.moving(self.tape.switches)
        self.is_linear = not self.switches and not ca.depends_on(slopes, z)
        moving = self.moving(self.tape.divisors)
        divisors = self.tape.only(moving).run(self.inputs, SX)
        outputs = [ca.densify(residual), _column(slopes.nonzeros()), _column(divisors)]
        self.evaluate = Compiled(ca.Function("equations", [z, data], outputs))

    def moving(self, sources: dict[int, set[int]]) -> list[int]:
        """Return those of some slots of the tape that depend on the unknowns."""
        count = self.z.numel()
        return [slot for slot, inputs in sources.items() if min(inputs) < count]

    def sample(self, z: np.ndarray, data: np.ndarray) -> Sampled:
        return Sampled(*self.evaluate(z, data))

    def factorise(self, slopes: np.ndarray, local: np.ndarray, scales: np.ndarray) -> Solve | None:
        """Return the solver of the Jacobian in v, whose sizes are in the ratios of `scales`."""
        return self._system.factorise(slopes.T[:, :, None] * local[self.columns], scales)


def _column(entries: list) -> ca.SX:
    return ca.vcat([ca.SX(0, 1), *entries])

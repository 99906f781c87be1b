"""Which form of a spectral program is the cheapest, and what a step on it costs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._discretisation.carry import STAGE
from .._discretisation.mesh import Mesh
from .._marching.substitution import determined
from .._transcription.model import Model
from .request import Form, Request

# The solvers that take callbacks. The others need formulas, which a condensed program lacks.
_CALLBACK_SOLVERS = ("ipopt", "cyipopt", "trust-constr")
# About how many numbers carry a fractional memory across the edge of a stage.
_MODES = 30
# Quadrature points for each coefficient.
_POINTS = 2.5
# Work is counted in operations of a dense matrix product. These are the measured costs of one
# operation of a dense and of a sparse factorisation, and of Python's part in marching one piece.
_DENSE_FACTOR, _SPARSE_FACTOR, _PIECE = 4.0, 10.0, 1e7
# That of each entry of a dense system, which is copied several times on its way to a solver.
_ENTRY = 500.0
# That of each pair of nodes in a dense map with a memory, spread over the steps on a mesh.
_MAP_ENTRY = 1500.0
# That of finding the modes of one stage, spread over the steps on a mesh.
_STAGE_SETUP = 1e8


@dataclass(frozen=True)
class Cost:
    """The operations in one Newton step, and the peak memory."""

    work: float
    bytes: float


class Forms:
    """The sizes of a model that decide the cost of each form."""

    def __init__(self, model: Model, request: Request) -> None:
        functions = [u for u in model.unknowns if u.kind != "variable"]
        self.functions, self.equations = len(functions), len(model.equations)
        paths = sum(row.path is not None for row in model.rows) - self.equations
        self.limits = paths + sum(u.is_bounded and model.is_differentiated(u) for u in functions)
        self.numbers = len(model.unknowns) - self.functions
        self.numbers += sum(u.kind == "state" and "initial" not in u.ends for u in functions)
        depths = [
            depth
            for u in functions
            for depth in {model.leading_order(u) - op.order for op in model.operators(u)} - {0}
        ]
        #: How many integrals have a fractional memory, and how many numbers carry the whole ones.
        self.memories = sum(not depth.is_integer() for depth in depths)
        self.sums = sum(depth for depth in depths if depth.is_integer())
        takes_callbacks = request.backend == "casadi" and request.solver in _CALLBACK_SOLVERS
        self.determined = len(determined(model)) if takes_callbacks else 0
        if self.determined == sum(u.lower < u.upper for u in functions) and not self.numbers:
            self.determined = 0  # Nothing would be left for a solver.
        #: Whether some memory cannot be carried from one edge to the next.
        self.is_uncarried = len(model.sides) > 1 or model.has_kernels

    def costs(self, mesh: Mesh) -> dict[Form, Cost]:
        """Return the forms that apply, the cheapest first."""
        found: dict[Form, Cost] = {"dense": self._dense(mesh)}
        if not self.is_uncarried:
            found["banded"] = self._banded(mesh)
        if self.determined:
            found["condensed"] = self._condensed(mesh)
        if not self.memories and not self.is_uncarried:
            del found["dense"]  # It is the banded form with its zeros written out.
        return dict(sorted(found.items(), key=lambda item: item[1].work))

    def _dense(self, mesh: Mesh) -> Cost:
        n = float(mesh.size)
        size = n * (self.functions + self.equations + self.limits / 2)
        products = 2 * _POINTS * n**3 * self.functions
        return Cost(
            _DENSE_FACTOR * size**3 / 3 + _ENTRY * size**2 + products, 60 * size**2 + 160 * n**2
        )

    def _banded(self, mesh: Mesh) -> Cost:
        per_node = self.functions + self.equations + self.limits
        pieces = per_node * mesh.counts.astype(float) + 2 * self.sums
        stage = 0.0
        if self.memories:
            stage = self.memories * 2.0 * (min(STAGE, mesh.size) + _MODES * (mesh.size > STAGE))
        stages = max(1.0, mesh.size / STAGE)
        work = (
            float(np.sum(pieces**3)) / 3 + stages * (stage + self.limits * STAGE * bool(stage)) ** 3
        )
        return Cost(
            _SPARSE_FACTOR * work + _STAGE_SETUP * stages * bool(stage),
            100 * (float(np.sum(pieces**2)) + stages * stage**2),
        )

    def _condensed(self, mesh: Mesh) -> Cost:
        n = float(mesh.size)
        free = n * (self.functions - self.determined) + self.numbers
        size = free + n * (self.equations - self.determined + self.limits / 2)
        responses = _POINTS * n * free * self.functions
        products = responses * (3 * n + 2 * free) + 2 * n * self.limits * free**2
        # Each further memory of a function, as in a blend of orders, is marched once more.
        marching = products + _PIECE * len(mesh) * max(1, self.memories / self.functions)
        marching += _MAP_ENTRY * n**2 * bool(self.memories)
        work = marching + _DENSE_FACTOR * size**3 / 3 + _ENTRY * size**2
        return Cost(work, 20 * responses + 60 * size**2 + 160 * n**2)

"""A guess that obeys the dynamics, found by marching forward in time on a coarse grid.

Linearised about a constant, nonlinear dynamics such as an epidemic's can grow so fast that a
solver never recovers.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from .._discretisation.grunwald import GrunwaldLetnikov
from .._discretisation.grunwald_scheme import GrunwaldScheme
from .._discretisation.maps import dense
from .._modelling.terms import Applied
from .._transcription.guess import complete, starting_point
from .._transcription.lowering import Model, Row
from .._transcription.program import Block
from .._transcription.trajectory import Trajectory
from .._transcription.transcribe import Transcription

_STEPS = 250


def simulate(model: Model) -> Trajectory | None:
    """Return the response to the guessed controls, or None if marching does not apply or fails."""
    dynamics = [row for row in model.rows if row.is_equality and _has_memory(model, row)]
    marched = [u for u in model.declared if u.kind == "state" and u.guess is None]
    leftward = all(term.operator.side == "left" for term in model.applied)
    if not (dynamics and marched and leftward) or all(map(_is_linear, dynamics)):
        return None
    marched += [u for u in model.auxiliary if any(row.source is u for row in dynamics)]
    transcription = Transcription(model, GrunwaldScheme(GrunwaldLetnikov(_STEPS)))
    c = starting_point(transcription)
    block = max(transcription.program.blocks, key=len)
    if block.function.moving:
        return None
    outputs = [
        o for o, out in enumerate(block.outputs) if transcription.row_at(out.rows) in dynamics
    ]
    spans = (transcription.columns[unknown] for unknown in marched)
    first = np.array([span.entries.start + 1 - span.first for span in spans])
    with np.errstate(all="ignore"):
        if not _march(block, outputs, first, c):
            return None
    # A final value that the response misses is approached gradually.
    for unknown in marched:
        if "final" in unknown.ends:
            x = c[transcription.columns[unknown].entries][: _STEPS + 1]
            x += (unknown.ends["final"] - x[-1]) * np.linspace(0, 1, _STEPS + 1) ** 2
    return Trajectory(transcription, complete(transcription, c))


def _has_memory(model: Model, row: Row) -> bool:
    terms = row.path.terms if row.path is not None else ()
    differentiates = any(isinstance(t, Applied) and t.operator.order > 0 for t in terms)
    return differentiates or (bool(terms) and row.source in model.auxiliary)


def _is_linear(row: Row) -> bool:
    assert row.path is not None
    symbols = (term.symbol for term in row.path.terms if isinstance(term, Applied))
    return bool(ca.is_linear(row.path.sx, ca.vertcat(*symbols)))


def _march(block: Block, outputs: list[int], first: np.ndarray, c: np.ndarray) -> bool:
    """Solve node by node for the columns first + i, in place."""
    f = block.function
    z, residual = ca.vertcat(*f.symbols), ca.vertcat(*(f.outputs[o] for o in outputs))
    data = ca.vertcat(ca.SX(0, 1), *(symbol for symbol, _ in f.data))
    step = ca.Function("step", [z, data], [residual, ca.jacobian(residual, z)])
    matrices = [dense(item.map.matrix) for item in block.inputs]
    rows = np.zeros((len(block.inputs), c.size))
    for i in range(len(block)):
        for row, item, matrix in zip(rows, block.inputs, matrices):
            row[item.columns] = matrix[i]
        columns, known = first + i, [values[i] for _, values in f.data]
        c[columns] = c[columns - 1] if i else c[columns]
        for _ in range(20):
            miss, slopes = (result.full() for result in step((rows @ c).tolist(), known))
            if not (np.isfinite(miss).all() and np.isfinite(slopes).all()):
                return False
            change = np.linalg.lstsq(slopes @ rows[:, columns], miss[:, 0], rcond=None)[0]
            c[columns] -= change
            if (abs(change) <= 1e-3 * abs(c[columns]) + 1e-12 * abs(c[columns]).max()).all():
                break
        else:
            return False
    return True

"""Where a model is NaN or infinite."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._discretisation.points import Points
from .._errors import FracoptError, ModelError, SolveError
from .._modelling.terms import Known
from .._transcription.program import Evaluation
from .._transcription.row import Probe, Row
from .._transcription.trajectory import Trajectory
from .._transcription.transcribe import Transcription


@dataclass(frozen=True)
class NotFinite:
    """Where the model, or its derivative, is NaN or infinite. `data` names the data at fault."""

    place: str
    in_derivative: bool
    data: str | None
    only_at_ends: bool

    def error(self) -> FracoptError:
        if self.data is not None:
            return ModelError(
                f"{self.data} is NaN or infinite in {self.place}. Check the data, or guard it "
                "with fo.where."
            )
        subject = "the derivative of " if self.in_derivative else ""
        return SolveError(
            f"{subject}{self.place} is NaN or infinite at every starting point that was tried. "
            "Look for a root, power, logarithm or division outside its domain. Give a guess= "
            "inside the domain, and keep the unknown there with lower= and upper=."
        )


def find_not_finite(transcription: Transcription, at: Evaluation) -> NotFinite | None:
    """Return the first place where the program is not finite, if there is one."""
    program = transcription.program
    values_fine = np.isfinite(at.values).all()
    if values_fine and np.isfinite(at.gradient(np.ones(at.values.size))[program.free]).all():
        return None
    trajectory = Trajectory(transcription, at.c)
    for block in program.blocks:
        entries = at.first[block].items() if values_fine else ()
        found = [(o, v) for (o, _), v in entries] or list(enumerate(at.pointwise(block)))
        for o, values in found:
            bad = np.flatnonzero(~np.isfinite(np.broadcast_to(values, len(block))))
            if bad.size:
                row, shares = transcription.row_at(block.outputs[o].rows), block.shares[bad]
                at_ends = bool(np.isin(shares, (0, 1)).all())
                if len(block) == 1:
                    probes = (t.share for e in row.parts for t in e.terms if isinstance(t, Probe))
                    shares = np.array([next(probes, 0.0)])
                place = f"{row.label} at t = {trajectory.t0 + trajectory.length * shares[0]:.6g}"
                data = _bad_data(row, trajectory, Points.of(shares[0]))
                return NotFinite(place, bool(values_fine), data, at_ends)
    return NotFinite("the model", True, None, False)


def _bad_data(row: Row, trajectory: Trajectory, point: Points) -> str | None:
    for part in row.parts:
        for term in part.terms:
            inner = term.term if isinstance(term, Probe) else term
            if isinstance(inner, Known) and not np.isfinite(trajectory.times(point).value(inner)):
                return inner.name
        if part.is_data and not np.isfinite(trajectory.evaluate(part, point)):
            return str(part)
    return None

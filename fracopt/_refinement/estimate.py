"""How far an answer still is from its limit, judged from the answers on coarser meshes."""

from __future__ import annotations

import numpy as np

from .._operator import VALUE
from .._results.answer import Answer
from .._transcription.scaling import rms


def objective_error(objectives: list[float], rounding: float, has_switches: bool) -> float:
    """Return a bound on the last objective's error, if the changes keep shrinking as they have."""
    changes = abs(np.diff(objectives))
    if changes.size < 2:
        return np.inf
    last, before = float(changes[-1]), float(changes[-2])
    # One small change can be luck. A switch's error falls more slowly, and less regularly.
    error = max(last, before / (20 if has_switches else 1000))
    if last > 100 * rounding:
        ratio = min(last / max(before, rounding), 0.95)
        error = max(error, last * min(ratio / (1 - ratio), 3 if has_switches else np.inf))
    return error + rounding


def state_change(new: Answer, old: Answer) -> tuple[float, float, str]:
    """Return the relative change of the states and numbers: its root mean square and its peak.

    The last value names the unknown with the largest root mean square.
    """
    transcription = new.trajectory.transcription
    rule, means, peak = transcription.scheme.nodes, [(0.0, "")], 0.0
    for unknown in transcription.model.declared:
        if unknown.kind != "control":
            now, then = (s.trajectory.sample(unknown, VALUE, rule.points) for s in (new, old))
            size = max(rms(now, rule.weights), 0.1 * new.magnitudes[unknown.name])
            means.append((rms(now - then, rule.weights) / size, str(unknown)))
            peak = max(peak, float(abs(now - then).max()) / size)
    return max(means)[0], peak, max(means)[1]

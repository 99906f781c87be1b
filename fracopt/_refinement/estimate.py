"""How far an answer still is from its limit, judged from the answers on coarser meshes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._operator import VALUE
from .._results.answer import Answer
from .._transcription.scaling import rms

# One small change can be luck, so the error is at least this share of the change before it. With a
# switch it falls more slowly, and less regularly.
_SMOOTH_FALL, _SWITCHING_FALL = 1e-3, 0.01
# Changes are summed as a geometric series with at most this ratio. With a switch their ratio is
# too irregular to be trusted beyond this sum.
_SLOWEST_RATIO, _SWITCHING_SUM = 0.95, 3.0
# A change below this many roundings has no ratio to speak of.
_CLEAR_OF_ROUNDING = 100
# A cost that rises by this share on each finer mesh, while the worst piece keeps this share of its
# error, has no limit.
SIZEABLE, _UNDIMINISHED = 0.25, 0.4
# Beyond this many unknowns, so many meshes in a row must shrink the error by at least this share.
_LARGE, _IDLE_LEVELS, _PROGRESS = 3000, 3, 0.5
# An unknown below this share of its expected size is judged against that share.
_NOISE_SHARE = 0.1


def objective_error(
    objectives: list[float], rounding: float, has_switches: bool, foreseen: float = np.inf
) -> float:
    """Return a bound on the last objective's error, if the changes keep shrinking as they have.

    `foreseen` bounds the error of the one before, by what its own mesh showed. A last change that
    bears that out is no luck.
    """
    changes = abs(np.diff(objectives))
    if changes.size < 2:
        return (
            max(_SWITCHING_SUM * float(changes[0]), foreseen) + rounding if changes.size else np.inf
        )
    last, before = float(changes[-1]), float(changes[-2])
    error = max(last, min(before * (_SWITCHING_FALL if has_switches else _SMOOTH_FALL), foreseen))
    if last > _CLEAR_OF_ROUNDING * rounding:
        ratio = min(last / max(before, rounding), _SLOWEST_RATIO)
        error = max(
            error, last * min(ratio / (1 - ratio), _SWITCHING_SUM if has_switches else np.inf)
        )
    return error + rounding


def grows_without_limit(
    costs: list[float], needs: list[float], changes: int, rise: float = SIZEABLE
) -> bool:
    """Whether so many refinements in a row have raised the least cost, and resolved nothing."""
    if len(costs) <= changes:
        return False
    rises = np.diff(costs)[-changes:] > rise * np.abs(costs[-changes - 1 : -1])
    return bool(rises.all() and needs[-1] > _UNDIMINISHED * needs[-changes - 1])


def makes_no_progress(distances: list[float], size: int) -> bool:
    """Whether a large mesh has come no nearer to the tolerance than one several steps back."""
    return size > _LARGE and not is_closing_in(distances)


def is_closing_in(distances: list[float]) -> bool:
    """Whether the last meshes have come nearer to the tolerance, or there are too few to tell."""
    recent, earlier = distances[-_IDLE_LEVELS:], distances[:-_IDLE_LEVELS]
    return not earlier or min(recent) <= _PROGRESS * min(earlier)


@dataclass(frozen=True)
class Change:
    """The relative change of the states and numbers from one mesh to the next.

    `mean` is the largest root mean square, and `unknown` the one that has it.
    """

    mean: float = 0.0
    peak: float = np.inf
    unknown: str = ""


def state_change(new: Answer, old: Answer) -> Change:
    rule, means, peak = new.transcription.scheme.nodes, [(0.0, "")], 0.0
    for unknown in new.transcription.model.declared:
        if unknown.kind != "control":
            now, then = (each.trajectory.sample(unknown, VALUE, rule.points) for each in (new, old))
            size = max(rms(now, rule.weights), _NOISE_SHARE * new.magnitudes[unknown.name])
            means.append((rms(now - then, rule.weights) / size, str(unknown)))
            peak = max(peak, float(abs(now - then).max()) / size)
    return Change(max(means)[0], peak, max(means)[1])

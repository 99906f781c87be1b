"""Signs that a control switches more often on every mesh, so that no optimum can be reached."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from .activity import find_burst
from .audit import Audit

# A control chatters if it crosses its range this often, and so many times more on each finer mesh.
_MANY_SWINGS, _GROWTH = 20, 2.0


def swings(audit: Audit) -> tuple[float, float]:
    """Return how often the busiest control crosses its range, and the middle of where it does."""
    transcription, found = audit.transcription, [(0.0, 0.0)]
    for control in (u for u in transcription.model.declared if u.kind == "control" and not u.hold):
        span, points = transcription.columns[control], transcription.spaces[control].value_points
        values = audit.trajectory.c[span.entries][: span.values]
        if points is not None and np.ptp(values):
            sums = np.cumsum(abs(np.diff(values))) / np.ptp(values)
            found.append((float(sums[-1]), float(points.left[sums.searchsorted(sums[-1] / 2)])))
    return max(found)


def spreads(audits: Sequence[Audit]) -> bool:
    """Whether each of the last two refinements has multiplied a control's swings."""
    counts = [swings(audit)[0] for audit in audits[-3:]]
    has_grown = all(now > _GROWTH * before for before, now in itertools.pairwise(counts))
    return len(counts) == 3 and has_grown and counts[1] > _MANY_SWINGS


def find_chatter(audits: Sequence[Audit]) -> float | None:
    """Return where a control chatters. On one mesh, a burst may be the ripple beside a switch."""
    bursts = [find_burst(audit) for audit in audits[-2:]]
    if len(bursts) == 2 and None not in bursts and not spreads(audits):
        return bursts[-1]
    counts = [swings(audit)[0] for audit in audits]
    is_busy = len(counts) > 2 and min(counts[-2:]) > max(_MANY_SWINGS, _GROWTH * counts[1])
    return swings(audits[-1])[1] if is_busy or spreads(audits) else None

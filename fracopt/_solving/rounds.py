"""From one start to an answer. After each run, a poor scaling or a saddle asks for another."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._results.answer import SOLVED
from .._transcription.guess import nudged
from .._transcription.nlp import Nlp
from .._transcription.program import Evaluation, Iterate
from .._transcription.scaling import FAR_OFF, Scaling, scale, update
from .._transcription.transcribe import Transcription
from .run import Run
from .verify import THRESHOLDS, optimality_residual

_MOST_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Launch:
    """Where a run starts, and in what units. `duals` holds that point with its multipliers."""

    c: np.ndarray
    scaling: Scaling
    warm: bool
    duals: Iterate | None = None


def solve_in_rounds(
    transcription: Transcription, launch: Launch, runner: Callable[[Launch], Run]
) -> tuple[Run, Scaling]:
    """Return the last run, with the scaling that suits it."""
    best: tuple[Run, Scaling] | None = None
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        run, used = runner(launch), launch.scaling
        with np.errstate(all="ignore"):
            at = Evaluation(transcription.program, run.iterate.c)
        if run.status in SOLVED:
            best = run, scale(at, update(used.magnitudes, at))
            following = rescaled(run, used, best[1], transcription.model.has_inequalities)
            if following and not rounds_left and runs_away(used, best[1]):
                return run.remarking("unbounded", ", but the unknowns grow with every solve"), used
            if not (following and rounds_left):
                return best
        elif run.status == "saddle_point":
            following = Launch(nudged(transcription, at.c, used.magnitudes), used, warm=False)
        else:
            break
        launch = following
    if best is None or run.status in ("interrupted", "time_limit", "unbounded"):
        return run, used
    return reconsidered(transcription, *best), best[1]


def rescaled(run: Run, used: Scaling, found: Scaling, has_inequalities: bool) -> Launch | None:
    """The sizes were guessed. If the solution's are far off, so were the tolerances."""
    if run.settled and not has_inequalities:  # Vanishing steps do not depend on the objective's.
        used = replace(used, objective=found.objective)
    return Launch(run.iterate.c, found, True, run.iterate) if found.differs_from(used) else None


def runs_away(used: Scaling, found: Scaling) -> bool:
    """A cost such as -log(u) flattens out, so each run seems to end, ever further out."""
    return any(size > FAR_OFF * used.magnitudes[key] for key, size in found.magnitudes.items())


def reconsidered(transcription: Transcription, run: Run, scaling: Scaling) -> Run:
    """An optimum that could not be found again in its own units must be judged in them."""
    residual = optimality_residual(Nlp(transcription.program, scaling, run.iterate.c), run.iterate)
    return replace(run, status=THRESHOLDS.of_success("optimal", residual))

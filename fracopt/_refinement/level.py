"""One mesh's answer, judged against the tolerance and the answers before it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._caching import cached_property
from .._diagnosis.missing_minimiser import find_jump
from .._discretisation.points import Points
from .._judging.judge import Judgement, judge
from .._results.answer import Answer
from .audit import Audit
from .blind_spots import find_blind_spots
from .estimate import Change, objective_error, state_change
from .junctions import PAID_SHARE, Junction, find_junctions
from .next_mesh import Refiner

# A finer rule has an error of its own, so its difference counts this many times.
_QUADRATURE_MARGIN = 3
_ROUNDING = 1e-15
# A piece's need is mostly far above its error, but next to a singularity it may be this far below.
_NEEDS_MARGIN = 3
# A solver's own error above both of these, in tolerances and in objectives, is beyond any mesh.
_LOOSE = 1e3, 1e-4
# With a relative residual above this, the equations do not bear an answer out.
_UNSUPPORTED = 0.05
# Junctions are left alone once a mesh's own error is this share of what is allowed.
_SHARP = 0.1


class Level:
    """`error` estimates that of the objective, and `allowed` is what the tolerance allows."""

    def __init__(
        self, answer: Answer, anchors: Points, tol: float, earlier: Sequence[Level]
    ) -> None:
        self.answer, self.tol = answer, tol
        self.audit = audit = Audit(answer)
        self.junctions, self.has_switches = find_junctions(audit, anchors)
        self.blind_spots = find_blind_spots(audit, anchors, abs(answer.objective))
        self.change = state_change(answer, earlier[-1].answer) if earlier else Change()
        self.jump = find_jump(answer, audit.mesh, earlier[-1].answer if earlier else None)
        objectives = [level.answer.objective for level in (*earlier, self)]
        #: What this mesh shows of its error by itself.
        self.own_error = audit.gap + PAID_SHARE * sum(j.cost for j in self.junctions)
        self.own_error += self._cell_errors.sum()
        self.own_error += sum(spot.cost for spot in self.blind_spots) * abs(answer.objective)
        self.own_error += sum(audit.peak_costs(row).max(initial=0.0) for row in audit.peaks)
        self.own_error += sum(own.costs.sum() for own in audit.crossings.values())
        self.own_error += _QUADRATURE_MARGIN * (audit.quadrature_errors.sum() + audit.time_rounding)
        rounding = _ROUNDING * audit.mass
        foreseen = earlier[-1].foreseen if earlier and not self.has_switches else math.inf
        self.error = float(
            objective_error(objectives, rounding, self.has_switches, foreseen) + self.own_error
        )
        #: How much the objective varies with the unknowns, on the first mesh or on this one.
        self.natural: float = max(
            [audit.scaling.objective, *(level.natural for level in earlier[:1])]
        )
        self.allowed = tol * abs(answer.objective)
        # An optimum that cannot be told from 0 has no relative error.
        if abs(answer.objective) <= max(3 * self.error, _ROUNDING * audit.scaling.objective):
            self.allowed = max(self.allowed, tol * min(1.0, self.natural))

    @cached_property
    def _cell_errors(self) -> np.ndarray:
        """Cells gain no degrees, so no change of the objective shows their error."""
        audit = self.audit
        errors = audit.costate_errors + audit.roughness.tail * abs(self.answer.objective)
        return np.where(audit.mesh.counts == 1, errors, 0.0)

    @cached_property
    def is_sharp(self) -> bool:
        """Whether it shows so little error that the next mesh only has to confirm it."""
        return math.isfinite(self.change.peak) and self.own_error < _SHARP * self.allowed

    def pieces_of(self, junction: Junction) -> slice:
        first, last = self.audit.mesh.edges.interval_of(Points.join([junction.low, junction.high]))
        return slice(first, last + 1)

    def cost_of(self, junction: Junction) -> float:
        """Return a bound on a junction's error, with that of the cells around it."""
        pieces, cells = self.pieces_of(junction), Refiner().cells
        around = self._cell_errors[max(pieces.start - cells, 0) : pieces.stop + cells]
        return (
            junction.cost
            + (junction.jumps and not junction.is_located) * float(around.sum()) / PAID_SHARE
        )

    @cached_property
    def shortfalls(self) -> list[str]:
        """What keeps the answer from being accepted. The judge sees it once all else is met."""
        return self._inaccuracies or list(map(str, self.judgement.findings))

    @cached_property
    def judgement(self) -> Judgement:
        if not self.is_accurate:
            return Judgement()
        return judge(replace(self.answer, error_estimate=self.error), self.tol)

    @property
    def is_accurate(self) -> bool:
        """Whether it meets the tolerance, as far as the refinement itself can tell."""
        return not self._inaccuracies

    @cached_property
    def _inaccuracies(self) -> list[str]:
        error, change = self.error, self.change
        changes = {
            "the error cannot be estimated yet": not np.isfinite(error),
            f"the objective's estimated error is {error:.1e}, above {self.allowed:.1e}": (
                self.allowed < error < np.inf
            ),
            f"{change.unknown} still changes by {change.mean:.1e}": change.mean**2 > self.tol,
        }
        return [text for text, holds in changes.items() if holds] + self.faults

    @cached_property
    def faults(self) -> list[str]:
        """The shortfalls that this mesh shows by itself."""
        audit, tol, violation = self.audit, self.tol, self.audit.worst_violation
        faults = {
            f"a constraint is violated by {violation:.1e} between nodes": violation > tol,
            f"an equation misses by {audit.residual:.1e} between nodes": audit.residual > tol**0.25,
            "a state may tend to a jump": self.jump is not None,
            "the solution is too singular to resolve": self._unresolved > tol,
        }
        return [text for text, holds in faults.items() if holds]

    @property
    def is_resolved(self) -> bool:
        """Whether the objective and the states are accurate, whatever the violations."""
        return self.error <= self.allowed and self.change.mean <= math.sqrt(self.tol)

    @property
    def distance(self) -> float:
        """The largest factor by which a stopping condition is missed."""
        factors = self.error / self.size, self.change.mean**2, self.audit.worst_violation
        return max(factors) / self.tol

    @property
    def reached(self) -> float:
        """The tightest tolerance at which it would have been accepted."""
        if self.jump or self.judgement.findings:
            return math.inf
        return float(max(self.distance * self.tol, self.audit.residual**4, self._unresolved))

    @property
    def _unresolved(self) -> float:
        """The error on the pieces that are too short to be cut again."""
        return float(self.audit.roughness.tail[Refiner().at_limit(self.audit.mesh)].sum())

    def time_at(self, share: float) -> float:
        return self.answer.trajectory.t0 + self.answer.trajectory.length * round(share, 6)

    @property
    def is_rounded(self) -> bool:
        """Whether most of the error is the rounding of t, and that alone is too much."""
        return _QUADRATURE_MARGIN * self.audit.time_rounding > max(self.allowed, self.error / 2)

    @property
    def is_loose(self) -> bool:
        """Whether the solver's own error is far above the tolerance, which no mesh can mend."""
        return self.audit.gap > max(
            _LOOSE[0] * self.allowed, _LOOSE[1] * abs(self.answer.objective)
        )

    @property
    def is_supported(self) -> bool:
        """Whether the equations roughly hold between the nodes."""
        return self.audit.residual < _UNSUPPORTED

    @property
    def size(self) -> float:
        """The size of the objective that errors are relative to."""
        return max(self.allowed / self.tol, 1e-300)

    @cached_property
    def needs(self) -> np.ndarray:
        """Each piece's relative error, on the scale of its roughness."""
        audit = self.audit
        errors = np.maximum(audit.quadrature_errors, audit.costate_errors) / self.size
        return np.maximum(audit.roughness.tail, np.minimum(errors, 1.0))

    @property
    def foreseen(self) -> float:
        """A bound on its error from its own pieces, if that is within the tolerance."""
        bound = self.own_error + _NEEDS_MARGIN * float(self.needs.sum()) * self.size
        return math.inf if self.has_switches or bound > self.allowed else bound

    def rough_error(self, earlier: Sequence[Level]) -> float:
        """Return `error`, or a cruder figure if there have been too few meshes for that."""
        if np.isfinite(self.error):
            return self.error
        changes = (abs(self.answer.objective - level.answer.objective) for level in earlier)
        return float(self.own_error + math.sqrt(self.needs.sum()) * self.size + sum(changes))

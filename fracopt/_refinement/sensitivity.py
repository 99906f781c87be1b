"""Derivatives of an optimum with respect to a parameter, from the optimality conditions.

The conditions are evaluated at the optimum for two nearby values of the parameter, which needs no
solve. One factorisation then gives the motion of the unknowns. The mesh moves with its anchors, so
a parameter may be the time of a jump, or a delay.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._binding.bind import rebound
from .._discretisation.points import BESIDE
from .._discretisation.spectral import SpectralScheme
from .._errors import AccuracyWarning, FracoptError, ModelError, warn
from .._lock import SOLVER_LOCK
from .._marching.substitution import Causal, determined
from .._newton.central_path import CentralPath
from .._newton.condensed import Condensed
from .._results.answer import Answer
from .._solving.threads import one_thread
from .._transcription.guess import starting_point
from .._transcription.lifting import lift
from .._transcription.lowering import lower
from .._transcription.model import Model
from .._transcription.nlp import Nlp
from .._transcription.program import Evaluation, Iterate
from .._transcription.scaling import scale, update
from .._transcription.trajectory import Trajectory
from .._transcription.transcribe import Transcription
from .._transcription.transfer import transferred
from .audit import Audit
from .first_mesh import first_mesh
from .junctions import find_junctions

# The relative change of the parameter. It balances the errors of truncation and of rounding.
_STEP = 1e-5
# A limit is undecided if this many steps would turn it on or off. A node next to a junction may
# well be, so it matters only over this share of the horizon.
_NEAR, _LONG = 2, 0.05
# The shift that tells a flat direction: it then changes the motion by more than this share.
_SHIFT, _FLAT = 1e-9, 1e-2
# A limit acts if its force is above this, relative to the objective. A point holds a mass of it if
# it has the second share of the force, and so many times its own share of the horizon.
_FELT, _POINT_SHARE, _DENSER = 1e-7, 0.01, 100


def sensitivity(answer: Answer, name: str, measure: Callable[[Trajectory], Any] | None) -> Any:
    """Return the derivative of the objective, or of a measure of the trajectory."""
    if answer.iterate.y is None:
        raise FracoptError("this solver gave no multipliers. Solve with 'ipopt' to get them.")
    if measure is not None and answer.stats.form == "shooting":
        raise FracoptError(
            "this optimum was found by shooting, on a mesh that moves with every change. Only its "
            "objective has a sensitivity; for the rest, solve at two nearby values."
        )
    with SOLVER_LOCK, one_thread(), np.errstate(all="ignore"):
        pair = _Neighbours(answer, name)
        return pair.of_objective() if measure is None else pair.of_measure(measure)


def _orders(model: Model) -> list[float]:
    return [term.operator.alpha for term in model.applied]


class _Neighbours:
    """The program at the optimum, and just above and below the parameter's value."""

    def __init__(self, answer: Answer, name: str) -> None:
        self.answer, self.name = answer, name
        self.base, self.iterate = answer.transcription, answer.iterate
        model = self.base.model
        self.step = _STEP * (abs(model.statement.values[name]) or 1.0)
        models = [self._model(sign * self.step) for sign in (1, -1)]
        self.anchors, *moved = (first_mesh(each)[1] for each in (model, *models))
        if any(len(own) != len(self.anchors) for own in moved):
            raise self._undefined("the jumps and kinks of the data appear or merge")
        scheme = self.base.scheme
        moves = bool(abs(moved[0] - moved[1]).max() > 1e-3 * _STEP)
        binding = model.statement.binding
        is_structural = binding is not None and name in binding.frozen
        schemes: list[Any] = [scheme] * 2
        if isinstance(scheme, SpectralScheme):
            has_new_memory = _orders(models[0]) != _orders(model)
            if scheme.carry_tolerance is not None and (moves or has_new_memory):
                scheme = self._without_carries(scheme)
            meshes = (scheme.mesh.moved(self.anchors, own) for own in moved)
            schemes = [scheme.on(mesh) if moves else scheme for mesh in meshes]
        elif moves or (is_structural and model.lags):
            warn(
                f"{name!r} moves a jump or a kink, which a fixed grid cannot follow, so the "
                "sensitivity cannot be trusted. Use Spectral(tol).",
                AccuracyWarning,
            )
        self.sides = [Transcription(*pair) for pair in zip(models, schemes)]
        for program in (side.program for side in self.sides):
            masks = (
                (program.free, self.base.program.free),
                (program.imposed, self.base.program.imposed),
            )
            if not all(np.array_equal(*pair) for pair in masks):
                raise self._undefined("the structure of the problem changes")

    def _model(self, change: float) -> Model:
        statement = self.base.model.statement
        values = statement.values | {self.name: statement.values[self.name] + change}
        try:
            return lower(rebound(statement, values)).placed(
                map(self.base.model.place, self.base.model.marks)
            )
        except ModelError as error:
            raise self._undefined(f"the problem is not valid on one side: {error}") from None

    def _undefined(self, cause: str) -> FracoptError:
        return FracoptError(
            f"there is no derivative with respect to {self.name!r} at this value, where "
            f"{cause.rstrip('.')}. Solve at a value on one side of it."
        )

    def _without_carries(self, scheme: SpectralScheme) -> SpectralScheme:
        """The modes that carry a memory do not depend smoothly on its order or on the mesh."""
        plain, old = scheme.on(scheme.mesh), self.base
        self.base = Transcription(old.model, plain)
        c = starting_point(self.base, self.answer.trajectory)
        self.iterate = transferred(old, self.iterate, self.base, c)
        return plain

    def _point(self, side: Transcription) -> np.ndarray:
        return np.where(side.program.free, self.iterate.c, side.program.lower)

    def of_objective(self) -> float:
        """By the envelope theorem, it is the derivative of the Lagrangian."""
        values = []
        for side in self.sides:
            program, at = side.program, Evaluation(side.program, self._point(side))
            total = at.values[0]
            for own, duals, lower_limit, upper_limit in (
                (at.values, self.iterate.y, program.row_lower, program.row_upper),
                (at.c, self.iterate.bound_multipliers, program.lower, program.upper),
            ):
                assert duals is not None
                terms = duals * (own - np.where(duals < 0, lower_limit, upper_limit))
                total += terms[np.isfinite(terms)].sum()
            values.append(total)
        return float(self.base.model.statement.sense * (values[0] - values[1]) / (2 * self.step))

    def of_measure(self, measure: Callable[[Trajectory], Any]) -> Any:
        at = Evaluation(self.base.program, self.iterate.c)
        sizes = {
            self.base.columns[u].entries.start: self.answer.magnitudes[u.name]
            for u in self.base.model.declared
        }
        known = self.answer.scaling if self.base is self.answer.transcription else None
        scaling = known or scale(
            at, update({s.entries.start: 1.0 for s in at.program.columns} | sizes, at)
        )
        is_condensed = self.answer.stats.form == "condensed"
        nlp, *others = (
            Condensed(Causal(each, determined(each.model)), scaling, self._point(each))
            if is_condensed
            else Nlp(each.program, scaling, self._point(each))
            for each in (self.base, *self.sides)
        )
        start = nlp.rescale(self.iterate)
        above, below = (CentralPath(each, *start).conditions(start[1]) for each in others)
        motion = self._motion(nlp, start, [(a - b) / 2 for a, b in zip(above, below)])
        above, below = (
            measure(Trajectory(side, each.at(start[0] + sign * motion).c))
            for side, each, sign in zip(self.sides, others, (1, -1))
        )
        return np.subtract(above, below) / (2 * self.step)

    def _motion(self, nlp: Nlp, start: tuple[np.ndarray, ...], changes: list[Any]) -> np.ndarray:
        size, iterate = nlp.start.size, self.iterate
        if self.answer.stats.form in ("compressed", "matrix-free"):
            nlp = lift(nlp, compress=True).nlp
            rows, columns = nlp.program.row_lower.size, nlp.c.size
            assert iterate.y is not None and iterate.bound_multipliers is not None
            y, z = (
                np.pad(iterate.y, (0, rows))[:rows],
                np.pad(iterate.bound_multipliers, (0, columns)),
            )
            start = nlp.rescale(Iterate(nlp.c, y, z[:columns]))
        path = CentralPath(nlp, *start)
        slack, dual = path.decide(*start[1:])
        if not (path.linearise() and path.factorise()):
            raise self._undefined("the optimality conditions are singular")
        move = path.response(changes)
        motion = move.x[:size]
        shifted = path.response(changes).x[:size] if path.factorise(_SHIFT) else 0 * motion
        is_flat = np.linalg.norm(motion - shifted) > _FLAT * np.linalg.norm(motion)
        is_undecided = np.maximum(slack, dual) < _NEAR * (abs(move.slack) + abs(move.dual))
        if cause := self._doubt(path.weight[is_undecided].sum() * nlp.scaling.unit, bool(is_flat)):
            warn(f"the sensitivity to {self.name!r} cannot be trusted: {cause}.", AccuracyWarning)
        return motion

    def _doubt(self, undecided_share: float, is_flat: bool) -> str | None:
        audit = None if self.base.scheme.is_grid else Audit(self.answer)
        if audit and self._has_moving_point_mass(audit):
            return "a state meets its limit at a time that moves. Solve at two nearby values"
        if undecided_share > _LONG:
            return "a limit is reached but exerts no force, so the derivative differs by direction"
        if audit:
            junctions = find_junctions(audit, self.anchors)[0]
            if any(junction.jumps for junction in junctions):
                return "a control switches. It has no derivative there, and the rest has few digits"
        return "the optimum is nearly flat in some direction, so it may not be isolated" * is_flat

    def _has_moving_point_mass(self, audit: Audit) -> bool:
        """The nodes hold a contact in place, so they miss what its motion does to the rest."""
        y, transcription = audit.iterate.y, audit.transcription
        assert y is not None
        for row, rule in transcription.row_rules.items():
            masses = abs(y[transcription.rows[row].entries])
            if (
                row.is_smooth_limit
                and masses.sum() * audit.size_of(row) > _FELT * audit.scaling.objective
            ):
                least = np.maximum(_POINT_SHARE, _DENSER * np.gradient(rule.points.left))
                is_point = masses > least * masses.sum()
                gaps = abs(rule.points.left[is_point, None] - self.anchors.left)
                if (gaps.min(axis=1) > 10 * BESIDE).any():
                    return True
        return False

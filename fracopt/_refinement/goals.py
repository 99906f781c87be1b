"""How much to ask of the next mesh."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .._transcription.row import Row
from .first_mesh import overlay
from .junctions import Junction
from .level import Level
from .next_mesh import Refiner


@dataclass(frozen=True)
class Schedule:
    """The goal is the relative error that one piece may keep. It falls with every mesh."""

    first: float = 1e-5
    #: The goal falls by between these factors. Far from the tolerance, and where the worst piece
    #: allows it, the larger saves meshes; near it, a smaller one saves unknowns.
    slowest: float = 3.0
    fastest_far: float = 300.0
    fastest_near: float = 100.0
    #: There is no gain in taking most pieces further beyond the worst one than this.
    lead: float = 1e-4
    #: A need is mostly a hundred times its error. Below that many tolerances, the next mesh only
    #: has to confirm this one, and it leads by as much.
    confirming: float = 100.0
    #: Violations are brought to this share of the worst, or of the tolerance if that is more.
    violation_share: float = 0.01
    violation_margin: float = 0.2
    #: A junction is narrowed while its cost is above this many times the goal.
    junction_allowance: float = 0.1
    #: Blind spots may cost this share of the tolerance together.
    blind_share: float = 0.1

    #: A piece at an anchor that is thinner than this is a layer. It needs more, whatever it holds.
    layer_width: float = 0.05
    #: A piece that is still violated with more coefficients than this hides a kink, and is cut.
    patient_count: int = 8

    #: Below this share of the tolerance the goal waits while junctions hold the estimate up, which
    #: is while their own error is above the second share of what is allowed.
    waiting_below: float = 1e-3
    junction_limited: float = 0.01

    def next_goal(self, goal: float, level: Level) -> float:
        tol = level.tol
        is_held_up = level.has_switches and level.own_error > self.junction_limited * level.allowed
        if not level.is_accurate and (
            level.is_resolved or (is_held_up and goal < self.waiting_below * tol)
        ):
            return goal  # Violations and junctions have goals of their own.
        worst = (
            0.0 if any(j.jumps and not j.is_located for j in level.junctions) else level.needs.max()
        )
        if not level.has_switches and 0 < worst < self.confirming * tol:
            return (
                float(min(worst, tol) / self.confirming)
                if level.is_accurate
                else worst / self.confirming
            )
        fastest = self.fastest_far if goal > tol else self.fastest_near
        return float(np.clip(self.lead * worst, goal / fastest, goal / self.slowest))

    def allowed_violation(self, level: Level) -> float:
        worst = level.audit.violations.max()
        return max(self.violation_margin * level.tol, self.violation_share * worst)

    def allowed_for_kinks(self, level: Level) -> float:
        """While the pieces are rough, the crossings will still move."""
        return level.size * max(self.violation_margin * level.tol, float(level.needs.max()))

    def peaks_to_lower(self, level: Level, row: Row) -> Points:
        """Return the places at which a limit is passed by too much, or at too great a cost."""
        audit, allowed = level.audit, self.violation_margin * level.tol
        sizes = np.maximum(audit.peak_violations(row), audit.peak_costs(row) / level.size)
        return audit.peaks[row].points[sizes > allowed]

    def is_settled(self, junction: Junction, level: Level, goal: float) -> bool:
        """Whether its place is known well enough to leave the mesh around it alone."""
        # Each junction may add its cost, so many must each be more exact.
        share = self.junction_allowance / len(level.junctions)
        allowed = share * max(min(goal, level.tol), level.tol / 100) * level.size
        if level.cost_of(junction) > allowed and not (level.is_sharp and junction.jumps):
            return False
        if junction.bend is not None or junction.is_located:
            return True
        pieces = level.pieces_of(junction)
        is_rough = not junction.jumps and level.needs[pieces].max() > goal
        return (
            not is_rough
            and level.audit.violations[pieces].max() <= self.violation_margin * level.tol
        )

    def excesses(self, level: Level, goal: float) -> np.ndarray:
        """Return the factor by which each piece's error is too large. Errors count as squares."""
        violations = level.audit.violations / self.allowed_violation(level)
        found = np.maximum(level.needs / goal, np.where(violations > 1, violations**2, 0))
        if level.jump:
            found[level.jump.piece] = 1e30
        return found


def next_mesh(level: Level, anchors: Points, goal: float, switches: list[Junction]) -> Mesh:
    """Return the mesh on which the level's errors should fall to the goal.

    The `switches` get an edge each, which will move. Other jumps get cells.
    """
    schedule, refiner, audit = Schedule(), Refiner(), level.audit
    others = [j for j in level.junctions if j not in switches]
    settled = [j for j in others if schedule.is_settled(j, level, goal) and not j.is_located]
    open_ones = [j for j in others if j not in settled] + [j for j in switches if not j.is_located]
    excesses, places = schedule.excesses(level, goal), [anchors]
    is_violated = audit.violations > schedule.allowed_violation(level)
    is_kinked = np.zeros(len(audit.mesh), dtype=bool)
    is_fractional, at_anchors = (
        bool(audit.scheme.sides),
        np.isin(audit.mesh.edges.left, anchors.left),
    )
    is_cornered = (at_anchors[:-1] | at_anchors[1:]) & (audit.mesh.widths < schedule.layer_width)
    for junction in open_ones:
        pieces = level.pieces_of(junction)
        is_kinked[pieces] |= junction.jumps and junction not in switches
        is_layer = is_fractional and not junction.jumps and is_cornered[pieces].any()
        if pieces.stop == pieces.start + 1 and not is_layer:
            # Until it has an edge, a junction hides what else its piece needs.
            excesses[pieces] = np.where(is_violated & is_kinked, excesses, np.minimum(excesses, 1))[
                pieces
            ]
    places += [Points.join([j.low, j.high]) for j in others if j.bend is None]
    places += [j.switch for j in switches if j.switch is not None and j.is_located]
    is_kinked = is_violated & (is_kinked | (audit.mesh.counts > schedule.patient_count))
    mesh = refiner.refined(
        audit.mesh, Points.join(places), is_fractional, audit.roughness, excesses, is_kinked
    )
    for spot in level.blind_spots:
        allowed = schedule.blind_share * level.tol / len(level.blind_spots)
        mesh = spot.graded(mesh, allowed, refiner.grading)
    kept = Points.join([anchors, *(j.switch for j in switches if j.switch is not None)])
    mesh = refiner.without_cells(mesh, settled, anchors)
    # Without a memory, the solution is smooth on both sides of a contact, so one edge will do.
    # An edge moves onto a bend for nothing, and sensitivities err by their distance.
    open_ones += [j for j in settled if j.bend is not None]
    edged = [
        replace(j, bend=j.place) if j in switches or (j.contact and not is_fractional) else j
        for j in open_ones
    ]
    mesh = refiner.with_junctions(mesh, edged, kept)
    needed = level.judgement.needed
    return mesh if needed is None else overlay(needed, mesh)

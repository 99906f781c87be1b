"""The model under given controls: marched afresh, and differentiated on that march's own mesh."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._caching import cached_property
from ..._discretisation.mesh import Mesh, gauss_rule
from ..._discretisation.points import Points
from ..._discretisation.spectral import SpectralScheme
from ..._marching.inputs import Inputs, replaying
from ..._marching.response import rough_response
from ..._marching.substitution import Causal, determined
from ..._modelling.terms import Unknown
from ..._newton.condensed import Condensed
from ..._operator import VALUE, Operator
from ..._solving.first_response import mesh_of, response_to
from ..._solving.monitor import Monitor
from ..._transcription.guess import starting_point
from ..._transcription.model import Model
from ..._transcription.program import Evaluation
from ..._transcription.scaling import infer, measure, scale
from ..._transcription.trajectory import Trajectory
from ..._transcription.transcribe import Transcription
from ..stiffness import decay_rates, stiff_pieces

# The nodes to a piece. The derivatives are dense in them, so they are fewer than a simulation's.
_NODES = 9
# Beyond this many nodes in all, the derivatives take seconds.
_MOST_NODES = 2500


def can_shoot(model: Model) -> bool:
    """Whether the equations give all else from the user's controls, which enter by value alone."""
    functions = [unknown for unknown in model.unknowns if unknown.kind != "variable"]
    controls = [unknown for unknown in functions if model.is_steering(unknown)]
    numbers = [unknown for unknown in model.unknowns if unknown.kind == "variable"]
    states = filter(model.is_differentiated, functions)
    has_choice = any(u.lower < u.upper for u in (*controls, *numbers))
    has_choice |= any("initial" not in u.ends or u.free_slopes for u in states)
    return (
        has_choice
        and not (model.lags or model.marks or model.statement.timetable.events)
        and all(u in model.declared and model.operators(u) == {VALUE} for u in controls)
        and len(determined(model)) == len(model.equations) == len(functions) - len(controls)
    )


class _AsMarched(Condensed):
    """Its states stay where the march put them. Solving for them again would move a front."""

    def _evaluated(self, x: np.ndarray) -> Evaluation:
        return Evaluation(self.program, self.c)


@dataclass(frozen=True, eq=False)
class Shot:
    """The program on the mesh of a march, at that march. The controls live on `partition`."""

    partition: Mesh
    transcription: Transcription
    at: Evaluation

    @property
    def model(self) -> Model:
        return self.transcription.model

    @property
    def trajectory(self) -> Trajectory:
        return Trajectory(self.transcription, self.at.c)

    @property
    def cost(self) -> float:
        return float(self.at.values[0])

    @cached_property
    def nlp(self) -> Condensed:
        """The derivatives in the controls and the variables, valid at its start only."""
        sizes = measure(self.at)
        for span in self.at.program.columns:
            reach = (self.at.program.upper - self.at.program.lower)[span.entries].max()
            if 0 < reach < np.inf:
                sizes[span.entries.start] = float(reach)
        causal = Causal(self.transcription, determined(self.model))
        return _AsMarched(causal, scale(self.at, infer(self.at, sizes)), self.at.c)

    @cached_property
    def misses(self) -> dict[str, float]:
        """The largest violation of each relation that the march does not itself obey."""
        marched = determined(self.model).values()
        return {
            row.name: float(self.at.violations[span.entries].max())
            for row, span in list(self.transcription.rows.items())[1:]
            if row not in marched
        }

    @cached_property
    def relative_misses(self) -> dict[str, float]:
        """The same, as shares of the size of each relation's terms."""
        return {
            row.name: self.misses[row.name] / self.nlp.scaling.size_of(span)
            for row, span in self.transcription.rows.items()
            if row.name in self.misses
        }

    @property
    def violation(self) -> float:
        return max(self.relative_misses.values(), default=0.0)


def shoot(
    model: Model, partition: Mesh, source: Trajectory, tolerance: float, monitor: Monitor
) -> Shot | None:
    """March with the source's variables, and with its controls at the nodes of a partition.

    Return None if the model breaks down, or needs too fine a mesh.
    """
    march = partial(rough_response, _NODES, tolerance)
    response = response_to(model, _inputs(model, partition, source), monitor, march)
    if response is None or (mesh := mesh_of(response)).size > _MOST_NODES:
        return None
    rates = decay_rates(model)
    damped = stiff_pieces(mesh, rates, response) if rates else None
    scheme = SpectralScheme(mesh, model.sides, steering=partition, damped=damped)
    transcription = Transcription(model, scheme)
    at = Evaluation(transcription.program, starting_point(transcription, response))
    return Shot(partition, transcription, at) if np.isfinite(at.values).all() else None


def partitioned(model: Model) -> list[Unknown]:
    """Return the controls that live on a partition. A held one has its own."""
    return [u for u in model.declared if model.is_steering(u) and not u.hold]


def _inputs(model: Model, partition: Mesh, source: Trajectory) -> Inputs:
    other, nodes = replaying(source, feasible=False).source, partition.rule(gauss_rule).points
    nodal = {
        u: np.clip(source.sample(u, VALUE, nodes), u.lower, u.upper) for u in partitioned(model)
    }

    def supply(unknown: Unknown, operator: Operator, points: Points) -> np.ndarray | None:
        if unknown in nodal:
            return partition.values(points) @ nodal[unknown]
        return other(unknown, operator, points)

    return Inputs(source=supply, breaks=(*partition.edges.left.tolist(), *model.hold_edges))

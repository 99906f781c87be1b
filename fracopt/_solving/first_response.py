"""The response of the dynamics to the guessed controls: a start, a mesh, and evidence.

Linearised about a constant, nonlinear dynamics such as an epidemic's can grow so fast that a
solver never recovers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import casadi as ca
import numpy as np

from .._caching import cached_property
from .._diagnosis.breakdown import breakdown
from .._discretisation.mesh import Mesh
from .._discretisation.points import Points
from .._discretisation.spectral import SpectralScheme
from .._errors import ModelError, SolveError
from .._marching.dynamics import Dynamics, dynamics_of
from .._marching.inputs import Inputs
from .._marching.response import Proceed, Response, rough_response
from .._modelling.terms import Unknown
from .._operator import VALUE, Operator
from .._results.answer import Answer
from .._results.marched import marched_answer
from .._results.solution import solution_of
from .._results.violations import violations
from .._transcription.guess import Guess
from .._transcription.model import Model
from .._transcription.row import Row
from .._transcription.trajectory import Trajectory
from .monitor import Monitor
from .starting_points import Origin

March = Callable[[Dynamics, Proceed], Response]
#: The first mesh needs only to see the motion. After a failure, it must follow it more closely.
ROUGH, CLOSE = partial(rough_response, 6, 1e-3), partial(rough_response, 8, 1e-7)
# A response that needs more steps than this chatters, and is no guide.
_MOST_STEPS = 5000
# A response that still grows by this factor after this share of the horizon has run away, and must
# be held back by the controls. It is then a poor start.
_RUNAWAY, _EARLY = 1e4, 0.5
# A response obeys a limit if it passes it by less than this share of the largest state.
_WITHIN = 1e-9


def response_to(
    model: Model, inputs: Inputs, monitor: Monitor, march: March = ROUGH
) -> Trajectory | None:
    """Return the response, or None if the equations cannot be marched to the end."""
    steps = iter(range(_MOST_STEPS, -1, -1))
    try:
        dynamics = dynamics_of(model, inputs)
        if not dynamics.orders.any() and not dynamics.model.auxiliary:
            return None
        response = march(dynamics, lambda share: monitor.marching(share) and next(steps) > 0)
    except ModelError:  # If the model is at fault, and not only acausal, the solve will say so.
        return None
    return None if response.obstacle else response.trajectory


def mesh_of(response: Trajectory) -> Mesh:
    assert isinstance(response.layout.scheme, SpectralScheme)
    return response.layout.scheme.mesh


class FirstResponse:
    """It is simulated when it is first needed, by the first of `marches` that succeeds."""

    def __init__(
        self,
        model: Model,
        monitor: Monitor,
        marches: Sequence[March] = (ROUGH, CLOSE),
    ) -> None:
        self.model, self.monitor, self.marches = model, monitor, marches

    def _guessed(self, unknown: Unknown, operator: Operator, points: Points) -> np.ndarray:
        return Guess(unknown, self.model).sample(operator, points)

    def refuse_if_endless(self) -> None:
        """Raise SolveError if it moves too fast for any mesh that there is room for."""
        try:
            dynamics = dynamics_of(self.model, Inputs(source=self._guessed))
            response = ROUGH(dynamics, self.monitor.marching)
        except ModelError:
            return
        if response.obstacle == "endless":
            cause, part = breakdown(dynamics, response), marched_answer(response, 0.0)
            text = f"the data change too fast for any mesh. With the guesses, {cause}"
            raise SolveError(text, solution_of(part))

    @cached_property
    def trajectory(self) -> Trajectory | None:
        inputs, marches = Inputs(source=self._guessed), self.marches if self.model.equations else ()
        return next(
            filter(None, (response_to(self.model, inputs, self.monitor, m) for m in marches)), None
        )

    @property
    def known_trajectory(self) -> Trajectory | None:
        """The response, if something has needed it already."""
        return vars(self).get("trajectory")

    def origins(self, earlier: Answer | None = None) -> Iterator[Origin]:
        """Yield the origins of starts, the most promising first."""
        if earlier is not None:
            yield earlier
        leads = self._is_promising()
        if leads:
            yield self.trajectory
        yield None
        if not leads and not self.is_linear and self.trajectory:
            yield self.trajectory

    @cached_property
    def is_linear(self) -> bool:
        """Any start serves linear dynamics."""
        return all(map(_is_linear, self.model.equations))

    def _is_promising(self) -> bool:
        return not (self.is_beside_the_point or self.trajectory is None or self.is_wild)

    @cached_property
    def is_beside_the_point(self) -> bool:
        """Whether the user drew the states, or they must reach ends that it knows nothing of."""
        states = [unknown for unknown in self.model.declared if unknown.kind == "state"]
        is_drawn = all(self.model.guess_of(state) is not None for state in states)
        return is_drawn or any("final" in state.ends for state in states)

    @cached_property
    def is_wild(self) -> bool:
        """Whether it runs away. The controls must then tame it, so it is no guide."""
        early, late = self._sizes(_EARLY), self._sizes(1.0)
        return bool((late > _RUNAWAY * early + _WITHIN * late.max()).any())

    def _sizes(self, share: float) -> np.ndarray:
        """The largest size of each marched function, up to a share of the horizon."""
        assert self.trajectory is not None
        edges = self.trajectory.layout.scheme.breaks
        points = Points.of(share * np.union1d(edges.left, np.linspace(0, 1, 21)))
        marched = self.trajectory.layout.spaces
        return np.array([abs(self.trajectory.sample(u, VALUE, points)).max() for u in marched])

    @cached_property
    def is_feasible(self) -> bool:
        """Whether it obeys every constraint, which shows that the problem is feasible."""
        if self.trajectory is None:
            return False
        marched = {row.name for row in self.trajectory.layout.model.equations}
        misses = violations(self.trajectory, project=False)
        slack = _WITHIN * self._sizes(1.0).max()
        return all(miss <= slack for name, miss in misses.items() if name not in marched)


def _is_linear(row: Row) -> bool:
    assert row.path is not None
    symbols = [term.symbol for term in row.path.terms if not term.is_data]
    return bool(ca.is_linear(row.path.sx, ca.vcat(symbols))) if symbols else True

"""One experiment simulated at trial values, and the derivatives of what it predicts."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._caching import cached_property
from .._discretisation.points import Points
from .._discretisation.spectral import Spectral
from .._driver.computing import Method
from .._driver.responding import respond
from .._driver.simulate import dynamics_for
from .._errors import FracoptError
from .._marching.dynamics import Dynamics
from .._marching.frame import Frame
from .._marching.march import March, Path
from .._marching.response import Response, nodes_for, response_of
from .._marching.stops import stops_of
from .._marching.system import MarchedSystem
from .._marching.variation import Variant, varied
from .._modelling.formula import Formula
from .._modelling.statement import Statement
from .._modelling.written import Delay, Ordered
from .._solving.monitor import Monitor, Overdue
from .._transcription.trajectory import Trajectory
from .experiments import Experiment
from .unknowns import Sought

#: Steps, each with the weight of its value in a first derivative.
Stencil = list[tuple[float, float]]
#: The local tolerance of the marches that find the way to the minimum.
ROUGH = 1e-4
# The relative step of a difference, which leaves ten digits. A number near 0 counts as this share
# of its guess.
_STEP, _LEAST_SIZE = 1e-5, 1e-3
# A trial whose march has this many times the pieces of the last one is too wild to be worth it.
_WILD, _FEW_PIECES = 20, 100


@dataclass(frozen=True, eq=False)
class Setting:
    """What all trials share. `tolerance` is the local one of their marches."""

    written: Statement
    method: Method
    tolerance: float
    monitor: Monitor


def _stencil(number: Sought, value: float, share: float, is_rough: bool = False) -> Stencil:
    """Central differences, or one-sided ones of the same order next to a bound.

    A rough march needs only a forward difference.
    """
    step = share * max(abs(value), _LEAST_SIZE * (abs(number.start) or 1.0))
    step = min(step, (number.upper - number.lower) / 4)
    if is_rough and value + step < number.upper:
        return [(0.0, -1 / step), (step, 1 / step)]
    if number.lower < value - step and value + step < number.upper:
        return [(step, 0.5 / step), (-step, -0.5 / step)]
    step *= 1 if value - step <= number.lower else -1
    return [(0.0, -1.5 / step), (step, 2 / step), (2 * step, -0.5 / step)]


class Trial:
    """`response.obstacle` is set if the equations could not be followed to the end."""

    def __init__(
        self,
        setting: Setting,
        experiment: Experiment,
        values: Mapping[Sought, float],
        earlier: Path | None = None,
    ) -> None:
        self.setting, self.experiment, self.values = setting, experiment, values
        self.dynamics = self._dynamics(values)
        self.march: March | None = None
        if isinstance(setting.method, Spectral) and self.dynamics.unknowns:
            self.response = self._marched(earlier)
        else:
            self.response = respond(self.dynamics, setting.method, setting.monitor)

    def _dynamics(self, values: Mapping[Sought, float]) -> Dynamics:
        inputs = {number.name: value for number, value in values.items()} | self.experiment.inputs
        return dynamics_for(self.setting.written, inputs, self.experiment.parameters)

    def _marched(self, earlier: Path | None) -> Response:
        tolerance, monitor = self.setting.tolerance, self.setting.monitor
        self.march = march = March(
            MarchedSystem(self.dynamics), nodes_for(tolerance), tolerance, earlier
        )
        march.steps, self._stops = [], stops_of(self.dynamics)
        most = np.inf if earlier is None else _WILD * max(len(earlier.edges), _FEW_PIECES)
        march.run(self._stops, lambda at: monitor.marching(at) and len(march.path.edges) < most)
        return response_of(self.dynamics, march.path)

    @cached_property
    def _frame(self) -> Frame:
        return Frame.of(self.response.trajectory, self._stops.breaks, self.setting.tolerance)

    @cached_property
    def points(self) -> Points:
        """The experiment's times."""
        return self.response.trajectory.points(self.experiment.t)

    def sample(self, written: Formula, points: Points) -> np.ndarray:
        formula = self.dynamics.model.statement.for_sampling(written)
        if self.march is None:
            return self.response.trajectory.evaluate(formula, points)
        return self._frame.sample(self.response.trajectory, formula, points)

    def derivatives(self, formulas: Sequence[Formula], points: Points) -> np.ndarray:
        """Return those of formulas in each of its numbers, as (formulas, points, numbers)."""
        found = np.zeros((len(formulas), len(points), len(self.values)))
        shapes = any(isinstance(t, Ordered | Delay) for f in formulas for t in f.all_terms())
        is_smooth = self.march is not None and not self.march.path.has_jumps
        neighbours = self._neighbours(shapes) if is_smooth else self._resimulated
        for j, weight, sample in neighbours:
            for own, formula in zip(found, formulas):
                own[:, j] += weight * sample(formula, points)
        return found

    @cached_property
    def _resimulated(self) -> list[tuple[int, float, Callable[..., np.ndarray]]]:
        """A grid is simply run again. So is a march whose rates jump, by a step above its error."""
        found, share = [], _STEP if self.march is None else np.cbrt(self.march.tolerance)
        for j, (number, value) in enumerate(self.values.items()):
            for step, weight in _stencil(number, value, share):
                trial = Trial(self.setting, self.experiment, {**self.values, number: value + step})
                if trial.response.obstacle == "stopped" and self.setting.monitor.halt:
                    raise Overdue
                if trial.response.obstacle:
                    raise FracoptError(
                        f"the model breaks down right next to {number.label}={value:g}."
                    )
                found.append((j, weight, trial.sample))
        return found  # type: ignore[return-value]

    def _neighbours(self, rebinds: bool) -> list[tuple[int, float, Callable[..., np.ndarray]]]:
        assert self.march is not None
        is_rough, variants = self.march.tolerance >= ROUGH, []
        for j, (number, value) in enumerate(self.values.items()):
            for step, weight in _stencil(number, value, _STEP, is_rough):
                own = self.dynamics, self._frame
                own = self._variant(number, value + step, rebinds) if step else own
                variants.append(Variant(j, step, weight, *own))
        pairs = zip(variants, varied(self.march, self._frame, variants))
        return [(own.cause, own.weight, _sampler(own.frame, moved)) for own, moved in pairs]

    def _variant(self, number: Sought, value: float, rebinds: bool) -> tuple[Dynamics, Frame]:
        """A variable that only stands in formulas needs no new model."""
        dynamics, statement = self.dynamics, self.dynamics.model.statement
        unknown, has_breaks = statement.named[number.name], self._frame.breaks.size > 2
        assert statement.binding is not None
        is_plain = unknown.kind == "variable" and number.name not in statement.binding.frozen
        has_starts = all("initial" in u.ends for u, own in dynamics.starts.items() if own)
        if is_plain and has_starts and not (rebinds or has_breaks or dynamics.model.auxiliary):
            is_given = number.name in self.experiment.inputs
            numbers = dynamics.numbers if is_given else dynamics.numbers | {unknown: value}
            return replace(dynamics, numbers=numbers), self._frame
        changed = self._dynamics({**self.values, number: value})
        return changed, self._frame.moved(stops_of(changed).breaks) if has_breaks else self._frame


def _sampler(frame: Frame, trajectory: Trajectory) -> Callable[..., np.ndarray]:
    statement = trajectory.layout.model.statement
    return lambda written, at: frame.sample(trajectory, statement.for_sampling(written), at)

"""A model simulated at trial values of its numbers, and at values right next to those."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._caching import cached_property
from .._discretisation.spectral import Spectral
from .._errors import FracoptError
from .._marching.dynamics import Dynamics
from .._marching.frame import Frame
from .._marching.levels import affordable_levels, strided_response
from .._marching.march import March, Path
from .._marching.response import Response, nodes_for, response_of
from .._marching.stops import stops_of
from .._marching.strides import can_stride
from .._marching.system import MarchedSystem
from .._marching.variation import Variant, varied
from .._modelling.formula import Formula
from .._modelling.statement import Statement
from .._modelling.written import Delay, Ordered
from .._solving.monitor import Monitor, Overdue
from .._transcription.trajectory import Trajectory
from .computing import Method
from .responding import respond
from .simulate import dynamics_for

#: Steps, each with the weight of its value in a first derivative.
Stencil = list[tuple[float, float]]
#: The local tolerance of the marches that find the way to the minimum.
ROUGH = 1e-4
# The relative step of a difference, which leaves ten digits. A number near 0 counts as this share
# of its guess.
_STEP, _LEAST_SIZE = 1e-5, 1e-3
# A trial whose march has this many times the pieces of the last one is too wild to be worth it.
_WILD, _FEW_PIECES = 20, 100


@dataclass(frozen=True)
class Sought:
    """`name` is that of the unknown. It belongs to one `experiment`, or to all."""

    label: str
    name: str
    start: float
    lower: float
    upper: float
    experiment: int | None = None
    #: Its size, if a start near 0 has turned out to say nothing of that.
    size: float | None = None

    def size_at(self, value: float) -> float:
        return max(abs(value), self.size or _LEAST_SIZE * (abs(self.start) or 1.0))


class Neighbour(NamedTuple):
    """A trajectory with number `cause` moved a little. It has this `weight` in a derivative."""

    cause: int
    weight: float
    trajectory: Trajectory
    frame: Frame | None


@dataclass(frozen=True, eq=False)
class Setting:
    """What all trials share. `tolerance` is the local one of their marches.

    `level` is that of a march by strides. Without one, every march is adaptive.
    """

    written: Statement
    method: Method
    tolerance: float
    monitor: Monitor
    level: int | None = None


def _stencil(number: Sought, value: float, share: float, is_rough: bool = False) -> Stencil:
    """Central differences, or one-sided ones of the same order next to a bound.

    A rough march needs only a forward difference.
    """
    step = share * number.size_at(value)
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
        inputs: Mapping[str, Any],
        parameters: Mapping[str, float],
        values: Mapping[Sought, float],
        earlier: Path | None = None,
    ) -> None:
        self.setting, self.inputs, self.parameters, self.values = (
            setting,
            inputs,
            parameters,
            values,
        )
        self.dynamics = self._dynamics(values)
        self.march: March | None = None
        #: How many levels there are, if it was marched by strides.
        self.levels = 0
        if isinstance(setting.method, Spectral) and self.dynamics.unknowns:
            self.response = self._marched(earlier)
        else:
            self.response = respond(self.dynamics, setting.method, setting.monitor)

    def _dynamics(self, values: Mapping[Sought, float]) -> Dynamics:
        inputs = {number.name: value for number, value in values.items()} | dict(self.inputs)
        return dynamics_for(self.setting.written, inputs, self.parameters)

    def _marched(self, earlier: Path | None) -> Response:
        tolerance, monitor = self.setting.tolerance, self.setting.monitor
        system, self._stops = MarchedSystem(self.dynamics), stops_of(self.dynamics)
        if self.setting.level is not None and can_stride(system, self._stops):
            self.levels = affordable_levels(system, self._stops)
            level = min(self.setting.level, self.levels - 1)
            return strided_response(system, self._stops, level, monitor.marching)
        self.march = march = March(system, nodes_for(tolerance), tolerance, earlier)
        march.steps = []
        most = np.inf if earlier is None else _WILD * max(len(earlier.edges), _FEW_PIECES)
        march.run(self._stops, lambda at: monitor.marching(at) and len(march.path.edges) < most)
        return response_of(self.dynamics, march.path)

    @cached_property
    def frame(self) -> Frame | None:
        """Only an adaptive march has one."""
        if self.march is None:
            return None
        return Frame.of(self.response.trajectory, self._stops.breaks, self.setting.tolerance)

    def neighbours(self, formulas: Sequence[Formula]) -> list[Neighbour]:
        """Return those whose weighted sums are the derivatives of these written formulas."""
        shapes = any(isinstance(t, Ordered | Delay) for f in formulas for t in f.all_terms())
        is_smooth = self.march is not None and self.march.is_smooth
        return self._varied(shapes) if is_smooth else self._resimulated

    @cached_property
    def _resimulated(self) -> list[Neighbour]:
        """A fixed mesh is run again. So is a march whose rates jump, by a step above its error."""
        found, share = [], _STEP if self.march is None else np.cbrt(self.march.tolerance)
        for j, (number, value) in enumerate(self.values.items()):
            for step, weight in _stencil(number, value, share, is_rough=self.levels > 0):
                values = {**self.values, number: value + step}
                trial = Trial(self.setting, self.inputs, self.parameters, values) if step else self
                if trial.response.obstacle == "stopped" and self.setting.monitor.halt:
                    raise Overdue
                if trial.response.obstacle:
                    raise FracoptError(
                        f"the model breaks down right next to {number.label}={value:g}."
                    )
                found.append(Neighbour(j, weight, trial.response.trajectory, trial.frame))
        return found

    def _varied(self, rebinds: bool) -> list[Neighbour]:
        assert self.march is not None and self.frame is not None
        is_rough, variants, frame = self.march.tolerance >= ROUGH, [], self.frame
        for j, (number, value) in enumerate(self.values.items()):
            for step, weight in _stencil(number, value, _STEP, is_rough):
                own = self.dynamics, frame
                own = self._variant(number, value + step, frame, rebinds) if step else own
                variants.append(Variant(j, step, weight, *own))
        paths = varied(self.march, frame, variants)
        return [
            Neighbour(v.cause, v.weight, path if v.step else self.response.trajectory, v.frame)
            for v, path in zip(variants, paths)
        ]

    def _variant(
        self, number: Sought, value: float, frame: Frame, rebinds: bool
    ) -> tuple[Dynamics, Frame]:
        """A variable that only stands in formulas needs no new model."""
        dynamics, statement = self.dynamics, self.dynamics.model.statement
        unknown, has_breaks = statement.named[number.name], frame.breaks.size > 2
        assert statement.binding is not None
        is_plain = unknown.kind == "variable" and number.name not in statement.binding.frozen
        has_starts = all("initial" in u.ends for u, own in dynamics.starts.items() if own)
        if is_plain and has_starts and not (rebinds or has_breaks or dynamics.model.auxiliary):
            is_given = number.name in self.inputs
            numbers = dynamics.numbers if is_given else dynamics.numbers | {unknown: value}
            return replace(dynamics, numbers=numbers), frame
        changed = self._dynamics({**self.values, number: value})
        return changed, frame.moved(stops_of(changed).breaks) if has_breaks else frame

"""A controller's work between two calls: its models, and how fine their meshes must be."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import NamedTuple

from .._binding.bind import written_terms
from .._errors import SolveError
from .._modelling.statement import Statement
from .._modelling.written import Ordered
from .._solving.monitor import Monitor
from .._transcription.model import Model
from .checks import check_orders, first_model
from .hindsight import Hindsight
from .memory import Channels
from .meshes import RUNGS, graded
from .plan import WindowPlan
from .planner import Planner
from .present import Holder, Present
from .window import Setup

#: The first move's default error, as a share of its range, and the least that is aimed at.
TOLERANCE, _TIGHTEST = 1e-4, 1e-7
# A mesh is compared with the next again once a plan is this many times as rough as any that passed.
_ROUGHER = 2.0
# It is compared with the one below once a plan is this much smoother than any that needed it.
_SMOOTHER = 10.0
# The past step costs little, and its errors stay. So its mesh is this many rungs finer.
_FINER = 2
# A step's pieces in the memory, and their coefficients: by default, and for a tighter tolerance.
_USUAL_MEMORY, _CLOSE_MEMORY = (4, 7), (9, 11)


class Fineness(NamedTuple):
    """The rung of the plans' mesh, and what is known of it."""

    level: int = 0
    #: The roughest plan that it has passed with, and the smoothest that needed it.
    passed: float = -1.0
    needed: float = 0.0
    #: By how much the next rung changed a move, when they were last compared.
    miss: float = 0.0


class Engine:
    def __init__(self, written: Statement, step: float, shrinks: bool, tol: float) -> None:
        pieces, count = _USUAL_MEMORY if tol >= TOLERANCE else _CLOSE_MEMORY
        channels = Channels(step, tuple((1 - graded(pieces))[::-1].tolist()), count)
        self.setup, self.tol = Setup(written, step, shrinks, channels), max(tol, _TIGHTEST)
        has_varying_order = any(
            isinstance(t, Ordered) and t.order.varies for t in written_terms(written)
        )
        #: Whether one program serves every step.
        self.is_reused = not (shrinks or has_varying_order)
        self.fineness = Fineness()
        #: Where the next plan starts from.
        self.warm: WindowPlan | None = None
        self._planner: Planner | None = None
        self._hindsight: tuple[object, Hindsight] | None = None
        self._first: tuple[object, Model] | None = None

    def first_model(self, values: Mapping[str, float]) -> Model:
        if self._first is None or self._first[0] != values:
            setup = self.setup
            self._first = (
                dict(values),
                first_model(setup.written, values, setup.step, setup.shrinks),
            )
        return self._first[1]

    def planner(self, present: Present) -> Planner:
        """Return the model for a present. A parameter that shapes it calls for a new one."""
        known = self._planner
        if known is not None and self._serves(known.model, known.holder.present, present):
            return known
        check_orders(self.first_model(present.values))
        if not present.count:
            self.setup.channels.named.clear()
        self._planner = Planner(self.setup, present, self.tol, self.is_reused)
        return self._planner

    def _serves(self, model: Model, last: Present, present: Present) -> bool:
        statement = model.statement
        assert statement.binding is not None
        if not self.is_reused or present.values.keys() != statement.values.keys():
            return last is present
        # The states that the library adds get their first values only when a model is bound.
        if not present.count and len(statement.shown) < len(statement.unknowns):
            return last is present
        shaping = (name for name in present.values if name in statement.binding.frozen)
        return all(present.values[name] == statement.values[name] for name in shaping)

    def plan(self, present: Present, monitor: Monitor) -> WindowPlan:
        """Return the plan, or raise SolveError."""
        planner = self.planner(present)
        self.warm = planner.plan(present, self.fineness.level, self.warm, monitor)
        with contextlib.suppress(SolveError):  # The plan stands, and is compared at the next step.
            self.warm, self.fineness = self._compared(planner, self.warm, monitor)
        return self.warm

    def _compared(
        self, planner: Planner, plan: WindowPlan, monitor: Monitor
    ) -> tuple[WindowPlan, Fineness]:
        """Go to another mesh, if the plan is of a kind that this one has not been tried with."""
        old, rough = self.fineness, max(plan.roughness(), self.tol**2)
        if rough > _ROUGHER * old.passed or not self.is_reused:
            plan, level, miss = planner.confirmed(plan, old.level, monitor)
            rough = max(plan.roughness(), self.tol**2)
            return plan, Fineness(level, rough, rough if level > old.level else old.needed, miss)
        if not old.level or _SMOOTHER * rough >= old.needed:
            return plan, old
        coarser = planner.plan(plan.present, old.level - 1, plan, monitor)
        if not planner.agree(coarser, plan):
            return plan, old._replace(needed=rough)
        rough = max(coarser.roughness(), self.tol**2)
        return coarser, Fineness(old.level - 1, rough, 2 * _SMOOTHER * rough)

    def advanced(
        self, before: Present, measured: Mapping[str, float], share: float
    ) -> Present | None:
        """Return the present a step later, or None if no disturbance explains the measurements."""
        t0, tf = self.setup.time(before.count), self.setup.time(before.count + 1)
        forecast = (self._planner or self.planner(before)).forecast
        level = min(self.fineness.level + _FINER + 2 * (self.tol < TOLERANCE), RUNGS - 1)
        key, known = (level, forecast.within(t0, tf)), self._hindsight
        if (
            known is None
            or known[0] != key
            or not self._serves(known[1].model, known[1].holder.present, before)
        ):
            holder = Holder(before, t0, tf, self.is_reused)
            self._hindsight = known = key, Hindsight(self.setup, holder, *key)
        return known[1].advanced(before, measured, share)

"""A plant that is marched while its inputs are being decided."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from .._binding.bind import Binder
from .._binding.data import ROUNDING
from .._binding.translation import Scope, Translation
from .._discretisation.points import point_at
from .._errors import ModelError
from .._marching.dynamics import dynamics_of
from .._marching.inputs import read_inputs
from .._marching.march import March
from .._marching.response import Response, close_tolerance, nodes_for, response_of
from .._marching.stops import Stops, stops_of
from .._marching.system import MarchedSystem
from .._modelling.declarations import residual_of
from .._modelling.formula import End, Formula, Term, constant, leaf
from .._modelling.sampling import evaluate, number_of
from .._modelling.statement import Statement
from .._modelling.terms import Applied, Signal
from .._modelling.written import Move
from .._transcription.lowering import lower

# A step may take this many pieces, beyond the usual limit of a whole march.
_PIECES_OF_A_STEP = 200


class _Lengthened(Translation):
    """The same equations, with `p.tf` at the end of the loop."""

    def replacement(self, term: Term) -> Formula | None:
        first = self.written.horizon
        if term is first.clocks["countdown"]:
            return -leaf(first.clocks["time"], first) + first.tf
        return constant(self.horizon.tf) if isinstance(term, End) else super().replacement(term)


class Plant:
    """`times` are those of the steps. `inputs` has a row of values for each control."""

    def __init__(
        self,
        written: Statement,
        values: Mapping[str, float],
        times: np.ndarray,
        until: float,
        tol: float,
    ) -> None:
        statement = _over(written, values, until)
        self.shares = np.round((times - times[0]) / (until - times[0]), 13)
        controls = [u for u in statement.shown if u.kind == "control"]
        self.inputs = {u.name: np.zeros(times.size) for u in controls}
        breaks = tuple(self.shares[1:].tolist())
        formulas = {u: leaf(Signal(u.name, partial(self._input, u.name), breaks)) for u in controls}
        inputs = replace(read_inputs(statement, {}), formulas=formulas)
        self.dynamics = dynamics_of(lower(statement, needs_objective=False), inputs)
        if not self.dynamics.unknowns:
            raise ModelError("the plant has no equation to follow. Add one with plant.subject_to.")
        self.march = March(
            MarchedSystem(self.dynamics), nodes_for(close_tolerance(tol)), close_tolerance(tol)
        )
        most = self.march.controller.most_pieces + _PIECES_OF_A_STEP * times.size
        self.march.controller = replace(self.march.controller, most_pieces=most)

    def _input(self, name: str, left: np.ndarray, _: np.ndarray) -> np.ndarray:
        return self.inputs[name][self.shares[1:].searchsorted(left + ROUNDING, "right")]

    def apply(self, step: int, inputs: Mapping[str, float]) -> None:
        for name, values in self.inputs.items():
            values[step:] = inputs[name]

    def state(self, name: str, step: int) -> float:
        """Return a state's value at the present step. An algebraic one has none at the first."""
        statement, dynamics = self.dynamics.model.statement, self.dynamics
        state, point = statement.named[name], point_at(float(self.shares[step]))
        if not (step or dynamics.model.is_differentiated(state) or state.start is not None):
            return np.nan
        if dynamics.events:
            dynamics.events.reach(float(self.shares[step]), self.march.value_of)

        def value_of(term: Term) -> object:
            if not isinstance(term, Applied):
                return dynamics.times(point).value(term)
            known = dynamics.numbers | (dynamics.events.levels if dynamics.events else {})
            return (
                known[term.unknown] if term.unknown in known else self.march.value_of(term.unknown)
            )

        return float(
            evaluate(statement.for_sampling(statement.written.named[name].formula()), value_of, 1)[
                0
            ]
        )

    def run(self, decide: Callable[[int], bool]) -> Response:
        """March to the end. `decide` is called at each step's time, and returns False to stop."""
        done = 1

        def proceed(position: float) -> bool:
            nonlocal done
            if done == self.shares.size or position < self.shares[done] - ROUNDING:
                return True
            done += 1
            return decide(done - 1)

        decide(0)
        return response_of(self.dynamics, self.march.run(self._stops(), proceed))

    def _stops(self) -> Stops:
        """The march must stop at each step, also where the inputs act only after a delay."""
        stops = stops_of(self.dynamics)
        following = stops.edges[stops.edges.searchsorted(self.shares - ROUNDING)]
        missing = self.shares[following > self.shares + ROUNDING]
        return replace(stops, edges=np.union1d(stops.edges, missing))


def _over(written: Statement, values: Mapping[str, float], until: float) -> Statement:
    """The plant up to the loop's end. Its objective is kept if it has a meaning there."""
    horizon = written.horizon.window(written.horizon.t0, until, written.horizon.past)
    paths = [c for c in written.constraints if residual_of(c).varies]
    jumps = [own for own in written.jumps if not own.at.is_data or number_of(own.at) <= until]
    plant = replace(
        written,
        constraints=paths,
        jumps=jumps,
        soft=[c for c in written.soft if residual_of(c).varies],
    )

    def bound(own: Statement) -> Statement:
        return Binder(_Lengthened(own, values, {}, Scope(marks_steps=False), horizon)).statement()

    if written.objective is not None and not any(
        isinstance(t, Move) for t in written.objective.all_terms()
    ):
        with contextlib.suppress(ModelError):
            return bound(plant)
    return bound(replace(plant, objective=None))

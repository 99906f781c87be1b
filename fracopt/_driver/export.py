"""The discrete problem in CasADi's and Pyomo's own forms, and the way back to a Solution."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from .._binding.bind import bind_for_export
from .._binding.parameters import read_parameters
from .._diagnosis.failure import describe_failure
from .._discretisation.grunwald import GrunwaldLetnikov
from .._discretisation.spectral import Spectral, SpectralScheme
from .._errors import ModelError, SolveError
from .._lock import SOLVER_LOCK
from .._modelling.expression import unknown_of
from .._modelling.problem import Problem, statement_of
from .._operator import VALUE
from .._outcome import Settings
from .._results.answer import Answer
from .._results.solution import Solution, answer_of, solution_of
from .._results.stats import Stats
from .._solvers.registry import check_options
from .._solving.first_response import FirstResponse
from .._solving.fixed_grid import assembled_form, on_grid
from .._solving.one_mesh import package
from .._solving.starting_points import StartingPoint, starts
from .._transcription.lifting import Lifted, lift
from .._transcription.lowering import lower
from .._transcription.nlp import Nlp, to_dm
from .._transcription.program import Evaluation, Iterate
from .._transcription.scaling import Scaling, scale, update
from .._transcription.transcribe import Transcription
from .computing import Method, check_compress, check_method, computing
from .solve import solve
from .timed import without_marks


@dataclass(frozen=True, eq=False)
class _Export:
    """An unscaled program, as it was handed out."""

    transcription: Transcription
    nlp: Nlp
    lifted: Lifted | None
    magnitudes: dict[int, float]

    @classmethod
    def of(
        cls, p: Problem, method: Method | None, backend: str, compress: bool, parameters: Any
    ) -> _Export:
        method = check_method(method)
        check_compress(method, compress)
        # Only a solve can choose a spectral mesh.
        solved = (
            answer_of(solve(p, method, parameters=parameters))
            if isinstance(method, Spectral)
            else None
        )
        with computing() as monitor:
            written = statement_of(p)
            model = lower(bind_for_export(written, read_parameters(written, parameters)))
            without_marks(model, "an exported program", "Make the time a parameter.")

            def begin(transcription: Transcription) -> tuple[Transcription, StartingPoint]:
                origins = FirstResponse(model, monitor).origins(solved)
                return transcription, next(starts(transcription, origins))

            if isinstance(method, Spectral):
                assert solved is not None
                used = solved.trajectory.layout.scheme
                assert isinstance(used, SpectralScheme)
                scheme = SpectralScheme(
                    used.mesh, model.sides, watched=used.watched, cuts=used.cuts
                )
                transcription, start = begin(Transcription(model, scheme))
            else:
                transcription, start = on_grid(
                    model, method, assembled_form(method, compress), backend, begin
                )
        compress = compress and isinstance(method, GrunwaldLetnikov)
        at, magnitudes = start.at, start.magnitudes
        nlp = Nlp(at.program, Scaling.identity(at.program), at.c)
        if not compress and backend == "casadi":
            return cls(transcription, nlp, None, magnitudes)
        lifted = lift(nlp, compress, scaled=False)
        return cls(transcription, lifted.nlp, lifted, magnitudes)

    @property
    def parameters(self) -> dict[str, int]:
        """The column that holds each parameter, where one can."""
        names, columns = self.transcription.model.statement.parameters, self.transcription.columns
        return {u.name: span.entries.start for u, span in columns.items() if u.name in names}

    def answer(self, iterate: Iterate, backend: str) -> Answer:
        """Return the answer at a point, which need not obey the exported limits any more."""
        iterate = self.lifted.restrict(iterate) if self.lifted else iterate
        at = Evaluation(self.transcription.program, iterate.c)
        scaling = scale(at, update(self.magnitudes, at))
        stats = Stats(solver="external", backend=backend, route="solved by the user", message="")
        stats.update(
            iterations=None,
            polish_steps=0,
            solve_seconds=0.0,
            levels=1,
            rescued=False,
            form="exported",
        )
        stats.update(variables=self.nlp.start.size, constraints=self.nlp.row_scale.size)
        stats["kernel_error"] = self.lifted.kernel_error if self.lifted else None
        answer = package(self.transcription, iterate, "external", stats, scaling)
        return replace(answer, is_exported=True)


class CasadiProgram(dict[str, Any]):
    """The dict {"x", "f", "g"} that ``casadi.nlpsol`` takes. A maximum has f negated.

    Attributes
    ----------
    arguments : dict
        x0, lbx, ubx, lbg and ubg, and p if there are parameters, for the call of the solver.
    parameters : list of str
        The names of the entries of "p".
    """

    def __init__(self, export: _Export) -> None:
        self.parameters, self._columns = list(export.parameters), list(export.parameters.values())
        super().__init__(export.nlp.symbolic(self._columns))
        self._export, self._x, limits = export, self["x"], export.nlp.limits
        self.arguments = {"x0": export.nlp.start, "lbx": limits.lower, "ubx": limits.upper}
        self.arguments |= {"lbg": limits.row_lower, "ubg": limits.row_upper}
        self.arguments |= {"p": export.nlp.c[self._columns]} if self.parameters else {}

    def sample(self, unknown: Any) -> ca.MX:
        """Return an unknown at the output times as an MX, to build further constraints from."""
        transcription, written = self._export.transcription, unknown_of(unknown)
        statement = transcription.model.statement
        declared = statement.named[written.name] if written in statement.written.unknowns else None
        if declared is None:
            raise ModelError(f"expected an unknown of the exported problem, got {unknown!r:.80}.")
        own = self._export.nlp.symbolic_point(self._x)[transcription.columns[declared].entries]
        space = transcription.spaces.get(declared)
        if space is None:
            return own
        return ca.mtimes(to_dm(space.map(VALUE, transcription.scheme.output).matrix), own)

    def solution(self, result: dict[str, Any]) -> Solution:
        """Return the Solution for what the solver returned. Its status is "external".

        Variables and constraints that you added must come after the exported ones. The parameters
        are read from `arguments`.
        """
        n, m = self._export.nlp.start.size, self._export.nlp.row_scale.size
        x, y, z = (np.array(result[key].nonzeros()) for key in ("x", "lam_g", "lam_x"))
        nlp = self._export.nlp
        iterate = replace(nlp.unscale(x[:n], y[:m], z[:n]), c=nlp.point(x[:n]))
        iterate.c[self._columns] = np.ravel(self.arguments.get("p", []))
        return solution_of(self._export.answer(iterate, "casadi"))


def to_casadi(
    p: Problem, method: Method | None = None, *, compress: bool = False, parameters: Any = None
) -> CasadiProgram:
    """Return the discrete problem as a symbolic, unscaled NLP.

    With `GrunwaldLetnikov`, the variables are the free nodal values: the paper's x_1..x_(n-1).
    With `Spectral`, the problem is solved first, to choose the mesh.

    Examples
    --------
    >>> import casadi, fracopt as fo
    >>> nlp = fo.to_casadi(fo.models.build("paper_1"), fo.GrunwaldLetnikov(4))
    >>> quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    >>> solver = casadi.nlpsol("solver", "ipopt", nlp, quiet)
    >>> round(nlp.solution(solver(**nlp.arguments)).errors()["x"], 4)
    0.0264
    """
    with SOLVER_LOCK:
        return CasadiProgram(_Export.of(p, method, "casadi", compress, parameters))


@dataclass(frozen=True, eq=False)
class _Link:
    """Where a Pyomo model keeps its columns and rows: (component name, index) or None."""

    export: _Export
    variables: list[Any]
    constraints: list[Any]

    def __deepcopy__(self, memo: Any) -> _Link:
        return self  # A clone of the model has the same names.


def to_pyomo(
    p: Problem, method: Method | None = None, *, compress: bool = False, parameters: Any = None
) -> Any:
    """Return the discrete problem as an unscaled ``pyomo.environ.ConcreteModel``.

    Components have the names of the unknowns and constraints, and are indexed by node: ``m.x[i]``
    is the state at the time ``m.t[i]``. A sum that is used nonlinearly is a variable of its own,
    such as ``caputo(x, 0.5)``. With `Spectral`, the problem is solved first, to choose the mesh.
    `from_pyomo` leads back to a Solution.
    """
    from .._solvers.pyomo.model import PyomoProgram

    with SOLVER_LOCK:
        export = _Export.of(p, method, "pyomo", compress, parameters)
        built = PyomoProgram(
            export.nlp,
            export.transcription.model.statement.sense,
            _views(export),
            export.parameters.values(),
        )
    places = (
        [
            None if c is None else (built.names[id(c.parent_component())], c.index())
            for c in components
        ]
        for components in (built.variables, built.constraints)
    )
    built.model.fracopt_link = _Link(export, *places)
    return built.model


def _views(export: _Export) -> dict[str, tuple[int, Any, int, np.ndarray]]:
    """Time, and each state that is not held by its values: first index, matrix, column, offset."""
    transcription = export.transcription
    scheme, model = transcription.scheme, transcription.model
    points, first = (scheme.output, 0) if scheme.is_grid else (scheme.nodes.points, scheme.first)
    t0, tf = model.horizon.t0, model.horizon.tf
    views = {"t": (first, np.zeros((len(points), 0)), 0, t0 * points.right + tf * points.left)}
    if model.final_time:
        column = transcription.columns[model.final_time].entries.start
        views["t"] = first, points.left[:, None], column, t0 * points.right
    for unknown, space in transcription.spaces.items():
        if space.value_points is None:
            column = transcription.columns[unknown].entries.start
            matrix = space.map(VALUE, points).matrix
            views[unknown.name] = first, matrix, column, np.zeros(len(points))
    return views


def from_pyomo(model: Any) -> Solution:
    """Return the Solution at the current values of a model from `to_pyomo`, or of its clone.

    Its status is "external": check your solver's own. Its objective is the problem's, even if
    you changed the model's. Bounds and fixed values are the model's, and a constraint that you
    deactivated has the multiplier 0.
    """
    from .._solvers.pyomo.reading import PyomoReading

    link = _link_of(model)

    def find(place: Any) -> Any:
        component = None if place is None else model.component(place[0])
        return component[place[1]] if component is not None and place[1] in component else None

    variables, constraints = list(map(find, link.variables)), list(map(find, link.constraints))
    reading = PyomoReading(link.export.nlp, model, variables, constraints)
    answer = link.export.answer(reading.iterate(), "pyomo")
    answer.stats["constraint_violation"] = reading.violation()
    return solution_of(answer)


def solve_pyomo(
    model: Any, *, options: Mapping[str, Any] | None = None, verbose: bool = False
) -> Solution:
    """Solve a model from `to_pyomo`, with all that you added to it, by the bundled IPOPT.

    It needs no solver executable. The model gets the values and the duals. Unlike `solve`, it
    neither scales the model nor polishes the answer.

    Raises
    ------
    SolveError
        Unless IPOPT reports an optimum.
    """
    from .._solvers.pyomo.adapter import solve_in_place

    _link_of(model)
    with SOLVER_LOCK:
        check_options("casadi", "ipopt", options or {})
        began = time.perf_counter()
        outcome = solve_in_place(model, Settings(options or {}, verbose))
        seconds = time.perf_counter() - began
    solution = replace(answer_of(from_pyomo(model)), status=outcome.status)
    solution.stats.update(solver="ipopt", route=outcome.route, message=outcome.message)
    solution.stats.update(iterations=outcome.iterations, solve_seconds=seconds)
    if outcome.status != "optimal":
        raise SolveError(describe_failure(solution), solution_of(solution))
    return solution_of(solution)


def _link_of(model: Any) -> _Link:
    link = getattr(model, "fracopt_link", None)
    if not isinstance(link, _Link):
        raise ModelError(f"expected a model that fo.to_pyomo made, got {model!r:.80}.")
    return link

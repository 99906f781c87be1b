"""Every back end and solver gives the same answer to the same discrete problem."""

from functools import cache

import casadi as ca
import numpy as np
import pytest
from declared import TEXTBOOK, names
from oracles import needs_cyipopt, needs_highs, needs_pounce

import fracopt as fo

# An odd grid keeps the bang-bang switch off a node, where the control would not be unique.
GRID = fo.GrunwaldLetnikov(31)
CONVEX = ["paper_1", "paper_2", "obstacle", "regulator", "isoperimetric", "bang_bang"]
needs_uno = pytest.mark.skipif(
    "Nlpsol::uno" not in ca.CasadiMeta.plugins(), reason="needs CasADi 3.8"
)


def cases(backend, solver, problems=None, marks=()):
    return [pytest.param(backend, solver, name, marks=marks) for name in problems or TEXTBOOK]


@cache
def reference(name, method):
    return fo.solve(fo.models.build(name), method, solver="ipopt")


def assert_same(found, expected, p, tolerance=1e-6):
    assert found.objective == pytest.approx(expected.objective, rel=tolerance, abs=1e-9)
    t = expected.t * min(1, found.t[-1] / expected.t[-1])
    for name in names(p, "state"):
        np.testing.assert_allclose(
            found.value(name, t), expected.value(name, t), tolerance, tolerance
        )
    for name in names(p):
        wanted = expected.multiplier(name, t)
        slack = 100 * tolerance * max(1, np.abs(wanted).max())
        np.testing.assert_allclose(found.multiplier(name, t), wanted, atol=slack)


@pytest.mark.parametrize(
    ("backend", "solver", "name"),
    [
        *cases("casadi", "ipopt"),
        *cases("casadi", "cyipopt", marks=needs_cyipopt),
        *cases("casadi", "sqpmethod", [*CONVEX, "minimum_time", "two_sided"]),
        *cases("casadi", "uno", marks=needs_uno),
        *cases("casadi", "trust-constr"),
        *cases("pyomo", "ipopt"),
        *cases("pyomo", "cyipopt", marks=needs_cyipopt),
        *cases("pyomo", "sqpmethod", ["obstacle"]),
        *cases("pyomo", "pounce", marks=needs_pounce),
        *cases("pyomo", "highs", CONVEX, marks=needs_highs),
    ],
)
def test_the_catalogue_agrees_with_casadis_ipopt(backend, solver, name, capfd):
    p = fo.models.build(name)
    sol = fo.solve(p, GRID, backend=backend, solver=solver, polish=False)
    assert sol.stats.polish_steps == 0
    assert (sol.stats.backend, sol.stats.solver) == (backend, solver)
    assert ("SolverFactory" in sol.stats.route) or solver not in ("pounce", "highs")
    assert_same(sol, reference(name, GRID), p)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("method", [fo.Trapezoidal(21, 2), fo.Spectral(1e-4)])
@pytest.mark.parametrize("name", TEXTBOOK)
def test_pyomo_serves_the_other_methods(name, method):
    p = fo.models.build(name)
    assert_same(fo.solve(p, method, backend="pyomo"), reference(name, method), p)


@pytest.mark.parametrize("solver", ["ipopt", pytest.param("pounce", marks=needs_pounce)])
def test_pyomo_has_every_function(solver):
    p = fo.Problem(0, 1)
    x = p.state("x", initial=0.2, final=0.4)
    smooth = [np.sin, np.cos, np.tan, np.arcsin, np.arccos, np.arctan, np.sinh, np.cosh, np.tanh]
    smooth += [np.exp, np.log, np.sqrt, np.log1p, np.expm1, np.reciprocal, np.arcsinh]
    cost = sum(f(x) for f in smooth) + np.hypot(x, 1) + np.arctan2(x, 1) + x**x + abs(x) ** 3
    cost += fo.maximum(x, 0.3) ** 2 * (x - 0.3) ** 2 + fo.minimum(x - 0.3, 0) ** 2 + fo.sign(x)
    cost += fo.where((x > 0.3) & (p.t > 0.1) | ~(x < 9), (x - 0.3) ** 2, 0)
    cost += fo.where(p.t > 0.5, fo.sqrt(p.t - 0.5) * x, 0)
    p.minimize(fo.integral(50 * fo.derivative(x) ** 2 + cost))
    found = fo.solve(p, GRID, backend="pyomo", solver=solver, polish=False)
    assert_same(found, fo.solve(p, GRID), p)


@needs_highs
def test_a_linear_solver_names_a_nonlinear_or_unbounded_problem_and_a_bad_option():
    route = {"backend": "pyomo", "solver": "highs"}
    with pytest.raises(fo.ModelError, match="not linear"):
        fo.solve(fo.models.build("paper_3"), GRID, **route)
    unbounded = fo.Problem(0, 1)
    unbounded.minimize(fo.integral(unbounded.control("u", upper=1)))
    with pytest.raises(fo.SolveError, match="appears unbounded"):
        fo.solve(unbounded, GRID, **route)
    with pytest.raises(fo.ModelError, match="time_limt"):
        fo.solve(fo.models.build("bang_bang"), GRID, **route, options={"time_limt": 1})


def test_a_missing_solver_comes_with_the_listed_advice(monkeypatch):
    monkeypatch.setitem(__import__("sys").modules, "cyipopt", None)
    listed = next(row for row in fo.solvers() if row["solver"] == "cyipopt")
    with pytest.raises(fo.ModelError, match="not installed") as caught:
        fo.solve(fo.models.build("paper_1"), GRID, solver="cyipopt")
    assert not listed["available"]
    assert listed["note"].removeprefix("to get it: ") in str(caught.value)


@needs_uno
def test_uno_takes_its_own_options_and_no_others():
    p = fo.models.build("paper_3")
    with pytest.raises(fo.ModelError, match="max_itr"):
        fo.solve(p, GRID, solver="uno", options={"max_itr": 1})
    with pytest.raises(fo.SolveError, match="iteration limit"):
        fo.solve(p, GRID, solver="uno", options={"max_iterations": 1, "preset": "filtersqp"})


@pytest.mark.parametrize("solver", ["ipopt", pytest.param("pounce", marks=needs_pounce)])
def test_a_condition_that_repeats_an_end_value_changes_nothing(solver):
    p = fo.models.build("regulator")
    p.subject_to(fo.at(p["x"], 0) == 1)
    found = fo.solve(p, GRID, backend="pyomo", solver=solver)
    assert found.objective == pytest.approx(reference("regulator", GRID).objective)

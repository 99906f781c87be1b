import io

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest
from declared import names
from oracles import needs_pounce
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

import fracopt as fo


def pounce():
    import pyomo_pounce  # noqa: F401

    return pyo.SolverFactory("pounce")


def test_components_have_the_users_names_and_node_numbers():
    model = fo.to_pyomo(fo.models.build("saturated_regulator"), fo.GrunwaldLetnikov(4))
    assert isinstance(model, pyo.ConcreteModel)
    assert (list(model.x), list(model.u), list(model.dynamics)) == (
        [0, 1, 2, 3, 4],
        *[[1, 2, 3, 4]] * 2,
    )
    assert model.x[0].fixed and model.x[0].value == 1 and model.u[2].bounds == (-0.2, 1)
    assert pyo.value(model.t[3]) == 0.75
    assert not list(model.component_objects(pyo.ExternalFunction))
    page = io.StringIO()
    model.pprint(page)
    assert "dynamics" in page.getvalue()


@needs_pounce
@pytest.mark.parametrize("method", [fo.GrunwaldLetnikov(20), fo.Trapezoidal(20)])
def test_a_constraint_added_by_hand_is_the_same_as_a_declared_one(method):
    p = fo.models.build("paper_2")
    model = fo.to_pyomo(p, method).clone()
    model.lift = pyo.Constraint(expr=model.x[10] >= 0.8)
    pounce().solve(model)
    p.subject_to(fo.at(p["x"], 0.5) >= 0.8)
    found, expected = fo.from_pyomo(model), fo.solve(p, method)
    np.testing.assert_allclose(found.value("x"), expected.value("x"), atol=1e-6)
    assert found.objective == pytest.approx(expected.objective) == pyo.value(model.objective)


@needs_pounce
@pytest.mark.parametrize("name", ["obstacle", "minimum_time"])
@pytest.mark.parametrize("compress", [False, True])
def test_the_way_back_keeps_the_multipliers(name, compress):
    p, method = fo.models.build(name), fo.GrunwaldLetnikov(70)
    model = fo.to_pyomo(p, method, compress=compress)
    pounce().solve(model, options={"tol": 1e-10})
    for handle in names(p, "constraint"):
        expected = fo.solve(p, method).multiplier(handle)
        found = fo.from_pyomo(model).multiplier(handle)
        np.testing.assert_allclose(found, expected, atol=1e-3 * abs(expected).max())


@pytest.mark.parametrize(("compress", "growth"), [(False, 4), (True, 2.4)])
def test_the_size_grows_no_faster_than_the_weights(compress, growth):
    def terms(n):
        model = fo.to_pyomo(fo.models.build("paper_3"), fo.GrunwaldLetnikov(n), compress=compress)
        rows = model.component_data_objects((pyo.Constraint, pyo.Objective))
        return sum(len(list(identify_variables(row.expr))) for row in rows)

    assert terms(512) <= growth * terms(256)


@pytest.mark.parametrize("name", ["name", "dual", "objective", '=α, "q" $5', "a b", "x[0]"])
def test_awkward_names_reach_solver_files(name, tmp_path):
    p = fo.Problem(0, 1)
    x = p.state(name, initial=0)
    p.subject_to(fo.caputo(x, 0.5) <= 1, name=f"{name} limit")
    p.maximize(fo.integral(x))
    model = fo.to_pyomo(p, fo.GrunwaldLetnikov(3))
    for suffix in ("nl", "lp"):
        model.write(str(tmp_path / f"m.{suffix}"), io_options={"symbolic_solver_labels": True})
    labels = (tmp_path / "m.col").read_text(encoding="utf-8").splitlines()
    assert len(labels) == 3 and all(name in label for label in labels)
    assert fo.solve(p, fo.GrunwaldLetnikov(3), backend="pyomo").value(
        fo.caputo(x, 0.5), 1
    ) == pytest.approx(1)


def test_an_extended_model_solves_without_any_solver_executable():
    p, method = fo.models.build("obstacle"), fo.Trapezoidal(20)
    model = fo.to_pyomo(p, method)
    model.cap = pyo.Constraint(expr=model.x[16] ** 2 <= 0.36)
    found = fo.solve_pyomo(model, options={"tol": 1e-12})
    cap = p.subject_to(fo.at(p["x"], 0.8) ** 2 <= 0.36)
    expected = fo.solve(p, method)
    assert (found.status, found.objective) == ("optimal", pytest.approx(expected.objective))
    assert model.dual[model.cap] == pytest.approx(-expected.multiplier(cap), rel=1e-5)
    np.testing.assert_allclose(
        found.multiplier("obstacle"), expected.multiplier("obstacle"), atol=1e-4
    )
    model.impossible = pyo.Constraint(expr=model.x[8] <= 0)
    with pytest.raises(fo.SolveError, match="infeasible"):
        fo.solve_pyomo(model)


TEN = fo.GrunwaldLetnikov(10)


def saturated(initial=1, lower=-0.2):
    p = fo.Problem(0, 1)
    x, u = p.state("x", initial=initial), p.control("u", lower=lower, upper=1)
    p.subject_to(fo.caputo(x, 0.5) == -x - 0.1 * x**3 + u, name="dynamics")
    p.minimize(fo.integral(x**2 + u**2) / 2)
    return p


@pytest.mark.parametrize(
    ("edit", "twin"),
    [
        (lambda model: model.u.setlb(-5), {"lower": -5}),
        (lambda model: model.u.setlb(-0.1), {"lower": -0.1}),
        (lambda model: model.x[0].fix(2), {"initial": 2}),
        (lambda model: model.x[0].unfix(), {"initial": None}),
    ],
)
def test_changed_bounds_and_fixed_values_come_back(edit, twin):
    model = fo.to_pyomo(saturated(), TEN)
    edit(model)
    found, expected = (
        fo.solve_pyomo(model, options={"tol": 1e-12}),
        fo.solve(saturated(**twin), TEN),
    )
    assert found.objective == pytest.approx(pyo.value(model.objective), abs=1e-14)
    assert found.objective == pytest.approx(expected.objective, abs=1e-9)
    t = expected.t[1:]
    for name in ("x", "u"):
        np.testing.assert_allclose(found.value(name, t), expected.value(name, t), atol=1e-6)
    for name in ("dynamics", "u"):
        np.testing.assert_allclose(found.multiplier(name), expected.multiplier(name), atol=1e-5)


def test_a_deactivated_constraint_has_no_force_and_a_missing_dual_is_no_zero():
    p = saturated()
    p.subject_to(fo.at(p["x"], 1) >= 0.6, name="late")
    model = fo.to_pyomo(p, TEN)
    assert fo.solve_pyomo(model).multiplier("late") < -0.01
    del model.dual[model.late]
    with pytest.raises(fo.FracoptError, match="no dual"):
        fo.from_pyomo(model).multiplier("late")
    fo.solve_pyomo(model)
    model.late.deactivate()
    assert fo.from_pyomo(model).multiplier("late") == 0
    freed = fo.solve_pyomo(model)
    assert freed.multiplier("late") == 0 and freed.stats.constraint_violation < 1e-8
    assert freed.objective == pytest.approx(fo.solve(saturated(), TEN).objective)


@pytest.mark.parametrize(
    ("kind", "make"),
    [
        ("Disjunction", lambda m: Disjunction(expr=[[m.x[5] <= 0.1], [m.x[5] >= 0.9]])),
        ("SOSConstraint", lambda m: pyo.SOSConstraint(var=m.u, sos=1)),
        ("Complementarity", lambda m: Complementarity(expr=complements(m.u[1] >= 0, m.u[2] >= 0))),
        ("LogicalConstraint", lambda m: pyo.LogicalConstraint(expr=m.flag)),
    ],
)
def test_what_ipopt_cannot_honour_is_refused(kind, make):
    model = fo.to_pyomo(saturated(), TEN)
    model.flag = pyo.BooleanVar()
    model.extra = make(model)
    with pytest.raises(fo.ModelError, match=kind):
        fo.solve_pyomo(model)


def test_widened_bounds_come_back_from_casadi_too():
    nlp = fo.to_casadi(saturated(), TEN)
    nlp.arguments["lbx"] = np.minimum(nlp.arguments["lbx"], -5)
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    found = nlp.solution(casadi.nlpsol("solver", "ipopt", nlp, quiet)(**nlp.arguments))
    # From the benchmarks' CasADi baseline, with that bound.
    assert found.objective == pytest.approx(0.127357, abs=1e-6) and found.value("u").min() < -0.2

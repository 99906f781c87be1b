import casadi as ca
import numpy as np
import pytest

import fracopt as fo

VALUES = {"k": 1.0, "weight": 1.0, "start": 1.0, "floor": -0.2, "alpha": 0.8, "switch": 0.4}
GRID = fo.GrunwaldLetnikov(20)


def regulator(literal=None):
    p = fo.Problem(0, 1)
    v = literal or {name: p.parameter(name, value) for name, value in VALUES.items()}
    x, u = p.state("x", initial=v["start"]), p.control("u", lower=v["floor"])
    load = fo.where(p.t > v["switch"], 0.3, 0)
    p.subject_to(fo.caputo(x, v["alpha"]) == u + load - v["k"] * x, name="dynamics")
    p.minimize(fo.integral(x**2) + v["weight"] * fo.integral(u**2))
    return p


@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
@pytest.mark.parametrize("method", [GRID, fo.Trapezoidal(20), fo.Spectral(1e-4)])
def test_a_parameter_is_the_number_that_it_is_given(method, backend):
    p, changed = regulator(), {name: 0.9 * value for name, value in VALUES.items()}
    sol = fo.solve(p, method, parameters=changed, backend=backend)
    literal = fo.solve(regulator(changed), method)
    assert sol.objective == pytest.approx(literal.objective, rel=1e-8)
    assert sol.value(p["k"] * p["x"], 0) == pytest.approx(0.81)
    assert sol.multiplier(p["dynamics"], 0.5) == pytest.approx(literal.multiplier("dynamics", 0.5))
    assert fo.simulate(p, sol, method).objective == pytest.approx(sol.objective, rel=1e-5)


@pytest.mark.parametrize(
    ("method", "step", "names"),
    [
        (fo.Spectral(1e-10), 1e-4, list(VALUES)),
        (fo.GrunwaldLetnikov(290), 1e-5, ["k", "start", "floor", "alpha"]),
        (fo.Trapezoidal(30), 1e-5, ["k", "start", "floor", "alpha"]),
    ],
)
def test_sensitivities_agree_with_central_differences(method, step, names):
    p = regulator()
    sol = fo.solve(p, method)
    for name in names:
        up, down = (
            fo.solve(p, method, parameters={name: VALUES[name] + h}, guess=sol)
            for h in (step, -step)
        )
        slope = (up.objective - down.objective) / (2 * step)
        assert sol.sensitivity(name) == pytest.approx(slope, abs=1e-6)
        slopes = (up.value("x", [0.2, 0.9]) - down.value("x", [0.2, 0.9])) / (2 * step)
        np.testing.assert_allclose(sol.sensitivity(name, "x", [0.2, 0.9]), slopes, atol=1e-6)


def test_a_final_value_and_a_free_final_time_have_sensitivities():
    p = fo.Problem(0, fo.Free(2, lower=0.1))
    x = p.state("x", initial=0, final=p.parameter("goal", 3))
    p.minimize(p.tf + fo.integral(fo.derivative(x) ** 2))  # The optimum is x = t, for any goal.
    sol = fo.solve(p)
    found = [sol.sensitivity("goal", *own) for own in ((), (p.tf,), (x, 1.0))]
    np.testing.assert_allclose(found, [2, 1, 0], atol=1e-7)


def test_a_missing_or_doubtful_derivative_is_named():
    with pytest.raises(fo.FracoptError, match="no derivative with respect to 'alpha'"):
        fo.solve(regulator(), GRID, parameters={"alpha": 1}).sensitivity("alpha")
    with pytest.warns(fo.AccuracyWarning, match="fixed grid cannot follow"):
        fo.solve(regulator(), GRID).sensitivity("switch")
    p = fo.Problem(0, 1)
    u = p.control("u", lower=0)
    p.minimize(fo.integral((u - p.parameter("aim", 0)) ** 2))
    with pytest.warns(fo.AccuracyWarning, match="exerts no force"):
        fo.solve(p, GRID).sensitivity("aim", u)


def test_a_mesh_is_reused_only_while_its_estimate_holds():
    p = regulator()
    sol = fo.solve(p)
    for k, is_reused in ((1.002, True), (300, False)):
        again, close = (
            fo.solve(p, parameters={"k": k}, **own)
            for own in ({"guess": sol}, {"method": fo.Spectral(1e-10)})
        )
        assert (again.stats.levels == 1) == is_reused
        assert abs(again.objective - close.objective) <= 10 * again.error_estimate


def test_a_parameter_may_weigh_a_kink():
    p = fo.Problem(0, 1)
    u = p.control("u")
    p.minimize(fo.integral((u - 1) ** 2) + p.parameter("price", 1) * fo.integral(abs(u)))
    assert fo.sweep(p, {"price": [1, 3]}, GRID)["objective"] == pytest.approx([0.75, 1])


def test_the_exports_hold_parameters():
    p, changed = regulator(), {"k": 2.0, "weight": 3.0, "start": 0.5, "floor": -0.01}
    expected = fo.solve(p, GRID, parameters=changed).objective
    nlp, model = fo.to_casadi(p, GRID), fo.to_pyomo(p, GRID)
    assert "alpha" not in nlp.parameters and model.component("alpha") is None
    nlp.arguments["p"] = [(VALUES | changed)[name] for name in nlp.parameters]
    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    result = ca.nlpsol("solver", "ipopt", nlp, quiet)(**nlp.arguments)
    assert nlp.solution(result).objective == pytest.approx(expected, rel=1e-5)
    for name, value in changed.items():
        model.component(name).set_value(value)
    assert fo.solve_pyomo(model).objective == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"wieght": 1}, "Did you mean 'weight'"),
        ({"k": np.nan}, "finite"),
        ({"x": 1}, "no parameter"),
        ({"alpha": 3}, "0 < alpha <= 2"),
        ([1], "must be a dict"),
    ],
)
def test_a_bad_value_is_refused(given, message):
    with pytest.raises(fo.ModelError, match=message):
        fo.solve(regulator(), GRID, parameters=given)


def test_along_a_parameter_a_moving_bend_is_predicted():
    p, sol = regulator(), None
    for k in np.linspace(1, 1.12, 5):
        sol = fo.solve(p, parameters={"k": k}, guess=sol)
    close = fo.solve(p, fo.Spectral(1e-10), parameters={"k": k})
    assert sol.stats.levels == 1 and abs(sol.objective - close.objective) <= 10 * sol.error_estimate

from math import gamma

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import mittag_leffler, sum_matrix
from scipy import special

import fracopt as fo

METHODS = [fo.Spectral(), fo.GrunwaldLetnikov(200), fo.Trapezoidal(200)]


def scalar(rate, initial, tf, alpha=1, **ends):
    p = fo.Problem(0, tf)
    y = p.state("y", initial=initial, **ends)
    p.subject_to(fo.caputo(y, alpha) == rate(p.t, y))
    return p


def relaxation():
    t = np.array([0, 1e-6, 0.01, 0.3, 1, 5])
    exact = np.array([mittag_leffler(0.6, -10 * time**0.6) for time in t])
    return scalar(lambda t, y: -10 * y, 1, 5, 0.6), t, {"y": exact}


def stiff_pair():
    p, t = fo.Problem(0, 20), np.geomspace(1e-12, 20, 200)
    a, b = p.state("a", initial=2), p.state("b", initial=3)
    p.subject_to(fo.caputo(a, 0.5) == -50 * a)
    p.subject_to(fo.caputo(b, 0.5) == -49 * a - b)
    fast = 2 * special.erfcx(50 * t**0.5)
    return p, t, {"a": fast, "b": fast + special.erfcx(t**0.5)}


def kinked_forcing():
    def rate(t, y):
        return t**0.3 / gamma(1.3) - 2 * fo.maximum(t - 1, 0) ** 1.3 / gamma(2.3)

    t = np.linspace(0, 2, 401)
    return scalar(rate, 0, 2, 0.7), t, {"y": t - np.maximum(t - 1, 0) ** 2}


@pytest.mark.parametrize("tol", [1e-6, 1e-8, 1e-10])
@pytest.mark.parametrize("case", [relaxation, stiff_pair, kinked_forcing])
def test_initial_value_problems_meet_the_tolerance(case, tol):
    p, t, exact = case()
    sol = fo.simulate(p, method=fo.Spectral(tol))
    assert (sol.status, sol.objective) == ("simulated", None) and sol.error_estimate <= tol
    for name, values in exact.items():
        assert abs(sol.value(name, t) - values).max() <= tol * abs(values).max()


@given(st.floats(0.2, 1.9), st.floats(0.1, 2), st.floats(0.1, 5), st.sampled_from([1e-5, 1e-9]))
def test_the_estimate_covers_the_error_of_a_manufactured_solution(alpha, excess, k, tol):
    power = alpha + excess

    def rate(t, y):
        forcing = gamma(power + 1) / gamma(excess + 1) * t**excess
        return forcing + k * ((1 + t**power) ** 3 - y**3)

    p, t = scalar(rate, 1, 1, alpha, initial_slope=0), np.linspace(0, 1, 101) ** 3
    sol = fo.simulate(p, method=fo.Spectral(tol))
    assert abs(sol.value("y", t) - 1 - t**power).max() / 2 <= 10 * sol.error_estimate


def test_implicit_equations_with_several_terms_and_an_algebraic_state():
    p = fo.Problem(0, 2)
    t, x, y = p.t, p.state("x", initial=0, initial_slope=0), p.state("y", guess=-1)
    forcing = 2 + 2 * t**0.5 / gamma(1.5) - fo.sqrt(1 + t**2)
    p.subject_to(fo.sinh(fo.derivative(x, 2) + fo.caputo(x, 1.5) + y) == fo.sinh(forcing))
    p.subject_to(y**2 == 1 + x)
    sol = fo.simulate(p)
    np.testing.assert_allclose(sol.value(x), sol.t**2, atol=4e-8)
    np.testing.assert_allclose(sol.value(y), -np.sqrt(1 + sol.t**2), atol=4e-8)


def test_inputs_are_numbers_functions_or_feedback():
    p = fo.models.build("regulator")
    x, decay = p["x"], special.erfcx
    assert fo.simulate(p, {"u": 0}).value(x, 1) == pytest.approx(decay(1), rel=1e-8)
    assert fo.simulate(p, {p["u"]: -x}).value(x, 1) == pytest.approx(decay(2), rel=1e-8)
    for step in (lambda t: 1 if t > 0.36 else 0, fo.where(p.t > 0.36, 1, 0)):
        expected = decay(1) + 1 - decay(0.8)
        assert fo.simulate(p, {"u": step}).value(x, 1) == pytest.approx(expected, rel=1e-8)


def test_a_grid_gives_its_own_recursion():
    sol = fo.simulate(scalar(lambda t, y: -y, 1, 1, 0.5), method=fo.GrunwaldLetnikov(300))
    matrix = sum_matrix(0.5, 300, 1 / 300)[1:, 1:] + np.eye(300)
    np.testing.assert_allclose(sol.value("y")[1:], 1 - np.linalg.solve(matrix, np.ones(300)), 1e-11)
    assert sol.error_estimate is None


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["saturated_regulator", "minimum_time", "obstacle"])
def test_a_replay_reproduces_the_objective(name, method):
    p = fo.models.build(name)
    sol = fo.solve(p, method)
    assert fo.simulate(p, sol, method).objective == pytest.approx(sol.objective, rel=1e-8)


def test_limits_are_reported_and_not_imposed():
    p = fo.Problem(0, 3)
    x, u = p.state("x", initial=0, final=1, upper=1), p.control("u", lower=0)
    p.subject_to(fo.derivative(x) == u, name="dynamics")
    p.subject_to(x <= 0.5, name="cap")
    p.subject_to(fo.integral(u) >= 1, name="dose")
    missed = {"cap": 1.5, "dose": 1 - 2 * np.sin(3), "x": 1, "u": -2 * np.cos(3)}
    missed |= {"x.initial": 0, "x.final": missed["dose"], "dynamics": 0}
    assert fo.simulate(p, {u: 2 * fo.cos(p.t)}).violations() == pytest.approx(missed, abs=1e-4)


def test_a_blow_up_gives_its_time_and_the_part_before_it():
    with pytest.raises(fo.SolveError, match="blows up at t = 1,") as caught:
        fo.simulate(scalar(lambda t, y: y**2, 1, 2))
    assert caught.value.solution.value("y", 0.9) == pytest.approx(10, rel=1e-7)
    with pytest.raises(fo.ModelError, match="the part that was computed"):
        caught.value.solution.value("y", 1.5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rate", [lambda t, y: -0.99 / y, lambda t, y: 1 / (t - 0.505)])
def test_no_method_steps_across_a_pole(rate, method):
    with pytest.raises(fo.SolveError, match="cannot be continued past") as caught:
        fo.simulate(scalar(rate, 1, 2), method=method)
    assert 0.47 < caught.value.solution.t[-1] < 0.506


def test_what_is_missing_is_named():
    backward = fo.Problem(0, 1)
    z = backward.state("z", initial=1)
    backward.subject_to(fo.caputo(z, 0.5, "right") == z)
    for p, message in {
        fo.models.build("regulator"): "control 'u' has no input",
        fo.models.build("paper_1"): "too few equations.*state 'x'",
        scalar(lambda t, y: -y, None, 1): "state 'y' has no initial value",
        backward: "right-sided operator",
    }.items():
        with pytest.raises(fo.ModelError, match=message):
            fo.simulate(p)
    with pytest.raises(fo.ModelError, match=r"no objective.*fo\.simulate"):
        fo.solve(scalar(lambda t, y: -y, 1, 1))

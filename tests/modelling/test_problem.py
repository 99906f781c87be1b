import copy
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fracopt as fo

GRID = fo.GrunwaldLetnikov(10)
finite = st.floats(-1e6, 1e6)


@pytest.fixture
def p():
    return fo.models.build("regulator")


@given(st.floats().filter(lambda alpha: not 0 < alpha <= 2))
def test_a_bad_order_is_refused(alpha):
    x = fo.Problem(0, 1).state("x")
    for operator in (fo.caputo, fo.riemann_liouville):
        with pytest.raises(fo.ModelError, match="order"):
            operator(x, alpha)


@given(finite, st.floats(0, 1e6))
def test_a_horizon_must_run_forward(t0, back):
    with pytest.raises(fo.ModelError, match="later"):
        fo.Problem(t0, t0 - back)


@given(finite, finite, finite)
def test_a_state_is_accepted_exactly_when_its_end_lies_within_its_bounds(lower, upper, end):
    p = fo.Problem(0, 1)
    if lower <= end <= upper:
        p.state("x", initial=end, lower=lower, upper=upper)
    else:
        with pytest.raises(fo.ModelError, match=r"state 'x'.*Change one"):
            p.state("x", initial=end, lower=lower, upper=upper)
    assert ("x" in p) == (lower <= end <= upper)


@pytest.mark.parametrize("n", [0, 1, -5, 2.5, "10", None, True, math.nan, 10**12])
def test_a_bad_grid_size_is_refused(n):
    for method in (fo.GrunwaldLetnikov, fo.Trapezoidal):
        with pytest.raises(fo.ModelError, match=": n must"):
            method(n)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda p: fo.Problem(0, math.inf), "finite"),
        (lambda p: fo.Problem(0, fo.Free(1, lower=2)), "guess=1 is below"),
        (lambda p: p.state("x"), "already used"),
        (lambda p: p.subject_to(p["x"] <= 1, name="u"), "already used"),
        (lambda p: p.state(""), "name"),
        (lambda p: p.state("y", initial=math.nan), "finite"),
        (lambda p: p.control("v", lower=p.t), "subject_to"),
        (lambda p: p.minimize(p["x"] ** 2), "still depends on time"),
        (lambda p: p.subject_to(p["x"] < 1), "strict"),
        (lambda p: p.subject_to(1 <= 2), "one relation"),
        (lambda p: fo.derivative(p["u"]), "control 'u' cannot be differentiated"),
        (lambda p: fo.caputo(p["u"], 0.5), "p.state"),
        (lambda p: p["x"] + fo.Problem(0, 1).state("y"), "different problems"),
        (lambda p: p.minimize(fo.integral(fo.Problem(0, 1).state("y"))), "another problem"),
        (lambda p: fo.solve(p, "spectral"), "fo.Spectral"),
        (lambda p: fo.solve(p, fo.GrunwaldLetnikov), "fo.Spectral"),
        (lambda p: fo.solve(p, GRID, solver="ipop"), "Did you mean 'ipopt'"),
        (lambda p: fo.solve(p, GRID, backend="pyomo", solver="ipop"), "Did you mean 'ipopt'"),
        (lambda p: fo.solve(p, GRID, solver="highs"), "backend='pyomo'"),
        (lambda p: fo.solve(p, GRID, backend="pyom"), "Did you mean 'pyomo'"),
        (lambda p: fo.solve(p, GRID, guess=0.5), "earlier Solution"),
        (lambda p: fo.Spectral(0), "tol"),
        (lambda p: fo.Trapezoidal(10, 0.5), "grading"),
    ],
)
def test_a_mistake_names_its_cause_and_loses_nothing(p, mistake, cause):
    before = str(p)
    with pytest.raises(fo.ModelError, match=cause):
        mistake(p)
    assert str(p) == before


@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda p: p.control("spare"), "control 'spare' is not used"),
        (lambda p: p.subject_to(fo.caputo(p["x"], 1.5) <= 9), "needs initial_slope"),
        (lambda p: p.subject_to(p.t <= 9), "involves no unknown"),
        (lambda p: p.subject_to(p["u"] <= fo.known(lambda t: np.sqrt(0.5 - t))), "NaN.*t = 0.6"),
        (lambda p: p.subject_to(p["u"] <= fo.known(lambda t: [][0])), "IndexError"),
        (lambda p: p.subject_to(p["u"] <= fo.known(lambda t: 1j * t)), "real number"),
        (lambda p: p.subject_to(p.control("v", guess=np.log) <= fo.at(p["x"], p["x"])), "time"),
        (lambda p: p.subject_to(p.state("y", guess=np.log) == p["x"]), "guess of state 'y'"),
    ],
)
def test_an_incomplete_model_is_refused(p, backend, change, cause):
    with pytest.raises(fo.ModelError, match=cause):
        change(p)
        fo.solve(p, GRID, backend=backend)


def test_an_objective_is_required():
    p = fo.Problem(0, 1)
    p.state("x")
    with pytest.raises(fo.ModelError, match="no objective"):
        fo.solve(p)


@given(st.floats(0.5, 0.99), st.sampled_from(["left", "right"]), st.booleans())
def test_a_squared_riemann_liouville_derivative_must_be_integrable(alpha, side, through_control):
    p = fo.Problem(0, 1)
    x = p.state("x", initial=1, final=2)
    rate = fo.riemann_liouville(x, alpha, side)
    if through_control:
        p.subject_to(rate == -x + (rate := p.control("u")))
    p.minimize(fo.integral(rate**2))
    with pytest.raises(fo.ModelError, match=r"not integrable.*Caputo"):
        fo.solve(p, GRID)


@pytest.mark.parametrize("alpha", [0.3, 0.75])
def test_data_may_cancel_the_singularity_of_a_riemann_liouville_derivative(alpha):
    p = fo.Problem(0, 1)
    x = p.state("x", initial=1)
    target = p.t**-alpha / fo.gamma(1 - alpha) + p.t ** (1 - alpha) / fo.gamma(2 - alpha)
    p.minimize(fo.integral((fo.riemann_liouville(x, alpha) - target) ** 2))
    assert fo.solve(p).value(x, 0.5) == pytest.approx(1.5, abs=1e-6)


def test_a_copy_changes_on_its_own_and_pickling_is_refused_with_advice(p):
    twin = copy.deepcopy(p)
    twin.subject_to(p["u"] >= 0)
    assert fo.solve(twin, GRID).objective > fo.solve(p, GRID).objective
    for value in (p, p["x"]):
        with pytest.raises(fo.ModelError, match=r"fo\.sweep"):
            pickle.dumps(value)

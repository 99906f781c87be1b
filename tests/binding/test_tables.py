import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate

import fracopt as fo

METHODS = [fo.Spectral(), fo.GrunwaldLetnikov(60), fo.Trapezoidal(60)]
DEGREES = {"previous": 0, "linear": 1, "cubic": 3}


@given(st.integers(0, 99), st.sampled_from(list(DEGREES)))
def test_a_table_of_time_or_of_a_state_is_scipys_spline(seed, kind):
    random = np.random.default_rng(seed)
    xs, ys = np.r_[0, np.sort(random.random(5)), 1], random.normal(size=7)
    p = fo.Problem(0, 1)
    x, y, z = p.state("x", initial=0), p.state("y"), p.state("z")
    p.subject_to([fo.derivative(x) == 1, y == fo.interpolate(p.t, xs, ys, kind)])
    p.subject_to(z == fo.interpolate(x, xs, ys, kind))
    sol = fo.simulate(p, method=fo.GrunwaldLetnikov(9))
    expected = interpolate.make_interp_spline(xs, ys, DEGREES[kind])(sol.t[1:-1])
    np.testing.assert_allclose(sol.value([y, z])[:, 1:-1], [expected] * 2, 1e-9, 1e-9)


@pytest.mark.long
def test_tracking_a_noisy_table_meets_the_tolerance():
    t = np.linspace(0, 10, 500)
    y = np.sin(t) + np.random.default_rng(0).normal(0, 0.1, 500)
    p = fo.Problem(0, 10)
    x, u = p.state("x", initial=0), p.control("u")
    p.subject_to(fo.caputo(x, 0.7) == u - x)
    p.minimize(fo.integral((x - fo.interpolate(p.t, t, y)) ** 2 + 0.1 * u**2))
    sol = fo.solve(p)
    assert fo.simulate(p, sol).objective == pytest.approx(sol.objective, rel=1e-8)


def test_a_table_is_never_extrapolated_in_silence():
    p = fo.Problem(0, 2)
    x, u = p.state("x", initial=0), p.control("u")
    p.subject_to(fo.derivative(x) == u)
    with pytest.raises(fo.ModelError, match=r"needed at 2, outside its table's range \[0, 1\]"):
        fo.simulate(p, {u: fo.interpolate(p.t, [0, 1], [0, 1])})
    with pytest.warns(fo.AccuracyWarning, match="outside its table's range"):
        fo.simulate(p, {u: fo.interpolate(x, [0, 1], [1, 2])})
    p.minimize(fo.integral((u - 1) ** 2 + 0.01 * fo.interpolate(x, [0, 1], [1, 2])))
    with pytest.warns(fo.AccuracyWarning, match="outside its table's range"):
        fo.solve(p)
    with pytest.raises(fo.ModelError, match=r"fo\.interpolate"):
        np.interp(x, [0, 1], [0, 1])


@pytest.mark.parametrize(
    ("xs", "message"),
    [
        ([0, 2, 1], "2 comes before 1"),
        ([0, 1, 1], "repeated"),
        ([0, np.nan, 1], "finite"),
        ([0, 1], "shapes"),
    ],
)
def test_bad_knots_are_refused(xs, message):
    with pytest.raises(fo.ModelError, match=message):
        fo.interpolate(fo.Problem(0, 1).t, xs, [1, 2, 3])


@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
@pytest.mark.parametrize(("method", "slack"), list(zip(METHODS, [1e-7, 0.02, 0.02])))
def test_a_held_control_takes_the_mean_of_its_target(method, slack, backend):
    p = fo.Problem(0, 3)
    u, w = p.control("u", hold=3, upper=0.7), p.control("w", hold=[0.75])
    p.minimize(fo.integral((u - p.t / 3) ** 2 + (w - p.t / 3) ** 2))
    sol, t = fo.solve(p, method, backend=backend), [0.1, 0.6, 1.5, 2.9]
    expected = [[1 / 6, 1 / 6, 0.5, 0.7], [1 / 8, 1 / 8, 5 / 8, 5 / 8]]
    np.testing.assert_allclose(sol.value([u, w], t), expected, atol=slack)
    assert sol.multiplier(u, 2.5) == pytest.approx(2 * (5 / 6 - 0.7), abs=2 * slack)


def test_a_grid_that_misses_a_held_interval_is_refused():
    p = fo.Problem(0, 1)
    p.minimize(fo.integral(p.control("u", hold=10) ** 2))
    with pytest.raises(fo.ModelError, match="has no node"):
        fo.solve(p, fo.GrunwaldLetnikov(5))


def test_a_guess_from_samples_chooses_the_branch():
    p = fo.Problem(0, 1)
    u = p.control("u", size=2, guess=([0, 1], [[2, 1], [-1, -2]]))
    p.minimize(fo.integral(np.sum((u**2 - 1) ** 2)))
    np.testing.assert_allclose(fo.solve(p, METHODS[1]).value(u, 0.5), [1, -1])


@pytest.mark.parametrize("t0", [0, 2000])
def test_a_march_takes_each_step_of_a_table_in_its_stride(t0):
    p, levels = fo.Problem(t0, t0 + 24), np.random.default_rng(0).random(25)
    x = p.state("x", initial=0)
    p.subject_to(fo.derivative(x) == fo.interpolate(p.t, t0 + np.arange(25), levels, "previous"))
    sol = fo.simulate(p)
    assert sol.value(x, t0 + 24) == pytest.approx(levels[:-1].sum(), abs=1e-11)
    assert sol.stats.iterations < 4 * 24

"""Inputs that are samples, in `simulate` and `fit`, against convolutions and SciPy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from oracles import convolved_fit, convolved_response
from scipy import integrate

import fracopt as fo

RNG = np.random.default_rng(0)
T = np.linspace(0, 5, 121)
U = 1 + np.sin(T) + 0.05 * RNG.standard_normal(T.size)
NOISE = 0.01 * RNG.standard_normal(T.size)
LOOSE = fo.Spectral(1e-6)


def lag(cubic=0.0):
    p = fo.Problem(0, 5)
    x, u = p.state("x", initial=0), p.control("u")
    a, k = p.variable("a", lower=0.1, upper=1, guess=0.5), p.variable("k", lower=0, guess=1)
    p.subject_to(fo.caputo(x, a) == u - k * x - cubic * x**3)
    return p


def sampled(p, u, **options):
    return fo.simulate(p, {"a": 0.7, "k": 0.5, "u": u}, LOOSE, **options).value("x", T)


@pytest.mark.parametrize("join", ["linear", "previous"])
def test_a_simulation_is_the_convolution(join):
    exact = convolved_response(0.7, 0.5, T, U, join)
    assert sampled(lag(), U, t=T, join=join) == pytest.approx(exact, abs=1e-6 * exact.max())


def test_a_sensitivity_is_that_of_the_convolution():
    run = fo.simulate(lag(), {"u": (T, U)}, LOOSE, parameters={"a": 0.7, "k": 0.5})
    above, below = (convolved_response(0.7 + step, 0.5, T, U) for step in (1e-4, -1e-4))
    assert run.sensitivity("a", "x", T) == pytest.approx((above - below) / 2e-4, abs=1e-5)


def test_every_way_to_give_samples_means_the_same():
    t, u = T[::20], U[::20]
    expected = sampled(p := lag(), fo.interpolate(p.t, t, u))
    for given, options in [
        ((t, u), {}),
        ((t[::-1], u[::-1]), {}),
        (pd.Series(u), {"t": pd.Series(pd.to_timedelta(t, "s"))}),
        ((t, u, "linear"), {"join": "previous"}),
        ((np.r_[t, 2.2], np.r_[u, np.nan]), {}),
    ]:
        assert sampled(lag(), given, **options) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (U, {}, "have no times"),
        (U[1:], {"t": T}, "one value for each time"),
        ((T[:60], U[:60]), {}, r"cover \[0, 2.45"),
        ((T, U + np.inf), {}, "must be finite"),
        ((T, U), {"join": "nearest"}, "join"),
    ],
)
def test_bad_samples_are_named(given, options, message):
    with pytest.raises(fo.ModelError, match=message):
        sampled(lag(), given, **options)


@pytest.mark.parametrize("join", ["linear", "previous"])
def test_a_fit_agrees_with_one_by_convolution(join):
    measured = convolved_response(0.7, 0.5, T, U, join) + NOISE
    fit = fo.fit(lag(), T, {"x": measured}, inputs={"u": U}, join=join)
    order, rate = convolved_fit(T, U, measured, join)
    assert abs(fit.value("a") - order) < 0.01 * fit.stderr("a")
    assert abs(fit.value("k") - rate) < 0.01 * fit.stderr("k")
    exact = convolved_response(*fit.values.values(), T, U, join)
    assert abs(fit.value("x", T) - exact).max() < 3 * fit.error_estimate * exact.max()


def test_a_nonlinear_vector_model_agrees_with_scipy():
    def rates(t, z):
        return [z[1], np.interp(t, T, U) - 0.3 * z[1] - np.sin(z[0]) * 4]

    exact = integrate.solve_ivp(rates, (0, 5), [0, 0], t_eval=T, rtol=1e-11, atol=1e-12).y
    p = fo.Problem(0, 5)
    z, u, c = p.state("z", size=2, initial=0), p.control("u"), p.variable("c", guess=1)
    p.subject_to(fo.derivative(z[0]) == z[1])
    p.subject_to(fo.derivative(z[1]) == u - c * z[1] - 4 * fo.sin(z[0]))
    assert fo.simulate(p, {u: (T, U), c: 0.3}).value(z, T) == pytest.approx(exact, abs=1e-6)
    assert fo.fit(p, T, {z: exact}, inputs={u: U}).value(c) == pytest.approx(0.3, abs=1e-6)


MEMORIES = {
    "delay": lambda x, u: fo.caputo(x, 0.8) == u - fo.delay(x, 0.31, history=0) ** 3,
    "kernel": lambda x, u: fo.derivative(x) == u - fo.convolution(x, lambda s: np.exp(-s)),
    "two orders": lambda x, u: fo.caputo(x, 0.9) + fo.caputo(x, 0.4) == u - x,
}


@pytest.mark.parametrize("name", MEMORIES)
def test_strides_agree_with_the_adaptive_march(name, monkeypatch):
    def run():
        p = fo.Problem(0, T[44])
        p.subject_to(MEMORIES[name](p.state("x", initial=0), p.control("u")))
        return fo.simulate(p, {"u": (T, U)}, fo.Spectral(1e-5)).value("x", T[:45])

    strided = run()
    monkeypatch.setattr("fracopt._marching.strides._MANY_KNOTS", 10**9)
    assert strided == pytest.approx(run(), abs=2e-5)


def test_a_dead_time_of_a_measured_input_is_found():
    p = fo.Problem(0, 5)
    x, u = p.state("x", initial=0), p.control("u")
    late = p.variable("late", lower=0.05, upper=1, guess=0.2)
    p.subject_to(fo.derivative(x) == fo.delay(u, late, history=0) - x)
    measured = np.r_[np.zeros(10), convolved_response(1, 1, T, U)[:-10]] + NOISE
    fit = fo.fit(p, T, {x: measured}, inputs={u: U})
    assert abs(fit.value(late) - T[10]) < 3 * fit.stderr(late) < 0.03


def decay(scale=1.0, initial=1, **declared):
    p = fo.Problem(0, 5)
    x = p.state("x", initial=initial)
    p.subject_to(fo.derivative(x) == -scale * p.variable("k", **declared) * x)
    return p


@pytest.mark.parametrize(
    ("scale", "declared"),
    [
        (1, {"lower": 0, "guess": 0}),
        (1, {"guess": 1e-12}),
        (1, {"lower": 0, "guess": 1e-30}),
        (1e-9, {"guess": 0}),
        (1e12, {"guess": 1e-12}),
    ],
)
def test_a_start_near_0_moves(scale, declared):
    fit = fo.fit(decay(scale, **declared), T[::10], {"x": np.exp(-T[::10] / 2)})
    assert fit.value("k") * scale == pytest.approx(0.5, rel=1e-8)


def test_durations_are_seconds_in_every_call():
    p, t = fo.Problem(0, 5), pd.to_timedelta(T[::10], "s")
    x = p.state("x", initial=0)
    p.subject_to(fo.derivative(x) == p.variable("k", guess=1) * fo.interpolate(p.t, t, T[::10]))
    fit = fo.fit(p, t, {x: T[::10] ** 2})
    assert fit.value("k") == pytest.approx(2) and fit.value(x, t) == pytest.approx(T[::10] ** 2)
    dates = pd.Timestamp("2024-01-01") + t
    for call in (lambda: fo.interpolate(p.t, dates, T[::10]), lambda: fit.value(x, dates)):
        with pytest.raises(fo.ModelError, match="time stamps"):
            call()


def test_fitted_initial_values_serve_as_parameters_and_experiments_are_saved():
    p, t = decay(initial=None, guess=1), T[::10]
    one = fo.fit(p, t, {"x": 3 * np.exp(-t / 2)})
    assert fo.simulate(p, parameters=one.values).value("x", 2) == pytest.approx(3 / np.e)
    two = fo.fit(p, t, [{"x": size * np.exp(-t / 2)} for size in (2, 5)])
    p.minimize(fo.at(p["x"], 2))
    assert fo.solve(p, parameters=two.values).objective == pytest.approx(2 / np.e)
    loaded = pickle.loads(pickle.dumps(two))
    assert [own.value("x", 0) for own in loaded.experiments] == pytest.approx([2, 5])


def test_single_precision_times_may_pass_the_horizon_by_rounding():
    p, t = fo.Problem(0, 0.3), np.linspace(0, 0.3, 7, dtype=np.float32)
    p.subject_to(fo.derivative(p.state("x", initial=0)) == p.variable("k") * p.control("u"))
    assert float(t[-1]) > 0.3
    assert fo.fit(p, t, {"x": 2 * t}, inputs={"u": np.ones(7)}).value("k") == pytest.approx(2)


def test_messages_show_plain_numbers():
    with pytest.raises(fo.ModelError) as caught:
        fo.fit(decay(), T, {np.int64(0): T}, inputs={np.int64(0): 1})
    assert "np." not in str(caught.value)

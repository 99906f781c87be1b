import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special

import fracopt as fo

BATTERY = Path(__file__).parents[2] / "examples" / "data" / "battery.csv"


def power_law(**start):
    """D^alpha y = c, whose solution is y(0) + c t^alpha / Gamma(1 + alpha)."""
    p = fo.Problem(0, 10)
    alpha, y = p.variable("alpha", lower=0.05, upper=1, guess=0.9), p.state("y", **start)
    p.subject_to(fo.caputo(y, alpha) == p.variable("c", guess=5) * p.parameter("load", 1))
    return p


def power(t, alpha, c, start=0):
    return start + c * np.asarray(t) ** alpha / special.gamma(1 + alpha)


def noisy(seed, t=None, *truth):
    t = np.linspace(0.5, 10, 20) if t is None else t
    return t, power(t, *(truth or (0.4, 2))) + np.random.default_rng(seed).normal(0, 0.05, len(t))


@pytest.mark.parametrize("sigma", [None, 0.05])
def test_values_and_errors_are_those_of_the_closed_form(sigma):
    t = np.random.default_rng(1).permutation(np.r_[0, np.geomspace(1e-4, 10, 25), 10])
    t, y = noisy(0, t, 0.4, 2, 1)
    tight = {
        "xtol": 1e-14,
        "ftol": 1e-14,
        "absolute_sigma": bool(sigma),
        "sigma": np.full(t.size, sigma or 1),
    }
    best, covariance = optimize.curve_fit(power, t, y, [0.4, 2, 1], **tight)
    fit = fo.fit(power_law(), [*t, 5], {"y": [*y, np.nan]}, sigma=sigma)
    assert fit.names == ["alpha", "c", "y.initial"] and fit.status == "fitted"
    np.testing.assert_allclose(list(fit.values.values()), best, rtol=1e-6)
    np.testing.assert_allclose(fit.covariance, covariance, rtol=1e-4)
    np.testing.assert_allclose(fit.residuals * (sigma or 1), y - power(t, *best), atol=1e-6)
    factor = special.ndtri(0.975) if sigma else special.stdtrit(t.size - 3, 0.975)
    slopes = optimize.approx_fprime(best, lambda v: power(3.0, *v))
    low, high = fit.interval("y", 3)
    assert (high - low) / 2 == pytest.approx(factor * np.sqrt(slopes @ covariance @ slopes), 1e-4)


def test_the_interval_for_the_order_covers_the_truth():
    intervals = [
        fo.fit(power_law(initial=0), t, {"y": y}).interval("alpha") for t, y in map(noisy, range(8))
    ]
    assert sum(low < 0.4 < high for low, high in intervals) >= 7


def test_the_battery_has_the_order_of_an_independent_fit():
    data, p = fo.read_data(BATTERY), fo.Problem(0, 130)
    alpha, tau = p.variable("alpha", lower=0.1, upper=1), p.variable("tau", lower=0.1, guess=3)
    (drop, rest, slope), z = p.variable("k", size=3, guess=[1, 3000, 0]), p.state("z", initial=0)
    p.subject_to(tau**alpha * fo.caputo(z, alpha) == drop - z)
    fit = fo.fit(p, data["time"], {rest - z - slope * p.t: data["voltage"]})
    expected = [0.71892, 11.789, 8.2554, 3508.40, 0.11641]  # By SciPy, on the closed form.
    np.testing.assert_allclose(list(fit.values.values()), expected, rtol=1e-4)
    assert fit.stderr(alpha) == pytest.approx(0.0058, abs=5e-5)


@pytest.mark.parametrize("form", ["delay", "step"])
def test_a_dead_time_is_fitted(form):
    p, t = fo.Problem(0, 6), np.linspace(0.05, 6, 40)
    lag, z = p.variable("lag", lower=0, upper=3, guess=0.6), p.state("z", initial=0)
    step = fo.delay(1, lag, history=0) if form == "delay" else fo.where(p.t > lag, 1, 0)
    p.subject_to(fo.derivative(z) == p.variable("gain", guess=1) * step - z)
    fit = fo.fit(p, t, {z: 2 * (1 - np.exp(-np.maximum(t - 1.234, 0)))})
    assert fit.values == pytest.approx({"lag": 1.234, "gain": 2}, rel=1e-7)


def test_the_delay_of_a_state_is_fitted():
    p, t = fo.Problem(0, 3), np.linspace(0, 3, 15)
    lag, x = p.variable("lag", lower=0.2, upper=2, guess=0.7), p.state("x", initial=1)
    p.subject_to(fo.caputo(x, 0.8) == -fo.delay(x, lag, history=1))
    truth = fo.simulate(p, {lag: 1.1}).value(x, t)
    assert fo.fit(p, t, {x: truth}).value(lag) == pytest.approx(1.1, rel=1e-6)


def test_experiments_share_the_variables_but_not_their_starts():
    times, loads = [np.linspace(1, 9, 5), np.linspace(0.1, 3, 7)], [{"load": 1}, {"load": 3}]
    observed = [{"y": power(times[0], 0.4, 2, 1)}, {"y": power(times[1], 0.4, 6, -1)}]
    fit = fo.fit(power_law(), times, observed, parameters=loads)
    assert list(fit.values.values()) == pytest.approx([0.4, 2, 1, -1], rel=1e-7)
    assert fit.experiments[1].value("y", 1) == pytest.approx(power(1, 0.4, 6, -1), rel=1e-7)


@pytest.mark.parametrize("method", [fo.GrunwaldLetnikov(50), fo.Trapezoidal(30, 2)])
def test_a_grid_recovers_what_it_simulated(method):
    p, t = power_law(initial=0), np.linspace(1, 10, 7)
    y = fo.simulate(p, {"alpha": 0.4, "c": 2}, method).value("y", t)
    assert fo.fit(p, t, {"y": y}, method=method).values == pytest.approx({"alpha": 0.4, "c": 2})


def test_a_trial_that_blows_up_is_only_a_rejected_step():
    def growth(guess):
        p = fo.Problem(0, 1)
        y = p.state("y", initial=1)
        p.subject_to(fo.derivative(y) == p.variable("k", guess=guess) * y**2)
        return p

    t = np.linspace(0, 1, 9)
    assert fo.fit(growth(0.6), t, {"y": 1 / (1 - 0.97 * t)}).value("k") == pytest.approx(0.97)
    with pytest.raises(fo.SolveError, match="at the guesses, the solution blows up"):
        fo.fit(growth(2), t, {"y": t})


def test_further_starts_escape_a_local_minimum():
    p, t = fo.Problem(0, 10), np.linspace(0, 10, 60)
    w, y = p.variable("w", lower=0.5, upper=4, guess=0.7), p.state("y", initial=0)
    p.subject_to(fo.derivative(y) == w * fo.cos(w * p.t))
    assert fo.fit(p, t, {y: np.sin(3 * t)}, starts=8).value(w) == pytest.approx(3)


def test_doubtful_error_bars_are_named():
    t = np.linspace(0.5, 10, 60)
    with pytest.warns(fo.AccuracyWarning, match="alpha is on its upper bound"):
        fo.fit(power_law(initial=0), t[::10], {"y": t[::10] ** 1.1})
    with pytest.warns(fo.AccuracyWarning, match="plain errors are too small"):
        fit = fo.fit(power_law(initial=0), t, {"y": power(t, 0.4, 2) + 0.05 * np.sin(2 * t)})
    assert fit.stderr("alpha", robust=True) > 3 * fit.stderr("alpha") and "robust" in repr(fit)
    p = power_law(initial=0)
    with pytest.warns(fo.AccuracyWarning, match="do not determine (c|gain)"):
        fit = fo.fit(p, t, {p.variable("gain", guess=1) * p["y"]: noisy(0, t)[1]})
    assert np.isinf(fit.stderr("gain")) and np.isinf(fit.stderr("c")) and fit.stderr("alpha") < 0.01


def test_a_constraint_is_honoured_or_refused():
    p, (t, y) = power_law(initial=0), noisy(0)
    p.subject_to(p["c"] <= 3)
    assert fo.fit(p, t, {"y": y}).value("c") < 3
    p.subject_to(p["y"] <= 1, name="cap")
    with pytest.raises(fo.ModelError, match="the best fit misses 'cap'"):
        fo.fit(p, t, {"y": y})


def test_a_fit_is_kept_drawn_and_simulated():
    p, (t, y) = power_law(initial=0), noisy(0)
    fit = fo.fit(p, t, {"y": y})
    kept = pickle.loads(pickle.dumps(fit))
    assert repr(kept) == repr(fit) and kept.interval("c") == pytest.approx(fit.interval("c"))
    assert (kept.status, kept.objective, kept.aic) == (fit.status, fit.ssr, fit.aic)
    for each in (fit, kept):
        assert fo.simulate(p, each, parameters={"load": 2}).value("y", 4) == pytest.approx(
            2 * fit.value("y", 4)
        )
        assert [axes.get_ylabel() for axes in each.plot().axes] == ["y", "residual"]


@pytest.mark.parametrize(
    ("t", "observed", "options", "message"),
    [
        ([1, 2, 3], {"y": [1, 2]}, {}, r"shape \(2,\), not \(3,\)"),
        ([1, 2, 11], {"y": [1, 2, 3]}, {}, "outside the horizon"),
        ([1, np.nan], {"y": [1, 2]}, {}, "finite times"),
        ([1, 2], {"y": [1, np.nan]}, {}, "1 measured values cannot fit 2"),
        ([1, 2], {"y": [1, 2]}, {"sigma": 0}, "must be positive"),
        ([1, 2], {"z": [1, 2]}, {}, "not an unknown"),
        ([1, 2], {"y": [1, 2]}, {"inputs": {"alpha": 1, "c": 1}}, "nothing to fit"),
    ],
)
def test_bad_measurements_are_refused(t, observed, options, message):
    with pytest.raises(fo.ModelError, match=message):
        fo.fit(power_law(initial=0), t, observed, **options)

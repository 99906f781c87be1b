"""Problems whose only freedom is a few numbers, judged by SciPy or by a closed form."""

import hard_models as hard
import numpy as np
import pytest
from scipy import integrate, optimize, special

import fracopt as fo


def damped(criterion=lambda t, e: t * abs(e)):
    """The step response of x'' + 2 z x' + w^2 x = w^2."""
    p = fo.Problem(0, 10)
    x, z = p.state("x", initial=0, initial_slope=0), p.variable("z", lower=0.1, upper=0.99)
    w = p.parameter("w", 1)
    p.subject_to(fo.derivative(x, 2) + 2 * z * fo.derivative(x) == w**2 * (1 - x))
    p.minimize(fo.integral(criterion(p.t, 1 - x)))
    return p


def itae(z, w=1.0):
    rate = np.sqrt(w * w - z * z)
    zeros = (np.pi * np.arange(1, 5) - np.arctan(rate / z)) / rate

    def weighted(t):
        return t * abs(np.exp(-z * t) * (np.cos(rate * t) + z / rate * np.sin(rate * t)))

    return integrate.quad(weighted, 0, 10, points=zeros[zeros < 10], epsabs=1e-13)[0]


def best_itae(w=1.0):
    options = {"bounds": (0.3, 0.9), "args": (w,), "options": {"xatol": 1e-10}}
    return optimize.minimize_scalar(itae, **options)


def test_the_damping_with_the_least_itae_and_its_sensitivity():
    sol, best = fo.solve(damped()), best_itae()
    assert (sol.status, sol.stats.form) == ("optimal", "tuned")
    assert abs(sol.objective - best.fun) <= sol.error_estimate + 1e-12 < 2e-8
    assert sol.value("z") == pytest.approx(best.x, abs=1e-5)
    above, below = best_itae(1.001), best_itae(0.999)
    assert sol.sensitivity("w") == pytest.approx((above.fun - below.fun) / 0.002, rel=1e-4)
    assert sol.sensitivity("w", "z") == pytest.approx((above.x - below.x) / 0.002, rel=1e-3)


def test_a_limit_on_overshoot_holds_at_the_peak():
    p = damped()
    p.subject_to(p["x"] <= 1.01)
    sol, z = fo.solve(p), -np.log(0.01) / np.hypot(np.pi, np.log(0.01))
    assert sol.value("z") == pytest.approx(z, abs=1e-7)
    assert sol.objective == pytest.approx(itae(z), rel=1e-7)


def test_a_limit_that_no_numbers_meet_is_not_called_optimal():
    p = damped()
    p.subject_to(p["x"] <= 0.5)
    with pytest.raises(fo.SolveError):
        fo.solve(p, fo.Spectral(1e-3))


@pytest.mark.parametrize("z", [0.31, 0.5, 0.7524])
def test_a_simulated_itae_sees_its_kinks(z):
    assert fo.simulate(damped(), {"z": z}).objective == pytest.approx(itae(z), rel=1e-9)


@pytest.mark.long
def test_a_pi_controller_with_dead_time():
    """The numbers are those of Nelder-Mead around simulate."""
    sol = fo.solve(hard.tuning(), fo.Spectral(1e-6))
    assert sol.status == "optimal"
    assert sol.value(["kp", "ki", "order"]) == pytest.approx([2.0562, 2.4187, 0.94963], abs=2e-4)


def power_law(**slope):
    p = fo.Problem(0, 2)
    x, order = p.state("x", initial=0, **slope), p.variable("a", lower=0.5, upper=1.5, guess=1)
    p.subject_to(fo.caputo(x, order) == 1)
    return p


@pytest.mark.parametrize("order", [0.7, 1.3])
def test_the_order_of_a_derivative_may_range_across_1(order):
    p, t = power_law(initial_slope=0), np.linspace(0.1, 2, 9)
    p.minimize(fo.integral((p["x"] - p.t**order / special.gamma(1 + order)) ** 2))
    assert fo.solve(p).value("a") == pytest.approx(order, abs=1e-6)
    with pytest.warns(fo.AccuracyWarning, match="correlation"):
        fit = fo.fit(
            p, np.tile(t, 3), {"x": np.tile(t**order, 3) / special.gamma(1 + order) + 1e-6}
        )
    assert fit.value("a") == pytest.approx(order, abs=1e-4)


def test_across_1_a_slope_would_make_the_derivative_jump():
    p = power_law(initial_slope=1)
    p.minimize(fo.at(p["x"], 2))
    with pytest.raises(fo.ModelError, match="slope"):
        fo.solve(p)

"""Times that are variables, and fixed times with a free end."""

import numpy as np
import pytest
from scipy import optimize
from scipy.special import gamma

import fracopt as fo


def time(p, name="tau", guess=None, upper=None):
    return p.variable(name, lower=0, upper=upper or float(p.tf), guess=guess)


def switched(order):
    p = fo.Problem(0, 1)
    x, tau = p.state("x", size=2, initial=1), time(p)
    first, second = np.array([[-1, 0], [1, 2]]), np.array([[1, 1], [1, -2]])
    p.subject_to(fo.caputo(x, order) == fo.where(p.t < tau, first @ x, second @ x))
    p.minimize(fo.integral(x @ x))
    return p


def test_a_switched_system():
    best = fo.solve(switched(1))
    assert best.objective == pytest.approx(5.2545429449, abs=1e-9)
    assert best.value("tau") == pytest.approx(0.264866, abs=1e-6)


def test_the_memory_crosses_a_switch():
    best = fo.solve(p := switched(0.8))
    costs = [fo.simulate(p, {"tau": best.value("tau") + d}).objective for d in (-1e-4, 0, 1e-4)]
    assert best.objective == pytest.approx(costs[1], rel=1e-8) and costs[1] == min(costs)


def test_fishing_between_two_times():
    p = fo.Problem(0, 12)
    x, y = p.state("x", initial=0.5), p.state("y", initial=0.7)
    start, end = time(p, "start", 2), time(p, "end", 5)
    w = fo.where((p.t > start) & (p.t < end), 1, 0)
    p.subject_to(fo.derivative(x) == x - x * y - 0.4 * x * w)
    p.subject_to(fo.derivative(y) == -y + x * y - 0.2 * y * w)
    p.minimize(fo.integral((x - 1) ** 2 + (y - 1) ** 2))
    best = fo.solve(p)
    assert best.objective == pytest.approx(1.382755416, abs=1e-9)
    assert best.value([start, end]) == pytest.approx([2.612133, 4.340888], abs=1e-6)


@pytest.mark.parametrize("order", [1, 0.8])
def test_a_hold_switches_in_the_least_time(order):
    p = fo.Problem(0, fo.Free(3, 0.5, 10))
    tau, distance = time(p, guess=1, upper=10), p.parameter("distance", 1)
    x, v = p.state("x", initial=0, final=distance), p.state("v", initial=0, final=0)
    p.subject_to(fo.derivative(x) == v)
    p.subject_to(fo.caputo(v, order) == p.control("u", lower=-1, upper=1, hold=[tau]))
    p.minimize(p.tf)
    best, rest = fo.solve(p), 0.5 ** (1 / order)
    end = (gamma(order + 2) / (1 - rest)) ** (1 / (order + 1))
    assert [best.objective, best.value(tau)] == pytest.approx([end, end * (1 - rest)], rel=1e-7)
    assert best.sensitivity(distance) == pytest.approx(end / (order + 1), rel=1e-5)
    assert best.sensitivity(distance, tau) == pytest.approx(
        end * (1 - rest) / (order + 1), rel=1e-4
    )
    assert fo.simulate(p, best).value(x, best.objective) == pytest.approx(1, abs=1e-6)


def test_a_waypoint_at_a_free_time():
    p = fo.Problem(0, 1)
    x, tau = p.state("x", initial=0, final=-1), time(p, guess=0.8)
    p.subject_to(fo.at(x - fo.known(np.cos), tau) == 0)
    p.minimize(fo.integral(fo.derivative(x) ** 2))
    exact = optimize.minimize_scalar(
        lambda s: np.cos(s) ** 2 / s + (1 + np.cos(s)) ** 2 / (1 - s), bounds=(0.1, 0.9)
    )
    assert fo.solve(p).objective == pytest.approx(exact.fun, rel=1e-8)


@pytest.mark.parametrize("order", [1, 0.6])
@pytest.mark.parametrize("price", [-1, 1])
def test_times_may_meet_each_other_and_the_ends(order, price):
    p = fo.Problem(0, 1)
    x, start, end = p.state("x", initial=0), time(p, "start", 0.3), time(p, "end", 0.6)
    p.subject_to(fo.caputo(x, order) == fo.where(p.t < start, 0, fo.where(p.t < end, 1, 0)))
    p.minimize(2 + price * fo.integral(x) + (price > 0) * (start - 0.4) ** 2)
    best = fo.solve(p, fo.Spectral(1e-7))
    assert best.value([start, end]) == pytest.approx([0.4, 0.4] if price > 0 else [0, 1], abs=2e-3)
    assert best.objective == pytest.approx(2 - (price < 0) / gamma(order + 2), abs=2e-7)


def test_a_time_passes_the_knots_of_a_table_or_rests_on_one():
    for steps, kind, exact in (
        ([-3, -2, -1, 1, 2], "linear", 2.5),
        ([-3, -2, -1, 1, 2], "previous", 3),
    ):
        p = fo.Problem(0, 4)
        x, tau = p.state("x", initial=0), time(p, guess=0.5)
        price = fo.interpolate(p.t, np.arange(5), steps, kind)
        p.subject_to(fo.derivative(x) == fo.where(p.t < tau, price, 0))
        p.minimize(fo.at(x, 4))
        assert fo.solve(p).value(tau) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("order", [1, 0.7])
def test_fixed_times_with_a_free_end(order):
    p = fo.Problem(0, fo.Free(4, 2.5, 20))
    x, u = p.state("x", initial=0, final=5), p.control("u", lower=0, upper=1, hold=[1])
    p.subject_to(fo.caputo(x, order) == u + fo.where(p.t < 1.5, 0, 1))
    p.subject_to(fo.at(x, 1) <= 0.5)
    p.jump(x, 1, at=2)
    p.minimize(p.tf)
    first = 0.5 * gamma(order + 1)

    def miss(t):
        return (first * t**order + (1 - first) * (t - 1) ** order + (t - 1.5) ** order) / gamma(
            order + 1
        ) - 4

    assert fo.solve(p).objective == pytest.approx(optimize.brentq(miss, 2, 20), rel=1e-8)


@pytest.mark.parametrize(("guess", "goal", "exact"), [(1, 4, 3), (3, 1, 1)])
def test_a_free_end_may_pass_the_time_of_a_comparison(guess, goal, exact):
    p = fo.Problem(0, fo.Free(guess, 0.1, 10))
    u = p.control("u", lower=0, upper=1)
    p.subject_to(fo.derivative(p.state("x", initial=0, final=goal)) == u * fo.where(p.t < 2, 1, 2))
    p.minimize(p.tf)
    assert fo.solve(p).objective == pytest.approx(exact, rel=1e-8)


def test_a_switch_with_a_free_control_and_several_starts():
    p = fo.Problem(0, 2)
    x, u, tau = p.state("x", initial=1), p.control("u", lower=-0.4), time(p)
    p.subject_to(fo.caputo(x, 0.9) == u + fo.where(p.t < tau, -2, -x))
    p.minimize(fo.integral(x**2 + u**2))
    best = fo.solve(p, fo.Spectral(1e-6), starts=2)
    costs = [fo.solve(p, parameters={tau: best.value(tau) + d}).objective for d in (-0.01, 0, 0.01)]
    assert best.objective == pytest.approx(costs[1], rel=1e-6) and costs[1] == min(costs)


def test_with_a_delay_simulations_find_the_time():
    p = fo.Problem(0, 3)
    x, tau = p.state("x", initial=0), time(p, guess=2)
    p.subject_to(fo.derivative(x) == fo.where(p.t < tau, 1, 0) - 0.1 * fo.delay(x, 1, history=0))
    p.minimize(fo.integral((x - 1) ** 2))
    exact = optimize.minimize_scalar(lambda s: fo.simulate(p, {tau: s}).objective, bounds=(0.5, 2))
    assert fo.solve(p).objective == pytest.approx(exact.fun, rel=1e-8)


def test_what_cannot_move_a_time_says_so():
    p = fo.Problem(0, 1)
    x, u, tau = p.state("x", initial=0), p.control("u"), time(p)
    p.subject_to(fo.derivative(x) == u)
    p.jump(x, 1, at=tau)
    p.minimize(fo.integral(u**2 + (x - p.t) ** 2))
    for options, cause in (
        ({"method": fo.Trapezoidal(9)}, "Trapezoidal"),
        ({"backend": "pyomo"}, "pyomo"),
    ):
        with pytest.raises(fo.ModelError, match=f"tau is an unknown time.*{cause}"):
            fo.solve(p, **options)
    p.subject_to(fo.where(p.t < p.variable("free"), u, 0) <= 1)
    with pytest.raises(fo.ModelError, match=r"variable 'free'.*needs bounds"):
        fo.solve(p)

"""A controller's moves against answers that are known in another way."""

import numpy as np
import pytest
from loops import inputs_of, lag
from scipy.linalg import expm

import fracopt as fo

TIGHT = fo.Spectral(1e-8)


def shrunk(p, step, end, method=TIGHT):
    """The moves of a loop with an exact model, and those of one solve."""
    controller = fo.RecedingHorizon(p, step, shrink=True, method=method)
    times = p.t0 + step * (np.arange(round((end - p.t0) / step)) + 0.5)
    return inputs_of(fo.closed_loop(controller, p, end)), fo.solve(p).value("u", times)


@pytest.mark.parametrize("order", [0.5, 0.8, 1])
def test_a_window_that_shrinks_gives_the_moves_of_one_solve(order):
    p = fo.Problem(0, 2)
    x, u = p.state("x", initial=1), p.control("u", lower=-0.3, hold=5)
    p.subject_to(fo.caputo(x, order) == u - x**3)
    p.minimize(fo.integral(x**2 + u**2) + fo.at(x, 2) ** 2)
    np.testing.assert_allclose(*shrunk(p, 0.4, 2), atol=1e-6)


def _second_order(p, u):
    x = p.state("x", initial=1, initial_slope=0.5)
    p.subject_to(fo.caputo(x, 1.5) == u - x)
    return x


def _delayed_state(p, u):
    x = p.state("x", initial=1)
    p.subject_to(fo.caputo(x, 0.8) == u - fo.delay(x, 0.7, history=1))
    return x


def _dead_time(p, u):
    x = p.state("x", initial=1)
    p.subject_to(fo.derivative(x) == fo.delay(u, 0.3, history=0) - x)
    return x


def _mixed_orders(p, u):
    x, y = p.state("x", initial=1), p.state("y", initial=0)
    p.subject_to([fo.caputo(x, 0.6) == y - x, fo.derivative(y) + fo.caputo(y, 0.5) == u])
    return x


def _algebraic(p, u):
    x, z = p.state("x", initial=1), p.state("z")
    p.subject_to([fo.caputo(x, 0.8) == u - z, z + z**3 == x])
    return x


def _kernel(p, u):
    x = p.state("x", initial=1)
    p.subject_to(fo.derivative(x) == u - fo.convolution(x, lambda s: np.exp(-2 * s)))
    return x


def _integral(p, u):
    x = p.state("x", initial=1)
    p.subject_to(fo.derivative(x) == u - fo.fractional_integral(x, 0.5))
    return x


def _varying_order(p, u):
    x = p.state("x", initial=1)
    p.subject_to(fo.caputo(x, 0.6 + 0.1 * p.t) == u - x)
    return x


def _forecast(p, u):
    x = p.state("x", initial=1)
    p.subject_to(fo.caputo(x, 0.8) == u - x + fo.sin(3 * p.t) + fo.where(p.t > 0.8, 1, 0))
    return x


def _budget(p, u):
    x = p.state("x", initial=1)
    p.subject_to([fo.caputo(x, 0.8) == u - x, fo.integral(u**2) <= 0.02, fo.at(x, 1) <= 0.3])
    return x


@pytest.mark.parametrize(
    "model",
    [
        *(_second_order, _delayed_state, _dead_time, _mixed_orders, _algebraic),
        *(_kernel, _integral, _varying_order, _budget),
    ],
)
def test_the_memory_serves_every_causal_model(model):
    p = fo.Problem(0, 2)
    u = p.control("u", lower=-1, upper=1, hold=4)
    p.minimize(fo.integral(model(p, u) ** 2 + u**2))
    np.testing.assert_allclose(*shrunk(p, 0.5, 2, fo.Spectral(1e-6)), atol=2e-5)


def test_a_jump_of_the_data_inside_a_step_is_remembered_to_the_default_tolerance():
    p = fo.Problem(0, 2)
    u = p.control("u", lower=-1, upper=1, hold=4)
    p.minimize(fo.integral(_forecast(p, u) ** 2 + u**2))
    np.testing.assert_allclose(*shrunk(p, 0.5, 2, None), atol=2e-4)


def test_a_problems_own_past_starts_the_memory():
    p = lag(past={"x": (np.array([-5.0, -1, 0]), np.array([0.0, 2, 0.5]))})
    np.testing.assert_allclose(*shrunk(p, 0.25, 2, None), atol=3e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_first_move_is_that_of_riccatis_recursion(seed):
    random, step, ahead = np.random.default_rng(seed), 0.2, 8
    a, b, start = random.normal(size=(2, 2)), random.normal(size=2), random.normal(size=2)
    p = fo.Problem(0, step * ahead)
    x, u = p.state("x", size=2, initial=0), p.control("u")
    p.subject_to(fo.derivative(x) == a @ x + b * u)
    p.minimize(fo.integral(x @ x + u**2))
    # Van Loan's exponential gives the motion and the cost of a held input.
    motion = np.vstack([np.column_stack([a, b]), np.zeros(3)])
    both = expm(step * np.block([[-motion.T, np.eye(3)], [np.zeros((3, 3)), motion]]))
    ab, stage, to_go = both[3:5, 3:], both[3:, 3:].T @ both[:3, 3:], np.zeros((2, 2))
    for _ in range(ahead):
        q = stage + ab.T @ to_go @ ab
        gain = q[2, :2] / q[2, 2]
        to_go = q[:2, :2] - np.outer(q[:2, 2], gain)
    controller = fo.RecedingHorizon(p, step, method=TIGHT)
    assert controller.step({"x": start})["u"] == pytest.approx(-gain @ start, abs=1e-6)


@pytest.mark.parametrize("order", [0.4, 0.9])
def test_a_late_move_is_the_optimum_from_the_whole_past(order):
    def window(t0, past=None):
        p = fo.Problem(t0, t0 + 1, past=past)
        x = p.state("x", initial=None if past else 0)
        u = p.control("u", lower=-4, upper=4, hold=4)
        p.subject_to(fo.caputo(x, order) == u - x * abs(x))
        p.minimize(fo.integral((x - fo.sin(p.t)) ** 2 + 0.1 * u**2))
        return p

    controller = fo.RecedingHorizon(window(0), 0.25)
    run = fo.closed_loop(controller, window(0), 6)
    exact = fo.solve(window(6, run), fo.Spectral(1e-7)).value("u", 6.1)
    assert controller.step({"x": run.value("x", 6)})["u"] == pytest.approx(exact, abs=8e-4)
    assert controller.t == 6 and controller.plan.value("u", 6.1) == pytest.approx(exact, abs=8e-4)


def _swing(weight, target=1.0):
    p = fo.Problem(0, 3)
    x, v = p.state("x", initial=0), p.state("v", initial=0)
    u = p.control("u", lower=-2, upper=2, hold=6)
    p.subject_to([fo.derivative(x) == v, fo.derivative(v) == 4 * (u - x) - v])
    p.subject_to(x <= 0.9, soft=weight)
    p.minimize(fo.integral((x - p.parameter("target", target)) ** 2 + 0.01 * u**2))
    return p


@pytest.mark.parametrize("weight", [None, 0.3, 100])
def test_the_first_move_is_accurate_when_a_limit_comes_into_play(weight):
    controller, exact = fo.RecedingHorizon(_swing(weight, 0.1), 0.5), fo.solve(_swing(weight))
    assert controller.step(None, {"target": 1})["u"] == pytest.approx(
        exact.value("u", 0.1), abs=4e-4
    )
    assert controller.plan.objective == pytest.approx(exact.objective, rel=1e-3)

"""Limits on states that jump, and touches that no free control shapes."""

import numpy as np
import pytest
from scipy import optimize

import fracopt as fo
from fracopt._refinement.first_mesh import first_mesh
from fracopt._transcription.lowering import lower_problem


@pytest.mark.parametrize(
    "is_early",
    [
        lambda t: t < 2,
        lambda t: t <= 2,
        lambda t: fo.interpolate(t, [0, 2], [1, 0], "previous") > 0.5,
        lambda t: fo.interpolate(3 - t, [0, 1], [0, 1], "previous") > 0.5,
    ],
)
def test_a_state_obeys_both_sides_of_a_limit_that_jumps(is_early):
    p = fo.Problem(0, 3)
    x, u = p.state("x", initial=0), p.control("u")
    p.subject_to(fo.derivative(x) == u)
    p.subject_to(x >= fo.where(is_early(p.t), -5, 3 - p.t))
    p.minimize(fo.integral(u**2))
    sol = fo.solve(p)
    assert sol.objective == pytest.approx(1 / 2, abs=1e-11) and sol.stats.levels <= 3


@pytest.mark.parametrize("alpha", [1, 0.7])
def test_a_limit_with_a_held_control_holds_up_to_each_change(alpha):
    p = fo.Problem(0, 2)
    x, u = p.state("x", initial=0), p.control("u", hold=2)
    p.subject_to(fo.caputo(x, alpha) == u)
    p.subject_to(u + x <= 1)
    p.maximize(fo.integral(u))
    # Each step adds u t^alpha / Gamma(1 + alpha), and the limit binds at the end of each interval.
    gain = 1 / fo.gamma(1 + alpha)
    first = 1 / (1 + gain)
    second = min((1 - first * gain * (2**alpha - 1)) / (1 + gain), 1 - first * gain)
    sol = fo.solve(p)
    assert sol.value(u, [0.5, 1.5]) == pytest.approx([first, second], abs=1e-8)
    assert sol.stats.levels <= 3


def overshoot():
    """The least damping of x'' + 2 z x' + x = 1 that keeps the step response below a cap."""
    p = fo.Problem(0, 8)
    x, v, z = p.state("x", initial=0), p.state("v", initial=0), p.variable("z", guess=0.8)
    p.subject_to([fo.derivative(x) == v, fo.derivative(v) == 1 - x - 2 * z * v])
    p.subject_to(x <= p.parameter("cap", 1.2))
    p.minimize(z)
    return p


def test_a_touch_between_nodes_is_found_without_cutting_the_mesh():
    exact = optimize.brentq(lambda z: np.exp(-np.pi * z / np.sqrt(1 - z * z)) - 0.2, 0, 0.9)
    sol = fo.solve(overshoot())
    assert abs(sol.objective - exact) <= sol.error_estimate + 1e-12 < 1e-8
    assert sol.value("x", np.linspace(3, 4, 100_001)).max() < 1.2 + 1e-8
    assert sol.stats.levels <= 4 and sol.stats.variables < 250


def test_a_touch_that_moves_casts_doubt_on_the_sensitivity_of_an_expression():
    with pytest.warns(fo.AccuracyWarning, match="at a time that moves"):
        fo.solve(overshoot()).sensitivity("cap", "x", 1.0)


def test_a_knot_and_a_hold_at_one_time_make_one_edge():
    p, hours = fo.Problem(0, 24), np.arange(25.0)
    x, u = p.state("x", initial=0), p.control("u", hold=24)
    p.subject_to(fo.derivative(x) == u - fo.interpolate(p.t, hours, np.sin(hours)))
    p.minimize(fo.integral(x**2 + u**2))
    assert len(first_mesh(lower_problem(p))[1]) == 25

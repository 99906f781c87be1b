"""Kinks of the cost in states, with held controls and with free ones."""

from math import gamma

import numpy as np
import pytest
from hard_models import absolute_error
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from loops import lag
from scipy import optimize

import fracopt as fo

EDGES = np.linspace(0, 2, 5)
# Gauss's rule on cells that crowd after each edge, where the state is singular.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_CELLS = np.unique(EDGES[:-1, None] + 0.5 * np.linspace(0, 1, 8001) ** 2)
TIMES = (_CELLS[:-1, None] + np.diff(_CELLS)[:, None] * (_NODES + 1) / 2).ravel()
WEIGHTS = (np.diff(_CELLS)[:, None] * _WEIGHTS / 2).ravel()


def integrator(order):
    """The problem, and the closed form of its state at TIMES for each level of its control."""
    p = fo.Problem(0, 2)
    x, u = p.state("x", initial=0), p.control("u", hold=4)
    p.subject_to(fo.caputo(x, order) == u)
    steps = np.maximum(TIMES[:, None] - EDGES, 0) ** order / gamma(1 + order)
    return p, x, u, -np.diff(steps)


def assert_is_the_optimum(sol, cost):
    levels = sol.value("u", EDGES[:-1] + 0.25)
    assert sol.objective == pytest.approx(cost(levels), rel=2e-8)
    best = optimize.minimize(
        cost,
        levels,
        method="Nelder-Mead",
        options={"maxfev": 150, "initial_simplex": levels + 1e-3 * np.eye(5, 4)},
    )
    assert best.fun > cost(levels) * (1 - 2e-8)


@settings(max_examples=4, phases=[Phase.generate])
@given(st.floats(0.4, 1), st.floats(0.1, 30))
def test_a_soft_limit_has_the_optimum_of_the_closed_form(order, price):
    p, x, u, response = integrator(order)
    p.subject_to(x <= 0.7, soft=price)
    p.minimize(fo.integral((x - 1) ** 2 + 0.1 * u**2))

    def cost(levels):
        x = response @ levels
        return WEIGHTS @ ((x - 1) ** 2 + price * np.maximum(x - 0.7, 0)) + 0.05 * levels @ levels

    assert_is_the_optimum(fo.solve(p), cost)


@pytest.mark.parametrize("order", [0.6, 1])
def test_so_has_an_absolute_error(order):
    p, x, _, response = integrator(order)
    p.maximize(-fo.integral(abs(x - fo.sin(2 * p.t))))
    sol = fo.solve(p)
    levels = sol.value("u", EDGES[:-1] + 0.25)
    errors = response @ levels - np.sin(2 * TIMES)
    assert -sol.objective == pytest.approx(WEIGHTS @ abs(errors), rel=2e-8)
    assert abs((WEIGHTS * np.sign(errors)) @ response).max() < 3e-4


def test_a_huge_price_gives_the_hard_answer_with_held_controls():
    soft, hard = (fo.solve(lag(limit=0.9, soft=price)) for price in (1e8, None))
    assert soft.objective == pytest.approx(hard.objective, rel=2e-8)


def test_the_cells_serve_a_warm_start_and_a_sensitivity():
    p = lag(limit=0.9, soft=3)
    sol = fo.solve(p)
    near = [fo.solve(p, parameters={"limit": 0.9 + step}, guess=sol) for step in (1e-3, -1e-3)]
    slope = (near[0].objective - near[1].objective) / 2e-3
    assert sol.sensitivity("limit") == pytest.approx(slope, rel=1e-3)


def tracking(order, **bounds):
    p = fo.Problem(0, 2)
    x, u = p.state("x", initial=0), p.control("u", **bounds)
    p.subject_to(fo.caputo(x, order) == u - x)
    return p, x, u


@pytest.mark.parametrize("order", [0.5, 0.8, 1])
def test_an_absolute_error_of_0_is_optimal(order):
    p, x, _ = tracking(order, lower=-4, upper=4)
    p.minimize(fo.integral(abs(x - fo.sin(3 * p.t))))
    assert fo.solve(p).objective == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("order", [0.3, 0.7])
def test_a_soft_limit_that_is_always_broken_is_a_linear_cost(order):
    (soft, x, u), (linear, y, v) = tracking(order), tracking(order)
    soft.subject_to(x >= 0.5, soft=0.1)
    soft.minimize(fo.integral(u**2))
    linear.minimize(fo.integral(v**2 + 0.1 * (0.5 - y)))
    assert fo.solve(soft).objective == pytest.approx(fo.solve(linear).objective, rel=1e-8)


@pytest.mark.parametrize("order", [0.5, 0.8, 1])
def test_a_free_control_takes_a_state_across_a_kink(order):
    p = absolute_error(order)
    sol = fo.solve(p)
    assert fo.simulate(p, sol).objective == pytest.approx(sol.objective, rel=1e-8)
    assert sol.stats.variables < 2000

"""Problems on which a wrong answer, or a wrong verdict, would be easy to give."""

from math import gamma

import hard_models as hard
import numpy as np
import pytest
from crossings import Crossing, examine
from scipy import integrate, optimize

import fracopt as fo


def regulator(left, end="initial"):
    p = fo.Problem(0, 1)
    x, u = p.state("x", initial_slope=0, **{end: 1}), p.control("u")
    p.subject_to(left(p, x, u) == u - x)
    p.minimize(fo.integral(x**2 + u**2))
    return p


def unknown_order(p, x, u):
    return fo.caputo(x, p.variable("order", lower=0.5, upper=0.8, guess=0.6))


def power(age):
    return age**-0.6 / gamma(0.4)


# Each left side, with its optimum by Spectral(1e-7), which shares no map with a grid.
OPERATORS = {
    "caputo": (lambda p, x, u: fo.caputo(x, 0.6), 0.2900035),
    "whole": (lambda p, x, u: fo.derivative(x), 0.3858186),
    "above one": (lambda p, x, u: fo.caputo(x, 1.5), 0.5413669),
    "riemann-liouville": (lambda p, x, u: fo.riemann_liouville(x - 1, 0.6), 0.2900035),
    "right": (lambda p, x, u: fo.caputo(x, 0.7, "right"), 0.3111427),
    "two terms": (lambda p, x, u: (fo.caputo(x, 0.6) + fo.caputo(x, 0.7)) / 2, 0.3004052),
    "faint top": (lambda p, x, u: fo.caputo(x, 0.6) + fo.caputo(x, 0.9) / 100, 0.2934648),
    "faint whole": (lambda p, x, u: fo.caputo(x, 0.7) + fo.derivative(x) / 100, 0.3147303),
    "bagley-torvik": (lambda p, x, u: fo.caputo(x, 1.5) + fo.derivative(x, 2) / 10, 0.5875342),
    "varying": (lambda p, x, u: fo.caputo(x, 0.6 + 0.1 * p.t), 0.2867358),
    "varying right": (lambda p, x, u: fo.caputo(x, 0.7 + 0.1 * p.t, "right"), 0.3369139),
    "distributed": (lambda p, x, u: fo.distributed(x, lambda a: 10, (0.6, 0.7)), 0.3003629),
    "all orders": (lambda p, x, u: fo.distributed(x, lambda a: 6 * a * (1 - a), (0, 1)), 0.2713855),
    "unknown": (unknown_order, 0.2706873),
    "integral": (lambda p, x, u: fo.caputo(x, 0.8) + fo.fractional_integral(x, 0.3), 0.2168875),
    "kernel": (
        lambda p, x, u: fo.caputo(x, 0.6) + fo.convolution(x, lambda age: np.exp(-2 * age)),
        0.2464210,
    ),
    "kernel on the rate": (lambda p, x, u: fo.convolution(fo.derivative(x), power), 0.2900035),
    "tempered": (lambda p, x, u: fo.exp(-p.t / 2) * fo.caputo(fo.exp(p.t / 2) * x, 0.6), 0.2147780),
    "delay": (lambda p, x, u: fo.caputo(x, 0.6) + fo.delay(x, 0.25, history=1), 0.1119708),
    "late control": (lambda p, x, u: fo.caputo(x, 0.6) - fo.delay(u, 0.25, history=0), 0.2365824),
}
# Each grid, with its order and a bound on the error's constant. An even trapezoidal grid is held
# to first order by the singular ends, and so is a graded one by a delay's jump.
GRIDS = {
    "trapezoidal": (fo.Trapezoidal, 1, 1),
    "graded": (lambda n: fo.Trapezoidal(n, 3), 2, 5),
    "grunwald": (fo.GrunwaldLetnikov, 1, 6),
    "shifted": (lambda n: fo.GrunwaldLetnikov(n, shifted=True), 1, 7),
}


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("operator", OPERATORS)
def test_every_operator_converges_on_every_grid_with_a_control(operator, grid):
    (left, optimum), (method, order, constant) = OPERATORS[operator], GRIDS[grid]
    p = regulator(left, "final" if "right" in operator else "initial")
    if grid == "graded" and operator in ("delay", "late control"):
        order, constant = 1, 1
    for n in (16, 96):
        assert abs(fo.solve(p, method(n)).objective / optimum - 1) < constant / n**order


def test_a_warm_start_sees_a_pulse_that_has_moved():
    p = fo.Problem(0, 1)
    x, u, centre = p.state("x", initial=1), p.control("u"), p.parameter("centre", 0.25)
    p.subject_to(fo.derivative(x) == u + 200 * fo.exp(-(((p.t - centre) / 0.001) ** 2)))
    p.minimize(fo.integral(x**2 + u**2))
    cold = fo.solve(p, parameters={"centre": 0.6}).objective
    # By Riccati's equation, with the pulse taken as an impulse.
    assert cold == pytest.approx(0.9899, rel=1e-3)
    assert fo.sweep(p, {"centre": [0.25, 0.6]})["objective"][1] == pytest.approx(cold, rel=1e-7)


def test_a_pulse_is_seen_with_a_free_final_time():
    p = fo.Problem(0, fo.Free(1, 0.7, 2))
    x, u = p.state("x", initial=0, final=1), p.control("u")
    p.subject_to(fo.derivative(x) == u + 200 * fo.exp(-(((p.t - 0.6) / 0.001) ** 2)))
    p.minimize(fo.integral(u**2) + p.tf / 10)
    rest = 1 - 0.2 * np.sqrt(np.pi)
    assert fo.solve(p, fo.Spectral(1e-6)).objective == pytest.approx(rest**2 / 2 + 0.2, rel=1e-5)


@pytest.mark.parametrize("weight", [1e-2, 2e-3, 3e-4])
def test_a_state_leaves_its_limit_for_a_moment_at_the_end(weight):
    cap = 0.3
    p = hard.on_its_limit(weight, cap)
    # Euler and Lagrange's equation gives the last arc, which leaves smoothly and ends with u = 0.
    k, rest = np.sqrt(1 + 1 / weight), 1 / (1 + weight)

    def arc(s):
        state = rest + (cap - rest) * np.cosh(k * s)
        return state, state + (cap - rest) * k * np.sinh(k * s)

    length = optimize.brentq(lambda s: arc(s)[1], 0, 1, xtol=1e-15)
    last = integrate.quad(lambda s: (arc(s)[0] - 1) ** 2 + weight * arc(s)[1] ** 2, 0, length)[0]
    exact = (2 - length) * ((cap - 1) ** 2 + weight * cap**2) + last
    assert fo.solve(p).objective == pytest.approx(exact, rel=1e-8)


def _cheap_control(order, cost, anchors=()):
    p = fo.Problem(0, 1)
    x, u = p.state("x", initial=0), p.control("u", lower=0, upper=1)
    p.subject_to(fo.caputo(x, order) == u - x)
    marks = sum(fo.where(p.t > 1 - gap, 1e-30, 0) for gap in anchors)
    p.minimize(fo.integral((x - 2) ** 2 + cost(u) + marks))
    return p


@pytest.mark.parametrize("price", [1e-2, 2e-3])
def test_a_cheap_control_switches_off_just_before_a_free_end(price):
    def cost(switch):
        def x(t):
            return (1 - np.exp(-min(t, switch))) * np.exp(-max(t - switch, 0))

        arcs = (
            integrate.quad(lambda t: (x(t) - 2) ** 2, *ends) for ends in ((0, switch), (switch, 1))
        )
        return sum(value for value, _ in arcs) + price * switch

    best = optimize.minimize_scalar(cost, bounds=(0.9, 1), options={"xatol": 1e-10})
    assert best.fun < cost(1) * (1 - 1e-7)
    sol = fo.solve(_cheap_control(1, lambda u: price * u))
    assert sol.objective == pytest.approx(best.fun, rel=1e-8)


@pytest.mark.parametrize(("order", "weight"), [(0.3, 0.1), (0.6, 0.01), (0.9, 1e-3)])
def test_a_cheap_control_leaves_its_bound_in_a_layer_that_needs_no_hint(order, weight):
    plain, hinted = (
        fo.solve(_cheap_control(order, lambda u: weight * u**2, anchors))
        for anchors in ((), 0.1 ** np.arange(2, 7))
    )
    assert plain.objective == pytest.approx(hinted.objective, rel=1e-8)


def test_a_simulated_objective_sees_a_pulse_of_its_own():
    p = regulator(lambda p, x, u: fo.derivative(x))
    p.minimize(fo.integral(fo.exp(-(((p.t - 0.6) / 0.001) ** 2)) * p["x"]))
    assert fo.simulate(p, {"u": 1}).objective == pytest.approx(0.001 * np.sqrt(np.pi), rel=1e-8)


def test_a_final_slope_counts_when_nothing_is_free():
    p = fo.Problem(0, 1)
    x = p.state("x", initial=0, initial_slope=1, final_slope=5)
    p.subject_to(fo.derivative(x, 2) == 0)
    p.minimize(fo.integral(x**2))
    with pytest.raises(fo.SolveError, match="infeasible"):
        fo.solve(p)


@pytest.mark.parametrize("method", [None, fo.GrunwaldLetnikov(20)])
def test_an_integral_inside_a_step_stays_in_the_objective(method):
    p = fo.Problem(0, 1)
    total = fo.integral(p.control("u") ** 2 + 2)
    p.minimize(written := total + 10 * fo.where((total > 1) & (total < 3), 1, 0))
    sol = fo.solve(p, method)
    assert sol.objective == pytest.approx(12) == sol.value(written)


INSTANTS = [
    lambda t: fo.where(t == 23, 500, 0),
    lambda t: fo.where(t != 0, 0, 500),
    lambda t: 500 * ((t >= 23) & (t <= 23)),
    lambda t: fo.where(t / 24 == 0.5, 500, 0),
]


@pytest.mark.parametrize("dose", INSTANTS)
def test_a_dose_at_one_instant_is_warned_of_in_every_call(dose):
    p = fo.Problem(0, 48)
    x, u, k = p.state("x", initial=1), p.control("u"), p.variable("k", lower=0.05, guess=0.1)
    p.subject_to(fo.derivative(x) == u - k * x)
    given = {u: dose(p.t)}
    with pytest.warns(fo.AccuracyWarning, match="only at the instant.*no effect.*For a dose"):
        fo.simulate(p, given | {k: 0.1})
    with pytest.warns(fo.AccuracyWarning, match="only at the instant"):
        fo.fit(p, [5, 10, 15], {x: [0.6, 0.37, 0.22]}, inputs=given)
    p.subject_to(u == dose(p.t))
    p.minimize(fo.integral(x**2) + k)
    with pytest.warns(fo.AccuracyWarning, match="only at the instant"):
        fo.solve(p, fo.Spectral(1e-4))


@pytest.mark.parametrize(
    "rate",
    [
        lambda t: fo.where(t == 0, 1, fo.sin(t) / t),
        lambda t: fo.where(t == 0, 0, t**-0.25),
        lambda t: fo.where((t >= 0.2) & (t <= 0.3), 1, 0),
    ],
)
def test_a_guard_or_a_window_is_no_instant(rate):
    p = regulator(lambda p, x, u: fo.derivative(x))
    assert fo.simulate(p, {"u": rate(p.t)}).status == "simulated"


def test_a_free_control_at_one_time_is_warned_of():
    p = regulator(lambda p, x, u: fo.derivative(x))
    p.subject_to(fo.at(p["u"], 0) == 0)
    with pytest.warns(fo.AccuracyWarning, match="control 'u' at one time.*no effect.*hold="):
        fo.solve(p, fo.Spectral(1e-4))
    p.subject_to(p["u"] == p["x"] - 1)
    assert fo.solve(p, fo.Spectral(1e-4)).status == "optimal"


@pytest.mark.parametrize("as_bounds", [True, False])
def test_a_target_just_out_of_reach_is_infeasible(as_bounds):
    """x(1) is at most tanh(1) = 0.7616."""
    p = fo.Problem(0, 1)
    x, u = p.state("x", initial=0), p.control("u", **{"lower": -1, "upper": 1} if as_bounds else {})
    p.subject_to([fo.derivative(x) == u - x**2, fo.at(x, 1) >= 0.765])
    if not as_bounds:
        p.subject_to(abs(u) <= 1)
    p.minimize(fo.integral(u**2))
    with pytest.raises(fo.SolveError, match="appears infeasible"):
        fo.solve(p)


def test_spending_without_a_budget_is_unbounded():
    p = fo.Problem(0, 10)
    k, c = p.state("k", initial=10), p.control("c")
    p.subject_to(fo.derivative(k) == k / 2 - c)
    p.maximize(fo.integral(fo.exp(-0.33 * p.t) * fo.log(c)))
    with pytest.raises(fo.SolveError, match="appears unbounded above"):
        fo.solve(p)


@pytest.mark.long
def test_chatter_is_named_and_its_infimum_covered():
    with pytest.warns(fo.AccuracyWarning, match="chatters") as caught:
        sol = fo.solve(hard.light_rocket())
    assert "aise the limit" not in str(caught[0].message)
    # By SciPy, arc by arc.
    assert 0 < sol.objective - 7.3926699 < sol.error_estimate


@pytest.mark.parametrize(("alpha", "value"), [(0.8, 26.991537038), (0.5, 33.618231028)])
def test_a_control_may_tend_to_the_edge_of_its_logarithm(alpha, value):
    """The values are from the Mittag-Leffler kernel and quadrature."""
    assert fo.solve(hard.consumption(alpha)).objective == pytest.approx(value, rel=1e-8)


def test_the_tolerance_that_a_warning_offers_is_met():
    p = fo.models.build("saturated_regulator")
    with pytest.warns(fo.AccuracyWarning, match="loosen tol to") as caught:
        fo.solve(p, fo.Spectral(1e-13, max_unknowns=400))
    offered = float(str(caught[0].message).rpartition("tol to ")[2].rstrip("."))
    assert fo.solve(p, fo.Spectral(offered, max_unknowns=400)).status == "optimal"


@pytest.mark.parametrize("seed", [3, 4, 9])
def test_crossed_features_agree_by_every_route(seed):
    report = examine(seed, time_limit=60, tol=1e-6)
    assert report.is_optimal and not report.faults and not report.unfinished


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", [429, 449])
def test_the_layers_of_a_blind_spot_leave_no_slivers(seed):
    assert (
        fo.solve(Crossing.drawn(seed).problem(), fo.Spectral(max_unknowns=3000)).status == "optimal"
    )

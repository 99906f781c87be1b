import manufactured
import numpy as np
import pytest
from scipy import integrate, special

import fracopt as fo
from fracopt._modelling.expression import formula_of, unknown_of

SMOOTH = [
    *[(name, {}) for name in ("paper_1", "paper_2", "paper_3", "bessel", "transfer", "above_one")],
    *[("regulator", {"alpha": a}) for a in (0.5, 0.8, 1)],
    *[(n, {"alpha": a}) for n in ("isoperimetric", "two_sided", "mixed_order") for a in (0.2, 0.5)],
]


@pytest.mark.parametrize(("name", "parameters"), SMOOTH)
def test_the_catalogue_reaches_ten_digits(name, parameters):
    p = fo.models.build(name, **parameters)
    sol = fo.solve(p, fo.Spectral(1e-10))
    error = abs(sol.objective - p.exact.objective)
    assert error < 1e-10 * (abs(p.exact.objective) or 1)
    assert error <= 10 * sol.error_estimate + 1e-13  # The reference values have 13 decimals.
    if name.startswith("paper"):
        t = np.r_[sol.t, np.linspace(0, 1, 1001)]
        assert abs(sol.value("x", t) - sol.value(p.exact.values["x"], t)).max() < 1e-8


@pytest.mark.parametrize("alpha", [0.5, 0.65, 0.8])
@pytest.mark.parametrize("name", ["bang_bang", "minimum_time"])
def test_a_switch_is_found_without_a_hint(name, alpha):
    p = fo.models.build(name, alpha=alpha)
    sol = fo.solve(p, fo.Spectral(1e-6))
    error = abs(sol.objective - p.exact.objective)
    assert error < 1e-6 * abs(p.exact.objective) and error <= 10 * sol.error_estimate + 1e-14
    u, t = unknown_of(p["u"]), np.linspace(0, sol.t[-1], 5001)
    assert u.lower <= sol.value("u", t).min() and sol.value("u", t).max() <= u.upper


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("family", [manufactured.control_problem, manufactured.variational_problem])
def test_the_estimate_covers_the_true_error(family, seed):
    p, tol = family(seed), 10.0 ** -(4 + 2 * (seed % 4))
    sol = fo.solve(p, fo.Spectral(tol))
    error = abs(sol.objective - p.exact.objective)
    assert error <= 10 * sol.error_estimate + 1e-14 * p.exact.objective
    assert error <= tol * p.exact.objective
    assert sol.errors()["x"] < max(0.05, 10 * tol**0.25)


def test_a_state_constraint_holds_between_nodes():
    sol, t = fo.solve(fo.models.build("obstacle")), np.linspace(0, 1, 20001)
    assert -1e-8 < (sol.value("x", t) - 0.6 + 4 * (t - 0.4) ** 2).min() < 1e-8


def test_a_path_constraint_on_a_control_holds_between_nodes():
    p = fo.Problem(0, 1)
    u = p.control("u")
    p.subject_to(u**2 <= 1)
    p.minimize(fo.integral((p.t - 0.37) * u))
    sol = fo.solve(p, fo.Spectral(1e-6))
    assert sol.objective == pytest.approx(-(0.37**2 + 0.63**2) / 2, rel=1e-6)
    assert abs(sol.value(u, np.linspace(0.36, 0.38, 20001))).max() <= 1 + 1e-9


KNOTS = np.linspace(0, 1, 12)


@pytest.mark.parametrize(
    ("f", "breaks"),
    [
        (lambda t: fo.where(t < 0.3141, 1.0, -2.0), [0.3141]),
        (lambda t: abs(t - 0.618) ** 0.5, [0.618]),
        (lambda t: 50 * np.exp(-(((t - 0.37) / 1e-3) ** 2)), [0.36, 0.37, 0.38]),
        (lambda t: (t + 0.0) ** -0.25, []),
        (fo.known(lambda t: 9.0 if 0.7 < t < 0.703 else t), [0.7, 0.703]),
        (fo.known(lambda t: np.interp(t, KNOTS, np.cos(9 * KNOTS))), KNOTS[1:-1]),
    ],
)
def test_rough_data_are_resolved(f, breaks):
    p = fo.Problem(0, 1)
    x = p.state("x", initial=0)
    data = f if isinstance(f, fo.Expression) else f(p.t)
    p.minimize(fo.integral(fo.caputo(x, 0.6) ** 2 - 2 * data * fo.caputo(x, 0.6)))
    sol = fo.solve(p)
    plain = formula_of(data).term.function if isinstance(f, fo.Expression) else f
    exact = -integrate.quad(lambda t: plain(t) ** 2, 0, 1, points=[0.5, *breaks], epsabs=1e-12)[0]
    assert sol.objective == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("alpha", [0.1, 0.3, 0.45, 0.5])
@pytest.mark.parametrize("tol", [1e-3, 1e-8])
def test_a_missing_minimiser_is_reported_with_its_end_condition(alpha, tol):
    with pytest.warns(fo.AccuracyWarning, match=r"no minimiser.*state 'x': final=1"):
        sol = fo.solve(fo.models.build("transfer", alpha=alpha), fo.Spectral(tol))
    assert sol.status == "inexact"


def test_an_order_just_above_a_half_has_a_minimiser():
    p = fo.models.build("transfer", alpha=0.55)
    assert fo.solve(p, fo.Spectral(1e-4)).objective == pytest.approx(p.exact.objective, rel=1e-4)


def test_an_unreached_tolerance_says_what_was_reached_and_where():
    p = fo.models.build("transfer")
    with pytest.warns(
        fo.AccuracyWarning, match=r"estimated error is.*near t = 0.9.*Raise the limit"
    ) as caught:
        sol = fo.solve(p, fo.Spectral(1e-12, max_unknowns=200))
    assert abs(sol.objective - p.exact.objective) < sol.error_estimate
    assert caught[0].filename == __file__


def test_operators_that_the_model_does_not_use_can_be_sampled():
    p, t = fo.models.build("paper_1"), np.linspace(0.05, 0.95, 7)
    sol, x = fo.solve(p, fo.Spectral(1e-10)), p["x"]
    right = 2 * (1 - t) ** 1.5 / special.gamma(2.5) - 2 * (1 - t) ** 0.5 / special.gamma(1.5)
    for expression, expected in (
        (fo.caputo(x, 0.2), 2 * t**1.8 / special.gamma(2.8)),
        (fo.derivative(x), 2 * t),
        (fo.caputo(x, 0.5, "right"), right),
        (fo.fractional_integral(x**2, 0.5), 24 * t**4.5 / special.gamma(5.5)),
        (fo.integral(x) + fo.at(x, 0.5) + 0 * t[0], 1 / 3 + 0.25 + 0 * t),
    ):
        np.testing.assert_allclose(sol.value(expression, t), expected, atol=1e-5)


@pytest.mark.parametrize(("alpha", "grading"), [(1, 1), (0.8, 2.5), (0.5, 4)])
def test_trapezoidal_is_second_order_on_a_control_problem(alpha, grading):
    p = fo.models.build("regulator", alpha=alpha)
    last = fo.convergence(p, fo.Trapezoidal(2, grading), [80, 160])[-1]
    assert last["objective_order"] == pytest.approx(fo.Trapezoidal.convergence_order, abs=0.15)
    assert last["objective_error"] < 5e-5


def test_trapezoidal_allows_data_that_are_infinite_at_an_end():
    p = fo.Problem(0, 1)
    u = p.control("u")
    p.minimize(fo.integral(u**2 - 2 * u * p.t**-0.25))
    last = fo.convergence(p, fo.Trapezoidal(2, 5), [100, 200], exact=-2)[-1]
    assert last["objective_error"] < 2e-3 and last["objective_order"] > 1.8


def test_a_steep_but_continuous_state_is_no_jump():
    sol = fo.solve(fo.models.build("regulator", alpha=0.001))
    assert sol.objective == pytest.approx(0.1, abs=1e-4)  # At order 0, x - 1 = u - x.

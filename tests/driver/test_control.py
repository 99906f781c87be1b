import numpy as np
import pytest
from oracles import riccati, sum_matrix
from scipy import optimize, special

import fracopt as fo

METHODS = [fo.GrunwaldLetnikov(200), fo.Trapezoidal(60, 2), fo.Spectral(1e-7)]
# How close each of those comes to the continuous problem.
CASES = list(zip(METHODS, (2e-2, 4e-3, 2e-6)))
KNOWN = [
    *[(name, {}) for name in ("paper_1", "paper_2", "paper_3", "bessel")],
    *[("transfer", {"alpha": a}) for a in (0.75, 0.9, 1)],
    *[("regulator", {"alpha": a}) for a in (0.5, 0.8, 1)],
    *[("above_one", {"alpha": a}) for a in (1.1, 1.6, 2)],
    *[(n, {"alpha": a}) for n in ("isoperimetric", "two_sided", "mixed_order") for a in (0.3, 0.8)],
    *[(n, {"alpha": a}) for n in ("bang_bang", "minimum_time") for a in (0.5, 0.8, 1)],
]


@pytest.mark.parametrize("method", [fo.GrunwaldLetnikov, fo.Trapezoidal])
@pytest.mark.parametrize(("name", "parameters"), KNOWN)
def test_the_grid_methods_converge_to_every_known_answer(name, parameters, method):
    p = fo.models.build(name, **parameters)
    coarse, fine = fo.convergence(p, method, [25, 150])
    assert fine["status"] == "optimal"
    assert fine["objective_error"] < max(coarse["objective_error"] / 2, 1e-12)
    assert fine["objective_error"] < 0.02 * max(abs(p.exact.objective), 0.01)


def regulator(alpha=0.7, t0=0, length=1, side="left", **bounds):
    p = fo.Problem(t0, t0 + length)
    x = p.state("x", **{"initial" if side == "left" else "final": 1})
    u = p.control("u", **bounds)
    p.subject_to(fo.caputo(x, alpha, side) == -x + u, name="dynamics")
    p.minimize(fo.integral(x**2 + u**2) / 2)
    return p


def test_the_grid_values_are_those_of_plain_programs():
    """They are from the normal equations in NumPy, and from the benchmarks' CasADi baseline."""
    regulated = fo.solve(fo.models.build("regulator"), fo.GrunwaldLetnikov(1000))
    saturated = fo.solve(fo.models.build("saturated_regulator"), fo.GrunwaldLetnikov(1024))
    assert regulated.objective == pytest.approx(0.13528188929, abs=1e-11)
    assert saturated.objective == pytest.approx(0.1332640, abs=5e-8)


def test_the_obstacle_problem_agrees_with_an_independent_qp_solve():
    n = 60
    sol = fo.solve(fo.models.build("obstacle"), fo.GrunwaldLetnikov(n))
    floor = 0.6 - 4 * (sol.t - 0.4) ** 2
    # Completing the square makes it a bounded least-squares problem, solved by active sets.
    slopes, linear = sum_matrix(1, n, 1 / n)[1:], sum_matrix(0.5, n, 1 / n)[1:].sum(axis=0)
    target = np.linalg.solve(slopes[:, 1:].T, linear[1:]) / 2 - slopes[:, -1]
    qp = optimize.lsq_linear(slopes[:, 1:-1], target, (floor[1:-1], np.inf), "bvls", tol=1e-14)
    np.testing.assert_allclose(sol.value("x")[1:-1], qp.x, atol=1e-9)
    force, gap = sol.multiplier("obstacle"), sol.value("x") - floor
    assert force.min() >= 0 and force.max() > 1 and gap.min() > -1e-10
    assert abs(force * gap).max() < 1e-8
    assert abs(sol.euler_lagrange_residual()).max() < 1e-7


@pytest.mark.parametrize(("method", "tolerance"), CASES)
def test_an_optimal_control_gives_the_same_state_in_pycaputo(method, tolerance):
    from pycaputo.controller import make_fixed_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.events import StepCompleted
    from pycaputo.fode.caputo import PECE
    from pycaputo.stepping import evolve

    sol = fo.solve(fo.models.build("saturated_regulator", alpha=0.8), method)
    fine = np.linspace(0, 1, 2001)
    control = sol.value("u", fine)
    stepper = PECE(
        ds=(CaputoDerivative(0.8),),
        control=make_fixed_controller(1e-3, tstart=0, tfinal=1),
        source=lambda t, x: -x - 0.1 * x**3 + np.interp(t, fine, control),
        y0=(np.array([1.0]),),
        corrector_iterations=1,
    )
    steps = [(e.t, e.y[0]) for e in evolve(stepper, dtinit=1e-3) if isinstance(e, StepCompleted)]
    t, x = np.array([step for step in steps if step[0] <= 1]).T
    assert abs(sol.value("x", t) - x).max() < tolerance / 2 + 2e-5


@pytest.mark.parametrize(("method", "tolerance"), CASES)
def test_at_order_one_the_costate_is_the_classical_one(method, tolerance):
    sol = fo.solve(regulator(1), method)
    state, costate = riccati(sol.t)
    np.testing.assert_allclose(sol.value("x"), state, atol=tolerance)
    np.testing.assert_allclose(sol.multiplier("dynamics"), costate, atol=tolerance)
    assert sol.value("u", 0) == pytest.approx(costate[0], abs=tolerance)
    assert sol.end_multipliers("x") == pytest.approx({"initial": costate[0]}, abs=tolerance)


@pytest.mark.parametrize(("method", "tolerance"), CASES)
def test_the_integrals_multiplier_is_minus_two(method, tolerance):
    sol = fo.solve(fo.models.build("isoperimetric"), method)
    assert sol.multiplier("moment") == pytest.approx(-2, abs=10 * tolerance)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sense", ["minimize", "maximize"])
@pytest.mark.long
def test_each_multiplier_is_minus_the_sensitivity_to_its_right_side(method, sense):
    def solve(path=0.0, bound=0.0, total=0.0, point=0.0, number=0.0):
        p = fo.Problem(0, 2)
        x, u = p.state("x", initial=1), p.control("u", lower=-0.45 + bound)
        k = p.variable("k", upper=0.2 + number)
        p.subject_to(fo.caputo(x, 0.8) + k * x == u + path, name="path")
        p.subject_to(fo.integral(u**2) <= 0.12 + total, name="total")
        p.subject_to(fo.at(x, p.tf) >= 0.6 + point, name="point")
        getattr(p, sense)((1 if sense == "minimize" else -1) * fo.integral(x**2 + u**2 - k))
        return fo.solve(p, method)

    sol, t = solve(), (np.arange(4000) + 0.5) / 2000
    found = {name: sol.multiplier(name) for name in ("total", "point")}
    found |= {"number": sol.multiplier("k"), "path": 2 * sol.multiplier("path", t).mean()}
    found["bound"] = 2 * sol.multiplier("u", t).mean()
    for name, multiplier in found.items():
        change = (solve(**{name: 1e-3}).objective - solve(**{name: -1e-3}).objective) / 2e-3
        assert abs(change) > 1e-3, name
        assert multiplier == pytest.approx(-change, rel=0.02, abs=0.004), name


@pytest.mark.parametrize(("method", "tolerance"), CASES)
def test_a_problem_agrees_with_its_mirror_image(method, tolerance):
    left, right = (fo.solve(regulator(side=side), method) for side in ("left", "right"))
    t = np.linspace(0.1, 0.9, 9)
    assert right.objective == pytest.approx(left.objective, abs=tolerance)
    np.testing.assert_allclose(right.value("x", 1 - t), left.value("x", t), atol=tolerance)


def test_a_condition_that_the_right_sums_cannot_feel_is_reported():
    p = fo.Problem(0, 1)
    x = p.state("x", initial=1, final=0)
    p.minimize(fo.integral(fo.caputo(x, 0.9, "right") ** 2) / 2)
    with pytest.warns(fo.AccuracyWarning, match=r"initial=1.*shifted=True"):
        fo.solve(p, fo.GrunwaldLetnikov(50))
    cured = fo.solve(p, fo.GrunwaldLetnikov(200, shifted=True))
    assert cured.objective == pytest.approx(0.8 * special.gamma(0.9) ** 2 / 2, abs=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_moving_the_horizon_changes_nothing(method):
    here, there = (fo.solve(regulator(t0=t0, lower=-0.2), method) for t0 in (0, -37.5))
    assert there.objective == pytest.approx(here.objective, rel=1e-12)
    np.testing.assert_allclose(there.value("u", here.t - 37.5), here.value("u"), atol=1e-7)


@pytest.mark.parametrize(("method", "tolerance"), [*CASES, (fo.GrunwaldLetnikov(200, True), 2e-2)])
@pytest.mark.parametrize(
    "root", [lambda t: (t - 2) ** 0.5, lambda t: fo.known(lambda s: (s - 2) ** 0.5)]
)
def test_a_free_final_time_allows_roots_of_time(method, tolerance, root):
    p = fo.Problem(2, fo.Free(3))
    x = p.state("x", initial=0, final=1)
    p.minimize(fo.integral(fo.derivative(x) ** 2 + 4 * root(p.t)))
    sol = fo.solve(p, method)
    length = 4**-0.4  # It minimises 1 / T + 8 T^1.5 / 3.
    assert sol.value(p.tf) == pytest.approx(2 + length, abs=tolerance)
    assert sol.t[-1] == sol.value(p.tf)


@pytest.mark.parametrize(("method", "tolerance"), CASES)
def test_a_nonlinear_function_of_integrals_gives_the_first_eigenvalue(method, tolerance):
    p = fo.Problem(0, np.pi)
    x = p.state("x", initial=0, final=0, guess=lambda t: t * (np.pi - t))
    p.subject_to(fo.at(x, np.pi / 2) == 1)
    p.minimize(fo.integral(fo.derivative(x) ** 2) / fo.integral(x**2))
    assert fo.solve(p, method).objective == pytest.approx(1, abs=tolerance)


@pytest.mark.parametrize(("method", "tolerance"), CASES)
def test_a_fractional_integral_of_an_expression_is_the_same_dynamics(method, tolerance):
    p = fo.Problem(0, 1)
    x, u = p.state("x"), p.control("u")
    p.subject_to(x == 1 + fo.fractional_integral(u - x, 0.8))
    p.minimize(fo.integral(x**2 + u**2) / 2)
    known = fo.models.build("regulator", alpha=0.8).exact.objective
    assert fo.solve(p, method).objective == pytest.approx(known, abs=tolerance / 10)


@pytest.mark.parametrize(("method", "tolerance"), CASES)
def test_second_derivatives_with_a_state_bound_solve_bryson_and_denhams_problem(method, tolerance):
    p = fo.Problem(0, 1)
    x = p.state("x", initial=0, final=0, initial_slope=1, final_slope=-1, upper=1 / 9)
    p.minimize(fo.integral(fo.derivative(x, 2) ** 2) / 2)
    assert fo.solve(p, method).objective == pytest.approx(4, rel=2 * tolerance)


@pytest.mark.parametrize(("method", "tolerance"), CASES)
def test_an_absolute_value_in_a_cost_is_solved_at_its_kink(method, tolerance):
    p = fo.Problem(0, 2)
    u, k = p.control("u"), p.variable("k")
    p.minimize(fo.integral((u - p.t) ** 2 / 2 + abs(u)) + fo.maximum(k, -2 * k))
    sol = fo.solve(p, method)
    assert sol.objective == pytest.approx(7 / 6, abs=tolerance)
    np.testing.assert_allclose(sol.value(u, [0.5, 1.5]), [0, 0.5], atol=tolerance)


def test_a_warm_start_from_another_mesh_saves_iterations():
    p = fo.models.build("bessel")
    cold = fo.solve(p, fo.GrunwaldLetnikov(150))
    warm = fo.solve(fo.models.build("bessel"), fo.GrunwaldLetnikov(150), guess=fo.solve(p))
    assert warm.objective == pytest.approx(cold.objective)
    assert warm.stats.iterations < cold.stats.iterations


@pytest.mark.parametrize("method", METHODS)
def test_an_epidemic_solves_from_the_default_guess(method):
    p = fo.Problem(0, 100)
    well, ill = p.state("S", initial=999_900), p.state("I", initial=100)
    v = p.control("v", lower=0, upper=0.02)
    p.subject_to(fo.caputo(well, 0.9) == -4e-7 * well * ill - v * well)
    p.subject_to(fo.caputo(ill, 0.9) == 4e-7 * well * ill - 0.1 * ill)
    p.minimize(fo.integral(ill + 1e8 * v**2))
    sol = fo.solve(p, method)
    p.subject_to(v == 0.01)
    assert sol.value(ill).min() > 0
    assert sol.objective < fo.solve(p, method, guess=sol).objective


@pytest.mark.parametrize("method", METHODS)
def test_an_absolute_value_in_a_constraint_is_the_same_as_two_bounds(method):
    p, bounded = regulator(), fo.solve(regulator(lower=-0.2, upper=0.2), method)
    limit = p.subject_to(abs(p["u"]) <= 0.2)
    sol = fo.solve(p, method)
    assert sol.objective == pytest.approx(bounded.objective, rel=1e-7)
    assert sol.multiplier(limit, 0.1) == pytest.approx(-bounded.multiplier("u", 0.1), abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("initial", [None, 1])
def test_a_state_defined_by_an_equation_is_the_same_as_its_formula(method, initial):
    direct, p = regulator(), regulator()
    direct.minimize(fo.integral(direct["u"] ** 2) + fo.at(direct["x"] ** 2, 1))
    y = p.state("y", initial=initial)
    p.subject_to(y == p["x"] ** 2)
    p.minimize(fo.integral(p["u"] ** 2) + fo.at(y, 1))
    assert fo.solve(p, method).objective == pytest.approx(fo.solve(direct, method).objective)


@pytest.mark.parametrize(("method", "tolerance"), CASES)
def test_a_path_on_a_circle_is_a_geodesic(method, tolerance):
    p = fo.Problem(0, 1)
    x, y = p.state("x", initial=0, final=1), p.state("y", initial=1, final=0)
    p.subject_to(x**2 + y**2 == 1)
    p.minimize(fo.integral(fo.derivative(x) ** 2 + fo.derivative(y) ** 2))
    assert fo.solve(p, method).objective == pytest.approx(np.pi**2 / 4, abs=tolerance)


@pytest.mark.parametrize(("method", "tolerance"), CASES)
def test_a_free_slope_is_no_loophole_in_a_riemann_liouville_derivative(method, tolerance):
    p = fo.Problem(0, 1)
    x = p.state("x", initial=0, final=1, initial_slope=fo.Free(0))
    p.minimize(fo.integral((fo.riemann_liouville(x, 1.3) - 1) ** 2))
    # The cheapest residual is a multiple of the kernel (1 - t)^0.3.
    optimum = (1 - 1 / special.gamma(2.3)) ** 2 * 1.6 * special.gamma(1.3) ** 2
    assert fo.solve(p, method).objective == pytest.approx(optimum, rel=2 * tolerance)


@pytest.mark.parametrize("method", [fo.GrunwaldLetnikov(500), fo.Spectral()])
def test_dynamics_with_nothing_to_choose_are_simulated(method):
    p = fo.Problem(0, 1)
    x = p.state("x", initial=1)
    p.subject_to(fo.caputo(x, 0.5) == -x)
    p.minimize(0)
    assert fo.solve(p, method).value(x, 1) == pytest.approx(special.erfcx(1), abs=5e-4)


def test_a_final_time_that_collapses_is_reported():
    p = fo.Problem(0, fo.Free(1))
    p.minimize(fo.integral(1 + p.control("u") ** 2))
    with pytest.warns(fo.AccuracyWarning, match="final time fell"):
        fo.solve(p, fo.GrunwaldLetnikov(10))


@pytest.mark.parametrize(("method", "tolerance"), list(zip(METHODS, (1e-2, 2e-2, 5e-2))))
def test_the_obstacles_multiplier_is_the_force_that_bends_the_path(method, tolerance):
    t = np.linspace(0.14, 0.26, 9)
    force = 16 - (1 - t) ** -0.5 / np.sqrt(np.pi)  # -2 x'' less the right derivative of 1.
    found = fo.solve(fo.models.build("obstacle"), method).multiplier("obstacle", t)
    np.testing.assert_allclose(found, force, rtol=tolerance)


@pytest.mark.parametrize("method", [*METHODS[1:], fo.GrunwaldLetnikov(500)])
def test_a_default_guess_of_zero_over_zero_is_left_far_behind(method):
    def solve(guess):
        p = fo.Problem(0, np.pi)
        x = p.state("x", initial=0, final=0, guess=guess)
        size = fo.integral(x**2)
        p.minimize(fo.integral(fo.derivative(x) ** 2) / size + (size - 1) ** 2)
        sol = fo.solve(p, method)
        return sol.objective, sol.value(size)

    # The optimum is the first eigenfunction, with a size of 1.
    assert solve(None) == pytest.approx((solve(np.sin)[0], 1))


@pytest.mark.parametrize(("method", "tolerance"), [*CASES, (fo.GrunwaldLetnikov(200, True), 2e-2)])
@pytest.mark.parametrize("link", ["direct", "through a state", "through a variable"])
def test_an_equation_ties_a_free_initial_value(method, tolerance, link):
    p = fo.Problem(0, 1)
    x, y, u = p.state("x", initial=1), p.state("y"), p.control("u")
    square = x**2
    if link == "through a state":
        p.subject_to((square := p.state("z")) == x**2)
    elif link == "through a variable":
        square = p.variable("k", lower=1, upper=1) * x**2
    p.subject_to(y == square)
    p.subject_to(fo.caputo(y, 0.7) == u - x)
    p.minimize(fo.integral(x**2 + u**2))
    sol = fo.solve(p, method)
    # By Spectral, with x eliminated: D y = u - sqrt(y), and the cost y + u**2.
    assert sol.objective == pytest.approx(0.45053, abs=max(tolerance, 1e-5))
    assert sol.value(y, 0) == pytest.approx(1, abs=tolerance)


@pytest.mark.parametrize("shifted", [False, True])
def test_an_inequality_holds_at_the_end_that_the_grid_leaves_out(shifted):
    p = fo.Problem(0, 1)
    x = p.state("x")
    p.subject_to(x >= 1)
    p.minimize(fo.integral(fo.caputo(x, 0.7) ** 2) + fo.at(x, float(shifted)))
    assert fo.solve(p, fo.GrunwaldLetnikov(50, shifted)).objective == pytest.approx(1)


def test_initial_values_that_contradict_a_relation_are_reported():
    p = regulator()
    p.subject_to(p["x"] <= 0.9, name="cap")
    with pytest.warns(fo.AccuracyWarning, match="initial values of state 'x' contradict.*cap"):
        fo.solve(p, fo.GrunwaldLetnikov(20))

"""The matrix-free and compressed paths solve the same discrete problem as the dense one."""

import tracemalloc

import numpy as np
import pytest
from declared import TEXTBOOK, names
from oracles import needs_cyipopt

import fracopt as fo

DENSE = {"solver": "ipopt", "compress": False}
UNCONSTRAINED = ["above_one", "bessel", "isoperimetric", "mixed_order", "regulator", "transfer"]
UNCONSTRAINED += ["paper_1", "paper_2", "paper_3", "two_sided"]


def assert_same(p, method, **fast):
    found, expected = fo.solve(p, method, **fast), fo.solve(p, method, **DENSE)
    assert found.objective == pytest.approx(expected.objective, rel=1e-8, abs=1e-13)
    for name in names(p, "state"):
        np.testing.assert_allclose(found.value(name), expected.value(name), 1e-6, 1e-6)
    for name in names(p, "constraint"):
        np.testing.assert_allclose(found.multiplier(name), expected.multiplier(name), 1e-5, 1e-5)
    return found


def random_problem(seed, bounded):
    random = np.random.default_rng(seed)
    alpha, beta = random.uniform(0.2, 2, 2).round(2)
    a, b, c = random.uniform(0.3, 1.5, 3)
    p = fo.Problem(-1, random.uniform(-0.5, 1))
    x = p.state("x", initial=a, initial_slope=-b, final=0.2 if seed % 2 else None)
    y = p.state("y", initial=0, initial_slope=fo.Free(0) if seed % 3 == 0 else 0)
    u = p.control("u", lower=-0.3 if bounded and not seed % 2 else None)
    side = ("left", "right")[seed % 4 // 2]
    drag = fo.riemann_liouville(x, 0.2 * min(alpha, 1), side)
    p.subject_to(fo.caputo(x, alpha) + 0.3 * drag == -c * fo.sin(y) + u, name="first")
    memory = fo.fractional_integral(x, b, side)
    p.subject_to(fo.caputo(y, beta) == x - y + 0.2 * memory, name="second")
    start = fo.at(fo.derivative(y), -1) ** 2 if beta > 1 else 0
    p.minimize(fo.integral(x**2 + (y - p.t) ** 2 + u**2 + 0.1 * u**4) + start)
    return p


@pytest.mark.parametrize("method", [fo.GrunwaldLetnikov(130), fo.GrunwaldLetnikov(130, True)])
@pytest.mark.parametrize("name", UNCONSTRAINED)
def test_newton_agrees_on_the_catalogue(name, method):
    sol = assert_same(fo.models.build(name), method, solver="newton")
    assert abs(sol.euler_lagrange_residual()).max() < 1e-4


@pytest.mark.parametrize("name", ["regulator", "paper_2", "paper_3", "above_one"])
def test_newton_serves_the_trapezoidal_method(name):
    assert_same(fo.models.build(name), fo.Trapezoidal(100), solver="newton")


@pytest.mark.parametrize("name", TEXTBOOK)
def test_compression_agrees_on_the_catalogue(name):
    sol = assert_same(fo.models.build(name), fo.GrunwaldLetnikov(131), compress=True)
    assert 0 < sol.stats.kernel_error < 1e-10


@pytest.mark.parametrize("seed", range(12))
def test_both_agree_on_random_problems(seed):
    assert_same(random_problem(seed, False), fo.GrunwaldLetnikov(70), solver="newton")
    assert_same(random_problem(seed, True), fo.GrunwaldLetnikov(70), compress=True)


@pytest.mark.parametrize(
    "route", [{"backend": "pyomo"}, pytest.param({"solver": "cyipopt"}, marks=needs_cyipopt)]
)
def test_compression_serves_every_route(route):
    sol = assert_same(fo.models.build("saturated_regulator"), fo.GrunwaldLetnikov(300), **route)
    assert sol.stats.kernel_error < 1e-10


@pytest.mark.parametrize("name", ["regulator", "paper_2", "above_one"])
def test_the_count_of_krylov_steps_is_flat(name):
    p = fo.models.build(name)
    small, large = (fo.solve(p, fo.GrunwaldLetnikov(n)).stats for n in (1000, 64_000))
    assert large.solver == "newton" and large.cg_steps <= small.cg_steps + 2


def test_auto_picks_by_size_and_structure():
    def ran(name, n):
        stats = fo.solve(fo.models.build(name), fo.GrunwaldLetnikov(n)).stats
        return stats.solver, stats.kernel_error is not None

    assert ran("regulator", 100) == ("ipopt", False)
    assert ran("regulator", 1000) == ("newton", False)
    assert ran("saturated_regulator", 600) == ("ipopt", True)
    with pytest.raises(fo.ModelError, match="without bounds or inequalities"):
        fo.solve(fo.models.build("obstacle"), fo.GrunwaldLetnikov(50), solver="newton")
    with pytest.raises(fo.ModelError, match="even grid"):
        fo.solve(fo.models.build("regulator"), solver="newton")


def test_auto_falls_back_to_ipopt():
    p = fo.Problem(0, 1)
    x, u = p.state("x", initial=0), p.control("u")
    p.subject_to(x == p.t)
    p.subject_to(fo.caputo(x, 0.5) == u)
    p.minimize(fo.integral(u**2))
    sol = fo.solve(p, fo.GrunwaldLetnikov(500))
    assert sol.stats.solver == "ipopt" and "newton" in sol.stats.fallback_from
    assert sol.objective == pytest.approx(2 / np.pi, abs=2e-3)


@pytest.mark.parametrize("solver", ["newton", "ipopt"])
def test_a_start_on_a_saddle_point_ends_at_a_minimum(solver):
    def wells(depth):
        p = fo.Problem(0, 10)
        x = p.state("x", initial=0, final=0)
        p.minimize(fo.integral(fo.caputo(x, 0.8) ** 2 + x**4 - depth * x**2))
        return p

    method = fo.GrunwaldLetnikov(100)
    saddle = fo.solve(wells(-1), method)  # x = 0, which is stationary for every depth.
    found = fo.solve(wells(2), method, solver=solver, guess=saddle)
    assert found.objective < -7 and abs(found.value("x")).max() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("name", "n", "solver"), [("regulator", 50_000, "auto"), ("saturated_regulator", 6000, "auto")]
)
def test_no_square_array_is_formed(name, n, solver):
    p = fo.models.build(name)
    tracemalloc.start()
    sol = fo.solve(p, fo.GrunwaldLetnikov(n), solver=solver)
    results = [sol.value(fo.caputo(p["x"], 0.3, "right")), sol.multiplier("dynamics")]
    residual = sol.euler_lagrange_residual()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n**2 / 3
    assert np.isfinite(results).all() and abs(residual).max() < 1e-5


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("alpha", [1.5, 2])
def test_high_orders_survive_rounding_on_a_fine_grid(alpha, bounded):
    p = fo.models.build("above_one", alpha=alpha)
    if bounded:
        p.subject_to(p["u"] <= 50)
    assert fo.solve(p, fo.GrunwaldLetnikov(5000)).errors()["x"] < 1e-3

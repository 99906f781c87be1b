import numpy as np
import pytest
from oracles import example_3_optimum, needs_cyipopt, phi, sum_matrix

import fracopt as fo

PUBLISHED = [
    *[(1, 5, 0.0264), (1, 10, 0.0158), (1, 30, 0.0065)],
    *[(2, 5, 0.0070), (2, 10, 0.0035), (2, 30, 0.0012)],
    *[(3, 5, 1.4787), (3, 20, 0.3006), (3, 90, 0.0618)],
]


@pytest.mark.parametrize("solver", ["ipopt", pytest.param("cyipopt", marks=needs_cyipopt)])
@pytest.mark.parametrize(("example", "points", "error"), PUBLISHED)
def test_the_published_errors_are_reproduced_in_silence(example, points, error, solver, capfd):
    p = fo.models.build(f"paper_{example}")
    sol = fo.solve(p, fo.GrunwaldLetnikov(points - 1), solver=solver)
    assert round(sol.errors()["x"], 4) == error
    assert (sol.stats.solver, sol.stats["variables"], sol.error_estimate) == (
        solver,
        points - 2,
        None,
    )
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("shifted", [False, True])
@pytest.mark.parametrize("example", [1, 2, 3])
def test_the_method_is_first_order(example, shifted):
    p = fo.models.build(f"paper_{example}")
    table = fo.convergence(p, fo.GrunwaldLetnikov(2, shifted), [2000, 4000])
    assert table[-1]["state_order"] == pytest.approx(fo.GrunwaldLetnikov.convergence_order, abs=0.1)
    assert table[-1]["state_error"] < 20 / 4000


@pytest.mark.parametrize("factor", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    ("n", "solver"),
    [
        *[(n, solver) for n in (89, 500, 1000) for solver in ("auto", "ipopt")],
        *[(4099, "ipopt"), (33333, "auto")],
        pytest.param(500, "cyipopt", marks=needs_cyipopt),
    ],
)
def test_example_3_lands_on_its_discrete_optimum(n, solver, factor):
    p = fo.Problem(0, 1)
    x = p.state("x", initial=0, final=1)
    p.minimize(fo.integral(factor * (fo.riemann_liouville(x, 0.5) - phi(p.t)) ** 4))
    sol = fo.solve(p, fo.GrunwaldLetnikov(n), solver=solver)
    assert abs(sol.value(x) - example_3_optimum(n)).max() < 1e-8


@pytest.mark.parametrize("solver", ["ipopt", "newton"])
def test_the_euler_lagrange_residual_is_the_papers_equation(solver):
    n, p = 20, fo.Problem(0, 2)
    x = p.state("x", initial=0, final=1, guess=lambda t: np.sin(np.pi * t / 4))
    d = fo.riemann_liouville(x, 0.5)
    p.minimize(fo.integral(x**4 + d**2 + fo.derivative(x) ** 2))
    method = fo.GrunwaldLetnikov(n)
    assert abs(fo.solve(p, method, solver=solver).euler_lagrange_residual()).max() < 1e-7

    with pytest.raises(fo.SolveError) as stopped:
        fo.solve(p, method, solver=solver, options={"max_iter": 0})
    start, h = stopped.value.solution, 2 / n
    values, sums = start.value(x), sum_matrix(0.5, n, h)
    expected = (4 * values**3 + sums.T @ (2 * sums @ values))[1:-1] - 2 * np.diff(values, 2) / h**2
    np.testing.assert_allclose(start.euler_lagrange_residual(), expected, atol=1e-9)


@pytest.mark.parametrize(
    "settings",
    [
        {"method": fo.GrunwaldLetnikov(30)},
        {"method": fo.GrunwaldLetnikov(3000)},
        {"method": fo.GrunwaldLetnikov(30), "backend": "pyomo"},
        {"method": fo.Trapezoidal(30)},
        {},
    ],
)
def test_minimising_example_2_suggests_maximize(settings):
    p = fo.models.build("paper_2")
    p.minimize(fo.integral(fo.riemann_liouville(p["x"], 0.5) - fo.derivative(p["x"]) ** 2))
    with pytest.raises(fo.SolveError, match=r"appears unbounded.*p.maximize"):
        fo.solve(p, **settings)

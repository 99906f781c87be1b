import os
import pickle
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from oracles import needs_cyipopt, needs_pounce

import fracopt as fo

ROUTES = [
    {"method": fo.GrunwaldLetnikov(60)},
    {"method": fo.GrunwaldLetnikov(500)},
    {"method": fo.GrunwaldLetnikov(60), "backend": "pyomo"},
    pytest.param({"method": fo.GrunwaldLetnikov(60), "solver": "cyipopt"}, marks=needs_cyipopt),
    pytest.param(
        {"method": fo.GrunwaldLetnikov(60), "backend": "pyomo", "solver": "pounce"},
        marks=needs_pounce,
    ),
    {"method": fo.Trapezoidal(40)},
    {"method": fo.Spectral(1e-6)},
]
every_route = pytest.mark.parametrize("route", ROUTES)


def controlled(length=1, initial=1, final=None, **bounds):
    p = fo.Problem(0, length)
    x, u = p.state("x", initial=initial, final=final), p.control("u", **bounds)
    p.minimize(fo.integral(x**2 + u**2))
    return p, x, u


@every_route
@pytest.mark.parametrize("length", [1, 5])
def test_a_root_in_the_dynamics_needs_no_guess(route, length, capfd):
    p, x, u = controlled(length)
    p.subject_to(fo.caputo(x, 0.7) == u - fo.sqrt(x))
    sol = fo.solve(p, **route)
    assert sol.value(x).min() > 0 and sol.stats.constraint_violation < 1e-8
    assert capfd.readouterr() == ("", "")


@every_route
def test_a_start_outside_the_domain_is_moved(route):
    p = fo.Problem(0, 1)
    u = p.control("u")
    p.minimize(fo.integral(u - fo.log(u - 2)))
    assert fo.solve(p, **route).objective == pytest.approx(3)


@every_route
def test_an_unavoidable_nan_names_the_relation_and_the_time(route):
    p, x, u = controlled()
    p.subject_to(fo.caputo(x, 0.7) == u + fo.log(0.5 - p.t - x**2), name="leak")
    with pytest.raises(fo.SolveError, match=r"'leak: .* at t = [\d.e-]+ is NaN"):
        fo.solve(p, **route)


@every_route
def test_an_infeasible_problem_names_the_constraints_and_keeps_the_iterate(route):
    p, x, u = controlled(initial=0, final=10, lower=-1, upper=1)
    p.subject_to(fo.caputo(x, 0.5) == u, name="motion")
    with pytest.raises(fo.SolveError, match=r"infeasible.*Violated.*local") as caught:
        fo.solve(p, **route)
    assert all(word in str(caught.value) for word in ("motion", "final=10", "control 'u'"))
    assert caught.value.solution.status == "infeasible"
    assert np.isfinite(caught.value.solution.value(x)).all()
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@every_route
@pytest.mark.parametrize(
    ("size", "length"), [(1e6, 1), (1e-6, 1), (1, 1e-3), (1, 1e4), (1e-6, 1e4)]
)
def test_a_rescaled_twin_has_the_same_answer(route, size, length):
    def solve(size, length):
        p, x, u = controlled(length, initial=size, lower=-0.2 * size)
        p.subject_to(length**0.7 * fo.caputo(x, 0.7) == u - x - 0.1 * x**3 / size**2)
        sol = fo.solve(p, **route)
        return sol.objective / (size**2 * length), sol.value(u, [0.1 * length, length / 2]) / size

    (found, control), (expected, plain) = solve(size, length), solve(1, 1)
    assert found == pytest.approx(expected, rel=1e-9)
    np.testing.assert_allclose(control, plain, atol=1e-6)


@every_route
@pytest.mark.parametrize("size", [1e-6, 1e6])
def test_a_size_that_no_declaration_shows_is_found(route, size):
    def solve(size):
        p = fo.Problem(0, 1)
        x, u = p.state("x", initial=0), p.control("u")
        p.subject_to(fo.caputo(x, 0.7) == u - x**3 / size**2)
        p.subject_to(u <= size)
        p.minimize(fo.integral((x - size * fo.sin(3 * p.t)) ** 2 + 0.01 * u**2))
        return fo.solve(p, **route).objective / size**2

    assert solve(size) == pytest.approx(solve(1), rel=1e-7)


@every_route
def test_an_iteration_limit_is_no_success(route):
    with pytest.raises(fo.SolveError, match="iteration limit") as caught:
        fo.solve(fo.models.build("paper_3"), **route, options={"max_iter": 2})
    assert caught.value.solution.status == "iteration_limit"


@every_route
def test_a_time_limit_is_no_success(route):
    with pytest.raises(fo.SolveError, match="time limit"):
        fo.solve(fo.models.build("paper_3"), **route, options={"max_wall_time": 1e-9})


@every_route
def test_a_misspelt_option_is_named(route, capfd):
    with pytest.raises(fo.ModelError, match=r"max_itr.*Did you mean 'max_iter'"):
        fo.solve(fo.models.build("regulator"), **route, options={"max_itr": 5})
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", ["newton", "sqpmethod", "trust-constr"])
def test_the_other_solvers_check_options_and_limits(solver):
    p, method = fo.models.build("paper_3"), fo.GrunwaldLetnikov(20)
    with pytest.raises(fo.ModelError, match="max_itr"):
        fo.solve(p, method, solver=solver, options={"max_itr": 5})
    with pytest.raises(fo.SolveError, match="iteration limit"):
        fo.solve(p, method, solver=solver, options={"max_iter": 1})


def test_a_loose_tolerance_is_not_passed_off_as_an_optimum():
    with pytest.raises(fo.SolveError, match="optimality conditions miss"):
        loose = dict.fromkeys(("tol", "dual_inf_tol", "constr_viol_tol", "compl_inf_tol"), 1e3)
        fo.solve(fo.models.build("regulator"), fo.GrunwaldLetnikov(20), options=loose, polish=False)


def test_a_jump_that_the_solver_cannot_see_is_reported():
    p = fo.Problem(0, 1)
    x = p.state("x", initial=0, final=1)
    p.minimize(fo.integral(fo.derivative(x) ** 2 + fo.where(x > 0.43, 1, 0)))
    with pytest.warns(fo.AccuracyWarning, match="objective jumps near t = 0.4"):
        fo.solve(p, fo.GrunwaldLetnikov(50))
    p.minimize(fo.integral(fo.derivative(x) ** 2 + fo.where(x > 0.43, (x - 0.43) ** 2, 0)))
    assert fo.solve(p, fo.GrunwaldLetnikov(50)).status == "optimal"


@pytest.mark.parametrize(
    ("name", "method", "settings"),
    [
        ("saturated_regulator", fo.Trapezoidal(10**6), {"compress": False}),
        ("regulator", fo.Trapezoidal(10**7, 2), {}),
        ("regulator", fo.GrunwaldLetnikov(10**6), {"solver": "ipopt", "compress": False}),
    ],
)
def test_a_dense_solve_that_cannot_fit_is_refused(name, method, settings):
    with pytest.raises(fo.ModelError, match=r"needs about [\d,.]+ GB.*Spectral"):
        fo.solve(fo.models.build(name), method, **settings)


INTERRUPTED = """
import fracopt as fo
try:
    fo.solve(fo.models.build({name!r}), fo.GrunwaldLetnikov({n}))
except KeyboardInterrupt as stop:
    print(stop.solution.status, stop.solution.value("x").size)
"""


@pytest.mark.parametrize(("name", "n"), [("saturated_regulator", 40_000), ("mixed_order", 500_000)])
@pytest.mark.long
def test_progress_shows_on_a_terminal_and_ctrl_c_keeps_the_iterate(name, n):
    screen, terminal = pytest.importorskip("pty", reason="needs a POSIX terminal").openpty()
    process = subprocess.Popen(
        [sys.executable, "-c", INTERRUPTED.format(name=name, n=n)],
        stdout=subprocess.PIPE,
        stderr=terminal,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(terminal)
    shown, deadline = b"", time.monotonic() + 120
    while b"iteration" not in shown and time.monotonic() < deadline:
        shown += os.read(screen, 1000)
    process.send_signal(signal.SIGINT)
    assert process.communicate(timeout=120)[0].split() == [b"interrupted", b"%d" % (n + 1)]
    os.close(screen)


def test_contradictory_equations_are_no_optimum():
    p = fo.models.build("regulator")
    p.subject_to(p["u"] == 0)
    p.subject_to(p["x"] == 1)
    with pytest.raises(fo.SolveError, match="Violated"):
        fo.solve(p, fo.GrunwaldLetnikov(10))


@every_route
def test_a_slowly_unbounded_functional_is_no_optimum(route):
    p = fo.Problem(0, 1)
    p.maximize(fo.integral(fo.log(p.control("u", lower=0.1))))
    with pytest.raises(fo.SolveError, match="appears unbounded above"):
        fo.solve(p, **route)

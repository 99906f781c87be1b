"""Options, and IPOPT's options file, act alike on every route."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from applied_models import brusselator
from oracles import needs_cyipopt, needs_pounce

import fracopt as fo
from fracopt._solvers import casadi_adapter
from fracopt._solvers.ipopt_options import check_by_trial

GRID = fo.GrunwaldLetnikov(20)
every_ipopt = pytest.mark.parametrize(
    "route",
    [
        {},
        {"backend": "pyomo"},
        pytest.param({"solver": "cyipopt"}, marks=needs_cyipopt),
        pytest.param({"backend": "pyomo", "solver": "cyipopt"}, marks=needs_cyipopt),
        pytest.param({"backend": "pyomo", "solver": "pounce"}, marks=needs_pounce),
    ],
)


@pytest.fixture
def p(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return fo.models.build("paper_3")


def test_options_that_need_each_other_are_accepted_together():
    def runs(options):
        return "bad" not in options and ("linear_solver" not in options or "hsllib" in options)

    pair = {"linear_solver": "ma27", "hsllib": "path"}
    check_by_trial("ipopt", pair, runs)
    with pytest.raises(fo.ModelError, match="bad=1"):
        check_by_trial("ipopt", pair | {"bad": 1}, runs)


def test_options_are_tried_once_for_all_meshes(p, monkeypatch):
    trials = []
    monkeypatch.setattr(casadi_adapter, "_try", lambda *trial: not trials.append(trial))
    assert fo.solve(p, options={"max_iter": 400, "tol": 1e-9}).stats.levels > 1
    assert len(trials) == 1


def test_sqpmethod_takes_another_qp_solver():
    p = fo.models.build("regulator")
    sol = fo.solve(p, GRID, solver="sqpmethod", options={"qpsol": "qrqp"}, polish=False)
    assert sol.objective == pytest.approx(fo.solve(p, GRID).objective)


@every_ipopt
def test_a_linear_solver_that_is_not_there_is_named(p, route):
    with pytest.raises(fo.ModelError, match="linear_solver='wsmp'"):
        fo.solve(p, GRID, **route, options={"tol": 1e-8, "linear_solver": "wsmp"})


@every_ipopt
def test_the_options_file_is_obeyed(p, route, tmp_path):
    (tmp_path / "ipopt.opt").write_text("# Stop early\nmax_iter 1\ntol 1d-8\n")
    with pytest.raises(fo.SolveError, match="iteration limit"):
        fo.solve(p, GRID, **route)
    with pytest.warns(UserWarning, match="overrides your 99"), pytest.raises(fo.SolveError):
        fo.solve(p, GRID, **route, options={"max_iter": 99})


@every_ipopt
@pytest.mark.parametrize(("text", "cause"), [("max_itr 1", "max_itr"), ("max_iter", "a value")])
def test_a_bad_options_file_is_named(p, route, tmp_path, text, cause, capfd):
    (tmp_path / "ipopt.opt").write_text(text)
    with pytest.raises(fo.ModelError, match=r"ipopt\.opt") as caught:
        fo.solve(p, GRID, **route)
    assert cause in str(caught.value) and capfd.readouterr() == ("", "")


def test_threads_leave_standard_output_in_place(p, capfd):
    before = sys.stdout
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: fo.solve(p, fo.GrunwaldLetnikov(4), backend="pyomo"), range(16)))
    print("still here", file=sys.__stdout__, flush=True)
    assert sys.stdout is before and capfd.readouterr().out == "still here\n"


@every_ipopt
def test_a_program_without_standard_output_can_solve(route, monkeypatch):
    monkeypatch.setattr(sys, "stdout", None)
    sol = fo.solve(fo.models.build("regulator"), GRID, **route, options={"max_iter": 50})
    assert sol.status == "optimal" and sys.stdout is None


def test_an_option_changes_only_what_it_names():
    quiet = {"print_level": 0}
    marched = fo.solve(brusselator(5), options=quiet, polish=False)
    assert marched.stats.form == "marched"
    p = fo.models.build("saturated_regulator")
    plain, other = fo.solve(p), fo.solve(p, options=quiet)
    assert (plain.objective, plain.stats.iterations) == (other.objective, other.stats.iterations)


@pytest.mark.parametrize(
    ("name", "values"), [("mu_init", (1e-6, 1e3)), ("nlp_scaling_max_gradient", (1e-1, 1e3))]
)
def test_an_option_that_our_defaults_would_silence_has_its_effect(name, values):
    p, method = fo.models.build("saturated_regulator"), fo.GrunwaldLetnikov(20)
    paths = []
    for value in values:
        with pytest.raises(fo.SolveError, match="iteration") as caught:
            fo.solve(p, method, options={name: value, "max_iter": 2}, polish=False)
        paths.append(caught.value.solution.value("u"))
    assert abs(paths[0] - paths[1]).max() > 1e-4

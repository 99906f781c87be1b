import csv
import multiprocessing
from concurrent import futures
from math import gamma

import numpy as np
import pytest
from fracopt.models.regulator import OPTIMUM
from oracles import needs_dask
from sweep_models import configured, fragile, midpoint, set_order

import fracopt as fo
from fracopt._studies.profiles import COSTS, ratios


def test_a_missing_or_failing_solver_is_a_row(tmp_path):
    solvers = ["ipopt", "pyomo:ipopt", ("casadi", "=nonesuch"), "newton"]
    table = fo.compare(fo.models.build("bang_bang"), fo.GrunwaldLetnikov(21), solvers)
    assert table["status"] == ["optimal", "optimal", "missing", "error"]
    assert table["objective"][0] == pytest.approx(table["objective"][1])
    assert 0 < table[0]["objective_error"] < 0.02 and table[0]["violation"] < 1e-9
    assert table[0]["iterations"] > 0 and table[0]["solve_seconds"] > 0 < table[1]["build_seconds"]
    assert "row 3: the casadi back end has no solver" in str(table)
    assert table.plot(tmp_path / "table.png").axes[0].get_xlabel() == "seconds"
    table.to_csv(tmp_path / "table.csv")
    with open(tmp_path / "table.csv", encoding="utf-8") as file:
        assert list(csv.DictReader(file))[2]["solver"] == "'=nonesuch"


def test_a_limit_is_a_row_with_its_status():
    table = fo.compare(fo.models.build("paper_3"), solvers="ipopt", options={"max_iter": 1})
    assert (table[0]["status"], table[0]["objective"]) == ("iteration_limit", None)


@pytest.mark.parametrize("method", [fo.GrunwaldLetnikov, fo.Trapezoidal])
def test_orders_are_observed_without_a_known_solution_on_uneven_steps(method):
    p = fo.models.build("regulator", alpha=1)
    p.set_exact()
    table = fo.convergence(p, method, [30, 90, 120])
    assert table[-1]["objective_order"] == pytest.approx(method.convergence_order, abs=0.05)
    assert table[0]["objective_change"] is None
    assert "order" in table.plot().axes[0].get_legend().get_texts()[0].get_text()
    known = fo.convergence(p, method, [60, 120], exact=OPTIMUM[1.0])
    assert known[-1]["objective_order"] == pytest.approx(method.convergence_order, abs=0.05)


def check(table):
    assert table["status"][:5] == ["optimal", "error", "error", "inexact", "optimal"]
    assert table[0]["objective"] == pytest.approx(0.6 * gamma(0.8) ** 2 / 2)
    assert "order must" in table[1]["message"] and "KeyError" in table[2]["message"]
    assert "no minimiser" in table[3]["message"]
    assert table[4]["middle"] == pytest.approx(0.5)


ALPHAS = [0.8, -1, "bug", 0.3, np.float64(1)]


def test_a_sweep_keeps_every_point():
    check(table := fo.sweep(fragile, {"alpha": ALPHAS}, measure=midpoint))
    assert table.plot().axes[0].get_xlabel() == "alpha"


def test_a_sweep_takes_every_combination():
    grid = {"alpha": [0.5, 0.9], "lower": [-0.2, -0.1]}
    table = fo.sweep(fo.models.builder("saturated_regulator"), grid, fo.GrunwaldLetnikov(10))
    assert [(row["alpha"], row["lower"]) for row in table][1:3] == [(0.5, -0.1), (0.9, -0.2)]
    assert table["objective"][1] > table["objective"][0]
    assert len(table.plot().axes[0].lines) == 2


def test_a_sweep_runs_on_threads():
    with futures.ThreadPoolExecutor(3) as pool:
        check(fo.sweep(fragile, {"alpha": ALPHAS}, executor=pool, measure=midpoint))


@pytest.mark.long
def test_a_sweep_on_processes_survives_a_crash():
    with futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        check(fo.sweep(fragile, {"alpha": ALPHAS}, executor=pool, measure=midpoint))
        table = fo.sweep(fragile, {"alpha": ["crash", 0.9, 1]}, executor=pool)
    assert table["status"] == ["error", "optimal", "optimal"]


@needs_dask
@pytest.mark.long
def test_a_sweep_runs_on_a_dask_cluster():
    from dask.distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    loopback["worker_dashboard_address"] = "127.0.0.1:0"
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, **loopback) as cluster,
        Client(cluster) as client,
    ):
        check(
            fo.sweep(fragile, {"alpha": ALPHAS}, executor=client.get_executor(), measure=midpoint)
        )
        assert fo.sweep(fragile, {"alpha": [1]}, executor=client)["status"] == ["optimal"]


def test_a_retry_after_a_crash_keeps_the_pools_initializer():
    with futures.ProcessPoolExecutor(1, initializer=set_order, initargs=(0.8,)) as pool:
        table = fo.sweep(configured, {"point": ["crash", "after"]}, executor=pool)
    assert table[1]["objective"] == pytest.approx(OPTIMUM[0.8])


def test_each_row_shows_what_that_solver_itself_reached():
    p = fo.models.build("paper_3")
    loose, tight = (fo.compare(p, solvers="ipopt", options={"tol": t})[0] for t in (1e-6, 1e-13))
    assert loose["distance"] > 10 * tight["distance"] > 0
    assert loose["objective_gap"] > tight["objective_gap"] and loose["polish_steps"] == 0
    idle = fo.compare(fo.models.build("regulator"), solvers="feasiblesqpmethod")[0]
    assert (idle["status"], idle["iterations"]) == ("failed", 0) and idle["distance"] > 0.1


def test_a_solve_that_the_polish_rescued_says_so():
    p, grid = fo.models.build("regulator"), fo.GrunwaldLetnikov(20)
    assert fo.solve(p, grid, solver="feasiblesqpmethod").stats.rescued
    assert not fo.solve(p, grid).stats.rescued


def test_several_problems_give_performance_profiles():
    table = fo.compare(["regulator", fo.models.build("paper_2")], solvers=["ipopt", "sqpmethod"])
    assert table["problem"] == ["regulator"] * 2 + ["problem 2"] * 2
    assert [len(axes.lines) for axes in table.plot().axes] == [2, 2]


def test_a_profile_counts_only_runs_that_reached_the_optimum():
    runs = [("a", 4, 0.0), ("b", 2, 0.0), ("a", 9, 0.0), ("b", 1, 0.1)]
    common = {"backend": "casadi", "status": "optimal", "objective": 1.0}
    rows = [common | {"solver": s, "iterations": k, "objective_gap": gap} for s, k, gap in runs]
    found = ratios(fo.Table(rows), COSTS["iterations"])
    assert [r.tolist() for r in found.values()] == [[2, 1], [1, np.inf]]


def test_studies_take_a_problem_whose_declarations_have_parameters():
    p = fo.Problem(0, 1)
    x = p.state("x", initial=p.parameter("start", 1), guess=1 - p.t)
    p.minimize(fo.integral(x**2 + fo.derivative(x) ** 2))
    settings = {"parameters": {"start": 2}}
    table = fo.convergence(p, fo.Trapezoidal, n=[20, 40, 80], **settings)
    assert table.to_frame()["objective"].iloc[-1] == pytest.approx(4 * np.tanh(1), rel=1e-4)
    assert fo.compare(p, solvers=["ipopt"], **settings)["distance"] < 1e-6

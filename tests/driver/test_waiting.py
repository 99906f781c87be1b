"""Time limits, Ctrl-C, forks, and marches that could never end."""

import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from ordinary_models import ODES, Ode

import fracopt as fo
from fracopt._cli.main import main
from fracopt._lock import SOLVER_LOCK
from fracopt._marching.march import March


def clock_that_jumps_after(monkeypatch, pieces):
    """It stands still until so many pieces have been marched, and then an hour has passed."""
    advance, count = March._advance, [0]  # noqa: SLF001

    def counting(*arguments):
        count[0] += 1
        return advance(*arguments)

    monkeypatch.setattr(March, "_advance", counting)
    monkeypatch.setattr(time, "perf_counter", lambda: 3600.0 * (count[0] > pieces))


def test_a_simulation_keeps_the_part_before_its_time_limit(monkeypatch):
    clock_that_jumps_after(monkeypatch, 10)
    with pytest.raises(fo.SolveError, match="time_limit=60 was reached at t =") as caught:
        fo.simulate(ODES["oscillator"].problem(), time_limit=60)
    part = caught.value.solution
    assert 1 < part.t[-1] < 300 and part.value("x0") == pytest.approx(np.cos(part.t), abs=1e-7)


def decay():
    p = fo.Problem(0, 3)
    x, k = p.state("x", initial=1), p.variable("k", guess=5)
    p.subject_to(fo.derivative(x) == -k * x)
    return p


def test_a_fit_gives_its_best_values_at_its_time_limit(monkeypatch):
    t = np.array([0.2, 1, 2, 3])
    clock_that_jumps_after(monkeypatch, 14)
    with pytest.warns(fo.AccuracyWarning, match="time_limit=60.*best values so far"):
        found = fo.fit(decay(), t, {"x": np.exp(-t / 2)}, time_limit=60)
    assert found.status == "inexact" and found.values["k"] < 5
    assert found.residuals == pytest.approx(
        np.exp(-t / 2) - np.exp(-t * found.values["k"]), abs=1e-4
    )


def test_the_commands_take_a_time_limit(capsys):
    assert main(["simulate", "regulator", "--input", "u=0", "--time-limit", "1e-9"]) == 1
    assert "time_limit=1e-09" in capsys.readouterr().err


def stuck(on_entry=lambda: None):
    """A problem whose data take for ever, and so never ask whether to stop."""

    def data(t):
        on_entry()
        while True:
            time.sleep(0.01)

    p = decay()
    p.subject_to(fo.derivative(p.state("y", initial=0)) == fo.known(data))
    p.minimize(fo.at(p["x"] + p["y"], 1))
    return p


CALLS = {
    "solve": lambda p, **limit: fo.solve(p, fo.GrunwaldLetnikov(10), **limit),
    "simulate": lambda p, **limit: fo.simulate(p, {"k": 1}, **limit),
    "fit": lambda p, **limit: fo.fit(p, [1, 2], {"x": [0.6, 0.4]}, **limit),
}


@pytest.mark.parametrize("call", CALLS)
def test_work_that_never_asks_is_ended_by_the_time_limit(call):
    with pytest.raises(fo.SolveError, match=r"time_limit=0\.01 was reached before"):
        CALLS[call](stuck(), time_limit=0.01)


@pytest.mark.parametrize("call", CALLS)
def test_and_by_one_ctrl_c(call):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(fo.SolveInterrupted):
            CALLS[call](stuck(lambda: signal.raise_signal(signal.SIGINT)))
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_sweep_does_not_inherit_another_threads_turn():
    has_turn, may_end = threading.Event(), threading.Event()

    def hold():
        with SOLVER_LOCK:
            has_turn.set()
            may_end.wait()

    threading.Thread(target=hold, daemon=True).start()
    has_turn.wait()
    # The alarm ends a worker that hangs.
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"), signal.alarm, (60,))
    try:
        table = fo.sweep(fo.models.builder("regulator"), {"alpha": [0.5]}, executor=pool)
    finally:
        may_end.set()
        pool.shutdown()
    assert list(table["status"]) == ["optimal"]


def test_a_table_beyond_the_limit_on_pieces_is_refused():
    knots = np.linspace(0, 1, 10**6)
    noise = np.random.default_rng(0).normal(size=knots.size)
    p = Ode(lambda t, x: [fo.interpolate(t, knots, noise) - x], (0,), 1).problem()
    with pytest.raises(fo.ModelError, match=r"999,998 knots.*at most 200,000"):
        fo.simulate(p)
    p.minimize(fo.integral((p.control("u") - p["x0"]) ** 2))
    with pytest.raises(fo.ModelError, match="999,998 knots"):
        fo.solve(p, fo.Spectral(max_unknowns=10**5))


def test_a_march_that_could_never_end_is_given_up_early():
    with pytest.raises(fo.SolveError, match="more than its limit of 200,000 pieces") as caught:
        fo.simulate(Ode(lambda t, x: [fo.sin(1e9 * t) - x], (0,), 1).problem())
    assert caught.value.solution.stats.iterations < 5000


def test_so_is_a_solve_whose_data_no_mesh_could_follow():
    p = fo.Problem(0, 1)
    x, u = p.state("x", initial=0), p.control("u")
    p.subject_to(fo.derivative(x) == fo.sin(1e9 * p.t) + u)
    p.minimize(fo.integral(x**2 + u**2))
    with pytest.raises(fo.SolveError, match="data change too fast"):
        fo.solve(p, fo.Spectral(max_unknowns=20_000))


@pytest.mark.parametrize("call", [fo.solve, fo.simulate])
def test_all_the_sensitivities_of_a_marched_answer_cost_one_march(call, monkeypatch):
    p = fo.Problem(0, 2)
    k, start, onset = (p.parameter(*own) for own in (("k", 0.7), ("start", 3), ("onset", 0.5)))
    x = p.state("x", initial=start)
    p.subject_to(fo.derivative(x) == fo.where(p.t > onset, 1, 0) - k * x)
    p.minimize(fo.at(x, 2))
    sol, run, marches = call(p), March.run, []
    monkeypatch.setattr(March, "run", lambda *arguments: marches.append(1) or run(*arguments))
    free, forced = np.exp(-1.4), np.exp(-1.05)
    by_rate = -6 * free + 1.5 * forced / 0.7 - (1 - forced) / 0.49
    assert sol.sensitivity([k, start, onset]) == pytest.approx([by_rate, free, -forced], rel=1e-7)
    assert sol.sensitivity(start, x, [0.3, 1]) == pytest.approx(np.exp([-0.21, -0.7]), rel=1e-7)
    assert len(marches) == 1


def test_a_sensitivity_allows_for_a_jump_that_the_state_decides():
    p = fo.Problem(0, 2)
    x, rate = p.state("x", initial=0), p.parameter("rate", 2)
    p.subject_to(fo.derivative(x) == fo.where(x < 1, rate, 0.5))
    # x(2) = 1 + (2 - 1 / rate) / 2
    assert fo.simulate(p).sensitivity(rate, x, 2) == pytest.approx(0.125, rel=1e-5)

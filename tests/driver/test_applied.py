"""Models that users bring, solved with no hints."""

import time
from functools import partial
from math import sqrt

import applied_models as applied
import hard_models as hard
import numpy as np
import pytest

import fracopt as fo


def catalogue(name, **parameters):
    return partial(fo.models.build, name, **parameters)


# How to build it, its value (None for the catalogue's own) and how good that value is, relatively.
KNOWN = {
    "brachistochrone": (catalogue("brachistochrone"), None, 1e-14),
    "wall": (catalogue("brachistochrone", wall=True), None, 1e-14),
    "closed curve": (catalogue("closed_curve"), None, 1e-14),
    "goddard": (catalogue("goddard"), None, 1e-10),
    "short brake": (catalogue("minimum_time", alpha=0.1), None, 1e-14),
    # By yapss, on a fine mesh.
    "orbit": (catalogue("orbit_raising"), 1.52527769864, 1e-8),
    # These four by Radau collocation. The glider and the catalyst are from COPS 3.
    "glider": (catalogue("hang_glider"), 1247.9876, 1e-6),
    "oscillator": (catalogue("van_der_pol", alpha=1), 3.61518134526, 2e-8),
    "moving limit": (catalogue("jacobson_lele", alpha=1), 0.169820545692, 1e-7),
    "catalyst": (applied.catalyst, -0.04805568, 3e-7),
    # From COPS 3.
    "arm": (applied.robot_arm, 9.14091, 1e-6),
    # A closed form: free fall, then full thrust.
    "lander": (applied.lander, 2 * sqrt(17), 1e-14),
    # These three have no independent source. The first two are from a prototype on the same basis.
    "epidemic": (catalogue("seasonal_epidemic"), 0.134373036, 1e-7),
    "rod": (catalogue("rod", cells=50), 0.1728936863, 1e-8),
    "brusselator": (applied.brusselator, 1.2358516858, 1e-9),
}


@pytest.mark.parametrize("name", KNOWN)
def test_an_optimum_is_within_its_estimate_of_the_known_value(name):
    build, value, goodness = KNOWN[name]
    p = build()
    sol, value = fo.solve(p), value or p.exact.objective
    assert sol.status == "optimal" and sol.error_estimate <= 1e-8 * abs(value)
    assert abs(sol.objective - value) <= sol.error_estimate + goodness * abs(value)


@pytest.mark.parametrize(
    "build",
    [
        *(applied.cart_pole, applied.hospital_cap, applied.fast_charge, applied.building),
        *(applied.insulin, applied.stiff_kinetics, applied.fed_batch, applied.detour),
        applied.dosing,
    ],
)
@pytest.mark.long
def test_a_replay_bears_out_the_optimum(build):
    p = build()
    sol = fo.solve(p, fo.Spectral(1e-6))
    replay = fo.simulate(p, sol, fo.Spectral(1e-6))
    assert sol.status == "optimal"
    assert replay.objective == pytest.approx(sol.objective, rel=1e-5)


@pytest.mark.parametrize("build", [applied.unstable_plant, applied.chaos])
@pytest.mark.long
def test_unstable_dynamics_keep_the_full_space(build):
    p = build()
    sol = fo.solve(p)
    assert sol.stats.form != "condensed"
    assert sol.objective == pytest.approx(
        fo.solve(p, fo.Trapezoidal(300, 3), guess=sol).objective, rel=1e-3
    )


def test_a_rate_limit_holds_for_the_samples_of_its_state():
    sol, t = fo.solve(fo.models.build("rate_limit")), np.linspace(0, 5, 20001)
    slopes = np.diff(sol.value("u", t)) / np.diff(t)
    assert sol.objective == pytest.approx(0.63990, rel=1e-4)  # By bounded least squares.
    assert abs(slopes).max() - 1 <= sol.violations()["rate"] < 0.01
    assert abs(slopes.reshape(-1, 40).mean(axis=1)).max() < 1 + 1e-4


def test_a_solve_stays_on_the_near_side_of_a_pole():
    with pytest.warns(fo.AccuracyWarning, match="close pass of a pole"):
        sol = fo.solve(applied.cell_culture(), fo.Spectral(1e-11))
    assert sol.objective == pytest.approx(1.597e9, rel=1e-3)
    sol = fo.solve(applied.cell_culture(), fo.GrunwaldLetnikov(1000))
    assert sol.objective == pytest.approx(1.777e9, rel=1e-3)


@pytest.mark.filterwarnings("ignore::fracopt.AccuracyWarning")
@pytest.mark.parametrize("tol", [1e-6, 1e-7, 1e-8])
def test_marches_that_rounding_decides_are_not_believed_if_they_happen_to_agree(tol):
    sol = fo.solve(applied.cell_culture(), fo.Spectral(tol))
    # By mpmath's Taylor method, with 30 digits.
    assert abs(sol.objective - 1597477866.019) < 10 * sol.error_estimate


def test_an_initial_value_problem_is_never_called_infeasible():
    assert fo.solve(applied.brusselator(50, 4, (0.2, 0.03))).objective == pytest.approx(0.359, 2e-3)


def test_a_singular_weight_gets_an_estimate_that_covers_the_error():
    p = applied.singular_weight()
    with pytest.warns(fo.AccuracyWarning, match="so singular"):
        sol = fo.solve(p)
    assert abs(sol.objective - p.exact.objective) <= sol.error_estimate


@pytest.mark.long
def test_a_cost_that_grows_with_every_mesh_is_reported():
    with pytest.raises(fo.SolveError, match="grows without limit as the mesh is refined"):
        fo.solve(applied.lander(0.9))


@pytest.fixture
def slow_clock(monkeypatch):
    """Each reading of the clock takes a second."""
    ticks = iter(range(10**9))
    monkeypatch.setattr(time, "perf_counter", lambda: float(next(ticks)))


def test_a_time_limit_gives_the_best_answer_so_far_or_an_error(slow_clock):
    p, before = fo.models.build("jacobson_lele"), time.perf_counter()
    whole = fo.solve(p, time_limit=1e9)
    needed = time.perf_counter() - before
    with pytest.warns(fo.AccuracyWarning, match="time_limit=.*Raise the limit"):
        part = fo.solve(p, time_limit=0.7 * needed)
    assert part.status == "inexact"
    assert abs(part.objective - whole.objective) <= part.error_estimate
    with pytest.raises(fo.SolveError, match="time_limit=3 was reached before there was any"):
        fo.solve(p, time_limit=3)
    with pytest.raises(fo.ModelError, match="positive number of seconds"):
        fo.solve(p, time_limit=0)


@pytest.mark.long
def test_a_control_that_chatters_ends_near_its_infimum_with_a_warning():
    p = fo.Problem(0, 200)
    s, e, i = applied.states(p, lower=0, s=1 - 1e-5, e=1e-5, i=0)
    u = p.control("u", lower=0, upper=0.8, guess=0.2)
    new = (1 - u) * 0.727 * s * i
    applied.rates(p, 1, {s: -new, e: new - 0.3 * e, i: 0.3 * e - 0.303 * i})
    p.subject_to(i <= 0.02)
    p.minimize(fo.integral(u))
    # Whether so few meshes show the chatter depends on rounding. test_policies.py has its signs.
    with pytest.warns(fo.AccuracyWarning, match="max_unknowns=1500"):
        sol = fo.solve(p, fo.Spectral(max_unknowns=1500))
    assert sol.status == "inexact" and sol.objective == pytest.approx(29.423, rel=1e-3)


def test_a_launcher_drops_its_stages_at_fixed_times_before_a_free_end():
    sol = fo.solve(hard.launcher())
    assert sol.status == "optimal" and sol.objective == pytest.approx(7529.712287, rel=1e-8)


@pytest.mark.long
def test_guessed_jets_that_all_but_cancel_give_the_speeds_no_size():
    sol = fo.solve(hard.free_flyer(imbalance=1e-12))
    assert sol.status == "optimal" and sol.objective == pytest.approx(7.9101, rel=1e-4)


def test_a_guess_of_nearly_0_is_as_good_as_0():
    def optimum(guess):
        p = fo.Problem(0, 1)
        x, u = p.state("x", initial=0, final=1), p.control("u", guess=guess)
        p.subject_to(fo.derivative(x) == u)
        p.minimize(fo.integral(u**4))
        return fo.solve(p).objective

    assert [optimum(0), optimum(1e-12)] == pytest.approx([1, 1], rel=1e-8)

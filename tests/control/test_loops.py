"""Closed loops on plants that differ from the model."""

import numpy as np
import pytest
import reactor
from loops import inputs_of, lag

import fracopt as fo


def test_the_output_settles_despite_a_wrong_gain_a_wrong_order_and_a_load():
    run = fo.closed_loop(fo.RecedingHorizon(lag(), 0.25), lag(0.8, 1.3, -0.4), 12)
    assert run.value("x", 12) == pytest.approx(1, abs=2e-3)
    assert list(run.steps) == ["t", "status", "seconds"] and set(run.steps["status"]) == {"optimal"}


def test_without_correction_an_offset_stays():
    run = fo.closed_loop(fo.RecedingHorizon(lag(1), 0.25, correction=0), lag(1, load=-0.4), 8)
    assert run.value("x", 8) < 0.95


def _pendulum(order, gain=1.0):
    p = fo.Problem(0, 2)
    x, v = p.state("x", initial=0.4), p.state("v", initial=0)
    u = p.control("u", lower=-3, upper=3)
    p.subject_to([fo.caputo(x, order) == v, fo.caputo(v, order) == 2 * fo.sin(x) + gain * u])
    p.minimize(fo.integral(10 * x**2 + v**2 + 0.1 * u**2))
    return p


@pytest.mark.parametrize("order", [0.9, 1])
def test_an_unstable_plant_is_held(order):
    run = fo.closed_loop(fo.RecedingHorizon(_pendulum(order), 0.2), _pendulum(order, 0.9), 6)
    assert abs(run.value("x", np.linspace(4, 6, 20))).max() < 0.01


def _two_tanks(gain=1.0):
    p = fo.Problem(0, 3)
    a, b = p.state("a", initial=0), p.state("b", initial=0)
    u = p.control("u", lower=0, upper=3, hold=6)
    p.subject_to([fo.caputo(a, 0.8) == gain * u - a, fo.caputo(b, 0.8) == a - b])
    p.minimize(fo.integral((b - 1) ** 2) + 0.1 * fo.moves(u) @ fo.moves(u))
    return p


def test_noise_and_an_unmeasured_state_leave_the_loop_near_the_clean_one():
    def run(**settings):
        controller = fo.RecedingHorizon(_two_tanks(), 0.5)
        return fo.closed_loop(controller, _two_tanks(1.1), 10, **settings).value(
            "b", np.arange(1, 11)
        )

    clean, noisy = run(), run(measure=["b"], noise={"b": 0.01}, seed=1)
    assert 1e-4 < abs(noisy - clean).max() < 0.06 and abs(noisy[-3:] - 1).max() < 0.03


def _squeezed(soft):
    """The limit drops below where the state can go at once."""
    controller = fo.RecedingHorizon(lag(0.8, limit=2, soft=soft), 0.25)
    moves, statuses = [], []
    for k in range(20):
        moves.append(controller.step(None, {"limit": 0.3} if k == 8 else None)["u"])
        statuses.append(controller.status)
    return controller, np.array(moves), statuses


def test_each_step_that_a_hard_limit_makes_infeasible_warns_and_the_loop_recovers():
    p = lag(1, limit=2)
    controller, statuses = fo.RecedingHorizon(p, 0.25), []
    for _ in range(8):
        controller.step()
    with pytest.warns(fo.AccuracyWarning, match="the step failed") as caught:
        for limit in (0.3, 0.3, 0.3, 2, 2):
            assert 0 <= controller.step(None, {"limit": limit})["u"] <= 3
            statuses.append(controller.status)
    assert statuses == ["infeasible"] * 3 + ["optimal"] * 2 and len(caught) == 3


def test_no_step_fails_with_a_soft_limit():
    controller, moves, statuses = _squeezed(100)
    assert set(statuses) == {"optimal"} and moves[8] == pytest.approx(0, abs=1e-6)
    assert controller.plan.value("x", controller.t + 0.2) == pytest.approx(0.3, abs=0.01)


def test_a_limit_that_the_present_has_just_passed_fails_no_step():
    controller = fo.RecedingHorizon(lag(limit=0.8), 0.25)
    controller.step({"x": 0.82})
    assert (
        controller.status == "optimal"
        and controller.plan.value("x", np.r_[0.25:2:0.01]).max() < 0.801
    )


def test_a_limit_on_moves_counts_from_the_last_input():
    p = lag()
    p.subject_to(fo.moves(p["u"], previous=0) <= 0.2)
    controller = fo.RecedingHorizon(p, 0.25)
    assert [controller.step()["u"] for _ in range(3)] == pytest.approx([0.2, 0.4, 0.6], abs=1e-6)


@pytest.mark.parametrize("is_table", [False, True])
def test_a_forecast_is_seen_as_it_enters_the_window(is_table):
    p = fo.Problem(0, 1)
    x, u = p.state("x", initial=0), p.control("u", lower=-3, upper=3)
    table = fo.interpolate(p.t, [0, 2.1, 9], [0, 1, 1], kind="previous")
    target = table if is_table else fo.where(p.t < 2.1, 0, 1)
    p.subject_to(fo.caputo(x, 0.8) == u - x)
    p.minimize(
        fo.integral((x - target) ** 2 + 0.01 * u**2) + (fo.at(x, p.tf) - fo.at(target, p.tf)) ** 2
    )
    run = fo.closed_loop(fo.RecedingHorizon(p, 0.25), p, 4)
    moves = inputs_of(run)
    assert abs(moves[:5]).max() < 1e-6 < 0.5 < moves[8] and run.value("x", 4) == pytest.approx(
        1, abs=0.03
    )


def test_a_parameter_keeps_its_new_value():
    controller = fo.RecedingHorizon(lag(1), 0.25)
    controller.step(parameters={"target": 2})
    assert [controller.step()["u"] for _ in range(30)][-1] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("order", [0.8, 1])
def test_the_reactor_goes_to_its_target_by_newtons_steps(order):
    controller = fo.RecedingHorizon(reactor.reactor(order), reactor.STEP)
    controller.step(), controller.step()
    assert controller.plan.stats["solver"] == "newton"
    for _ in range(150):
        inputs = controller.step()["u"]
    np.testing.assert_allclose(inputs, reactor.INPUTS, rtol=0.01)


def test_the_mesh_comes_down_again_after_a_sharp_transient():
    p = fo.Problem(0, 2)
    x, u = p.state("x", initial=30), p.control("u", lower=-1, upper=1)
    p.subject_to(fo.derivative(x) == u - x**3)
    p.minimize(fo.integral((x - 0.5) ** 2 + u**2))
    controller, sizes = fo.RecedingHorizon(p, 0.25), []
    for k in range(12):
        controller.step()
        sizes += [controller.plan.stats["variables"]] if k in (0, 11) else []
    assert sizes[1] < sizes[0]


def test_a_run_plots_saves_and_converts(tmp_path):
    run = fo.closed_loop(fo.RecedingHorizon(lag(limit=0.9, soft=100), 0.25), lag(), 2)
    run.save(tmp_path / "run.npz")
    loaded = fo.load(tmp_path / "run.npz")
    assert isinstance(loaded, fo.ClosedLoop) and loaded.steps.equals(run.steps)
    np.testing.assert_allclose(inputs_of(loaded), inputs_of(run))
    assert {"x", "u"} <= set(run.to_frame())
    for own in (run, loaded):
        lines = own.plot(tmp_path / "run.png").axes[0].lines
        assert any(np.allclose(line.get_ydata(), 0.9) for line in lines)


def test_a_plant_may_have_jumps_that_the_controller_does_not_know():
    plant = lag(1, length=9)
    plant.jump(plant["x"], 0.5, at=3.1)
    run = fo.closed_loop(fo.RecedingHorizon(lag(1), 0.25), plant, 9)
    assert run.value("x", 3.11) > 1.4 and run.value("x", 9) == pytest.approx(1, abs=5e-3)


def test_the_plants_parameters_are_its_own():
    plant = fo.Problem(0, 1)
    x, u = plant.state("x", initial=0), plant.control("u")
    plant.subject_to(fo.caputo(x, 0.7) == plant.parameter("gain", 1) * u - x)
    given = fo.closed_loop(fo.RecedingHorizon(lag(), 0.25), plant, 2, parameters={"gain": 1.3})
    written = fo.closed_loop(fo.RecedingHorizon(lag(), 0.25), lag(gain=1.3), 2)
    assert inputs_of(given) == pytest.approx(inputs_of(written), abs=1e-6)

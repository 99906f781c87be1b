"""What a controller does with bad input, and across a restart."""

import numpy as np
import pytest
from loops import lag

import fracopt as fo
from fracopt._solving.monitor import Monitor


def started(p=None, steps=3, **settings):
    controller = fo.RecedingHorizon(p or lag(), 0.25, **settings)
    for k in range(steps):
        controller.step({"x": 0.2 * k})
    return controller


def test_nan_means_not_measured():
    assert started().step({"x": np.nan}) == started().step() != started().step({"x": 0.1})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([{"y": 1}], "'y'"),
        ([{"u": 1}], "no state"),
        ([{"x": np.inf}], "one number"),
        ([{"x": "high"}], "'x'"),
        ([0.3], "must be a dict"),
        ([{"x": 0.5}, {"aim": 1}], "'aim'"),
        ([{"x": 0.5}, {"target": np.nan}], "target"),
    ],
)
def test_bad_input_leaves_the_controller_as_it_was(arguments, message):
    controller = started()
    with pytest.raises(fo.ModelError, match=message):
        controller.step(*arguments)
    assert controller.t == 0.5 and controller.step({"x": 0.7}) == started().step({"x": 0.7})


def test_the_problem_is_left_unchanged():
    p = lag()
    text = str(p)
    started(p)
    assert str(p) == text


def test_a_saved_controller_goes_on_as_the_running_one(tmp_path):
    controller = started(steps=5)
    controller.step({"x": 0.9}, {"target": 1.5})
    controller.save(tmp_path / "state.npz")
    resumed = fo.RecedingHorizon.load(tmp_path / "state.npz", lag())
    assert (resumed.t, resumed.status) == (controller.t, "optimal")
    for x in (1.0, np.nan, 1.3):
        assert resumed.step({"x": x}) == pytest.approx(controller.step({"x": x}), abs=1e-6)


def test_a_saved_controller_needs_its_own_problem_and_a_whole_file(tmp_path):
    started().save(path := tmp_path / "state.npz")
    with pytest.raises(fo.ModelError, match="another problem"):
        fo.RecedingHorizon.load(path, lag(0.6))
    with pytest.raises(fo.ModelError, match=r"RecedingHorizon\.load"):
        fo.load(path)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(fo.ModelError, match=r"state\.npz"):
        fo.RecedingHorizon.load(path, lag())


def test_the_memory_has_a_fixed_size(tmp_path):
    controller, sizes = started(), []
    for _ in range(2):
        for _ in range(40):
            controller.step()
        controller.save(tmp_path / "state.npz")
        with np.load(tmp_path / "state.npz") as file:
            sizes.append(sum(own.size for own in file.values() if own.dtype == float))
    assert sizes[0] == sizes[1] > 0


def test_a_failed_first_step_raises_and_can_be_tried_again():
    controller = fo.RecedingHorizon(lag(limit=-1), 0.25)
    with pytest.raises(fo.SolveError, match="the first step failed"):
        controller.step()
    assert controller.t is None and controller.step(None, {"limit": 2})["u"] > 0


def test_a_step_out_of_time_goes_on_with_the_last_plan(monkeypatch):
    controller = started(time_limit=60)
    planned = controller.plan.value("u", 0.8)
    monkeypatch.setattr(Monitor, "halt", property(lambda _: "time_limit"))
    with pytest.warns(fo.AccuracyWarning, match="time_limit"):
        assert controller.step()["u"] == pytest.approx(planned)
    assert controller.status == "time_limit"


def _with(change, p=None):
    p = p or lag()
    change(p)
    return p


def _free_end():
    p = fo.Problem(0, fo.Free(guess=1, lower=0.5, upper=2))
    p.subject_to(fo.derivative(p.state("x", initial=0)) == p.control("u"))
    p.minimize(p.tf)
    return p


def _unknown_order():
    p = fo.Problem(0, 1)
    x, u = p.state("x", initial=1), p.control("u")
    p.subject_to(fo.caputo(x, p.variable("a", lower=0.2, upper=0.9)) == u)
    p.minimize(fo.integral(x**2 + u**2))
    return p


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (_free_end, "free final time"),
        (_unknown_order, "unknown order"),
        (lambda: _with(lambda p: p.jump(p["x"], 1, at=1)), "jump"),
        (lambda: _with(lambda p: p.subject_to(fo.caputo(p["x"], 0.5, side="right") <= 9)), "right"),
        (lambda: lag(hold=16), "within a step"),
    ],
)
def test_what_a_window_cannot_hold_is_refused_by_name(make, message):
    with pytest.raises(fo.ModelError, match=message):
        fo.RecedingHorizon(make(), 0.25).step()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"step": 0}, "step must be positive"),
        ({"step": 3}, "no longer than"),
        ({"correction": 2}, "correction"),
        ({"time_limit": -1}, "time_limit"),
        ({"method": fo.Trapezoidal(10)}, "Spectral"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(fo.ModelError, match=message):
        fo.RecedingHorizon(lag(), **{"step": 0.25} | settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"until": 0}, "must lie after"),
        ({"measure": ["y"]}, "'y'"),
        ({"noise": {"x": -1}}, "noise of 'x'"),
        ({"plant": _with(lambda p: p.control("v"))}, "controls"),
    ],
)
def test_a_bad_loop_is_refused_before_its_first_step(settings, message):
    controller = fo.RecedingHorizon(lag(), 0.25)
    with pytest.raises(fo.ModelError, match=message):
        fo.closed_loop(controller, **{"plant": lag(), "until": 1} | settings)
    assert controller.t is None

"""Every route passes the judge, so none can give a corrupted answer as right."""

import dataclasses
import warnings

import numpy as np
import pytest

import fracopt as fo
from fracopt._fitting.prediction import Prediction
from fracopt._judging.judge import judge
from fracopt._marching import recursion, response
from fracopt._refinement.mesh_solver import MeshSolver
from fracopt._refinement.shooting.loop import Shooting
from fracopt._results.solution import answer_of
from fracopt._solving import one_mesh
from fracopt._transcription.trajectory import Trajectory


def regulator():
    p = fo.Problem(0, 1)
    x, u = p.state("x", initial=1, lower=0.5), p.control("u", lower=-0.3)
    p.subject_to(fo.caputo(x, 0.8) == u - p.parameter("k", 0.2) * fo.sin(x), name="dynamics")
    p.minimize(fo.integral(x**2 + u**2))
    return p


def relaxation():
    p = fo.Problem(0, 2)
    x, k = p.state("x", initial=1), p.variable("k", guess=1)
    p.subject_to(fo.caputo(x, 0.8) == -k * x, name="dynamics")
    return p


def moved(answer, name, change):
    trajectory = answer.trajectory
    unknown, c = trajectory.layout.model.statement.named[name], trajectory.c.copy()
    c[trajectory.layout.columns[unknown].entries] += change
    return dataclasses.replace(answer, trajectory=Trajectory(trajectory.layout, c))


@pytest.fixture(scope="module")
def optimum():
    return answer_of(fo.solve(regulator()))


def test_a_true_optimum_passes(optimum):
    assert judge(optimum, 1e-8).findings == []


@pytest.mark.parametrize(
    ("name", "change", "kinds"),
    [
        ("u", 2e-3, {"equation", "objective"}),
        ("u", -0.1, {"equation", "limit", "objective"}),
        ("x", 1e-5, {"condition", "objective"}),
        ("x", -0.3, {"equation", "limit", "condition", "objective"}),
    ],
)
def test_each_kind_of_relation_is_read(optimum, name, change, kinds):
    assert {f.kind for f in judge(moved(optimum, name, change), 1e-8).findings} == kinds


def test_a_looser_tolerance_excuses_more(optimum):
    assert judge(moved(optimum, "x", 1e-5), 1e-4).findings == []


@pytest.fixture
def false_objectives(monkeypatch):
    """Every mesh tells the same lie, so no change from one to the next gives it away."""
    package = one_mesh.package

    def lying(*arguments):
        answer = package(*arguments)
        return dataclasses.replace(answer, objective=answer.objective * 1.01)

    return lambda: monkeypatch.setattr(one_mesh, "package", lying)


QUICK = fo.Spectral(1e-5, max_unknowns=300)


@pytest.mark.parametrize("method", [QUICK, fo.Trapezoidal(20), fo.GrunwaldLetnikov(20)])
def test_a_solve_is_judged(method, false_objectives):
    false_objectives()
    with pytest.warns(fo.AccuracyWarning, match="objective as written differs"):
        assert fo.solve(regulator(), method).status == "inexact"


def test_a_warm_start_and_a_sweep_are_judged(false_objectives):
    p = regulator()
    first = fo.solve(p, QUICK)
    assert fo.solve(p, QUICK, guess=first, parameters={"k": 0.201}).stats.levels == 1
    false_objectives()
    with pytest.warns(fo.AccuracyWarning, match="objective as written differs"):
        fo.solve(p, QUICK, guess=first, parameters={"k": 0.201})
    assert list(fo.sweep(p, {"k": [0.201]}, QUICK, guess=first)["status"]) == ["inexact"]


def test_shooting_is_judged(monkeypatch):
    solve, answer = MeshSolver.solve, Shooting._answer  # noqa: SLF001

    def failing(self, start):
        return dataclasses.replace(solve(self, start), status="failed")

    def lying(self, *arguments):
        found = answer(self, *arguments)
        return dataclasses.replace(found, objective=found.objective * 1.1)

    monkeypatch.setattr(MeshSolver, "solve", failing)
    assert fo.solve(regulator(), fo.Spectral(1e-3)).stats.form == "shooting"
    monkeypatch.setattr(Shooting, "_answer", lying)
    with pytest.warns(fo.AccuracyWarning, match="objective as written differs"):
        fo.solve(regulator(), fo.Spectral(1e-3))


@pytest.fixture
def false_marches(monkeypatch):
    """Every march is 5% too fast, so any two of them agree."""
    honest = response.trajectory_of
    for module in (response, recursion):
        monkeypatch.setattr(module, "trajectory_of", lambda d, s, v, r: honest(d, s, 1.05 * v, r))


@pytest.mark.parametrize("method", [None, fo.Trapezoidal(20), fo.GrunwaldLetnikov(20)])
def test_a_simulation_is_judged(method, false_marches):
    with pytest.warns(fo.AccuracyWarning, match="'dynamics: .* is missed by"):
        assert fo.simulate(relaxation(), {"k": 1}, method).status == "inexact"


def test_a_marched_optimum_is_judged_and_then_solved_otherwise(false_marches):
    p = fo.Problem(0, 1)
    x = p.state("x", initial=1)
    p.subject_to(fo.derivative(x) == -x)
    p.minimize(fo.at(x, 1))
    sol = fo.solve(p)
    assert sol.stats.form != "marched" and sol.objective == pytest.approx(np.exp(-1), rel=1e-8)


def messages_of_a_fit():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = fo.fit(relaxation(), [0.5, 1, 2], {"x": [0.56, 0.39, 0.22]})
    assert found.status == "inexact"
    return " ".join(str(warning.message) for warning in caught)


def test_a_fits_march_is_judged(false_marches):
    assert "is missed by" in messages_of_a_fit()


def test_a_fits_predictions_are_judged(monkeypatch):
    sample = Prediction.sample
    monkeypatch.setattr(Prediction, "sample", lambda *arguments: sample(*arguments) + 0.01)
    assert "not the model's own" in messages_of_a_fit()

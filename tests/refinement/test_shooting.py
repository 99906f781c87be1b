"""The resort for states that no fixed mesh can follow."""

import dataclasses

import applied_models as applied
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fracopt as fo
from fracopt._refinement.mesh_solver import MeshSolver
from fracopt._refinement.shooting.descent import TrustRegion
from fracopt._refinement.shooting.shot import can_shoot
from fracopt._transcription.lowering import lower_problem


@pytest.fixture(scope="module")
def therapy():
    p = applied.immunotherapy()
    return p, fo.solve(p, fo.Spectral(1e-5))


def test_a_moving_front_is_optimised_by_marches(therapy):
    p, sol = therapy
    assert (sol.status, sol.stats.form) == ("optimal", "shooting")
    assert sol.objective > fo.simulate(p, {"v": 1}).objective
    assert abs(fo.simulate(p, sol).objective - sol.objective) <= sol.error_estimate


def test_no_small_change_of_the_control_does_better(therapy):
    p, sol = therapy
    times = np.linspace(0, 350, 176)
    for shift in (-1, 1):
        moved = {"v": fo.interpolate(p.t, times, sol.value("v", np.clip(times + shift, 0, 350)))}
        assert fo.simulate(p, moved, fo.Spectral(1e-6)).objective < sol.objective


def test_its_solution_is_stored_like_any_other(therapy, tmp_path):
    _, sol = therapy
    sol.save(tmp_path / "therapy.npz")
    stored, times = fo.load(tmp_path / "therapy.npz"), np.linspace(0, 350, 57)
    for name in "xyzv":
        expected = sol.value(name, times)
        assert stored.value(name, times) == pytest.approx(expected, abs=1e-9 * expected.max())


@pytest.fixture
def failing_meshes(monkeypatch):
    """Every mesh fails, so only shooting can answer."""
    solve = MeshSolver.solve

    def failing(self, start):
        return dataclasses.replace(solve(self, start), status="iteration_limit")

    monkeypatch.setattr(MeshSolver, "solve", failing)


def budgeted(alpha):
    p = fo.Problem(0, 2)
    x, u = p.state("x", initial=1), p.control("u", lower=-0.6)
    price = p.parameter("price", 0.5)
    p.subject_to(fo.caputo(x, alpha) == fo.sin(x) + u, name="dynamics")
    p.subject_to(fo.integral(u**2) <= 0.5, name="budget")
    p.minimize(fo.integral(x**2 + price * u**2))
    return p


@pytest.mark.parametrize("alpha", [1, 0.8])
def test_shooting_agrees_with_a_mesh(alpha, request):
    expected = fo.solve(budgeted(alpha))
    request.getfixturevalue("failing_meshes")
    sol = fo.solve(budgeted(alpha), fo.Spectral(1e-6))
    assert (sol.status, sol.stats.form) == ("optimal", "shooting")
    assert abs(sol.objective - expected.objective) <= 10 * sol.error_estimate
    assert sol.multiplier("budget") == pytest.approx(expected.multiplier("budget"), rel=1e-2)
    costates = (each.multiplier("dynamics", [0.3, 1.1]) for each in (sol, expected))
    assert next(costates) == pytest.approx(next(costates), rel=1e-2)
    assert sol.sensitivity("price") == pytest.approx(expected.sensitivity("price"), rel=1e-3)
    with pytest.raises(fo.FracoptError, match="found by shooting"):
        sol.sensitivity("price", "x", 1.0)


def test_shooting_finds_a_singular_arc(failing_meshes):
    sol = fo.solve(applied.catalyst(), fo.Spectral(1e-5))
    assert sol.stats.form == "shooting"
    # By Radau collocation.
    assert abs(sol.objective + 0.04805568) <= 10 * sol.error_estimate < 1e-5


@given(st.floats(0.01, 1), st.floats(0.01, 1), st.floats(-2, 2) | st.just(np.nan))
def test_a_poor_step_is_never_tried_again_and_a_good_one_keeps_its_room(radius, part, share):
    region, length = TrustRegion(), part * radius
    following = region.next_radius(radius, length, share)
    assert following >= radius if share > region.shares[1] else following < length


def test_there_is_no_shooting_with_nothing_to_choose():
    p = fo.Problem(0, 1)
    x = p.state("x", initial=1)
    p.subject_to(fo.caputo(x, 0.7) == -(x**3))
    p.minimize(fo.integral(x))
    assert not can_shoot(lower_problem(p))
    p.minimize(fo.integral(x) + p.variable("k") ** 2)
    assert can_shoot(lower_problem(p))

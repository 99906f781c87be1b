from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fracopt._discretisation.points import Points
from fracopt._refinement import activity, chatter
from fracopt._refinement.estimate import grows_without_limit, makes_no_progress, objective_error
from fracopt._refinement.goals import Schedule


@given(st.floats(0.001, 0.9), st.integers(3, 5))
def test_the_estimate_covers_a_geometric_approach(ratio, count):
    objectives = list(ratio ** np.arange(count))
    assert objective_error(objectives, 0, has_switches=False) >= objectives[-1] * (1 - 1e-9)


def test_one_small_change_is_not_believed():
    assert objective_error([1, 1], 0, False) == np.inf
    assert objective_error([2, 1, 1], 0, True) > objective_error([2, 1, 1], 0, False) > 1e-4


def test_a_rising_cost_has_no_limit_only_if_nothing_gets_resolved():
    assert grows_without_limit([1, 2, 4], [0.1, 0.1, 0.1], changes=2)
    assert not grows_without_limit([1, 2, 4], [0.1, 0.01, 0.001], changes=2)
    assert not grows_without_limit([1, 2, 2.1], [0.1, 0.1, 0.1], changes=2)


def test_only_a_large_mesh_is_given_up_for_lack_of_progress():
    assert makes_no_progress([9, 8, 8, 7], size=10_000)
    assert not makes_no_progress([9, 8, 8, 7], size=100)
    assert not makes_no_progress([9, 8, 8, 1], size=10_000)


def level(worst, is_resolved=False):
    facts = {"tol": 1e-8, "has_switches": False, "is_accurate": False, "needs": np.array([worst])}
    return SimpleNamespace(is_resolved=is_resolved, junctions=[], **facts)


def test_the_goal_falls_as_fast_as_the_worst_piece_allows():
    schedule = Schedule()
    assert schedule.next_goal(1e-5, level(1e-5)) == pytest.approx(1e-5 / schedule.fastest_far)
    assert schedule.next_goal(1e-5, level(1e-9)) == pytest.approx(1e-9 / schedule.confirming)
    assert schedule.next_goal(1e-5, level(1.0)) == pytest.approx(1e-5 / schedule.slowest)
    assert schedule.next_goal(1e-5, level(1e-9, is_resolved=True)) == 1e-5


def _audit(*changes):
    """One control, which meets or leaves its limit at those shares of the horizon."""
    places = np.linspace(0, 1, 2001)
    is_active = np.searchsorted(changes, places) % 2 == 1
    return [SimpleNamespace(is_on_states=False, points=Points.of(places), is_active=is_active)]


def test_chatter_is_a_burst_of_switches_on_two_meshes(monkeypatch):
    monkeypatch.setattr(activity, "acting_limits", lambda limits: limits)
    monkeypatch.setattr(chatter, "swings", lambda _: (8, 0.5))
    burst, even = _audit(0.1, *np.linspace(0.6, 0.61, 6)), _audit(*np.linspace(0.1, 0.9, 30))
    assert chatter.find_chatter([even, burst, burst]) == pytest.approx(0.605, abs=1e-3)
    assert chatter.find_chatter([even, even, burst]) is None
    assert chatter.find_chatter([even, even, even]) is None

import pytest

from fracopt._newton.line_search import Damping, Forcing, LineSearch, Penalty


def along(power):
    """The change of (1 - x)^power along Newton's step from 0, and its slope."""
    return (lambda share: abs(1 - share / (power - 1)) ** power - 1), -power / (power - 1)


@pytest.mark.parametrize(("power", "best"), [(2, 1), (4, 3)])
def test_a_step_is_extended_to_the_minimum_of_a_power(power, best):
    assert LineSearch().extended(*along(power)) == best


def test_an_endless_fall_is_followed_far():
    assert LineSearch().extended(lambda share: -share, -1) == LineSearch().longest


def test_a_step_is_shortened_until_it_descends():
    search = LineSearch(backtracking=0.5)
    assert search.shortened(lambda share: 10 * share**2 - share, -1) == 1 / 16
    assert search.shortened(lambda share: share, -1) is None


def test_damping_rises_on_trouble_and_vanishes_after_it():
    damping = Damping().after_negative_curvature().after_step(0.4)
    assert damping.shift > 0 and damping.floor > Damping().floor
    for _ in range(30):
        damping = damping.after_step(1)
    assert (damping.shift, damping.floor) == (0, damping.floor_range[0])


def test_the_penalty_makes_the_step_descend_and_exceeds_the_multipliers():
    weight = Penalty().weight(before=0, multipliers=1, rise=5, residual=0.1)
    assert 5 - weight * 0.1 < 0
    assert Penalty().weight(before=1e9, multipliers=2, rise=5, residual=0) == 3


def test_only_a_quadratic_problem_is_solved_exactly_from_far_away():
    exact, rough = (Forcing().relative_tolerance(1e-9, 1.0, known) for known in (True, False))
    assert exact < 1e-9 and rough == Forcing().nonlinear

from types import SimpleNamespace

from fracopt._newton.polish import Convexifier, Goal, Progress


def progress(*sizes, share=1.0):
    made = Progress()
    for size in sizes:
        made.record(size, share)
    return made


def test_steps_settle_by_vanishing_or_by_stalling_at_rounding():
    assert progress(1, 1e-3, 1e-12).has_settled(Goal())
    assert progress(1, 1e-8, 2e-8, 1e-8, 3e-8).has_settled(Goal())
    assert not progress(1, 1e-3, 2e-3, 1e-3, 3e-3).has_settled(Goal())


def test_a_step_that_a_limit_cut_short_proves_nothing():
    assert not progress(1e-12, share=0.1).has_settled(Goal())


def test_old_factors_confirm_only_a_fast_approach():
    assert progress(1, 1e-4).collapses_to(1e-11)
    assert not progress(3e-10, 1.3e-10).collapses_to(6e-11)


def test_only_the_first_steps_may_be_long():
    assert not progress().diverges(100) and progress(1, 1, 1).diverges(100)
    assert progress().diverges(float("nan"))


def path_with_curvature(lowest):
    """A dense path whose Hessian has this eigenvalue. Its direction is the shift it was given."""
    path = SimpleNamespace(hidden_curvature=lambda move: 0, curves_down=lambda: False)

    def factorise(shift):
        path.factors, path.direction = SimpleNamespace(negative=shift < -lowest), lambda: shift
        return True

    path.factorise = factorise
    return path


def test_the_shift_is_the_first_that_outweighs_negative_curvature():
    policy = Convexifier()
    assert policy.direction(path_with_curvature(1), 1) < policy.first
    assert 0.01 < policy.direction(path_with_curvature(-0.01), 1) < 0.01 * policy.rise
    assert policy.direction(path_with_curvature(-1e9), 1) is None

"""Soft constraints and the moves of held controls, in `solve`."""

import numpy as np
import pytest
from loops import lag

import fracopt as fo


@pytest.mark.parametrize(("weight", "best"), [(1, 1.5), (10, 1)])
def test_a_soft_condition_gives_way_only_below_its_multiplier(weight, best):
    p = fo.Problem(0, 1)
    x, u = p.state("x", initial=0), p.control("u")
    p.subject_to(fo.derivative(x) == u)
    p.subject_to(fo.at(x, 1) <= 1, soft=weight)
    p.minimize(fo.integral((u - 2) ** 2))
    sol = fo.solve(p)
    assert sol.value(x, 1) == pytest.approx(best, abs=1e-7)
    assert sol.objective == pytest.approx((best - 2) ** 2 + weight * (best - 1), abs=1e-7)


@pytest.mark.long
def test_a_large_weight_gives_the_hard_answer():
    hard, soft = (fo.solve(lag(limit=0.9, soft=w), fo.Spectral(1e-5)) for w in (None, 1e5))
    assert soft.objective == pytest.approx(hard.objective, rel=2e-5)


@pytest.mark.parametrize(("previous", "levels"), [(None, [1, 1, 1]), (0, [0.25, 0.5, 0.75])])
def test_the_first_move_counts_from_the_previous_value(previous, levels):
    p = fo.Problem(0, 3)
    u = p.control("u", hold=3)
    p.subject_to(fo.moves(u, previous) <= 0.25)
    p.minimize(fo.integral((u - 1) ** 2))
    np.testing.assert_allclose(fo.solve(p).value(u, [0.5, 1.5, 2.5]), levels, atol=1e-6)


def test_bad_weights_and_moves_are_named():
    p = lag()
    with pytest.raises(fo.ModelError, match="soft must be a positive"):
        p.subject_to(p["x"] <= 1, soft=0)
    with pytest.raises(fo.ModelError, match="hold"):
        fo.moves(p.control("v"))
    with pytest.raises(fo.ModelError, match="as one list"):
        p.subject_to(p["x"] <= 1, p["x"] >= 0)

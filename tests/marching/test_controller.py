import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fracopt._marching.controller import Controller

CONTROLLER = Controller()


def test_a_width_aims_below_the_limit_and_grows_no_faster_than_allowed():
    assert CONTROLLER.after_success(1, CONTROLLER.aim / 2**10, power=10) == pytest.approx(2)
    assert CONTROLLER.after_success(1, 0, power=10) == CONTROLLER.fastest_growth


def test_two_rejections_show_a_singularitys_low_power():
    width = CONTROLLER.after_rejection(0.25, 30, power=10, before=(1, 60))
    assert 30 * math.sqrt(width / 0.25) == pytest.approx(CONTROLLER.aim)


def test_an_error_that_does_not_shrink_is_treated_as_a_jump():
    assert CONTROLLER.after_rejection(0.5, 9, 10, (1, 9)) == 0.5 * CONTROLLER.after_failure


@given(st.floats(1e-9, 1), st.floats(1e-9, 1))
def test_no_sliver_is_left_before_a_stop(width, room):
    taken = CONTROLLER.fitted(width, room)
    assert taken == room or taken <= room - taken

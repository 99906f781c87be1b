import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fracopt._judging.intervals import INTERVALS, around, margin
from fracopt._modelling.instructions import Tape

A, B = ca.SX.sym("a"), ca.SX.sym("b")
FORMULAS = [A * B - ca.exp(A) / B, ca.sqrt(A) - ca.fmax(A, B), ca.if_else(A > B, A**3, -B)]


def interval(formula, a, b, radius):
    inputs = [around(np.array([value]), radius) for value in (a, b)]
    return Tape.of([A, B], [formula]).run(inputs, INTERVALS)[0]


@given(st.sampled_from(FORMULAS), *[st.floats(0.5, 2)] * 2, *[st.floats(-1, 1)] * 2)
def test_an_interval_holds_every_value_that_errors_in_its_terms_allow(formula, a, b, da, db):
    low, _, high = interval(formula, a, b, 0.01)
    assert low <= Tape.of([A, B], [formula]).run([a + 0.01 * da, b + 0.01 * db])[0] <= high


def test_a_margin_is_the_sum_of_the_slopes_times_the_errors():
    assert margin(interval(3 * A - B**2, 1, 2, 1e-6)) == pytest.approx(7e-6, rel=1e-5)


def test_a_step_or_a_domains_edge_within_the_error_is_allowed_for():
    assert interval(ca.sign(A), 1e-9, 0, 1e-6)[:, 0] == pytest.approx([-1, 1, 1])
    assert np.isfinite(interval(ca.sqrt(A), -1e-9, 0, 1e-6)).all()
    assert np.isnan(interval(ca.sqrt(A), -1, 0, 1e-6)).all()

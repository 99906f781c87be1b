import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import fracopt as fo
from fracopt._modelling.expression import formula_of

A, B = np.array([[0, 1, 0], [0, 0, 1], [-1, 0, -2.0]]), np.array([[0], [0], [1.0]])
ORDERS, GRID = [1, 0.8, 0.6], fo.GrunwaldLetnikov(20)


def scalar_twin():
    p = fo.Problem(0, 2)
    x = [p.state(f"x[{k}]", initial=k) for k in range(3)]
    u = p.control("u[0]", lower=-0.1)
    for k, rate in enumerate([x[1], x[2], u - x[0] - 2 * x[2]]):
        p.subject_to(fo.caputo(x[k], ORDERS[k]) == rate, f"dynamics[{k}]")
    p.minimize(fo.integral(sum(each**2 for each in x) + u**2))
    return p


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize("method", [GRID, fo.Trapezoidal(12), fo.Spectral(1e-3)])
def test_a_vector_model_and_its_scalar_twin_agree(kind, method):
    p = fo.Problem(0, 2)
    x, u = p.state("x", size=3, initial=[0, 1, 2]), p.control("u", size=1, lower=-0.1)
    dynamics = p.subject_to(fo.caputo(x, ORDERS) == kind(A) @ x + kind(B) @ u, "dynamics")
    p.minimize(fo.integral(np.sum(x**2) + u @ u))
    sol = fo.solve(p, method, backend="pyomo" if kind is np.array else "casadi")
    twin, t = fo.solve(scalar_twin(), method), [0.5, 1.5]
    assert sol.objective == pytest.approx(twin.objective, rel=1e-8)
    assert sol.value(x).shape == (3, sol.t.size) and sol.value("x", 1).shape == (3,)
    expected = [twin.multiplier(f"dynamics[{k}]", t) for k in range(3)]
    np.testing.assert_allclose(sol.multiplier(dynamics, t), expected, atol=1e-5)


def test_a_users_own_array_and_a_list_of_relations_work():
    p = fo.Problem(0, 2)
    x = np.array([p.state(name, initial=k) for k, name in enumerate("abc")])
    u = p.control("u", lower=-0.1)
    p.subject_to(list(fo.caputo(x, ORDERS) == A @ x + B[:, 0] * u))
    p.minimize(fo.integral(x @ x + u**2))
    assert fo.solve(p, GRID).objective == pytest.approx(fo.solve(scalar_twin(), GRID).objective)


def test_a_zero_in_a_matrix_costs_nothing():
    x = fo.Problem(0, 1).state("x", size=3)
    assert [len(formula_of(row).terms) for row in sparse.csr_array(A) @ x] == [1, 1, 2]


FUNCTIONS = [
    *(np.sin, np.cumsum, np.diff, np.mean, np.prod, np.max, np.linalg.norm, np.flip),
    *(lambda v: v @ A, lambda v: v @ sparse.csr_array(A), lambda v: np.dot(A, v)),
    *(lambda v: np.outer(v, v) @ v, lambda v: np.concatenate([v[1:], [2 * v[0]]])),
    *(lambda v: np.clip(v, 0.5, 1), lambda v: fo.where(v > 1, v, 0), lambda v: v[0] / v[[2, 1]]),
    *(lambda v: np.cross(v, [1, 2, 3]), lambda v: np.roll(v, 1) - v, lambda v: 2**v),
]


@given(st.lists(st.floats(0.1, 2), min_size=3, max_size=3))
def test_numpys_functions_do_to_a_vector_what_they_do_to_its_values(values):
    p = fo.Problem(0, 1)
    x = p.variable("x", size=3)
    sol = fo.simulate(p, {x: values})
    for function in FUNCTIONS:
        np.testing.assert_allclose(sol.value(function(x)), function(np.array(values)), atol=1e-13)


@pytest.mark.parametrize(
    ("mistake", "shapes"),
    [
        (lambda p, x: np.ones((3, 2)) @ x, r"\(3, 2\) and \(3,\)"),
        (lambda p, x: sparse.eye_array(4) @ x, r"\(4, 4\) and \(3,\)"),
        (lambda p, x: x + x[1:], r"\(3,\) and \(2,\)"),
        (lambda p, x: x == B * x[0], r"\(3,\) and \(3, 1\)"),
        (lambda p, x: fo.caputo(x, [0.5, 0.6]), r"\(3,\) and \(2,\)"),
        (lambda p, x: p.state("y", size=3, initial=[1, 2]), r"\(3,\).*\(2,\)"),
    ],
)
def test_a_wrong_shape_gives_both_shapes_and_changes_nothing(mistake, shapes):
    p = fo.Problem(0, 1)
    x, before = p.state("x", size=3), repr(p)
    with pytest.raises(fo.ModelError, match=shapes):
        mistake(p, x)
    assert repr(p) == before

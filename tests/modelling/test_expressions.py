import math
import warnings

import numpy as np
import pytest
from scipy import special

import fracopt as fo


@pytest.fixture(scope="module")
def solved():
    """A solution whose state is exactly (1 + t) / 4."""
    p = fo.Problem(0, 1)
    x = p.state("x", initial=0.25, final=0.5)
    p.minimize(fo.integral(fo.derivative(x) ** 2))
    return p, x, fo.solve(p, fo.GrunwaldLetnikov(8))


FORMULAS = [
    *(np.sin, np.cos, np.tan, np.arcsin, np.arccos, np.arctan, np.sinh, np.cosh, np.tanh),
    *(np.exp, np.log, np.sqrt, np.log1p, np.expm1, np.log10, np.log2, np.exp2, np.cbrt),
    *(np.square, np.reciprocal, np.sign, np.floor, np.ceil, np.arcsinh, np.arctanh),
    *(special.erf, special.erfc, special.expit),
    lambda x: abs(x - 0.4),
    lambda x: np.maximum(x, 0.4) + np.minimum(0.3, x),
    lambda x: np.hypot(x, 2) + np.arctan2(x, -1),
    lambda x: sum([x, 2 * x, 1]),
    lambda x: np.float64(2) * x + np.int64(1) - np.float32(0.5) / x,
    lambda x: 2**x + x**x + x**-1.5 + x**3,
    lambda x: x % 0.17 + x // 0.17,
    lambda x: np.clip(x, 0.3, 0.4) + np.clip(x, None, 0.35) + np.clip(0.4, x, np.inf),
    lambda x: np.radians(x) + np.degrees(x) + np.logaddexp(x, 0.3),
    lambda x: 1.0 * (np.True_ & (x > 0.3)) + (np.False_ | (x > 0.4)),
    lambda x: np.polyval([1, 2, 3], x) + np.sin(np.array([x, 2 * x]))[1],
    lambda x: np.heaviside(x - 0.4, 0.5),
    lambda x: fo.where((x > 0.3) & ~(x >= 0.45), x, -1) + 3 * ((x < 0.3) | (x > 0.4)),
    lambda x: fo.where(x > 0.4, fo.sqrt(abs(x - 0.4)), 0),
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_an_expression_has_the_values_of_the_same_formula_on_arrays(solved, formula):
    _, x, sol = solved
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        expression = formula(x)
    np.testing.assert_allclose(sol.value(expression), formula((1 + sol.t) / 4), atol=1e-12)


def test_arrays_of_expressions_follow_linear_algebra(solved):
    p, x, sol = solved
    first, second = np.array([[1, 2], [3, 4]]) @ np.array([x, p.t]) + np.array([5, 6]) * x
    assert sol.value(np.sum(x, initial=3) * np.prod(x, initial=2), 1) == pytest.approx(3.5)
    assert sol.value(first, 1) == pytest.approx(5)
    assert sol.value(np.sum([first, second]), 1) == pytest.approx(13.5)


def test_special_functions_of_time_are_data(solved):
    p, _, sol = solved
    found = sol.value(fo.gamma(p.t + 1) + special.jv(2, 3 * p.t) + fo.known(math.cos))
    np.testing.assert_allclose(
        found, special.gamma(sol.t + 1) + special.jv(2, 3 * sol.t) + np.cos(sol.t)
    )


def test_a_function_that_reduces_an_array_is_called_one_time_at_a_time(solved):
    _, _, sol = solved
    np.testing.assert_allclose(sol.value(fo.known(lambda t: np.max(t))), sol.t)


@pytest.mark.parametrize(
    ("mistake", "cure"),
    [
        (math.sin, "fo.sin"),
        (math.gamma, "fo.gamma"),
        (float, "sol.value"),
        (int, "sol.value"),
        (lambda x: 1 if x > 0 else 0, "fo.where"),
        (lambda x: max(x, 0), "fo.maximum"),
        (lambda x: 0 <= x <= 1, "two p.subject_to"),
        (lambda x: np.where(x > 0, x, 0), "fo.where"),
        (special.j0, "no unknowns"),
        (lambda x: x(0.5), "fo.at"),
        (lambda x: x ^ 2, r"\*\* 2"),
        (lambda x: x + math.nan, "finite"),
        (lambda x: np.inf * x, "finite"),
        (lambda x: x / 0, "zero"),
        (lambda x: x + "1", "real number"),
        (lambda x: x + 1j, "real number"),
        (lambda x: x - math.sin, "fo.known"),
        (lambda x: fo.Problem(0, 1).minimize(fo.integral(x - np.ones(5))), "interpolate"),
        (lambda x: fo.caputo(fo.derivative(x), 0.5), "only a state"),
        (lambda x: fo.caputo(x, 0.5, side="Left"), "Did you mean 'left'"),
        (lambda x: fo.derivative(x, 0.5), "fo.caputo"),
        (lambda x: fo.at(x, 2), "outside the horizon"),
        (lambda x: fo.known([1, 2]), "interpolate"),
    ],
)
def test_a_mistake_names_its_cure(solved, mistake, cure):
    with pytest.raises(fo.ModelError, match=cure):
        mistake(solved[1])


def test_expressions_and_problems_print_as_typed():
    p = fo.models.build("regulator", alpha=0.8)
    x, u = p["x"], p["u"]
    assert str((x + 1) ** 2 / (2 * u) - (x - u)) == "(x + 1)**2/(2*u) - (x - u)"
    assert (
        str(fo.riemann_liouville(x, 0.5, "right") <= 1) == "riemann_liouville(x, 0.5, right) <= 1"
    )
    assert "dynamics: caputo(x, 0.8) == " in str(p)
    p.variable("<b>")
    assert "&lt;b&gt;" in p._repr_html_()


def _numpy_functions():
    about_storage = ("save", "empty", "min_scalar_type")
    for name in dir(np):
        f = getattr(np, name)
        dispatches = isinstance(f, np.ufunc) or hasattr(f, "_implementation")
        if dispatches and not name.startswith(about_storage):
            yield f


def _flat(result, value):
    parts = result if isinstance(result, tuple | list) else [result]
    return [value(e) for part in parts for e in np.asarray(part, dtype=object).ravel()]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("others", [(), (0.3,), (0.3, 0.4), ([0.0, 1.0], [1.0, 3.0])])
def test_every_numpy_function_gives_the_right_value_or_a_model_error(solved, others):
    _, x, sol = solved
    right = 0
    for f in _numpy_functions():
        try:
            expected = np.array(_flat(f(0.5, *others), float))
        except Exception:  # These arguments do not suit the function.
            continue
        try:
            result = f(x, *others)
        except fo.ModelError:
            continue
        found = _flat(result, lambda e: sol.value(e, 1) if isinstance(e, fo.Expression) else e)
        np.testing.assert_allclose(np.array(found, dtype=float), expected, err_msg=f.__name__)
        right += 1
    assert right > 3

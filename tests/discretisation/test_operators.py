import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import sum_matrix

import fracopt as fo
from fracopt._discretisation import legendre
from fracopt._discretisation.grunwald_scheme import GrunwaldScheme
from fracopt._discretisation.memory import compress_kernel
from fracopt._discretisation.mesh import Mesh
from fracopt._discretisation.points import Points
from fracopt._discretisation.spectral import SpectralScheme
from fracopt._discretisation.trapezoidal import TrapezoidalScheme
from fracopt._operator import VALUE, make_operator
from fracopt._refinement.first_mesh import initial_mesh

orders = st.floats(0.05, 2).map(lambda alpha: round(alpha, 2))
sides = st.sampled_from(["left", "right"])
kinds = st.sampled_from(["caputo", "riemann_liouville"])


@given(st.floats(-2, 2).filter(lambda alpha: abs(alpha) > 1e-3))
def test_weights_are_the_signed_binomial_coefficients(alpha):
    expected = [float((-1) ** k * mpmath.binomial(alpha, k)) for k in (0, 1, 2, 7, 1999)]
    found = fo.GrunwaldLetnikov.weights(alpha, 2000)[[0, 1, 2, 7, 1999]]
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-18)


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize(
    ("method", "alpha", "order"),
    [
        *[(fo.GrunwaldLetnikov, alpha, 1) for alpha in (-0.7, 0.3, 0.5, 1.5)],
        (lambda n: fo.GrunwaldLetnikov(n, shifted=True), 0.5, 1),
        (fo.Trapezoidal, -0.7, 2),
        (fo.Trapezoidal, 0.5, 1.5),
        (lambda n: fo.Trapezoidal(n, 2), -0.7, 2),
        (lambda n: fo.Trapezoidal(n, 2), 0.5, 1.5),
    ],
)
def test_sums_on_arrays_converge_to_mpmath_at_their_order(method, alpha, order, side):
    exact = float(mpmath.differint(lambda s: s**2 * mpmath.cos(s), 1, alpha))
    errors = []
    for n in (200, 400):
        t = getattr(method(n), "nodes", lambda a, b, n=n: np.linspace(a, b, n + 1))(3, 5)
        d = t - 3 if side == "left" else 5 - t
        sums = method(n).apply(d**2 * np.cos(d), alpha, side, t0=3, tf=5)
        errors.append(abs(sums[n // 2] - exact))
    assert errors[1] < 5 * (2 / 400) ** order
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.08)


@given(orders, st.integers(0, 99))
def test_the_sums_of_opposite_orders_are_inverses_and_the_sides_are_adjoint(alpha, seed):
    x, y = np.random.default_rng(seed).normal(size=(2, 301))
    apply = fo.GrunwaldLetnikov(300).apply
    np.testing.assert_allclose(apply(apply(x, -alpha), alpha), x, atol=1e-9)
    assert y @ apply(x, alpha) == pytest.approx(x @ apply(y, alpha, "right"), rel=1e-9)


@given(orders, sides, kinds, st.booleans(), st.booleans())
def test_the_grid_operators_are_the_sums_of_the_contract(alpha, side, kind, shifted, integral_form):
    n, operator = 12, make_operator(kind, alpha, side)
    t, x = np.linspace(0, 1, n + 1), np.random.default_rng(0).normal(size=n + 1)
    slope, end = 0.7, 0 if side == "left" else n
    taylor = x[end] + slope * (t - t[end]) * (alpha > 1)
    matrix = sum_matrix(alpha, n, 1 / n)
    sums = (matrix if side == "left" else matrix.T) @ (x - taylor * (operator.kind == "caputo"))
    expected = sums[:-1] if shifted and side == "right" else sums[1:]

    scheme = GrunwaldScheme(fo.GrunwaldLetnikov(n, shifted), integral_form)
    space = scheme.states([VALUE, operator, make_operator("caputo", 0.9, "left")], ["initial"])
    c = space.fit(lambda op, points: x if op == VALUE else np.array([slope]))
    linear_map = space.map(operator, scheme.nodes.points)
    np.testing.assert_allclose(linear_map @ c, expected, atol=1e-9)
    np.testing.assert_allclose(linear_map.matrix @ c, expected, atol=1e-9)
    np.testing.assert_allclose(linear_map.T @ x[1:], linear_map.matrix.T @ x[1:], atol=1e-9)


@pytest.mark.parametrize("alpha", [0.1, 0.5, 1.0, 1.9])
@pytest.mark.parametrize("target", [0.01, 0.7, 1.0, 1.001, 1.02, 1.4, 30, 1e6])
def test_integrals_of_legendre_pieces_match_mpmath(alpha, target):
    found = legendre.integrals(alpha, 16, 1.0, np.array([target]), np.array([target - 1.0]))[0]
    with mpmath.workdps(30):
        a, y = mpmath.mpf(alpha), mpmath.mpf(target)
        for j in (0, 1, 6, 15):
            # Substituting w = (y - s)^a removes the kernel's singularity.
            piece = lambda w, j=j: mpmath.legendre(j, 2 * (y - w ** (1 / a)) - 1)  # noqa: E731
            exact = mpmath.quad(piece, [max(y - 1, 0) ** a, y**a]) / mpmath.gamma(a + 1)
            assert found[j] == pytest.approx(float(exact), abs=2e-13 * max(1, found[0]))


def cubic(operator, points):
    """Any operator of 1 + 2 t + t^3, term by term."""
    d = points.distance_from(operator.side)
    coefficients = (1, 2, 0, 1) if operator.side == "left" else (4, -5, 3, -1)
    first = np.ceil(operator.alpha) if operator.kind == "caputo" else 0
    return sum(
        c
        * float(mpmath.factorial(k) * mpmath.rgamma(k + 1 - operator.alpha))
        * d ** (k - operator.alpha)
        for k, c in enumerate(coefficients)
        if k >= first
    )


@given(st.lists(st.builds(make_operator, kinds, orders, sides), min_size=1, max_size=3))
def test_both_ritz_methods_reproduce_every_mix_of_operators(operators):
    edges = 0.3 ** np.arange(24, 0, -1)
    left = np.r_[0, edges, 1 - edges[::-1], 1]
    mesh = Mesh(Points(left, left[::-1]), np.full(left.size - 1, 14))
    points = Points.of([0.13, 0.5, 0.9])
    for scheme, tolerance in (
        (SpectralScheme(mesh, frozenset()), 1e-8),
        (TrapezoidalScheme(fo.Trapezoidal(200, 3)), 1e-2),
    ):
        space = scheme.states([VALUE, *operators], ["initial"])
        c = space.fit(cubic)
        for operator in (VALUE, *operators):
            found = space.map(operator, points) @ c
            np.testing.assert_allclose(found, cubic(operator, points), tolerance, tolerance)


def test_a_mesh_has_an_edge_at_every_anchor():
    mesh = initial_mesh(Points.of([0, 0.21, 0.5, 1]))
    assert {0.21, 0.5} <= set(mesh.edges.left) and (mesh.widths > 0).all()


@given(st.floats(0.001, 0.999), st.integers(40, 5000))
def test_the_compressed_kernel_is_as_accurate_as_it_reports(alpha, n):
    modes = compress_kernel(alpha, n)
    k = np.arange(1, n)
    exact = np.cumprod((k - 1 + alpha) / k)
    found = np.exp(-np.outer(k - 1, modes.rates)) @ modes.weights
    assert abs(found - exact).sum() / (1 + exact.sum()) <= modes.error + 1e-14 <= 1.1e-10
    assert modes.rates.size <= 30

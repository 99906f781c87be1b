"""The three ways to hold the past give the same integrals."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fracopt._discretisation.history import Sweep
from fracopt._discretisation.mesh import Mesh
from fracopt._discretisation.points import Points
from fracopt._discretisation.spectral import SpectralScheme
from fracopt._operator import Operator

ORDERS = st.one_of(st.floats(0.05, 2), st.sampled_from([1.0, 2.0]))


def random_case(seed):
    """Pieces whose widths differ by up to a million, with values and points on them."""
    random = np.random.default_rng(seed)
    edges = np.r_[0, np.cumsum(10 ** random.uniform(-6, 0, 40))]
    mesh = Mesh(Points.of(edges / edges[-1]), random.integers(1, 10, 40))
    return mesh, random.normal(size=mesh.size), Points.of(np.sort(random.random(50)))


@given(ORDERS, st.integers(0, 999))
def test_a_sweep_is_the_dense_integral(alpha, seed):
    mesh, v, points = random_case(seed)
    expected = mesh.integrals(alpha, points) @ v
    np.testing.assert_allclose(Sweep(mesh, alpha, points) @ v, expected, atol=1e-12)


@given(ORDERS, st.integers(0, 999), st.sampled_from(["left", "right"]))
def test_a_carried_past_is_the_dense_integral(alpha, seed, side):
    (mesh, v, points), operator = random_case(seed), Operator("integral", alpha, side)
    schemes = (SpectralScheme(mesh, frozenset([side]), accuracy) for accuracy in (None, 1e-12))
    spaces = (scheme.controls([operator], is_declared=False) for scheme in schemes)
    dense, banded = (space.sample(space.linked(v), operator, points) for space in spaces)
    np.testing.assert_allclose(banded, dense, atol=1e-9)

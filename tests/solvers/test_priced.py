"""The quadratic program with priced rows, against its optimality conditions."""

import numpy as np
import pytest

from fracopt._solvers.priced import solve_priced


@pytest.mark.parametrize("seed", range(10))
def test_each_force_is_its_price_where_broken_and_nothing_where_kept(seed):
    random = np.random.default_rng(seed)
    root, g = random.normal(size=(6, 6)), random.normal(size=6)
    a, b, prices = (
        random.normal(size=(200, 6)),
        random.normal(size=200),
        10 ** random.uniform(-4, 1, 200),
    )
    h = root @ root.T
    x, forces = solve_priced(h, g, a, b, prices)
    excess = a @ x - b
    np.testing.assert_allclose(h @ x + g + forces @ a, 0, atol=1e-5)
    np.testing.assert_allclose(prices * np.maximum(excess, 0), forces * excess, atol=1e-9)

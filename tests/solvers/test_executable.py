"""Pyomo's own interface to an ipopt executable, as conda installs it."""

import numpy as np
import pytest
from oracles import needs_executable

import fracopt as fo


@needs_executable
@pytest.mark.parametrize("name", ["obstacle", "minimum_time", "saturated_regulator"])
def test_the_executable_is_used_and_agrees(name):
    p, grid = fo.models.build(name), fo.GrunwaldLetnikov(31)
    found, expected = fo.solve(p, grid, backend="pyomo", polish=False), fo.solve(p, grid)
    assert "SolverFactory('ipopt')" in found.stats.route and found.stats.iterations > 0
    assert found.objective == pytest.approx(expected.objective, rel=1e-7)
    np.testing.assert_allclose(found.t, expected.t, rtol=1e-7)

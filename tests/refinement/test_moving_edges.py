"""Edges that are unknowns: their derivatives, and the switches that they find."""

import applied_models as applied
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

import fracopt as fo
from fracopt._discretisation.mesh import Mesh, gauss_rule
from fracopt._discretisation.points import Points
from fracopt._discretisation.warp import MovingIntegral, Warp


@given(st.floats(0.2, 1.9), st.integers(0, 1000))
def test_the_derivatives_of_an_integral_in_the_edges_are_exact(order, seed):
    rng, mesh = np.random.default_rng(seed), Mesh(Points.of([0, 0.1, 0.3, 0.7, 1]), np.full(4, 3))
    warp, points = Warp.of(Points.of([0.0, 1.0]), mesh.edges[2:4]), mesh.rule(gauss_rule).points
    c, w, way = rng.normal(size=12), rng.normal(size=12), rng.normal(size=2)

    def matrix(step):
        moved = Mesh(warp.moved(mesh.edges, step * way), mesh.counts)
        return moved.integrals(order, warp.moved(points, step * way))

    below, here, above = map(matrix, (-1e-4, 0, 1e-4))
    found = MovingIntegral(warp, mesh, order, points, []).response(here, c, w)
    slope, bend = (above - below) / 2e-4, (above - 2 * here + below) / 1e-8
    assert found.slopes @ way == pytest.approx(slope @ c, rel=1e-4, abs=1e-5)
    assert way @ found.mixed == pytest.approx(w @ slope, rel=1e-4, abs=1e-5)
    assert way @ found.curvature @ way == pytest.approx(w @ bend @ c, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("alpha", [1, 0.8])
def test_a_cost_in_time_times_abs_switches_where_the_gain_meets_the_price(alpha):
    """The integral of x weighs u by (1 - t)^alpha / Gamma(1 + alpha), and the price is 2.5 t."""
    p = fo.Problem(0, 1)
    x, u = p.state("x", initial=0), p.control("u", lower=-1, upper=1)
    p.subject_to(fo.caputo(x, alpha) == u)
    p.maximize(fo.integral(x) - fo.integral(2.5 * p.t * abs(u)))
    switch = optimize.brentq(lambda t: (1 - t) ** alpha / special.gamma(1 + alpha) - 2.5 * t, 0, 1)
    gained = (1 - (1 - switch) ** (1 + alpha)) / special.gamma(2 + alpha)
    sol = fo.solve(p)
    assert sol.objective == pytest.approx(gained - 1.25 * switch**2, rel=1e-8)
    assert sol.value(u, [switch - 1e-4, switch + 1e-4]) == pytest.approx([1, 0], abs=1e-6)


def test_five_switches_with_a_memory():
    """The value is from simulations, with the switching times as the only unknowns."""
    assert fo.solve(applied.robot_arm(0.9)).objective == pytest.approx(10.257973967379, rel=1e-9)


def test_a_rocket_with_a_memory_is_borne_out_by_its_replay():
    p = fo.models.build("goddard", alpha=0.9)
    sol = fo.solve(p)
    assert fo.simulate(p, sol, fo.Spectral(1e-6)).objective == pytest.approx(sol.objective, 1e-6)


def test_the_layer_of_a_stiff_costate_is_resolved():
    """A mesh that misses the last 1e-3 of the horizon gives 0.32434046."""
    p = applied.stiff_kinetics()
    sol = fo.solve(p)
    assert sol.objective == pytest.approx(0.324339275, abs=4e-9)
    assert fo.simulate(p, sol).objective == pytest.approx(sol.objective, rel=1e-7)

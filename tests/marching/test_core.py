"""The march and its parts, each against theory."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ordinary_models import Ode
from scipy import interpolate, special

from fracopt._discretisation import legendre
from fracopt._driver.simulate import dynamics_for
from fracopt._marching.controller import Controller
from fracopt._marching.damped import Correction, damped_newton
from fracopt._marching.equations import Equations
from fracopt._marching.march import March
from fracopt._marching.piece_system import PieceSystem
from fracopt._marching.response import response_of
from fracopt._marching.step import Allowance, Piece, solve_step
from fracopt._marching.stops import stops_of
from fracopt._marching.system import MarchedSystem
from fracopt._marching.trail import Trail
from fracopt._modelling.problem import statement_of


def system_of(rate, start, alpha=1):
    p = Ode(lambda t, x: [rate(t, x)], (start,), 1).problem(alpha)
    return MarchedSystem(dynamics_for(statement_of(p), {}, {}))


def newton(f, slope, x):
    def correct(x):
        with np.errstate(all="ignore"):
            step = -f(x) / slope(x)
        return Correction(step, np.full(1, 1e-12), not step.any()) if np.isfinite(step) else None

    return damped_newton(np.array([x]), correct, 60)


def test_damping_breaks_newtons_cycle_on_an_arctangent():
    """Undamped, it diverges from beyond 1.39."""
    assert newton(np.arctan, lambda x: 1 / (1 + x**2), 3.0) == pytest.approx(0, abs=1e-12)


def test_a_step_out_of_the_domain_is_halved():
    assert newton(np.log, lambda x: 1 / x, 10.0) == pytest.approx(1)


def test_a_tiny_step_next_to_an_infinite_slope_is_not_convergence():
    assert newton(lambda x: np.sqrt(x) - 1, lambda x: 0.5 / np.sqrt(x), 1e-40) == pytest.approx(1)


@pytest.mark.parametrize("z", [-1e6, -3.0, -0.5, 0.8])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_one_step_is_the_pade_approximant_of_radau_iia(count, z):
    """Its stability function has the degrees (s - 1, s), so it tends to 0 for stiff modes."""
    system = system_of(lambda t, x: z * x, 1)
    past, local = Trail(system, count).terms(1.0, legendre.radau(count)[0])
    piece = Piece(past[:, :, 0], local, np.zeros((count, 0)))
    step = solve_step(system.equations, piece, np.zeros((count, 1)), Allowance(np.full(1, 1e-14)))
    top, bottom = interpolate.pade(1 / special.factorial(np.arange(2 * count)), count)
    assert step.z[-1, system.value_terms[0]] == pytest.approx(top(z) / bottom(z), rel=1e-8)


def test_a_step_with_no_solution_fails():
    z = ca.SX.sym("z")
    equations = Equations(z, ca.SX(0, 1), z**2 + 1, np.zeros(1, dtype=int))
    piece = Piece(np.zeros((1, 1)), np.ones((1, 1, 1)), np.zeros((1, 0)))
    assert solve_step(equations, piece, np.full((1, 1), 0.7), Allowance(np.full(1, 1e-9))) is None


@given(st.sampled_from([0.3, 0.75, 1.0]), st.lists(st.floats(1e-4, 0.1), min_size=1, max_size=9))
def test_the_past_of_a_straight_line_is_a_power(alpha, widths):
    """The integral of order alpha of t is t^(1 + alpha) / Gamma(2 + alpha)."""
    system, nodes = system_of(lambda t, x: t, 2, alpha), legendre.radau(4)[0]
    past = Trail(system, 4)
    for width in widths:
        past.extend(past.edges[-1] + width, past.edges[-1] + width * nodes)
    t = past.edges[-1] + 0.05 * nodes
    (earlier, local), k = past.terms(0.05, t), system.value_terms[0]
    expected = 2 + t ** (1 + alpha) / special.gamma(2 + alpha)
    assert earlier[:, k, 0] + local[k] @ t == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-7, 1e-10])
def test_one_marchs_error_follows_its_tolerance(tolerance):
    """D^(1/2) x = -x gives exp(t) erfc(sqrt t)."""
    system = system_of(lambda t, x: -x, 1, 0.5)
    path = March(system, 10, tolerance).run(stops_of(system.dynamics), lambda _: True)
    trajectory = response_of(system.dynamics, path).trajectory
    points = trajectory.output
    found = trajectory.evaluate(system.dynamics.unknowns[0].formula(), points)
    assert abs(found - special.erfcx(np.sqrt(points.left))).max() < 10 * tolerance
    assert len(path.coefficients) < -5 * np.log10(tolerance)


@pytest.mark.parametrize("count", [3, 60])
def test_a_pieces_system_is_solved_dense_or_sparse(count):
    rng, nodes = np.random.default_rng(0), 4
    rows, columns = np.r_[:count, 1:count], np.r_[:count, : count - 1]
    blocks = rng.normal(size=(rows.size, nodes, nodes)) / 8
    blocks[:count] += np.eye(nodes)
    matrix = np.zeros((nodes, count, nodes, count))
    for block, i, j in zip(blocks, rows, columns):
        matrix[:, i, :, j] = block
    right = rng.normal(size=(nodes, count))
    solve = PieceSystem(count, rows, columns).factorise(blocks)
    assert np.einsum("aibj,bj->ai", matrix, solve(right)) == pytest.approx(right)
    assert np.einsum("aibj,ai->bj", matrix, solve(right, True)) == pytest.approx(right)


def test_a_march_is_endless_only_if_its_pace_is_hopeless_and_not_rising():
    count = np.arange(4001)
    assert Controller().is_endless(count * 1e-9)
    assert not Controller().is_endless(count * 1e-5)
    assert not Controller().is_endless(1e-30 * 1.01**count)

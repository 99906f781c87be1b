"""The audit, the junctions and the next mesh, on fixed meshes whose answers theory knows."""

from dataclasses import replace

import numpy as np
import pytest

import fracopt as fo
from fracopt._discretisation.mesh import Mesh
from fracopt._discretisation.points import Points
from fracopt._driver.computing import computing
from fracopt._refinement.audit import Audit, Roughness
from fracopt._refinement.junctions import Junction, find_junctions
from fracopt._refinement.mesh_solver import MeshSolver, Start
from fracopt._refinement.next_mesh import Refiner
from fracopt._solving.request import Request
from fracopt._transcription.lowering import lower_problem

ENDS = Points.of([0, 1])


def even(pieces, count):
    return Mesh(Points.even(pieces), np.full(pieces, count))


def audit_on(p, mesh):
    with computing(show=False) as monitor:
        request = Request("casadi", "auto", {}, False, True, monitor)
        return Audit(
            MeshSolver(lower_problem(p), fo.Spectral(), request).solve(Start(mesh, [None]))
        )


def nearest_to(f, **bounds):
    """The control that is nearest to f: its projection, clipped to the bounds."""
    p = fo.Problem(0, 1)
    p.minimize(fo.integral((p.control("u", **bounds) - f(p.t)) ** 2))
    return p


def test_the_tail_is_the_energy_in_the_two_highest_degrees():
    """P_0 + P_4 has the mean square 1 + 1/9, of which 1/9 is in degree 4."""
    p = nearest_to(lambda t: 1 + (35 * (2 * t - 1) ** 4 - 30 * (2 * t - 1) ** 2 + 3) / 8)
    assert audit_on(p, even(1, 6)).roughness.tail == pytest.approx([0.1])
    rough = audit_on(p, even(1, 7)).roughness
    assert (*rough.tail, *rough.body, *rough.variation) == pytest.approx((0, 0.1, 0.1), abs=1e-12)


def test_an_equations_residual_falls_at_the_order_of_the_pieces():
    p = fo.Problem(0, 1)
    x = p.state("x", initial=1)
    p.subject_to(fo.derivative(x) == p.control("u") - x)
    p.minimize(fo.integral(x**2 + p["u"] ** 2))
    coarse, fine = (audit_on(p, even(pieces, 3)).residual for pieces in (4, 8))
    assert coarse / fine == pytest.approx(2**3, rel=0.05)


def test_the_quadratures_error_is_seen_on_the_piece_that_has_it():
    p = fo.Problem(0, 1)
    p.minimize(fo.integral(p.control("u") ** 2 + fo.sqrt(p.t)))
    audit = audit_on(p, even(4, 4))
    assert audit.quadrature_errors[0] == pytest.approx(abs(audit.at.values[0] - 2 / 3), rel=0.02)
    assert audit.quadrature_errors[1:].max() < 1e-5 * audit.quadrature_errors[0]


def test_a_bend_is_placed_where_the_free_optimum_meets_the_bound():
    (junction,), changes = find_junctions(
        audit_on(nearest_to(lambda t: t, upper=0.37), even(4, 6)), ENDS
    )
    assert changes and not junction.jumps
    assert junction.low.left < 0.37 < junction.high.left
    assert junction.bend.left == pytest.approx([0.37], abs=2e-3)


def test_a_switch_is_bracketed_where_its_switching_function_changes_sign():
    p = fo.Problem(0, 1)
    p.minimize(fo.integral(p.control("u", lower=-1, upper=1) * (p.t - 0.37)))
    (junction,), _ = find_junctions(audit_on(p, even(4, 6)), ENDS)
    assert junction.jumps and junction.low.left < 0.37 < junction.high.left
    assert junction.high.left - junction.low.left < 0.13


def test_a_bound_that_is_never_met_has_no_junction():
    assert find_junctions(audit_on(nearest_to(lambda t: t, upper=2), even(4, 6)), ENDS) == (
        [],
        False,
    )


def refined(mesh, tail, excess, singular=(), is_fractional=False):
    rough = Roughness(*np.outer([tail, 1, 1], np.ones(len(mesh))))
    places, flat = Points.of([-9, *singular]), np.zeros(len(mesh), dtype=bool)
    return Refiner().refined(mesh, places, is_fractional, rough, np.array(excess), flat)


def test_a_smooth_piece_gains_the_degrees_that_its_decay_calls_for():
    """A tail of 1e-4 of the body falls a hundredfold with each degree."""
    mesh = refined(even(3, 8), 1e-4, [1e-9, 50, 5e5])
    assert len(mesh) == 3 and mesh.counts.tolist() == [8, 9, 11]


def test_a_piece_whose_coefficients_do_not_decay_is_cut():
    assert refined(even(2, 8), 0.5, [10, 1e-9]).edges.left.tolist() == [0, 0.25, 0.5, 1]


def test_a_singular_end_is_graded_geometrically():
    """An error that is proportional to the width needs log(100) / log(5), so 3, layers."""
    mesh = refined(even(1, 6), 0.5, [100], singular=[0], is_fractional=True)
    assert mesh.edges.left == pytest.approx([0, 0.008, 0.04, 0.2, 1])


def test_a_switch_gets_cells_and_a_bend_an_edge():
    switch = Junction(Points.of(0.3), Points.of(0.34), 1.0, jumps=True)
    mesh = Refiner().with_junctions(even(2, 8), [switch], ENDS)
    assert mesh.widths[mesh.counts == 1] == pytest.approx([0.0025] * 16)
    assert len(Refiner().without_cells(mesh, [], ENDS)) == 4
    bend = replace(switch, bend=Points.of(0.48), jumps=False)
    assert Refiner().with_junctions(even(2, 8), [bend], ENDS).edges.left.tolist() == [0, 0.48, 1]

"""The KKT solves, the central path, the null space and the assembly, against dense algebra."""

import numpy as np
import pytest
from scipy import linalg

import fracopt as fo
from fracopt._discretisation.grunwald_scheme import GrunwaldScheme
from fracopt._newton.central_path import CentralPath
from fracopt._newton.kkt import DenseKkt, SparseKkt
from fracopt._newton.null_space import Elimination, Reduction
from fracopt._transcription.lowering import lower_problem
from fracopt._transcription.nlp import Nlp, hessian_matrix, jacobian_matrix
from fracopt._transcription.program import Evaluation
from fracopt._transcription.scaling import Scaling
from fracopt._transcription.transcribe import Transcription

RNG = np.random.default_rng


def nlp_of(p, integral_form=False):
    scheme = GrunwaldScheme(fo.GrunwaldLetnikov(8), integral_form)
    program = Transcription(lower_problem(p), scheme).program
    c = np.clip(RNG(0).uniform(0.1, 0.9, program.lower.size), program.lower, program.upper)
    return Nlp(program, Scaling.identity(program), c)


def nonlinear(alpha=1, sign=1):
    p = fo.Problem(0, 1)
    x, u = p.state("x", initial=1), p.control("u")
    p.subject_to(fo.caputo(x, alpha) == u - x**3 / 10)
    p.minimize(fo.integral(x**2 + sign * u**2 + fo.sin(x * u) / 10))
    return p


def differences(f, x):
    return np.array([(f(x + step) - f(x - step)) / 2e-6 for step in 1e-6 * np.eye(x.size)]).T


@pytest.mark.parametrize("alpha", [1, 0.6])
def test_sparse_and_dense_assemblies_give_the_derivatives(alpha):
    nlp = nlp_of(nonlinear(alpha))
    x, y = nlp.start, RNG(1).normal(size=8)
    assert nlp.is_dense == (alpha != 1)
    jacobian = differences(nlp.constraints, x)
    hessian = differences(lambda at: nlp.lagrangian_gradient(at, y), x)
    for found in (jacobian_matrix(nlp, x).toarray(), nlp.jacobian_array(x)):
        np.testing.assert_allclose(found, jacobian, atol=1e-7)
    np.testing.assert_allclose(hessian_matrix(nlp, x, y, 1.0).toarray(), hessian, atol=1e-7)
    np.testing.assert_allclose(np.triu(nlp.hessian_array(x, y, 1.0)), np.triu(hessian), atol=1e-7)


@pytest.mark.parametrize("kind", [DenseKkt, SparseKkt])
def test_the_factors_solve_the_system(kind):
    nlp, rng = nlp_of(nonlinear()), RNG(2)
    x, y, kkt = nlp.start, rng.normal(size=8), kind(nlp)
    assert kkt.linearise(x, y)
    # Rows of equations, of limits that are near, and of limits that are far.
    d, s = rng.uniform(0, 1, x.size), np.repeat([0, 1e-3, 50], [4, 2, 2])
    h, j = hessian_matrix(nlp, x, y, 1.0).toarray() / kkt.level, nlp.jacobian_array(x)
    right = rng.normal(size=x.size + 8)
    whole = np.block([[h + np.diag(d), j.T], [j, -np.diag(s)]])
    np.testing.assert_allclose(whole @ kkt.factorise(d, s).solve(right), right, atol=1e-10)


@pytest.mark.parametrize("sign", [1, -0.02, -1])
def test_dense_factors_count_the_negative_curvatures_on_the_null_space(sign):
    """By Sylvester's law of inertia."""
    nlp = nlp_of(nonlinear(sign=sign))
    x, y, kkt = nlp.start, np.zeros(8), DenseKkt(nlp)
    kkt.linearise(x, y)
    basis = linalg.null_space(nlp.jacobian_array(x))
    reduced = np.linalg.eigvalsh(basis.T @ (hessian_matrix(nlp, x, y, 1.0) @ basis))
    assert kkt.factorise(np.zeros(x.size), np.zeros(8)).negative == (reduced < 0).sum()


def test_the_central_path_ends_at_the_projection_and_its_multipliers():
    """The point of [0, 1]^8 that is nearest to a is a clipped; stationarity gives the forces."""
    p, target = fo.Problem(0, 1), 2 * np.arange(1, 9) / 8 - 0.6
    p.minimize(fo.integral((p.control("u", lower=0, upper=1) - (2 * p.t - 0.6)) ** 2))
    nlp = nlp_of(p)
    path, gaps = CentralPath(nlp, nlp.start, np.zeros(0), np.zeros(8)), []
    path.recentre(0.1)
    while path.gap > 1e-13:
        assert path.linearise() and path.factorise()
        path.advance(path.direction())
        gaps.append(path.gap)
        assert (path.slack > 0).all() and (path.dual > 0).all() and len(gaps) < 15
    assert path.x == pytest.approx(nearest := np.clip(target, 0, 1), abs=1e-10)
    assert path.multipliers()[1] == pytest.approx((target - nearest) / 4, abs=1e-10)


def test_without_limits_one_step_solves_a_quadratic_program():
    nlp = nlp_of(fo.models.build("regulator"))
    path = CentralPath(nlp, nlp.start, np.zeros(8), np.zeros(nlp.start.size))
    with np.errstate(all="ignore"):  # As in the polish: an equation has no stiffness.
        assert path.residual() > 0.1 and path.linearise() and path.factorise()
        assert path.advance(path.direction()) == 1 and path.residual() < 1e-12


def test_the_reduction_spans_the_null_space_of_the_equations():
    nlp = nlp_of(nonlinear(0.6), integral_form=True)
    at = Evaluation(nlp.program, nlp.c)
    reduction = Reduction(Elimination(nlp.program, lambda: None), at, nlp.scaling.magnitudes)
    steps = np.array([reduction.expand(unit)[0][nlp.free] for unit in np.eye(8)]).T
    assert np.linalg.matrix_rank(steps) == 8
    assert abs(nlp.jacobian_array(nlp.start) @ steps).max() < 1e-8

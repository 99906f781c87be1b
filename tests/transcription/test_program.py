import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import phi, sum_matrix

import fracopt as fo
from fracopt._discretisation.grunwald_scheme import GrunwaldScheme
from fracopt._discretisation.points import Points
from fracopt._discretisation.spectral import SpectralScheme
from fracopt._discretisation.trapezoidal import TrapezoidalScheme
from fracopt._refinement.first_mesh import enriched, initial_mesh
from fracopt._solving.starting_points import starts
from fracopt._transcription.lifting import lift
from fracopt._transcription.lowering import lower_problem
from fracopt._transcription.nlp import Nlp, hessian_matrix, jacobian_matrix
from fracopt._transcription.scaling import Scaling, scale
from fracopt._transcription.transcribe import Transcription

QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}


def test_the_gradient_and_hessian_are_those_derived_by_hand():
    n = 15
    model = lower_problem(fo.models.build("paper_3"))
    program = Transcription(model, GrunwaldScheme(fo.GrunwaldLetnikov(n))).program
    x = np.r_[0, np.random.default_rng(0).normal(size=n - 1), 1]
    nlp = Nlp(program, Scaling.identity(program), x)
    sums = sum_matrix(0.5, n, 1 / n)[1:]
    r, inner = sums @ x - phi(np.arange(1, n + 1) / n), sums[:, 1:-1]
    assert nlp.objective(x[1:-1]) == pytest.approx((r**4).sum() / n)
    np.testing.assert_allclose(nlp.gradient(x[1:-1]), 4 * inner.T @ r**3 / n)
    hessian = hessian_matrix(nlp, x[1:-1], np.zeros(0), 1.0).toarray()
    np.testing.assert_allclose(hessian, 12 * inner.T @ (r[:, None] ** 2 * inner) / n)


def everything():
    p = fo.Problem(0.5, fo.Free(2))
    x, y = p.state("x", initial=1, upper=9), p.state("y", final=2, initial_slope=fo.Free(0.3))
    u, k = p.control("u", guess=0.4), p.variable("k", guess=0.7)
    memory = fo.fractional_integral(x * u, 1.4, "right")
    p.subject_to(fo.caputo(x, 0.6) * y + fo.derivative(x) == fo.sin(k * p.t) * memory)
    p.subject_to(
        fo.caputo(y, 1.3) + fo.riemann_liouville(y, 0.2, "right") ** 2 <= u * fo.integral(x)
    )
    p.subject_to(fo.at(x * fo.caputo(y, 0.4), p.tf) == k**2)
    p.maximize(fo.integral(x * u) / fo.integral(1 + y**2) + fo.integral(k * fo.exp(x)) - p.tf)
    return p


COARSE = initial_mesh(Points.of([0, 1]))
SCHEMES = {
    "grunwald": lambda: GrunwaldScheme(fo.GrunwaldLetnikov(70)),
    "trapezoidal": lambda: TrapezoidalScheme(fo.Trapezoidal(9, 2)),
    "spectral": lambda: SpectralScheme(COARSE, frozenset(["left"])),
    "banded": lambda: SpectralScheme(enriched(COARSE), frozenset(["left"]), 1e-12, COARSE),
    "banded trapezoidal": lambda: TrapezoidalScheme(fo.Trapezoidal(70, 2), compress=True),
}


@pytest.mark.parametrize(
    ("scheme", "form"),
    [*((s, f) for s in SCHEMES for f in ("plain", "lifted")), ("grunwald", "sparse")],
)
def test_assembled_derivatives_agree_with_differences_and_with_casadi(scheme, form):
    transcription = Transcription(lower_problem(everything()), SCHEMES[scheme]())
    start = next(starts(transcription, [None]))
    nlp = Nlp(transcription.program, scale(start.at, start.magnitudes), start.at.c)
    if form != "plain":
        original, nlp = nlp, lift(nlp, compress=form == "sparse").nlp
        extra = np.zeros(nlp.row_scale.size - original.row_scale.size)
        expected = np.r_[original.constraints(original.start), extra]
        np.testing.assert_allclose(nlp.constraints(nlp.start), expected, atol=1e-8)
    random = np.random.default_rng(1)
    x, d, y = nlp.start, random.normal(size=nlp.start.size), random.normal(size=nlp.row_scale.size)

    def slope(f):
        return (f(x + 1e-6 * d) - f(x - 1e-6 * d)) / 2e-6

    def close(found, expected):
        np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())

    close(nlp.gradient(x) @ d, slope(nlp.objective))
    close(jacobian_matrix(nlp, x) @ d, slope(nlp.constraints))
    close(hessian_matrix(nlp, x, y, 1.0) @ d, slope(lambda v: nlp.lagrangian_gradient(v, y)))
    close(nlp.jacobian_array(x), jacobian_matrix(nlp, x).toarray())
    close(np.triu(nlp.hessian_array(x, y, 1.0)), np.triu(hessian_matrix(nlp, x, y, 1.0).toarray()))
    symbolic = nlp.symbolic()
    lagrangian = symbolic["f"] + ca.dot(ca.DM(y.tolist()), symbolic["g"])
    gradient = ca.Function("g", [symbolic["x"]], [ca.gradient(lagrangian, symbolic["x"])])
    close(gradient(x.tolist()).full()[:, 0], nlp.gradient(x) + jacobian_matrix(nlp, x).T @ y)


@given(st.floats(0.1, 1), st.floats(-3, 3), st.floats(0.1, 10), st.floats(-2, 2))
def test_a_quadratic_problem_is_the_least_squares_problem_of_the_sums(alpha, t0, length, end):
    n, p = 14, fo.Problem(t0, t0 + length)
    x = p.state("x", initial=end)
    p.minimize(fo.integral((fo.caputo(x, alpha) - fo.sin(p.t)) ** 2 + x**2))
    sol = fo.solve(p, fo.GrunwaldLetnikov(n))
    t = np.linspace(t0, t0 + length, n + 1)
    matrix = np.vstack([sum_matrix(alpha, n, length / n)[1:, 1:], np.eye(n)])
    shift, squares = np.linalg.lstsq(matrix, np.r_[np.sin(t[1:]), np.full(n, -end)], rcond=None)[:2]
    np.testing.assert_allclose(sol.t, t, atol=1e-14)
    np.testing.assert_allclose(sol.value(x), end + np.r_[0, shift], atol=1e-9)
    assert sol.objective == pytest.approx(squares[0] * length / n)


@pytest.mark.parametrize(
    "operator", [fo.caputo, fo.riemann_liouville, lambda x, _: fo.derivative(x)]
)
def test_order_one_is_eulers_method(operator):
    n, p = 20, fo.Problem(0, 1)
    x = p.state("x", initial=1, final=2)
    p.minimize(fo.integral(operator(x, 1) ** 2 + x**2))
    tridiagonal = (2 + n**-2) * np.eye(n - 1) - np.eye(n - 1, k=1) - np.eye(n - 1, k=-1)
    expected = np.linalg.solve(tridiagonal, np.r_[1, np.zeros(n - 3), 2])
    np.testing.assert_allclose(fo.solve(p, fo.GrunwaldLetnikov(n)).value(x)[1:-1], expected)


def test_the_casadi_export_is_the_papers_nlp_and_can_be_extended():
    p = fo.models.build("paper_2")
    nlp = fo.to_casadi(p, fo.GrunwaldLetnikov(9))
    assert nlp["x"].shape == (8, 1)
    plain = nlp.solution(ca.nlpsol("plain", "ipopt", nlp, QUIET)(**nlp.arguments))
    assert plain.errors()["x"] == pytest.approx(0.0035, abs=5e-5)
    assert plain.objective < 0

    nlp["g"] = nlp.sample(p["x"])[3]
    result = ca.nlpsol("held", "ipopt", nlp, QUIET)(**nlp.arguments | {"lbg": 0.9, "ubg": 0.9})
    assert nlp.solution(result).value("x", 1 / 3) == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("method", "compress"),
    [(fo.GrunwaldLetnikov(70), True), (fo.Trapezoidal(20), False), (fo.Spectral(1e-5), False)],
)
def test_every_method_exports_to_casadi(method, compress):
    p = fo.models.build("saturated_regulator")
    nlp = fo.to_casadi(p, method, compress=compress)
    found = nlp.solution(ca.nlpsol("s", "ipopt", nlp, QUIET)(**nlp.arguments))
    assert found.objective == pytest.approx(fo.solve(p, method).objective, abs=1e-6)

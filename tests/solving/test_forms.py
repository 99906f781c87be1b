"""The dense, banded and condensed programs on one mesh have the same optimum."""

from dataclasses import replace

import numpy as np
import pytest
import threadpoolctl
from declared import names
from manufactured import control_problem

import fracopt as fo
from fracopt._discretisation.mesh import Mesh
from fracopt._discretisation.points import Points
from fracopt._discretisation.spectral import SpectralScheme
from fracopt._driver.computing import computing
from fracopt._marching.substitution import Causal, determined
from fracopt._newton.condensed import Condensed
from fracopt._newton.polish import Goal
from fracopt._results.solution import solution_of
from fracopt._solving.one_mesh import solve_on_mesh
from fracopt._solving.request import Request
from fracopt._solving.starting_points import starts
from fracopt._transcription.lowering import lower_problem
from fracopt._transcription.scaling import scale
from fracopt._transcription.transcribe import Transcription

# Long enough for the banded form to carry its past by modes.
MESH = Mesh(Points.of([0, 1e-4, 1e-3, 0.01, *np.linspace(0.06, 1, 15)]), np.full(18, 6))
CAUSAL = "regulator saturated_regulator above_one jacobson_lele rod long_tracking orbit_raising"


def in_each_form(p):
    model = lower_problem(p)
    for form in ("dense", "banded", "condensed")[: 3 if determined(model) else 2]:
        scheme = SpectralScheme(MESH, model.sides, 1e-12 if form == "banded" else None)
        transcription = Transcription(model, scheme)
        with computing(show=False) as monitor:
            request = Request("casadi", "ipopt", {}, False, True, monitor)
            request = replace(request, form=form, goal=Goal(1e-9, 1e-14, is_adaptive=True))
            answer = solve_on_mesh(transcription, request, starts(transcription, [None]))
        assert (answer.status, answer.stats.form) == ("optimal", form)
        yield solution_of(answer)


def assert_all_agree(p):
    dense, *others = in_each_form(p)
    t = dense.t[0] + np.linspace(0.02, 0.98, 40) * (dense.t[-1] - dense.t[0])
    for sol in others:
        assert sol.objective == pytest.approx(dense.objective, rel=1e-9, abs=1e-14)
        for name in names(p):
            wanted = dense.multiplier(name, t)
            slack = 1e-5 * max(1, np.abs(wanted).max())
            np.testing.assert_allclose(sol.multiplier(name, t), wanted, atol=slack)
        for name in names(p, "state"):
            np.testing.assert_allclose(sol.value(name, t), dense.value(name, t), 1e-6, 1e-6)
            ends = dense.end_multipliers(name)
            assert sol.end_multipliers(name) == pytest.approx(ends, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("name", CAUSAL.split())
@pytest.mark.long
def test_the_forms_agree_on_the_catalogue(name):
    assert_all_agree(fo.models.build(name))


def test_the_condensed_hessian_of_many_like_states_is_the_slope_of_the_gradient():
    model = lower_problem(fo.models.build("rod", cells=6))
    transcription = Transcription(model, SpectralScheme(MESH, model.sides))
    start = next(starts(transcription, [None]))
    causal = Causal(transcription, determined(model))
    nlp = Condensed(causal, scale(start.at, start.magnitudes), start.at.c)
    x, y = nlp.start, np.zeros(nlp.row_scale.size)
    d = np.random.default_rng(0).normal(size=x.size)
    slope = nlp.gradient(x + d) - nlp.gradient(x)
    np.testing.assert_allclose(nlp.hessian_array(x, y, 1.0) @ d, slope, atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_the_forms_agree_on_seeded_problems(seed):
    assert_all_agree(control_problem(seed))


def test_stats_says_which_form_ran():
    assert fo.solve(fo.models.build("brachistochrone")).stats.form in ("banded", "condensed")
    rod = fo.solve(fo.models.build("rod"), fo.Spectral(1e-4), solver="ipopt")
    assert (rod.stats.form, rod.stats.solver) == ("condensed", "ipopt")
    assert fo.solve(fo.models.build("two_sided"), fo.Spectral(1e-4)).stats.form == "dense"


def test_a_compressed_trapezoidal_rule_agrees_with_the_dense_one():
    p, method = fo.models.build("saturated_regulator"), fo.Trapezoidal(200, 2)
    dense, compressed = (fo.solve(p, method, compress=choice) for choice in (False, True))
    assert compressed.stats.kernel_error is not None and dense.stats.kernel_error is None
    assert compressed.objective == pytest.approx(dense.objective, rel=1e-8)
    np.testing.assert_allclose(*(s.multiplier("dynamics") for s in (dense, compressed)), atol=1e-6)


def test_blas_has_one_thread_during_a_solve_and_the_users_setting_after():
    def threads():
        pools = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
        return {pool["filepath"]: pool["num_threads"] for pool in pools}

    p, seen = fo.models.build("regulator"), []
    fo.solve(p, fo.GrunwaldLetnikov(5))
    p.subject_to(p["u"] <= fo.known(lambda t: seen.append(threads()) or 1 + t))
    with threadpoolctl.threadpool_limits(2):
        before = threads()
        fo.solve(p, fo.GrunwaldLetnikov(5))
        assert threads() == before
    assert set(seen[-1].values()) == {1}

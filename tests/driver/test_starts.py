"""Several starts, and the distinct optima that they find."""

import hard_models as hard
import numpy as np
import pytest

import fracopt as fo


def two_wells():
    """The cost is (v^2 - 1)^2 + v / 4 + 1 / 3, and the guess lies in the higher well."""
    p = fo.Problem(0, 1)
    x, u = p.state("x", initial=0, final=1), p.control("u")
    v = p.variable("v", lower=-2, upper=2, guess=1)
    p.subject_to(fo.derivative(x) == u)
    p.minimize((v**2 - 1) ** 2 + v / 4 + fo.integral(u**2) / 3)
    return p


@pytest.mark.parametrize("method", [fo.Spectral(), fo.Trapezoidal(10)])
@pytest.mark.parametrize("backend", ["casadi", "pyomo"])
def test_the_best_optimum_comes_first_and_each_once(method, backend):
    wells, p = np.sort(np.roots([4, 0, -4, 1 / 4]))[[0, 2]], two_wells()
    assert [own.value("v") for own in fo.solve(p, method).optima] == pytest.approx(wells[1:])
    sol = fo.solve(p, method, starts=5, backend=backend)
    assert [own.value("v") for own in sol.optima] == pytest.approx(wells)
    assert sol.stats.starts == 5 and sol.stats.optima == [own.objective for own in sol.optima]


def test_a_saved_result_keeps_the_objectives_of_the_others(tmp_path):
    sol = fo.solve(two_wells(), starts=4, seed=3)
    sol.save(tmp_path / "best")
    assert fo.load(tmp_path / "best").stats["optima"] == sol.stats.optima


@pytest.mark.parametrize("wrong", [{"starts": 0}, {"starts": 1.5}, {"seed": -1}, {"seed": "a"}])
def test_a_wrong_count_or_seed_is_named(wrong):
    with pytest.raises(fo.ModelError, match=next(iter(wrong))):
        fo.solve(two_wells(), **wrong)


@pytest.mark.long
def test_a_pendulum_finds_its_best_count_of_swings():
    sol = fo.solve(hard.swing_up(), fo.Spectral(1e-4), starts=16)
    assert sol.objective == pytest.approx(9.3139466, rel=1e-4) and len(sol.optima) > 1

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import fracopt as fo
from fracopt._results.solution import answer_of
from fracopt._solving.rounds import rescaled, runs_away
from fracopt._solving.verify import THRESHOLDS


@pytest.fixture(scope="module")
def answer():
    return answer_of(fo.solve(fo.models.build("regulator"), fo.GrunwaldLetnikov(10)))


def grown(scaling, factor):
    return replace(scaling, magnitudes={k: v * factor for k, v in scaling.magnitudes.items()})


def test_a_run_is_repeated_only_if_its_sizes_were_far_off(answer):
    run, used = SimpleNamespace(settled=True, iterate=answer.iterate), answer.scaling
    assert rescaled(run, used, used, has_inequalities=True) is None
    far = replace(used, objective=used.objective * 1e9)
    assert rescaled(run, used, far, has_inequalities=True).scaling is far
    assert rescaled(run, used, far, has_inequalities=False) is None
    assert runs_away(used, grown(used, 1e9)) and not runs_away(used, grown(used, 1e-9))


def test_a_solvers_claim_counts_only_as_far_as_the_residual_allows():
    verdicts = [THRESHOLDS.of_success("optimal", miss) for miss in (1e-6, 1e-4, 1.0, np.nan)]
    assert verdicts == ["optimal", "inexact", "failed", "failed"]
    assert THRESHOLDS.of_success("inexact", 1e-6) == "inexact"

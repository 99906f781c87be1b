"""The verdict, from evidence that is made up, so that no solve decides what is tested."""

from dataclasses import replace

import pytest

import fracopt as fo
from fracopt._diagnosis.evidence import Candidate, Evidence, Stop
from fracopt._diagnosis.verdict import verdict
from fracopt._results.solution import answer_of


@pytest.fixture(scope="module")
def answer():
    return answer_of(fo.solve(fo.models.build("regulator"), fo.Spectral(1e-3)))


def warning_of(answer, stop=Stop.SIZE, is_improving=True, **facts):
    candidates = [Candidate(answer, ["it is rough"], **facts)]
    found, text = verdict(Evidence(1e-8, candidates, [], stop, "a limit", is_improving))
    assert found.status == "inexact" and "it is rough" in text
    return text.lower()


def error_of(answer, *statuses, **facts):
    failures = [replace(answer, status=status) for status in statuses]
    with pytest.raises(fo.SolveError) as caught:
        verdict(Evidence(1e-8, failures=failures, stop=Stop.SOLVER_FAILED, **facts))
    return caught.value.solution.status, str(caught.value)


def test_an_answer_without_shortfalls_beats_any_other(answer):
    rough = Candidate(replace(answer, objective=0.0), ["it is rough"], reached=1e-7)
    found, text = verdict(Evidence(1e-8, [rough, Candidate(answer)], stop=Stop.TIME))
    assert (found.status, found.objective, text) == ("optimal", answer.objective, None)


def test_a_higher_limit_is_advised_only_where_it_would_help(answer):
    assert "raise the limit" in warning_of(answer)
    assert "raise" not in warning_of(answer, is_improving=False)
    assert "raise" not in warning_of(answer, chatter=0.5)
    assert "raise" not in warning_of(answer, Stop.SOLVER_FAILED)


def test_a_looser_tolerance_is_advised_only_if_the_answer_meets_one(answer):
    assert "loosen tol to 1e-05" in warning_of(answer, reached=3e-6)
    assert "loosen" not in warning_of(answer, reached=0.2)


@pytest.mark.parametrize("claim", ["infeasible", "unbounded"])
def test_a_claim_about_the_problem_needs_two_meshes(answer, claim):
    assert error_of(answer, "failed", claim, claim)[0] == claim
    for statuses in ([claim], ["failed", claim]):
        status, text = error_of(answer, *statuses)
        assert status == "failed" and "did not confirm" in text


def test_a_witness_overrules_infeasibility(answer):
    status, text = error_of(answer, "infeasible", "infeasible", witness="a simulation says so")
    assert status == "failed" and "feasible, since a simulation says so" in text


def test_only_the_users_own_limit_on_iterations_is_to_be_raised(answer):
    assert "Raise it in options" in error_of(answer, "iteration_limit", is_users_limit=True)[1]
    assert "Raise" not in error_of(answer, "iteration_limit")[1]


def test_proof_of_infeasibility_beats_an_answer_that_breaks_a_limit(answer):
    broken = [Candidate(answer, ["a constraint is violated"], reached=6e-3)]
    assert error_of(answer, "infeasible", "infeasible", candidates=broken)[0] == "infeasible"

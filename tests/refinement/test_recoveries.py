"""Each start, recovery and special policy, with a model that needs it.

Nothing is timed. Without its policy, a model must miss its verdict within a budget of unknowns and
iterations that is enough otherwise, or get a worse optimum, or take half as many steps, meshes or
unknowns again.
"""

import warnings
from functools import partial
from unittest import mock

import applied_models as applied
import hard_models as hard
import pytest
from crossings import Crossing
from policies import POLICIES

import fracopt as fo


def needs(build, verdict="optimal", tol=1e-8, unknowns=None, **settings):
    return build, verdict, {"method": fo.Spectral(tol, unknowns)} | settings


def catalogue(name):
    return partial(fo.models.build, name)


NEEDS = {
    "start: a march, if nothing is free": needs(partial(applied.brusselator, 20), unknowns=100),
    "start: a coarse mesh": needs(hard.shuttle),
    "start: the response to the guesses": needs(applied.stiff_kinetics),
    "start: a mesh that follows the response": needs(
        applied.stiff_kinetics, options={"max_iter": 20}
    ),
    "start: no response that runs away": needs(
        applied.unstable_plant, unknowns=1000, options={"max_iter": 8}
    ),
    "start: no response that is chaotic": needs(applied.chaos, tol=1e-3, options={"max_iter": 40}),
    "start: Newton steps from the last mesh": needs(catalogue("goddard")),
    "recovery: a finer mesh": needs(hard.out_of_reach, "infeasible"),
    "run: again in the solution's own scale": needs(hard.endless_logarithm, "unbounded"),
    "run: a floor under the curvature": needs(
        catalogue("paper_3"), method=fo.GrunwaldLetnikov(300), solver="ipopt"
    ),
    "run: the limits that acted, as equations": needs(applied.hospital_cap),
    "mesh: edges that move": needs(applied.robot_arm),
    "mesh: layers for a stiff costate": needs(applied.stiff_kinetics),
    "mesh: controls of a lower degree": needs(applied.catalyst),
    "mesh: cells of their own for kinks": needs(hard.softly_capped, tol=1e-6, unknowns=1500),
    "mesh: kinks imposed on their projection": needs(hard.absolute_error, unknowns=2000),
    "mesh: brackets where states cross a kink": needs(Crossing.drawn(1018).problem, unknowns=2000),
    "mesh: damping on stiff pieces": needs(applied.stiff_kinetics, options={"max_iter": 20}),
    "mesh: points crowded at a touch": needs(Crossing.drawn(79).problem, unknowns=1000),
    "mesh: layers at a limit's blind spots": needs(hard.on_its_limit),
}
# These models take long or need a closer look, so another test solves them, with the policy.
ELSEWHERE = {
    "start: marches, if only a few numbers are free": hard.tuning,
    "recovery: shooting": applied.immunotherapy,
    "recovery: a smaller step": partial(applied.lander, 0.9),
    "run: guards at poles": applied.fed_batch,
    "mesh: junctions left alone once they are sharp": catalogue("rate_limit"),
    "stop: at chatter that spreads": hard.light_rocket,
}

EFFORTS = "iterations", "polish_steps", "levels", "variables"


def outcome(build, settings):
    with warnings.catch_warnings(action="ignore", category=fo.AccuracyWarning):
        try:
            return fo.solve(build(), **settings)
        except fo.SolveError as error:
            return error.solution


def test_every_policy_has_a_model():
    assert NEEDS.keys() | ELSEWHERE.keys() == POLICIES.keys()


@pytest.mark.parametrize("name", NEEDS)
def test_a_model_needs_the_policy(name):
    (build, verdict, settings), policy = NEEDS[name], POLICIES[name]
    usual = outcome(build, settings)
    assert usual.status == verdict
    with mock.patch.object(policy.owner, policy.attribute, policy.off()):
        without = outcome(build, settings)
    assert (
        without.status != verdict
        or without.objective > usual.objective + 10 * (usual.error_estimate or abs(usual.objective))
        or any(without.stats.get(key, 0) > 1.5 * usual.stats.get(key, 0) for key in EFFORTS)
    )

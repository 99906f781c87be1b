"""Each start, recovery and special policy of the default solve, as a switch that can be turned off.

`benchmarks/ablation.py` turns each off over many problems, and the tests on one that needs it.
"""

import dataclasses
from dataclasses import dataclass

from fracopt._driver.multistart import Multistart
from fracopt._refinement import adaptive, junctions, level, loop, recoveries, schemes, starts
from fracopt._refinement.level import Level
from fracopt._refinement.mesh_solver import MeshSolver
from fracopt._solving import one_mesh, rounds, run
from fracopt._solving.active_set import ActiveSet
from fracopt._solving.first_response import FirstResponse
from fracopt._transcription.floor import CurvatureFloor
from fracopt._transcription.transcribe import Transcription


@dataclass(frozen=True)
class Policy:
    """A function or property. `neutral` takes its arguments, and gives the result that is inert."""

    owner: object
    attribute: str
    neutral: object = lambda *_: None
    #: Whether a result is not the inert one.
    acts: object = lambda result, *_: bool(result)

    def _like_the_original(self, function):
        is_property = hasattr(original := vars(self.owner)[self.attribute], "function")
        if is_property:
            function.__name__ = self.attribute
        return type(original)(function) if is_property else function

    def off(self):
        return self._like_the_original(lambda *arguments: self.neutral(*arguments))

    def watched(self, notice):
        original = vars(self.owner)[self.attribute]

        def call(*arguments):
            result = getattr(original, "function", original)(*arguments)
            if self.acts(result, *arguments):
                notice()
            return result

        return self._like_the_original(call)


@dataclass(frozen=True)
class RecoveryPolicy:
    name: str
    owner = loop
    attribute = "RECOVERIES"

    def off(self):
        return [own for own in loop.RECOVERIES if own.name != self.name]

    def watched(self, notice):
        def watching(own):
            return dataclasses.replace(own, starts=lambda trouble: notice() or own.starts(trouble))

        return [watching(own) if own.name == self.name else own for own in loop.RECOVERIES]


POLICIES = {
    "start: a march, if nothing is free": Policy(loop, "marched_optimum"),
    "start: marches, if only a few numbers are free": Policy(Multistart, "_is_tuned"),
    "start: a coarse mesh": Policy(loop, "coarse_start"),
    "start: the response to the guesses": Policy(FirstResponse, "_is_promising"),
    "start: a mesh that follows the response": Policy(starts, "along"),
    "start: no response that runs away": Policy(FirstResponse, "is_wild"),
    "start: no response that is chaotic": Policy(MeshSolver, "_without_response"),
    "start: Newton steps from the last mesh": Policy(one_mesh, "run_newton"),
    **{f"recovery: {own.name}": RecoveryPolicy(own.name) for own in recoveries.RECOVERIES},
    "run: again in the solution's own scale": Policy(rounds, "rescaled"),
    "run: a floor under the curvature": Policy(
        CurvatureFloor, "__call__", lambda _, second: second
    ),
    "run: the limits that acted, as equations": Policy(ActiveSet, "solve"),
    "run: guards at poles": Policy(run, "guards_of", lambda _: []),
    "mesh: edges that move": Policy(MeshSolver, "moving_forms", lambda *_: []),
    "mesh: junctions left alone once they are sharp": Policy(Level, "is_sharp"),
    "mesh: layers for a stiff costate": Policy(
        adaptive,
        "with_costate_layers",
        lambda mesh, *_: mesh,
        lambda found, mesh, *_: found is not mesh,
    ),
    "mesh: controls of a lower degree": Policy(schemes.Schemes, "_lowers_controls"),
    "mesh: cells of their own for kinks": Policy(schemes, "unsteered_kinks", lambda _: []),
    "mesh: kinks imposed on their projection": Policy(Transcription, "_is_side_of_a_smooth_kink"),
    "mesh: brackets where states cross a kink": Policy(junctions, "_is_passed_through"),
    "mesh: damping on stiff pieces": Policy(
        schemes, "stiff_pieces", acts=lambda damped, *_: damped is not None and damped.any()
    ),
    "mesh: points crowded at a touch": Policy(
        adaptive.Adaptive,
        "_within_limits",
        lambda _, level: level,
        lambda found, _, level: found is not level,
    ),
    "mesh: layers at a limit's blind spots": Policy(level, "find_blind_spots", lambda *_: []),
    "stop: at chatter that spreads": Policy(adaptive, "spreads"),
}

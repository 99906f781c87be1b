"""One implicit step: Newton's method on the equations at the nodes of a piece.

The unknowns v are the leading derivatives. Each term is z = past + local @ v.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from .._discretisation.points import Points, point_at
from .._errors import ModelError
from .._modelling.instructions import SX, Tape
from .._modelling.terms import undelayed
from .._operator import VALUE
from .._transcription.guess import Guess
from .._transcription.poles import has_pole_between
from .dynamics import Dynamics
from .piece_system import PieceSystem, Solve

# A step that converges at all from the last one does so in a few iterations. The first starts from
# a guess, and a grid's cannot be shortened, so those get more.
_ITERATIONS, _PATIENT_ITERATIONS = 10, 80
# Newton's last correction, as a share of the error that is allowed.
_SHARE_OF_ERROR = 0.02
# On a very short piece any derivative gives the right state, but it must still be about right.
_ROUGHLY = 1e-3
# Rounding in the terms of an equation, with a margin for their count.
_ROUNDING = 50 * np.finfo(float).eps
# Moves of the first guess, for equations that are singular or undefined at it.
_OFFSETS = (0.0, 1.0, -1.0, 1e-3, 30.0, -30.0)


@dataclass(frozen=True, eq=False)
class Step:
    """v and the terms z at each node, and the part of v that is rounding error."""

    v: np.ndarray
    z: np.ndarray
    noise: np.ndarray
    #: Whether each divisor is positive at the last node.
    sides: np.ndarray
    #: The slopes of the equations in the terms, and the factors of their Jacobian in v.
    slopes: np.ndarray
    solve: Solve


@dataclass(frozen=True, eq=False)
class Allowance:
    """For each unknown's v: its error, and the most that may be put down to rounding.

    A nearly singular step magnifies rounding too, but that must not excuse it.
    """

    error: np.ndarray
    noise: np.ndarray | float = np.inf


class StepSolver:
    """The equations of a march, compiled once and evaluated at all the nodes of a piece."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, formulas = dynamics, dynamics.formulas
        number = {unknown: j for j, unknown in enumerate(dynamics.unknowns)}
        present = dict.fromkeys(term for formula in formulas for term in formula.terms)
        present |= {unknown.term(): None for unknown in dynamics.unknowns}
        moving_terms = [term for term in present if not term.is_data]
        #: The operators on the unknowns, each with its lag.
        self.terms: list[Any] = [undelayed(term)[0] for term in moving_terms]
        self.lags = np.array([undelayed(term)[1] for term in moving_terms])
        self.data = [term for term in present if term.is_data]
        #: For each term, the unknown that it belongs to; for each unknown, the term of its value.
        self.owners = np.array([number[term.unknown] for term in self.terms])
        place = {term: k for k, term in enumerate(moving_terms)}
        self.value_terms = np.array([place[unknown.term()] for unknown in dynamics.unknowns])
        z = ca.SX.sym("z", len(self.terms))
        scaled = [z[k] * dynamics.length**-t.operator.order for k, t in enumerate(self.terms)]
        data = ca.vcat([ca.SX(0, 1), *(term.symbol for term in self.data)])
        residual = ca.vcat([formula.sx for formula in formulas])
        residual = ca.substitute(
            residual, ca.vcat([t.symbol for t in moving_terms]), ca.vcat(scaled)
        )
        slopes = ca.jacobian(residual, z, {"allow_reverse": False})
        self._rows, self._columns = (
            np.array(v, dtype=int) for v in slopes.sparsity().get_triplet()
        )
        self._system = PieceSystem(len(formulas), self._rows, self.owners[self._columns])
        inputs = [*ca.vertsplit(z), *(term.symbol for term in self.data)]
        self._tape = tape = Tape.of(inputs, ca.vertsplit(residual))
        self.has_switches = bool(tape.switches)
        moving = [slot for slot, sources in tape.divisors.items() if min(sources) < z.numel()]
        divisors = ca.vcat([ca.SX(0, 1), *tape.run(inputs, SX, moving)])
        outputs = [ca.densify(residual), ca.vcat([ca.SX(0, 1), *slopes.nonzeros()]), divisors]
        self._function = ca.Function("equations", [z, data], outputs)
        self._buffers: dict[int, tuple[list[np.ndarray], list[np.ndarray], Callable, object]] = {}

    def data_at(self, points: Points) -> np.ndarray:
        """Return the terms that depend on time alone, a column for each."""
        times, values = self.dynamics.times(points), np.empty((len(points), len(self.data)))
        for k, term in enumerate(self.data):
            values[:, k] = times.value(term)
        return values

    def first_pole(self, data: np.ndarray) -> int:
        """Return the first row of data that a pole in time separates from the row before.

        If there is none, return the number of rows.
        """
        tape, ones = self._tape, [1.0] * len(self.terms)
        slots = [slot for slot, sources in tape.divisors.items() if min(sources) >= len(ones)]

        def probe(row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            inputs = [*ones, *row]
            return np.abs(tape.run(inputs)), np.array(tape.run(inputs, slots=slots)) > 0

        sides = np.array(tape.run([*ones, *data.T], slots=slots), ndmin=2) > 0
        flips = (np.flatnonzero(np.diff(sides).any(axis=0)) + 1).tolist()
        return next((i for i in flips if has_pole_between(probe, data[i - 1], data[i])), len(data))

    def check_data(self, points: Points) -> None:
        """Raise ModelError if the data are to blame for a step that failed."""
        for k, j in zip(*np.nonzero(~np.isfinite(self.data_at(points)))):
            time = self.dynamics.times(points).t[k]
            raise ModelError(
                f"{self.data[j]} is NaN or infinite at t = {time:.6g}. Check the data, or guard it "
                "with fo.where."
            )

    def first_guesses(self) -> Iterator[np.ndarray]:
        """Yield values of v for the first step: no motion, and the guesses of algebraic states."""
        dynamics, guess = self.dynamics, np.zeros(len(self.dynamics.unknowns))
        for j, unknown in enumerate(dynamics.unknowns):
            if not dynamics.orders[j]:
                declared = Guess(unknown, dynamics.model).sample(VALUE, point_at(0.0))
                guess[j] = [*dynamics.starts.get(unknown, ()), declared[0]][0]
        for offset in _OFFSETS:
            yield guess + offset * np.where((dynamics.orders > 0) | (guess == 0), 1.0, 0.1 * guess)

    def _evaluate(self, z: np.ndarray, data: np.ndarray) -> list[np.ndarray]:
        """The residuals, their slopes and the divisors. The next call overwrites them."""
        nodes, f = len(z), self._function
        if nodes not in self._buffers:
            inputs = [np.zeros((nodes, f.nnz_in(k))) for k in range(f.n_in())]
            outputs = [np.zeros((nodes, f.nnz_out(k))) for k in range(f.n_out())]
            buffer, call = f.map(nodes).buffer()
            for assign, arrays in ((buffer.set_arg, inputs), (buffer.set_res, outputs)):
                for k, array in enumerate(arrays):
                    if array.size:
                        assign(k, memoryview(array.reshape(-1)))  # type: ignore[arg-type]
            self._buffers[nodes] = inputs, outputs, call, buffer
        inputs, outputs, call, _ = self._buffers[nodes]
        inputs[0][:], inputs[1][:] = z, data
        call()
        return outputs

    def solve(
        self,
        past: np.ndarray,
        local: np.ndarray,
        data: np.ndarray,
        v: np.ndarray,
        allowed: Allowance,
        patient: bool = False,
        last: Step | None = None,
    ) -> Step | None:
        """Return the step, or None if Newton's method fails from v.

        `local` has a matrix for each term. No iterate
        lies across a pole from the `last` step.
        """
        correction, known_slopes, solve = np.zeros_like(v), None, None
        for _ in range(_PATIENT_ITERATIONS if patient else _ITERATIONS):
            z = past + np.einsum("kil,lk->ik", local, v[:, self.owners])
            is_across = last is not None and self._crosses_pole(last, z, data)
            residual, slopes, divisors = self._evaluate(z, data)
            if is_across or not np.isfinite(residual.sum() + slopes.sum()):
                if not correction.any():
                    return None
                v = v - (correction := correction / 2)
                continue
            if solve is None or not np.array_equal(slopes, known_slopes):  # type: ignore[arg-type]
                known_slopes = slopes.copy()
                solve = self._system.factorise(slopes.T[:, :, None] * local[self._columns])
                if solve is None:
                    return None
            correction, noise = self._correction(solve, residual, slopes, abs(z) + abs(past))
            noise = np.minimum(noise, allowed.noise)
            v, change = v + correction, abs(correction).max(axis=0)
            enough = np.minimum(_SHARE_OF_ERROR * allowed.error, _ROUGHLY * abs(v).max(axis=0))
            if (change <= enough + noise).all():
                return Step(
                    v,
                    past + np.einsum("kil,lk->ik", local, v[:, self.owners]),
                    noise,
                    divisors[-1] > 0,
                    slopes.copy(),
                    solve,
                )
        return None

    def linear_step(self, step: Step, past: np.ndarray, forcing: np.ndarray) -> np.ndarray:
        """Return how v moves if the terms' past and the residuals do, a column for each cause."""
        right = -forcing
        effects = step.slopes[:, :, None] * past[:, self._columns]
        np.subtract.at(right.swapaxes(0, 1), self._rows, effects.swapaxes(0, 1))
        return step.solve(right)

    def _correction(
        self, solve: Solve, residual: np.ndarray, slopes: np.ndarray, sizes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Newton's step, and the response to errors of alternating sign in the last digits."""
        right = np.zeros((*residual.shape, 2))
        right[:, :, 0] = -residual
        terms = (abs(slopes) * sizes[:, self._columns]).max(axis=0)
        right[:, :, 1] = _ROUNDING * np.bincount(self._rows, terms, residual.shape[1])
        right[::2, :, 1] *= -1
        found = solve(right)
        return found[:, :, 0], abs(found[:, :, 1]).max(axis=0)

    def _crosses_pole(self, last: Step, z: np.ndarray, data: np.ndarray) -> bool:
        if not last.sides.size:
            return False
        across = np.flatnonzero(((self._evaluate(z, data)[2] > 0) != last.sides).any(axis=1))

        def probe(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            _, slopes, divisors = self._evaluate(point[None], data[across[:1]])
            return abs(slopes[0]), divisors[0] > 0

        return bool(across.size) and has_pole_between(probe, last.z[-1], z[across[0]])

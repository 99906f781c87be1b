"""An initial-value problem laid out for stepping: its terms, its data and its equations."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from .._discretisation.points import Points, point_at
from .._errors import ModelError
from .._modelling.terms import undelayed
from .._operator import VALUE
from .._transcription.guess import Guess
from .._transcription.poles import has_pole_between
from .dynamics import Dynamics
from .equations import Equations

# Moves of the first guess, for equations that are singular or undefined at it.
_OFFSETS = (0.0, 1.0, -1.0, 1e-3, 30.0, -30.0)


class MarchedSystem:
    """The terms z are in units of the horizon's length."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, formulas = dynamics, dynamics.formulas
        number = {unknown: j for j, unknown in enumerate(dynamics.unknowns)}
        present = dict.fromkeys(term for formula in formulas for term in formula.terms)
        present |= {unknown.term(): None for unknown in dynamics.unknowns}
        self.moving = moving = [term for term in present if not term.is_data]
        #: The operators on the unknowns, each with its lag.
        self.terms: list[Any] = [undelayed(term)[0] for term in moving]
        self.lags = np.array([undelayed(term)[1] for term in moving])
        self.data = [term for term in present if term.is_data]
        #: For each term, the unknown that it belongs to; for each unknown, the term of its value.
        self.owners = np.array([number[term.unknown] for term in self.terms])
        place = {term: k for k, term in enumerate(moving)}
        self.value_terms = np.array([place[unknown.term()] for unknown in dynamics.unknowns])
        #: The order of the integral of v that each term is.
        self.depths = dynamics.orders[self.owners] - [term.operator.order for term in self.terms]
        z = ca.SX.sym("z", len(self.terms))
        scaled = z * ca.DM([dynamics.length**-term.operator.order for term in self.terms])
        data = ca.vcat([ca.SX(0, 1), *(term.symbol for term in self.data)])
        residual = ca.vcat([formula.sx for formula in formulas])
        residual = ca.substitute(residual, ca.vcat([term.symbol for term in moving]), scaled)
        self.equations = Equations(z, data, residual, self.owners)
        leading = z[np.flatnonzero((self.depths == 0) & (self.lags == 0)).tolist()]
        #: Whether v enters as in an explicit ODE, so that a short step solves from any guess.
        self.is_explicit = not ca.depends_on(ca.jacobian(residual, leading), z)
        divisors = self.equations.tape.divisors
        self._divisors_of_time = [k for k, own in divisors.items() if min(own) >= len(self.terms)]

    def data_at(self, points: Points, shortest_sum: float = 0.0) -> np.ndarray:
        """Return the terms that depend on time alone, a column for each."""
        values = np.empty((len(points), len(self.data)))
        if self.data:
            times = replace(self.dynamics.times(points), step=shortest_sum)
            for k, term in enumerate(self.data):
                values[:, k] = times.value(term)
        return values

    def first_pole(self, data: np.ndarray) -> int:
        """Return the first row of data that a pole in time separates from the row before.

        If there is none, return the number of rows.
        """
        tape, ones, slots = self.equations.tape, [1.0] * len(self.terms), self._divisors_of_time
        if not slots:
            return len(data)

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

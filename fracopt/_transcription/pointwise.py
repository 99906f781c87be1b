"""A small function that is differentiated once by CasADi and evaluated at all points at once."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from .._errors import ModelError
from .._modelling.instructions import Tape
from .moving import MovingData

# Each value is an array over the points, or one number for all of them.
Entries = dict[tuple[int, int], Any]


class Pointwise:
    """Outputs f_o(z; data) of the inputs z_k, with exact first and second derivatives."""

    def __init__(
        self,
        symbols: Sequence[ca.SX],
        outputs: Sequence[ca.SX],
        data: Sequence[tuple[ca.SX, np.ndarray]] = (),
        moving: MovingData | None = None,
    ) -> None:
        self.symbols, self.outputs, self.data = list(symbols), list(outputs), list(data)
        self.moving = moving
        self.tape_symbols = [*symbols, *(moving.symbols if moving else ())]
        z = ca.vertcat(*self.symbols) if self.symbols else ca.SX(0, 1)
        self._weights = [ca.SX.sym("weight") for _ in self.outputs]
        self._first = _derivatives(ca.vertcat(*self.outputs), z)
        gradient = ca.SX.zeros(len(self.symbols))
        for (o, k), entry in self._first.items():
            gradient[k] += self._weights[o] * entry
        self._second = {key: e for key, e in _derivatives(gradient, z).items() if key[0] >= key[1]}
        #: The pairs (output, input) with a derivative, and the pairs of inputs with a second one.
        self.first_keys, self.second_keys = list(self._first), list(self._second)
        self.tape = Tape(self.tape_symbols, self.outputs, self.data)
        # A derivative hides the dependence on an input that passes through a step function.
        stepped = set(range(len(symbols))) & set().union(*self.tape.switches.values())
        #: The pairs in which the output is a fixed multiple of the input.
        self.linear_keys = {
            key
            for key, entry in self._first.items()
            if not ca.depends_on(entry, z) and key[1] not in stepped
        }
        #: The inputs that some output uses in any other way.
        self.nonlinear_inputs = stepped | {
            k for o, k in self._first if (o, k) not in self.linear_keys
        }
        self.is_quadratic = not (stepped or moving) and not any(
            ca.depends_on(entry, z) for entry in self._second.values()
        )

    @cached_property
    def _first_tape(self) -> Tape:
        return Tape(self.tape_symbols, list(self._first.values()), self.data)

    @cached_property
    def _second_tape(self) -> Tape:
        return Tape([*self.tape_symbols, *self._weights], list(self._second.values()), self.data)

    def extended(self, z: Sequence[Any]) -> list[Any]:
        """Return the values of `tape_symbols`."""
        return [*z, *(self.moving.values(z) if self.moving else ())]

    def require_formulas(self) -> None:
        """Raise ModelError unless the outputs can be written out for another library."""
        if self.moving:
            raise ModelError(
                f"{self.moving.terms[0][0].name} with a free final time has no formula to hand "
                "over. Solve with backend='casadi' and 'ipopt', or write it with fo.sin, fo.exp "
                "and the like (a fitted polynomial will do)."
            )

    def first(self, z: Sequence[Any]) -> Entries:
        return dict(zip(self._first, self._first_tape.run(self.extended(z))))

    def second(self, z: Sequence[Any], weights: Sequence[Any]) -> Entries:
        """Return the lower triangle of the Hessian of the weighted sum of the outputs."""
        return dict(zip(self._second, self._second_tape.run([*self.extended(z), *weights])))

    def remainder(self, output: int) -> Tape:
        """Return one output without the terms that are linear in an input."""
        self.require_formulas()
        rest = self.outputs[output]
        for o, k in self.linear_keys:
            if o == output:
                rest = ca.substitute(rest, self.symbols[k], ca.SX(0))
        return Tape(self.symbols, [rest], self.data)


def _derivatives(f: ca.SX, z: ca.SX) -> dict[tuple[int, int], ca.SX]:
    if z.is_empty():
        return {}
    # Forward mode keeps a NaN in the unused branch of a `where` out of the derivative.
    jacobian = ca.jacobian(f, z, {"allow_reverse": False})
    entries = zip(zip(*jacobian.sparsity().get_triplet()), jacobian.nonzeros())
    return {key: ca.SX(entry) for key, entry in entries if not ca.SX(entry).is_zero()}

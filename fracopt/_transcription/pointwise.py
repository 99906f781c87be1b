"""A small function that is differentiated once by CasADi and evaluated at all points at once."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from .._caching import cached_property
from .._errors import ModelError
from .._modelling.instructions import Tape
from .moving import MovingData

# Each value is an array over the points, or one number for all of them.
Entries = dict[tuple[int, int], Any]


class Derivatives:
    """All that can be said of outputs f_o(z; others) without any values.

    The tapes take z, then the other symbols; `second` then takes a weight for each output.
    """

    def __init__(self, function: ca.Function) -> None:
        z, others = function.sx_in()
        self.symbols, self.others, self.outputs = (
            [ca.SX(entry) for entry in v.nonzeros()] for v in (z, others, function(z, others))
        )
        self._weights = [ca.SX.sym("weight") for _ in self.outputs]
        self._first = _derivatives(ca.vcat(self.outputs), z)
        gradient = [ca.SX(0) for _ in self.symbols]
        for (o, k), entry in self._first.items():
            gradient[k] += self._weights[o] * entry
        second = _derivatives(ca.vcat(gradient), z)
        self._second = {key: entry for key, entry in second.items() if key[0] >= key[1]}
        #: The pairs (output, input) with a derivative, and the pairs of inputs with a second one.
        self.first_keys, self.second_keys = list(self._first), list(self._second)
        self.values = Tape.of([*self.symbols, *self.others], self.outputs)
        # A derivative hides the dependence on an input that passes through a step function.
        stepped = set(range(len(self.symbols))) & set().union(*self.values.switches.values())
        #: The pairs in which the output is a fixed multiple of the input.
        self.linear_keys = {key for key in _free_of(self._first, z) if key[1] not in stepped}
        #: The inputs that some output uses in any other way.
        self.nonlinear_inputs = stepped | {k for _, k in self._first.keys() - self.linear_keys}
        self.is_quadratic = not stepped and len(_free_of(self._second, z)) == len(self._second)

    @cached_property
    def first(self) -> Tape:
        return Tape.of([*self.symbols, *self.others], list(self._first.values()))

    @cached_property
    def second(self) -> Tape:
        return Tape.of([*self.symbols, *self.others, *self._weights], list(self._second.values()))

    def remainder(self, output: int) -> Tape:
        """Return one output without the terms that are linear in an input."""
        rest = self.outputs[output]
        for o, k in self.linear_keys:
            if o == output:
                rest = ca.substitute(rest, self.symbols[k], ca.SX(0))
        return Tape.of([*self.symbols, *self.others], [rest])


@lru_cache(maxsize=64)
def _differentiated(text: str) -> Derivatives:
    """Every mesh of a solve, and every value of a parameter, has the same formulas."""
    return Derivatives(ca.Function.deserialize(text))


class Pointwise:
    """Outputs f_o(z; data) of the inputs z_k, with exact first and second derivatives."""

    def __init__(
        self,
        symbols: Sequence[ca.SX],
        outputs: Sequence[ca.SX],
        data: Sequence[tuple[ca.SX, Any]] = (),
        moving: MovingData | None = None,
    ) -> None:
        others = [*(moving.symbols if moving else ()), *(symbol for symbol, _ in data)]
        z, rest, f = (ca.densify(ca.vcat([ca.SX(0, 1), *v])) for v in (symbols, others, outputs))
        self.derivatives = known = _differentiated(ca.Function("f", [z, rest], [f]).serialize())
        self.moving, self.data = moving, [values for _, values in data]
        self._first_datum = len(symbols) + len(others) - len(data)
        self.first_keys, self.second_keys = known.first_keys, known.second_keys
        self.linear_keys, self.nonlinear_inputs = known.linear_keys, known.nonlinear_inputs
        self.is_quadratic = known.is_quadratic and not moving
        self.tape = self._on_data(known.values)

    def _on_data(self, tape: Tape) -> Tape:
        return tape.fixed(self._first_datum, self.data)

    @cached_property
    def _first_tape(self) -> Tape:
        return self._on_data(self.derivatives.first)

    @cached_property
    def _second_tape(self) -> Tape:
        return self._on_data(self.derivatives.second)

    def extended(self, z: Sequence[Any]) -> list[Any]:
        """Return the inputs of `tape`."""
        return [*z, *(self.moving.values(z) if self.moving else ())]

    def require_formulas(self) -> None:
        """Raise ModelError unless the outputs can be written out for another library."""
        if self.moving:
            raise ModelError(
                f"{self.moving.terms[0][0]} with a free final time has no formula to hand "
                "over. Solve with backend='casadi' and 'ipopt', or write it with fo.sin, fo.exp "
                "and the like (a fitted polynomial will do)."
            )

    def first(self, z: Sequence[Any]) -> Entries:
        return dict(zip(self.first_keys, self._first_tape.run(self.extended(z))))

    def second(self, z: Sequence[Any], weights: Sequence[Any]) -> Entries:
        """Return the lower triangle of the Hessian of the weighted sum of the outputs."""
        inputs = [*self.extended(z), *self.data, *weights]
        return dict(zip(self.second_keys, self._second_tape.run(inputs)))

    def remainder(self, output: int) -> Tape:
        """Return one output without the terms that are linear in an input."""
        self.require_formulas()
        return self._on_data(self.derivatives.remainder(output))


def same_entries(one: Entries, other: Entries) -> bool:
    return one.keys() == other.keys() and all(np.array_equal(one[k], other[k]) for k in one)


def _derivatives(f: ca.SX, z: ca.SX) -> dict[tuple[int, int], ca.SX]:
    if z.is_empty():
        return {}
    # Forward mode keeps a NaN in the unused branch of a `where` out of the derivative.
    jacobian = ca.jacobian(f, z, {"allow_reverse": False})
    entries = zip(zip(*jacobian.sparsity().get_triplet()), jacobian.nonzeros())
    return {key: ca.SX(entry) for key, entry in entries if not ca.SX(entry).is_zero()}


def _free_of(entries: Entries, z: ca.SX) -> list[tuple[int, int]]:
    """The keys of the entries that do not depend on z."""
    depends = ca.which_depends(ca.vcat(list(entries.values())), z, 1, True) if entries else []
    return [key for key, varies in zip(entries, depends) if not varies]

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
from .compiled import Compiled
from .moving import MovingData

# Each value is an array over the points, or one number for all of them.
Entries = dict[tuple[int, int], Any]


# Up to this many points, CasADi's loop over the points beats NumPy's call for each operation.
_FEW_POINTS = 500


class _Formulas:
    """Several formulas of the same symbols, in the form for few points and in that for many."""

    def __init__(self, symbols: list[ca.SX], formulas: dict[Any, ca.SX]) -> None:
        self.symbols, self.formulas = symbols, formulas
        self.constants = {key: float(f) for key, f in formulas.items() if f.is_constant()}
        self.varying = [key for key in formulas if key not in self.constants]

    @cached_property
    def tape(self) -> Tape:
        return Tape.of(self.symbols, [self.formulas[key] for key in self.varying])

    @cached_property
    def function(self) -> ca.Function:
        outputs = _column([self.formulas[key] for key in self.varying])
        return ca.Function("formulas", [_column(self.symbols)], [outputs], {"cse": True})


class _OnPoints:
    """Formulas on one set of points. The symbols from `first_datum` on are bound to `data`."""

    def __init__(self, formulas: _Formulas, size: int, first_datum: int, data: list[Any]) -> None:
        self.formulas, self.size, self._run = formulas, size, self._by_numpy
        self._template = dict.fromkeys(formulas.formulas) | formulas.constants
        if size > _FEW_POINTS:
            self._tape = formulas.tape.fixed(first_datum, data)
        else:
            self._compiled, self._run = Compiled(formulas.function), self._by_casadi

    def _by_numpy(self, arguments: list[Any]) -> Any:
        return self._tape.run(arguments)

    def _by_casadi(self, arguments: list[Any]) -> Any:
        table = np.empty((len(arguments), self.size))
        for k, values in enumerate(arguments):
            table[k] = values
        return self._compiled(table.T)[0].T.copy()

    def __call__(self, arguments: list[Any]) -> dict[Any, Any]:
        found = self._template.copy()
        if self.formulas.varying:
            found.update(zip(self.formulas.varying, self._run(arguments)))
        return found


class Derivatives:
    """All that can be said of outputs f_o(z; others) without any values.

    The formulas take z, then the other symbols; weighted ones then take a weight for each output.
    """

    def __init__(self, function: ca.Function) -> None:
        z, others = function.sx_in()
        self.symbols, self.others, self.outputs = (
            [ca.SX(entry) for entry in v.nonzeros()] for v in (z, others, function(z, others))
        )
        weights = [ca.SX.sym("weight") for _ in self.outputs]
        first = _derivatives(ca.vcat(self.outputs), z)
        gradient = [ca.SX(0) for _ in self.symbols]
        for (o, k), entry in first.items():
            gradient[k] += weights[o] * entry
        both = _derivatives(ca.vcat(gradient), z)
        second = {key: entry for key, entry in both.items() if key[0] >= key[1]}
        #: The pairs (output, input) with a derivative, and the pairs of inputs with a second one.
        self.first_keys, self.second_keys = list(first), list(second)
        self.values = Tape.of([*self.symbols, *self.others], self.outputs)
        self.first = _Formulas([*self.symbols, *self.others], first)
        self.second = _Formulas([*self.symbols, *self.others, *weights], second)
        # A derivative hides the dependence on an input that passes through a step function.
        stepped = set(range(len(self.symbols))) & set().union(*self.values.switches.values())
        #: The pairs in which the output is a fixed multiple of the input.
        self.linear_keys = {key for key in _free_of(first, z) if key[1] not in stepped}
        #: The inputs that some output uses in any other way.
        self.nonlinear_inputs = stepped | {k for _, k in first.keys() - self.linear_keys}
        self.is_quadratic = not stepped and len(_free_of(second, z)) == len(second)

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


def differentiated(
    symbols: Sequence[ca.SX], others: Sequence[ca.SX], outputs: Sequence[ca.SX]
) -> Derivatives:
    z, rest, f = map(_column, (symbols, others, outputs))
    return _differentiated(ca.Function("f", [z, rest], [f]).serialize())


def _column(entries: Sequence[ca.SX]) -> ca.SX:
    return ca.densify(ca.vcat([ca.SX(0, 1), *entries]))


class Pointwise:
    """Outputs f_o(z; data) of the inputs z_k at `size` points, with exact derivatives.

    The other symbols are those of `moving`, and then the data.
    """

    def __init__(
        self,
        known: Derivatives,
        size: int,
        data: Sequence[Any] = (),
        moving: MovingData | None = None,
    ) -> None:
        self.derivatives, self.size, self.moving, self.data = known, size, moving, list(data)
        self._first_datum = len(known.symbols) + len(known.others) - len(data)
        self.first_keys, self.second_keys = known.first_keys, known.second_keys
        self.linear_keys, self.nonlinear_inputs = known.linear_keys, known.nonlinear_inputs
        self.is_quadratic = known.is_quadratic and not moving
        self.tape = self._on_data(known.values)

    def renew(self, data: Sequence[Any]) -> None:
        """Take other values of the data."""
        self.data = list(data)
        self.tape = self._on_data(self.derivatives.values)
        for name in ("_first", "_second") if self.size > _FEW_POINTS else ():
            vars(self).pop(name, None)

    def _on_data(self, tape: Tape) -> Tape:
        return tape.fixed(self._first_datum, self.data)

    @cached_property
    def _first(self) -> _OnPoints:
        return _OnPoints(self.derivatives.first, self.size, self._first_datum, self.data)

    @cached_property
    def _second(self) -> _OnPoints:
        return _OnPoints(self.derivatives.second, self.size, self._first_datum, self.data)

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
        return self._first([*self.extended(z), *self.data])

    def second(self, z: Sequence[Any], weights: Sequence[Any]) -> Entries:
        """Return the lower triangle of the Hessian of the weighted sum of the outputs."""
        return self._second([*self.extended(z), *self.data, *weights])

    def remainder(self, output: int) -> Tape:
        """Return one output without the terms that are linear in an input."""
        self.require_formulas()
        return self._on_data(self.derivatives.remainder(output))


def table_of(entries: Entries, keys: Sequence[tuple[int, int]], size: int) -> np.ndarray:
    """Return some entries as an array, with a row for each."""
    table = np.empty((len(keys), size))
    for row, key in enumerate(keys):
        table[row] = entries[key]
    return table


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

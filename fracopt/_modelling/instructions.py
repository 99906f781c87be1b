"""One walk over CasADi's instructions, which serves NumPy, Pyomo and printing."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from scipy import special

from .._caching import cached_property

_NAMES = {getattr(ca, key): key[3:].lower() for key in dir(ca) if key.startswith("OP_")}
_STEPS = ("lt", "le", "eq", "ne", "not", "sign", "floor", "ceil")

Rules = Mapping[str, Callable[..., Any]]


def _indicator(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: test(*operands) * 1.0


NUMPY: Rules = {
    **{name: getattr(np, name) for name in ("add", "exp", "log", "sqrt", "sign", "floor", "ceil")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "fabs")},
    **{name: getattr(np, name) for name in ("log1p", "expm1", "hypot", "copysign")},
    **{f"a{n}": getattr(np, f"arc{n}") for n in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "atan2": np.arctan2,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "constpow": np.power,
    "sq": np.square,
    "fmin": np.minimum,
    "fmax": np.maximum,
    "erf": special.erf,
    "twice": lambda x: 2.0 * x,
    "inv": lambda x: np.divide(1.0, x),
    "lt": _indicator(np.less),
    "le": _indicator(np.less_equal),
    "eq": _indicator(np.equal),
    "ne": _indicator(np.not_equal),
    "not": _indicator(np.logical_not),
    "and": _indicator(np.logical_and),
    "or": _indicator(np.logical_or),
    "if_else_zero": lambda condition, x: np.where(condition != 0, x, 0.0),
}


def _symbolic(code: int) -> Callable[..., ca.MX]:
    def rule(*operands: Any) -> ca.MX:
        vectors = [ca.MX(ca.DM(v.tolist()) if isinstance(v, np.ndarray) else v) for v in operands]
        if len(vectors) == 1:
            return ca.MX.unary(code, *vectors)
        size = max(vector.numel() for vector in vectors)
        return ca.MX.binary(code, *(ca.repmat(v, size // v.numel(), 1) for v in vectors))

    return rule


#: Rules for vectors of MX.
MX: Rules = {name: _symbolic(code) for code, name in _NAMES.items()}


def _scalar(code: int) -> Callable[..., ca.SX]:
    return lambda *v: (ca.SX.unary if len(v) == 1 else ca.SX.binary)(code, *map(ca.SX, v))


#: Rules that rebuild the formula itself, to get at a part of it.
SX: Rules = {name: _scalar(code) for code, name in _NAMES.items()}


class Instruction(NamedTuple):
    """One operation. Its operands are the numbers of earlier slots."""

    slot: int
    operation: str
    operands: tuple[int, ...]


class Tape:
    """Scalar formulas as a list of operations. The first slots hold the inputs."""

    def __init__(
        self, steps: list[Instruction], constants: dict[int, Any], results: list[int]
    ) -> None:
        known, self.results = dict(constants), results
        self.steps: list[Instruction] = []
        with np.errstate(all="ignore"):
            for step in steps:
                if all(j in known for j in step.operands):
                    known[step.slot] = NUMPY[step.operation](*(known[j] for j in step.operands))
                else:
                    self.steps.append(step)
        last_use = {j: step.slot for step in self.steps for j in step.operands}
        last_use.update(dict.fromkeys(results, -1))
        self.constants = {j: value for j, value in known.items() if j in last_use}
        # On a long grid, an array that is kept after its last use is what fills the memory.
        self._plan = [
            (slot, name, own[0], (*own, None)[1], {j for j in own if last_use[j] == slot})
            for slot, name, own in self.steps
        ]

    @classmethod
    def of(cls, symbols: Sequence[ca.SX], outputs: Sequence[ca.SX]) -> Tape:
        """Record how the outputs follow from the symbols."""
        function = ca.Function("tape", list(symbols), list(outputs))
        zero = len(symbols) + function.n_instructions()  # A structural zero has no instruction.
        steps, constants, results = [], {zero: 0.0}, [zero] * len(outputs)
        slots: dict[int, int] = {}
        for k in range(function.n_instructions()):
            operation, slot = _NAMES[function.instruction_id(k)], len(symbols) + k
            sources, targets = function.instruction_input(k), function.instruction_output(k)
            if operation == "output":
                results[targets[0]] = slots[sources[0]]
                continue
            if operation == "input":
                slot = sources[0]
            elif operation == "const":
                constants[slot] = function.instruction_constant(k)
            else:
                steps.append(Instruction(slot, operation, tuple(slots[j] for j in sources)))
            slots[targets[0]] = slot
        return cls(steps, constants, results)

    def fixed(self, first: int, values: Sequence[Any]) -> Tape:
        """Return the tape with the inputs from `first` on fixed, and the work on them done."""
        known = self.constants | dict(enumerate(values, first))
        return Tape(self.steps, known, self.results) if values else self

    def only(self, slots: Sequence[int]) -> Tape:
        """Return the tape that yields these slots, without the steps that they do not need."""
        needed, steps = set(slots), []
        for step in reversed(self.steps):
            if step.slot in needed:
                needed.update(step.operands)
                steps.append(step)
        return Tape(steps[::-1], self.constants, list(slots))

    @cached_property
    def sources(self) -> dict[int, set[int]]:
        """The inputs that each slot depends on."""
        found: dict[int, set[int]] = {}
        for step in self.steps:
            operands = (j for j in step.operands if j not in self.constants)
            found[step.slot] = set().union(*(found.get(j, {j}) for j in operands))
        return found

    @cached_property
    def switches(self) -> dict[int, set[int]]:
        """The slots of the step functions, each with the inputs that it depends on."""
        return {s.slot: self.sources[s.slot] for s in self.steps if s.operation in _STEPS}

    @cached_property
    def divisors(self) -> dict[int, set[int]]:
        """The slots that something is divided by, each with the inputs that it depends on."""
        slots = [s.operands[-1] for s in self.steps if s.operation in ("div", "inv")]
        for step in self.steps:
            if "pow" in step.operation and np.any(self.constants.get(step.operands[1], 0) < 0):
                slots.append(step.operands[0])
        return {j: self.sources.get(j, {j}) for j in slots if j not in self.constants}

    def run(
        self, inputs: Sequence[Any], rules: Rules = NUMPY, slots: Sequence[int] | None = None
    ) -> list[Any]:
        """Return the outputs, or other slots. One that does not vary may be a single number."""
        values = self.constants | dict(enumerate(inputs))
        frees = slots is None
        with np.errstate(all="ignore"):
            for slot, operation, first, second, spent in self._plan:
                if second is None:
                    values[slot] = rules[operation](values[first])
                else:
                    values[slot] = rules[operation](values[first], values[second])
                if spent and frees:
                    for j in spent:
                        del values[j]
        return [values[j] for j in (self.results if slots is None else slots)]

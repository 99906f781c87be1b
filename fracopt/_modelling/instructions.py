"""One walk over CasADi's instructions, which serves NumPy, Pyomo and printing."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy import special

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


@dataclass(frozen=True)
class Step:
    """One operation. Its operands are the numbers of earlier slots."""

    slot: int
    operation: str
    operands: tuple[int, ...]


class Tape:
    """Scalar expressions as a list of operations, with the work on fixed inputs done once.

    Parameters
    ----------
    symbols, outputs
        The inputs that each run takes, and what it returns.
    fixed
        Further symbols, each with the array that it always holds.
    """

    def __init__(
        self,
        symbols: Sequence[ca.SX],
        outputs: Sequence[ca.SX],
        fixed: Sequence[tuple[ca.SX, Any]] = (),
    ) -> None:
        inputs = [*symbols, *(symbol for symbol, _ in fixed)]
        function = ca.Function("tape", inputs, [ca.densify(output) for output in outputs])
        known: dict[int, Any] = {len(symbols) + k: value for k, (_, value) in enumerate(fixed)}
        self.steps: list[Step] = []
        self.results = [0] * len(outputs)
        slots: dict[int, int] = {}
        for k in range(function.n_instructions()):
            operation = _NAMES[function.instruction_id(k)]
            sources, targets = function.instruction_input(k), function.instruction_output(k)
            if operation == "output":
                self.results[targets[0]] = slots[sources[0]]
                continue
            slot = len(inputs) + k
            if operation == "input":
                slot = sources[0]
            elif operation == "const":
                known[slot] = function.instruction_constant(k)
            else:
                operands = tuple(slots[source] for source in sources)
                if all(operand in known for operand in operands):
                    with np.errstate(all="ignore"):
                        known[slot] = NUMPY[operation](*(known[j] for j in operands))
                else:
                    self.steps.append(Step(slot, operation, operands))
            slots[targets[0]] = slot
        self._last_use = {j: step.slot for step in self.steps for j in step.operands}
        self._last_use.update(dict.fromkeys(self.results, -1))
        self.constants = {j: value for j, value in known.items() if j in self._last_use}

    @cached_property
    def switches(self) -> dict[int, set[int]]:
        """The slots of the step functions, each with the inputs that it depends on."""
        sources: dict[int, set[int]] = {}
        for step in self.steps:
            operands = (j for j in step.operands if j not in self.constants)
            sources[step.slot] = set().union(*(sources.get(j, {j}) for j in operands))
        return {step.slot: sources[step.slot] for step in self.steps if step.operation in _STEPS}

    def run(
        self, inputs: Sequence[Any], rules: Rules = NUMPY, slots: Sequence[int] | None = None
    ) -> list[Any]:
        """Return the outputs, or other slots. One that does not vary may be a single number."""
        values = {**self.constants, **dict(enumerate(inputs))}
        with np.errstate(all="ignore"):
            for step in self.steps:
                values[step.slot] = rules[step.operation](*(values[j] for j in step.operands))
                for j in step.operands if slots is None else ():
                    if self._last_use[j] == step.slot:
                        values.pop(j, None)
        return [values[j] for j in (self.results if slots is None else slots)]

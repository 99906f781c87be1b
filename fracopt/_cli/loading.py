"""Reads a MODEL argument: a catalogue name, or a Python file that defines build()."""

from __future__ import annotations

import ast
import inspect
import math
import sys
import traceback
import types
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from .. import models
from .._errors import ModelError, suggestion
from .._fitting.reading.decoding import marked_encoding
from .._modelling.problem import Problem
from .._studies.trial import describe_error

_LARGEST_FILE = 20_000_000


def parse_assignments(items: Sequence[str], flag: str) -> dict[str, Any]:
    """Read NAME=VALUE pairs. A value is a Python literal if it reads as one, otherwise text."""
    parsed = {}
    for item in items:
        name, equals, text = (part.strip() for part in item.partition("="))
        if not (name and equals and text):
            raise ModelError(f"{flag} takes NAME=VALUE, such as alpha=0.8; got {item!r}.")
        try:
            parsed[name] = ast.literal_eval(text)
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
            parsed[name] = {"true": True, "false": False}.get(text.lower(), text)
    return parsed


def load_problem(model: str, assignments: Sequence[str]) -> Problem:
    """Return the problem that the model builds with these --set values."""
    path = Path(model)
    is_file = path.suffix.lower() == ".py" or len(path.parts) > 1 or path.is_file()
    build = _read_builder(path) if is_file else models.builder(model)
    parameters = parse_assignments(assignments, "--set")
    _check_parameters(model, build, parameters)
    problem = _guarded(path, lambda: build(**parameters))
    if not isinstance(problem, Problem):
        raise ModelError(f"{model}: build() must return a fracopt Problem, got {problem!r:.60}.")
    return problem


def _read_builder(path: Path) -> Callable[..., Any]:
    if not path.is_file():
        raise ModelError(f"there is no model file {str(path)!r}.")
    if path.stat().st_size > _LARGEST_FILE:
        raise ModelError(f"{path} is larger than {_LARGEST_FILE // 10**6} MB, so it is no model.")
    content = path.read_bytes()
    module = types.ModuleType("fracopt_user_model")
    module.__file__, sys.modules[module.__name__] = str(path), module
    sys.path.insert(0, str(path.resolve().parent))  # As Python does for a script.

    def run() -> None:
        encoding = marked_encoding(content)
        source = content.decode(encoding) if encoding else content
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))

    _guarded(path, run)
    build = getattr(module, "build", None)
    if not callable(build):
        raise ModelError(f"{path} must define a function build(**parameters) -> Problem.")
    return build


def _guarded(path: Path, action: Callable[[], Any]) -> Any:
    """Turn any fault in the user's code into one line that says where it is."""
    try:
        return action()
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f", line {lines[-1]}" if lines else ""
        raise ModelError(f"{path}{where}: {describe_error(error)}") from None


def _check_parameters(model: str, build: Callable[..., Any], given: dict[str, Any]) -> None:
    declared = inspect.signature(build).parameters
    takes_any = any(p.kind is p.VAR_KEYWORD for p in declared.values())
    for name, value in given.items():
        if name not in declared:
            if takes_any:
                continue
            raise ModelError(
                f"--set {name}: {model} has no such parameter. It has "
                f"{', '.join(declared) or 'none'}.{suggestion(name, declared)}"
            )
        is_number = type(value) is int or (type(value) is float and math.isfinite(value))
        if type(declared[name].default) in (int, float) and not is_number and value is not None:
            raise ModelError(f"--set {name} takes a finite number such as 0.8, got {value!r}.")

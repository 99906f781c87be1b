"""The entry point: what is printed where, and the exit status."""

from __future__ import annotations

import contextlib
import io
import json
import math
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .._errors import AccuracyWarning, FracoptError, SolveError
from .._solvers.silence import output_to
from .commands import run
from .parser import make_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Return 0 if solved, 1 if not solved, 2 for bad input and 130 for Ctrl-C."""
    argv = list(sys.argv[1:] if argv is None else argv)
    as_json = "--json" in argv
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # Not every console can show Greek.
    os.environ.setdefault("MPLBACKEND", "Agg")
    try:
        arguments = make_parser().parse_args(argv or ["--help"])
        # What a model file or a solver prints must stay out of the JSON.
        aside = output_to(2, sys.stderr) if as_json else contextlib.nullcontext()
        with aside, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            report = run(arguments)
    except SolveError as error:
        return _fail(error, error.solution.status if error.solution else "failed", 1, as_json)
    except (FracoptError, OSError) as error:
        return _fail(error, "bad_input", 2, as_json)
    except KeyboardInterrupt:
        return _fail("interrupted", "interrupted", 130, as_json)
    notes = [str(warning.message) for warning in caught]
    for note in notes:
        print(f"fracopt: warning: {note}", file=sys.stderr)
    data = report.data | {"warnings": notes} if isinstance(report.data, dict) else report.data
    with contextlib.suppress(BrokenPipeError):
        print(
            json.dumps(_plain(data), indent=2) if as_json else report.text or report.result,
            flush=True,
        )
    return 0 if report.solved else 1


def _fail(error: object, status: str, code: int, as_json: bool) -> int:
    print(f"fracopt: {error}", file=sys.stderr)
    if as_json:
        print(json.dumps({"status": status, "message": str(error)}, indent=2))
    return code


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

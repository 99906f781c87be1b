"""Reads a saved result. A pickled one is the same bytes."""

from __future__ import annotations

import copyreg
from pathlib import Path
from typing import Any

from .._errors import ModelError
from .archive import unpack
from .estimates import Estimates
from .files import PathLike
from .fitted import FreshFit, StoredFit
from .looped import FreshLoop, StoredLoop
from .record import Record
from .solution import Solution, packed
from .stored import StoredSolution, stored_answer


def load(path: PathLike) -> Solution:
    """Read what `Solution.save` wrote. No code in the file is ever run.

    The result gives every unknown and multiplier by name, at any time. It plots, and serves as
    `guess=` and as the inputs of `simulate`.

    Raises
    ------
    ModelError
        If the file is damaged, is not fracopt's, or comes from a later version.
    """
    with Path(path).open("rb") as file:
        start = file.read(2)
        return from_bytes(start + file.read() if start == b"PK" else start, str(path))


def from_bytes(content: bytes, name: str = "the pickle") -> Solution:
    try:
        return _result_of(unpack(content, name))
    except ModelError:
        raise
    except Exception as error:  # zipfile, zlib, NumPy and json each fail in their own way.
        raise ModelError(
            f"{name} is damaged or cut short ({type(error).__name__}: {error}). Save it again."
        ) from None


def _result_of(record: Record) -> Solution:
    answer = stored_answer(record)
    fields = answer.objective, answer.status, answer.error_estimate, answer.stats, answer
    if "loop" in record:
        return StoredLoop(*fields, record, record["loop"])
    if "fit" not in record:
        return StoredSolution(*fields, record)
    first = {key: value for key, value in record.items() if key != "fit"}
    experiments = list(map(_result_of, record.get("experiments", [first])))
    return StoredFit(*fields, record, Estimates(**record["fit"]), experiments)


def _reduced(solution: Solution) -> tuple[Any, ...]:
    return from_bytes, (packed(solution),)


for _kind in (Solution, StoredSolution, FreshFit, StoredFit, FreshLoop, StoredLoop):
    copyreg.pickle(_kind, _reduced)

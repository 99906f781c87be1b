"""A controller's memory as a file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import ModelError
from .._modelling.statement import Statement
from .._results.archive import CONTROLLER, pack, unpack
from .._results.files import PathLike, replacing
from .present import Present

#: For each control and variable: the times at which a plan changes it, and its values.
Moves = Mapping[str, Sequence[np.ndarray]]


@dataclass(frozen=True, eq=False)
class Saved:
    settings: Mapping[str, Any]
    present: Present
    moves: Moves
    status: str | None
    fineness: Sequence[Any]


def _text(written: Statement) -> list[str]:
    """The problem as it prints, but for the parameters' values, which the file has."""
    return [
        line.strip() for line in str(written).splitlines() if not line[12:].startswith("parameter ")
    ]


def write_saved(path: PathLike, written: Statement, saved: Saved) -> None:
    record = vars(saved) | {"present": vars(saved.present), "problem": _text(written)}
    with replacing(path) as draft:
        draft.write_bytes(pack(record, CONTROLLER))


def read_saved(path: PathLike, written: Statement) -> Saved:
    content = Path(path).read_bytes()
    try:
        record = unpack(content, str(path), CONTROLLER)
        old = record.pop("problem")
        saved = Saved(present=Present(**record.pop("present")), **record)
    except ModelError:
        raise
    except Exception as error:  # zipfile, NumPy and json each fail in their own way.
        raise ModelError(
            f"{path} is damaged or cut short ({type(error).__name__}: {error})."
        ) from None
    new = _text(written)
    for line in [own for own in old if own not in new] + [own for own in new if own not in old]:
        raise ModelError(f"{path} was saved for another problem. Only one of the two has {line!r}.")
    return saved

"""From a column of cells to numbers, times or text."""

from __future__ import annotations

import datetime
import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import ModelError, warn
from .numbers import Cells, Marks, number
from .stamps import Calendar
from .words import BASE_UNIT, CENSORED, DURATION, PREFIXES, QUANTITY, STAMP, Typed

# What is left of a number that was meant, such as "$12" or "1 20".
_NEARLY_A_NUMBER = re.compile(r"[<>~$€£(']?\s*[-+]?\d[\d.,\s']*\s*[%$€£)]?")
_PLAIN = re.compile(r"[-+.\deE\n]*", re.ASCII)
_PREFIXED = re.compile(rf"([{''.join(PREFIXES)}]?)({BASE_UNIT})")
_SECONDS = {"sec": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}


def written_numbers(cells: Cells) -> Cells:
    """Return the texts of a column without their units. Typed cells have no marks to judge."""
    texts = {line: cell for line, cell in cells.items() if not isinstance(cell, Typed)}
    if _PLAIN.fullmatch("\n".join(texts.values()).replace(",", "")):
        return texts
    return {k: found[1] if (found := QUANTITY.fullmatch(c)) else c for k, c in texts.items()}


@dataclass(frozen=True)
class Converter:
    """The `sentinels` are the numbers that mean no value."""

    marks: Marks
    calendar: Calendar
    sentinels: list[float]

    def column(self, name: Any, cells: Cells, texts: Cells) -> tuple[pd.Series, str]:
        """Return the values by their line, and the unit in the cells, if they have one."""
        kinds = Counter(map(_kind, list(cells.values())[:: 1 + len(cells) // 1000]))
        if 2 * kinds["stamp"] > kinds.total():
            return self.calendar.stamps(name, cells), ""
        if kinds["duration"] and all(_kind(cell) == "duration" for cell in cells.values()):
            own = {k: getattr(c, "value", None) or _with_point(c) for k, c in cells.items()}
            return pd.to_timedelta(pd.Series(own, dtype=object)), ""
        values = self._numbers(cells, texts)
        words = {line: cell for line, cell in cells.items() if values[line] is None}
        censored = {line: cell for line, cell in words.items() if CENSORED.fullmatch(cell)}
        is_meant = sum(bool(_NEARLY_A_NUMBER.fullmatch(cell)) for cell in words.values())
        if 2 * (len(words) - len(censored) - is_meant) > len(cells):
            return pd.Series({line: str(cell) for line, cell in cells.items()}), ""
        for line in (line for line in words if line not in censored):
            raise ModelError(
                f"column {name!r} holds numbers, but line {line} has {cells[line]!r}. Give "
                "decimal= or thousands= if it is one, missing= if it means no value, header= if it "
                "is a name, or skipfooter= if it follows the table."
            )
        if censored:
            listed = ", ".join(map(repr, dict.fromkeys(censored.values())))
            warn(
                f"column {name!r} has {listed:.80}, from line {min(censored)} on. Each only gives "
                "a limit, and was read as NaN, which may bias a fit. Give missing= to confirm that."
            )
        found = pd.Series(np.array(list(values.values()), dtype=float), list(values))
        units = {k: cells[k][len(t) :].strip() for k, t in texts.items() if t != cells[k]}
        return _in_one_unit(name, found.mask(found.isin(self.sentinels)), units)

    def _numbers(self, cells: Cells, texts: Cells) -> dict[int, float | None]:
        decimal = self.marks.decimal(texts)
        if (
            decimal == "."
            and len(texts) == len(cells)
            and _PLAIN.fullmatch("\n".join(texts.values()))
        ):
            try:
                return dict(zip(texts, map(float, texts.values())))
            except ValueError:
                pass
        return {
            line: number(texts[line], decimal) if line in texts else _typed_number(cell)
            for line, cell in cells.items()
        }


def _typed_number(cell: Any) -> float | None:
    return float(cell.value) if isinstance(cell.value, int | float) else None


def _with_point(duration: str) -> str:
    return re.sub(r"(?<=:\d\d),", ".", str(duration))


def _kind(cell: str) -> str:
    value = getattr(cell, "value", None)
    if isinstance(value, datetime.date) or (value is None and STAMP.fullmatch(cell)):
        return "stamp"
    is_duration = isinstance(value, datetime.timedelta) or DURATION.fullmatch(cell)
    return "duration" if is_duration else "other"


def _in_one_unit(name: Any, values: pd.Series, units: dict[int, str]) -> tuple[pd.Series, str]:
    """Cells such as "500 ms" and "2 s" come in the commonest of their units."""
    counts = Counter(units.values())
    if len(counts) < 2:
        return values, next(iter(counts), "")
    (usual, _), sizes = counts.most_common(1)[0], {unit: _size_of(unit) for unit in counts}
    for line, unit in units.items():
        if sizes[unit][0] != sizes[usual][0]:
            raise ModelError(
                f"column {name!r} is in {usual!r}, but line {line} is in {unit!r}. Mend it, or "
                "give "
                "that cell in missing=."
            )
    factors = pd.Series({line: sizes[unit][1] / sizes[usual][1] for line, unit in units.items()})
    return values * factors.reindex(values.index, fill_value=1.0), usual


def _size_of(unit: str) -> tuple[str, float]:
    if unit in _SECONDS:
        return "s", _SECONDS[unit]
    found = _PREFIXED.fullmatch(unit)
    return (found[2], 10.0 ** PREFIXES.get(found[1], 0)) if found else (unit, 1.0)

"""From a column of text to numbers, time stamps or text."""

from __future__ import annotations

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import ModelError
from .cells import NUMBER

_GROUPED = r"[-+]?[1-9]\d{{0,2}}({0}\d{{3}})+"
_MONTH = "(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec|[A-Z]{3})"
_STAMP = r"\d{1,4}([-/.]\d\d?[-/.]|[-/. ]" + _MONTH + r"[-/. ])\d{1,4}([ T]+\d\d?:\d\d.*)?"
_DURATION = r"(\d+ ?d(ays?)?,? )?\d+:\d{2}:\d{2}([.,]\d+)?"
# What is left of a number that was meant, such as "12 V", "<0.5" or "1 200".
_NEARLY_A_NUMBER = r"[<>~$€£(']?\s*[-+]?\d[\d.,\s']*\s*[%$€£)]?"


def marks(cells: pd.DataFrame, sep: str) -> tuple[str, str | None]:
    """Return the file's marks of decimals and of thousands, or raise ModelError if in doubt."""
    numbers = pd.concat([own[own.str.contains(",", regex=False)] for _, own in cells.items()])
    commas = numbers[numbers.str.fullmatch(NUMBER.pattern, case=False)]
    for decimal, thousands in (".,", ",."):
        both = _GROUPED.format(re.escape(thousands)) + re.escape(decimal) + r"\d+"
        if commas.str.fullmatch(both).any():
            return decimal, thousands
    if commas.size and sep != ";" and commas.str.fullmatch(_GROUPED.format(",")).all():
        raise ModelError(
            f"in {commas.iloc[0]!r} on line {commas.index[0]}, the comma may mark decimals or "
            "thousands. Give decimal=',' or thousands=','."
        )
    return "," if commas.size else ".", None


def converted(cells: pd.Series, decimal: str, thousands: str | None, dayfirst: bool | None) -> Any:
    """Return the column's values. `cells` has those that are present, by their line."""
    if cells.empty:
        return cells.astype(float)
    text = cells.str.replace("\u2212", "-").str.replace("[\u00a0\u202f]", " ", regex=True)
    if thousands:
        grouped = text.str.match(_GROUPED.format(re.escape(thousands)) + r"(\D|$)")
        text = text.mask(grouped, text.str.replace(thousands, "", regex=False))
    mark = re.escape(decimal)
    is_number = text.str.fullmatch(
        rf"[-+]?(([0-9]+{mark}?[0-9]*|{mark}[0-9]+)([ed][-+]?[0-9]+)?|inf)", case=False
    )
    if is_number.all():
        plain = text.str.replace(decimal, ".").str.lower().str.replace("d", "e")
        return pd.Series(np.array(plain.tolist(), dtype=float), cells.index)
    if cells.str.fullmatch(_STAMP).mean() > 0.5:
        return _stamps(cells, dayfirst)
    if cells.str.fullmatch(_DURATION).all():
        return pd.to_timedelta(cells.str.replace(r"(?<=:\d\d),", ".", regex=True))
    if (is_number | text.str.fullmatch(_NEARLY_A_NUMBER)).mean() >= 0.5:
        line = (~is_number).idxmax()
        raise ModelError(
            f"column {cells.name!r} holds numbers, but line {line} has {cells[line]!r}. Give "
            "decimal= or thousands= if it is one, missing= if it means no value, header= if it "
            "is a name, or skipfooter= if it follows the table."
        )
    return cells


def _stamps(cells: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Read every stamp with the day on the same side, and refuse if both sides make sense."""
    text = cells.str.replace(r"(?<=:\d\d),", ".", regex=True)
    fields = text.str.extract(r"^(\d{1,2})[-/.](\d{1,2})[-/.]").astype(float)
    first, second = fields[0], fields[1]
    sides = [side for side, month in ((True, second), (False, first)) if not (month > 12).any()]
    if dayfirst is None and len(sides) == 2 and (abs(first - second) > 0).any():
        raise ModelError(
            f"in column {cells.name!r}, {cells.iloc[0]!r} may have the day or the month first. "
            "Give dayfirst=True or False."
        )
    if not sides or dayfirst not in (None, *sides):
        raise ModelError(f"in column {cells.name!r}, a month would be above 12. Check dayfirst=.")
    is_day_first = bool(first.notna().any() and (sides[0] if dayfirst is None else dayfirst))
    has_zones = bool(text.str.contains(r":\d\d(?:\.\d+)? ?(?:Z|[-+]\d\d:?\d\d)$").all())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options = {"format": "mixed", "errors": "coerce", "utc": has_zones}
        stamps = pd.to_datetime(text, dayfirst=is_day_first, **options)
    for line in stamps.index[stamps.isna()]:
        raise ModelError(
            f"column {cells.name!r} holds time stamps, but line {line} has {cells[line]!r}. Give "
            "missing= if it means no value, or skipfooter= if it follows the table."
        )
    return stamps

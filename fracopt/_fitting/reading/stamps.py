"""Dates and times, with the day, the year and the clock's changes on the right side."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..._errors import ModelError, warn
from .numbers import Cells
from .words import STAMP, Typed

_DATE = re.compile(r"(\d\d?)([-/.])(\d\d?)[-/.](\d{4}|\d\d)\b,?(.*)")
_OFFSET = re.compile(r":\d\d(\.\d+)? ?([AP]M ?)?(Z|[-+]\d\d(:?\d\d)?)$")
# The hours of the zones whose letters have one meaning.
_ZONES = {"UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
_ZONES |= {"MEZ": 1, "MESZ": 2, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
#: Where the year, the month and the day stand, for the arguments that choose each order.
_ORDERS = {"dayfirst=True": (2, 1, 0), "dayfirst=False": (2, 0, 1), "yearfirst=True": (0, 1, 2)}
# Two-digit years below this one are in this century.
_PIVOT = 69
_HOUR, _SUNDAY, _MONTHS_OF_CHANGE, _LATEST_CHANGE = pd.Timedelta(hours=1), 6, (3, 4, 9, 10, 11), 4


@dataclass(frozen=True)
class Calendar:
    """The user's choices."""

    dayfirst: bool | None
    yearfirst: bool | None
    timezone: str | None

    def stamps(self, name: Any, cells: Cells) -> pd.Series:
        """Return a column's stamps by their line."""
        texts = {line: _with_offset(cell) for line, cell in cells.items()}
        dates = {line: found for line, text in texts.items() if (found := _DATE.match(text))}
        if dates:
            order = self._order(name, list(dates.values()))
            texts |= {line: _in_iso(found, order) for line, found in dates.items()}
        zoned = {line for line, text in texts.items() if _OFFSET.search(text)}
        with warnings.catch_warnings(action="ignore"):
            options = {"format": "mixed", "errors": "coerce", "utc": bool(zoned)}
            stamps = pd.to_datetime(pd.Series(texts, dtype=object), **options)
        for line in (line for line in stamps.index[stamps.isna()]):
            raise ModelError(
                f"column {name!r} holds time stamps, but line {line} has {cells[line]!r}. Give "
                "missing= if it means no value, or skipfooter= if it follows the table."
            )
        for line in (line for line in texts if zoned and line not in zoned):
            raise ModelError(f"in column {name!r}, line {line} has no time zone, and others have.")
        if zoned:
            return stamps
        if self.timezone is None:
            _warn_of_clock_change(name, stamps)
            return stamps
        try:
            return stamps.dt.tz_localize(self.timezone, ambiguous="infer")
        except Exception as error:  # Its class depends on the version of pandas.
            raise ModelError(f"column {name!r} in timezone={self.timezone!r}: {error}") from None

    def _order(self, name: Any, dates: list[re.Match[str]]) -> tuple[int, ...]:
        """Read every date in the same order, and refuse if two make sense."""
        fields = list(dict.fromkeys((int(own[1]), int(own[3]), int(own[4])) for own in dates))
        is_short = all(len(own[1]) == len(own[4]) == 2 for own in dates)
        allowed = {
            "dayfirst=True": self.dayfirst is not False and not self.yearfirst,
            "dayfirst=False": not self.dayfirst and not self.yearfirst,
            "yearfirst=True": is_short
            and (self.yearfirst or {self.dayfirst, self.yearfirst} == {None}),
        }
        readings = {
            key: [tuple(own[k] for k in order) for own in fields]
            for key, order in _ORDERS.items()
            if allowed[key]
            and all(0 < own[order[1]] <= 12 and 0 < own[order[2]] <= 31 for own in fields)
        }
        if not readings:
            raise ModelError(
                f"in column {name!r}, a month would be above 12. Check dayfirst= and yearfirst=."
            )
        text = f"in column {name!r}, {dates[0][0]!r} may be read in several ways. Give "
        text += " or ".join(readings) + "."
        if "yearfirst=True" in readings and len(readings) > 1:
            # Only dashes commonly follow a short year. A shorter span is the other sign of it.
            spans = {key: _days_between(own) for key, own in readings.items()}
            span, is_dashed = spans.pop("yearfirst=True"), dates[0][2] == "-"
            if is_dashed and span < min(spans.values()):
                raise ModelError(text)
            del readings["yearfirst=True"]
            if (
                len(set(map(tuple, readings.values()))) == 1
                and span < min(spans.values()) + is_dashed
            ):
                warn(f"{text} The year was taken to be last.")
        if len(set(map(tuple, readings.values()))) > 1:
            raise ModelError(text)
        return _ORDERS[next(iter(readings))]


def _days_between(dates: list[tuple[int, ...]]) -> int:
    days = [372 * year + 31 * month + day for year, month, day in dates]
    return max(days) - min(days)


def _with_offset(cell: str) -> str:
    """The text with a decimal point, and with hours for a zone's letters. Any other text goes."""
    if isinstance(cell, Typed):
        return cell.value.isoformat() if hasattr(cell.value, "year") else ""
    text = re.sub(r"(?<=:\d\d),(?=\d)", ".", cell) if STAMP.fullmatch(cell) else ""
    stamp, _, zone = text.rpartition(" ")
    if ":" in stamp and re.fullmatch("[A-Z]{3,5}", zone):
        return f"{stamp}{_ZONES[zone]:+03}:00" if zone in _ZONES else ""
    return text


def _in_iso(date: re.Match[str], order: tuple[int, ...]) -> str:
    year, month, day = (int(date.group(1, 3, 4)[k]) for k in order)
    year += 0 if year > 99 else 2000 if year < _PIVOT else 1900
    return f"{year}-{month:02}-{day:02}{date[5]}"


def _warn_of_clock_change(name: Any, stamps: pd.Series) -> None:
    """Local time skips or repeats an hour, early on a Sunday in spring and in autumn."""
    steps, when = stamps.diff(), stamps.dt
    usual = steps.median()
    if not pd.Timedelta(0) < usual <= _HOUR:
        return
    is_change = ((steps - usual).abs() - _HOUR).abs() < min(usual, _HOUR / 30)
    is_change &= (when.day_of_week == _SUNDAY) & when.month.isin(_MONTHS_OF_CHANGE)
    for line in stamps.index[is_change & (when.hour <= _LATEST_CHANGE)][:1]:
        warn(
            f"in column {name!r}, the time moves by an hour at line {line}. If the clocks changed, "
            "give a timezone= such as 'Europe/Berlin'. If that hour is real, give timezone='UTC'."
        )

"""Which of the lines above a table's data has its names, and which its units."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass
from typing import Any

from ..._errors import ModelError, warn
from .cells import Line, trimmed
from .words import UNIT

_RULE = re.compile(r"[-=_*+|\s]*[-=_*]{3}[-=_*+|\s]*")
_NO_UNIT = re.compile(r"-*|1|#|[\[(].*[\])]|a\.u\.")
_TIME = re.compile(r"(t|(.*[ _.])?(time|date|zeit)(stamp)?)([ _/]*[\[(/].*)?", re.IGNORECASE)
_TIME_UNIT = re.compile(
    r"[\[(]?([nuµμm]?s|h|hr|d|(sec|second|min|minute|hour|day|week|year)s?)[\])]?", re.IGNORECASE
)
# A row is one of units if this share of its cells are.
_MOSTLY = 0.7
# Below the names and the units, there may be this many rows of comments.
_MOST_COMMENTS = 3


@dataclass(frozen=True)
class Heading:
    """`width` is the usual count of cells in a row of data, of which `used` hold anything."""

    sep: str
    width: int
    used: int

    def read(self, above: list[Line], header: Any) -> tuple[list[Any], list[str]]:
        """Return the names and the units. With a number for `header`, `above` starts there."""
        above = [row for row in above if not _RULE.fullmatch(row.text)]
        numbers: list[Any] = list(range(min(self.width, max(self.used, self.width - 1))))
        if header is None or not above:
            return numbers, []
        first, *below = above if isinstance(header, int) else above[self._line_of_names(above) :]
        names, least = self._names(first), min(self.used, self.width)
        if header == "infer" and len(names) > 1 and len(set(names)) == 1:
            raise ModelError(
                f"line {first.line} has only {names[0]!r}. Give missing= if that means no value, "
                "or header= with the line of the names."
            )
        if least <= len(names) <= self.width or (header != "infer" and len(names) > self.width):
            return distinct(names), self._names(below[0]) if below else []
        if header == "infer" and first.text.startswith(("#", "%")):
            return numbers, []
        raise ModelError(
            f"line {first.line} has {len(names)} names, but the rows below have {self.width} "
            "cells. Give header= with the line of the names, or None if there are none. If commas "
            "are decimal marks, give sep=';'."
        )

    def _line_of_names(self, above: list[Line]) -> int:
        """The line over the units, or else the last one. It counts from the end."""
        rows = [self._names(row) for row in above[-_MOST_COMMENTS - 2 :]]
        is_full = [self.used <= len(row) <= self.width for row in rows]
        for k in range(-2, -len(rows) - 1, -1):
            is_closed = above[-1].line - above[k].line == -1 - k or k == -2
            is_best = k == -2 or not _has_time(rows[-1]) or _has_time(rows[k])
            if is_full[k] and is_closed and is_best and _are_units(rows[k], rows[k + 1]):
                return k
        if len(rows) < 2 or not is_full[-2] or _has_time(rows[-1]):
            return -1
        if not is_full[-1] or (rows[-1][0] == "" and rows[-2][0]):
            return -3 if len(rows) > 2 and is_full[-3] and _has_time(rows[-3]) else -2
        k = next(
            (k for k in range(-2, -len(rows) - 1, -1) if is_full[k] and _has_time(rows[k])), -1
        )
        if all(rows[-2]) and above[-1].line == above[-2].line + 1:
            other = above[-2 if k == -1 else -1].line
            warn(
                f"the names were taken from line {above[k].line}, and the data begin below line "
                f"{above[-1].line}. Give header={above[k].line} if that is right, or header={other}"
                " if the names are there. If a line of those is data, give its words in missing=."
            )
        return k

    def _names(self, row: Line) -> list[str]:
        """A header may start with a comment mark or a tag, and have blanks inside its names."""
        cells = [str(cell) for cell in trimmed(row.cells)]
        if self.sep == " " and len(cells) != self.width:
            wide = re.split(r"\s{2,}|\t", row.text.strip())
            is_tagged = len(cells) == self.width + 1 and cells[0].endswith((":", "#", "%"))
            return cells[1:] if is_tagged else wide if len(wide) == self.width else cells
        if len(cells) == 1 and len(wide := re.split(r"\s{2,}", cells[0])) == self.width:
            return wide  # Autolab and ZView align the names with blanks, and the data with commas.
        return [cells[0].removeprefix("#").strip(), *cells[1:]]


def _has_time(names: list[str]) -> bool:
    return any(map(_TIME.fullmatch, names))


def _are_units(names: list[str], cells: list[str]) -> bool:
    """A unit of time under a column of time vouches for the others, which may be any words."""
    for name, cell in zip(names, cells):
        is_timed = _TIME.fullmatch(name) or _TIME_UNIT.fullmatch(name)
        if is_timed and _TIME_UNIT.fullmatch(cell):
            return True
    known = [bool(UNIT.fullmatch(cell) or _NO_UNIT.fullmatch(cell)) for cell in cells]
    return sum(known) >= _MOSTLY * len(cells)


def distinct(names: list[str]) -> list[str]:
    """Name blank and repeated columns as pandas does."""
    found: list[str] = []
    for k, name in enumerate(names):
        stem = name or f"Unnamed: {k}"
        copies = (f"{stem}.{n}" for n in itertools.count(1))
        found.append(
            stem if stem not in found else next(c for c in copies if c not in found + names)
        )
    return found

"""Finds the table among a file's rows, where nothing says what wrote them."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from ..._errors import ModelError, warn
from .cells import TAIL, Line, trimmed
from .heading import Heading
from .words import NUMBER, QUANTITY, is_value, stands_for_a_value

# Fewer rows of numbers than this, above the header, are an instrument's settings.
_ROWS_OF_A_TABLE = 3


@dataclass(frozen=True)
class TextTable:
    """Each row has a cell for each name."""

    names: list[Any]
    units: list[str]
    rows: list[Line]


class _Body:
    """What the last rows show: their width, and the columns that hold values."""

    def __init__(self, rows: list[Line], missing: Collection[str]) -> None:
        tail = [row.cells for row in rows[-TAIL:] if any(map(is_value, row.cells))][-TAIL // 4 :]
        if not tail:
            raise ModelError("it has no rows of numbers. If it should, give sep=.")
        self.width, self.missing = Counter(map(len, reversed(tail))).most_common(1)[0][0], missing
        columns = list(zip(*(cells for cells in tail if len(cells) == self.width)))
        self.valued = [k for k, own in enumerate(columns) if self._holds_values(own)]
        self._with_units = {k for k in self.valued if QUANTITY.fullmatch(columns[k][-1])}

    def _holds_values(self, cells: Collection[str]) -> bool:
        present = [cell for cell in cells if cell not in self.missing]
        return 2 * sum(is_value(c) or stands_for_a_value(c) for c in present) > len(present)

    def _fits(self, row: Line) -> list[bool]:
        """For each of those columns that the row fills, whether it has a value."""
        own = ((k, row.cells[k]) for k in self.valued if k < len(row.cells))
        return [
            stands_for_a_value(cell)
            or (is_value(cell) and (k in self._with_units or not QUANTITY.fullmatch(cell)))
            for k, cell in own
            if cell not in self.missing
        ]

    def is_clean(self, row: Line) -> bool:
        return len(row.cells) == self.width and set(self._fits(row)) == {True}

    def is_data(self, row: Line) -> bool:
        if not (fits := self._fits(row)):  # Every value is missing, unless dashes stand for units.
            return len(row.cells) == self.width and bool(set(row.cells) - {"", "-", "--"})
        is_timed = fits[0] and len(row.cells) == self.width
        return is_timed or 2 * sum(fits) > len(fits) or (2 * sum(fits) == len(fits) and fits[0])

    def is_named_by_numbers(self, row: Line, below: list[Line]) -> bool:
        """Whether it reads "time, 25, 37", or has a blank corner above a column with no gaps."""
        corner, cells = row.cells[0], trimmed(row.cells)
        if self.valued[:1] != [0] or len(cells) < 2 or not below or not all(cells[1:]):
            return False
        if corner:
            return not (is_value(corner) or stands_for_a_value(corner) or corner in self.missing)
        return all(own.cells[0] for own in below) and len(set(cells)) == len(cells)


def find_table(rows: list[Line], sep: str, header: Any, missing: Collection[str]) -> TextTable:
    """`header` is "infer", None, or the number of the line with the names."""
    if isinstance(header, int):
        rows = [row for row in rows if row.line >= header]
        if not rows or rows[0].line != header:
            raise ModelError(f"header={header}, but that line is empty. Lines count from 1.")
    shape, first = _Body(rows, missing), int(isinstance(header, int))
    start = next((k for k in range(first, len(rows)) if shape.is_clean(rows[k])), len(rows))
    # A first row that is ragged or has a bad cell is still part of the table.
    while start > first and shape.is_data(rows[start - 1]):
        start -= 1
    if header == "infer" and start < len(rows):
        is_bare = not start or len(trimmed(rows[start - 1].cells)) < len(trimmed(rows[start].cells))
        start += is_bare and shape.is_named_by_numbers(rows[start], rows[start + 1 :])
    _warn_of_other_table(rows[:start])
    repeated = {tuple(row.cells) for row in rows[:start] if len(row.cells) >= shape.width}
    body = [
        row
        for row in rows[start:]
        if not (row.cells[0].startswith("# ") or (repeated and tuple(row.cells) in repeated))
    ]
    if not body:
        raise ModelError("it has no rows of numbers below its header.")
    used = max(len(trimmed(row.cells)) for row in body[:TAIL])
    names, units = Heading(sep, shape.width, used).read(rows[:start], header)
    return TextTable(names, units, fitted(body, len(names), min(len(names), shape.width)))


def fitted(body: list[Line], count: int, least: int) -> list[Line]:
    """Return the rows with `count` cells each. They must have at least `least`."""
    for row in body:
        if len(row.cells) < least or any(row.cells[count:]):
            raise ModelError(
                f"line {row.line} has {len(row.cells)} cells, where the table has {count}: "
                f"{row.text!r:.60}. Mend it, or give sep=; for lines after the table, skipfooter=."
            )
    blanks = [""] * count
    return [r if len(r.cells) == count else Line(r.line, (r.cells + blanks)[:count]) for r in body]


def _warn_of_other_table(above: list[Line]) -> None:
    def is_numbers(row: Line) -> bool:
        return 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in row.cells) > max(len(row.cells), 2)

    for holds, run in itertools.groupby(above, is_numbers):
        if holds and len(lines := [row.line for row in run]) >= _ROWS_OF_A_TABLE:
            warn(f"lines {lines[0]} to {lines[-1]} look like another table, and were not read.")

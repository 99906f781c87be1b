"""Finds the table among a file's rows: its names, its units and its data."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from ..._errors import ModelError, warn
from .cells import NUMBER, TAIL, Line

_SYMBOL = (
    r"([pnuµμmckMG]?(s|m|g|A|V|W|J|N|Pa|Hz|K|F|C|S|L|l|h|Ah|Wh|Ohm|ohm|Ω|mol|M|rad|bar)"
    r"|sec|seconds?|min|minutes?|hr|hours?|days?|d|deg[CF]?|[°º\ufffd] ?[CF]?|%|rpm|ppm|psi|1)"
    r"(\^?-?\d|[²³])?"
)
_UNIT = re.compile(rf"-*|[\[(].*[\])]|a\.u\.|{_SYMBOL}([./*· ]{_SYMBOL})*")
_TIME = re.compile(r"t|(.*[ _])?time", re.IGNORECASE)
_TIME_UNIT = re.compile(
    r"[\[(]?([nuµμm]?s|h|hr|d|(sec|second|min|minute|hour|day|week|year)s?)[\])]?", re.IGNORECASE
)
# A row is one of units if this share of its cells are.
_MOSTLY = 0.7
# Fewer rows of numbers than this, above the header, are an instrument's settings.
_ROWS_OF_A_TABLE = 3


@dataclass(frozen=True)
class TextTable:
    names: list[Any]
    units: list[str]
    rows: list[Line]


def find_table(rows: list[Line], sep: str, header: Any, missing: Collection[str]) -> TextTable:
    """`header` is "infer", None, or the number of the line with the names."""
    tail = [row.cells for row in rows[-TAIL:] if any(map(NUMBER.fullmatch, row.cells))][
        -TAIL // 4 :
    ]
    if not tail:
        raise ModelError("it has no rows of numbers. If it should, give sep=.")
    width = Counter(map(len, reversed(tail))).most_common(1)[0][0]
    columns = zip(*(cells for cells in tail if len(cells) == width))
    numeric = [k for k, own in enumerate(columns) if _is_numeric(own, missing)]

    def numbers(row: Line) -> list[bool]:
        own = (row.cells[k] for k in numeric if k < len(row.cells))
        return [bool(NUMBER.fullmatch(cell)) for cell in own if cell not in missing]

    def is_clean(row: Line) -> bool:
        return len(row.cells) == width and set(numbers(row)) == {True}

    def is_data(row: Line) -> bool:
        if not (own := numbers(row)):  # Every value is missing, unless dashes stand for units.
            return len(row.cells) == width and bool(set(row.cells) - {"", "-"})
        return 2 * sum(own) > len(own) or (2 * sum(own) == len(own) > 0 and own[0])

    if isinstance(header, int):
        rows = [row for row in rows if row.line >= header]
        if not rows or rows[0].line != header:
            raise ModelError(f"header={header}, but that line is empty. Lines count from 1.")
    places = range(isinstance(header, int), len(rows))
    start = next((k for k in places if is_clean(rows[k])), len(rows))
    # A first row that is ragged or has a bad cell is still part of the table.
    while start > places.start and is_data(rows[start - 1]):
        start -= 1
    _warn_of_other_table(rows[:start])
    body = [row for row in rows[start:] if not row.cells[0].startswith("# ")]
    if not body:
        raise ModelError("it has no rows of numbers below its header.")
    names, units = _heading(rows[:start], sep, header, width, _used(body))
    for row in body:
        if len(row.cells) < len(names) or any(row.cells[len(names) :]):
            raise ModelError(
                f"line {row.line} has {len(row.cells)} cells, where the table has {len(names)}: "
                f"{row.text!r:.60}. Mend it, or give sep=; for lines after the table, skipfooter=."
            )
    return TextTable(names, units, body)


def _warn_of_other_table(above: list[Line]) -> None:
    def is_numbers(row: Line) -> bool:
        return 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in row.cells) > max(len(row.cells), 2)

    for holds, run in itertools.groupby(above, is_numbers):
        if holds and len(lines := [row.line for row in run]) >= _ROWS_OF_A_TABLE:
            warn(f"lines {lines[0]} to {lines[-1]} look like another table, and were not read.")


def _is_numeric(cells: Collection[str], missing: Collection[str]) -> bool:
    present = [cell for cell in cells if cell not in missing]
    return 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in present) > len(present)


def _trimmed(cells: list[str]) -> list[str]:
    return list(itertools.dropwhile(lambda cell: not cell, reversed(cells)))[::-1]


def _used(body: list[Line]) -> int:
    """How many columns the first rows fill."""
    return max(len(_trimmed(row.cells)) for row in body[:TAIL])


def _heading(
    above: list[Line], sep: str, header: Any, width: int, used: int
) -> tuple[list[Any], list[str]]:
    above = [row for row in above if not re.fullmatch(r"[-=_*+|\s]*[-=_*]{3}[-=_*+|\s]*", row.text)]
    numbers: list[Any] = list(range(min(width, max(used, width - 1))))
    if header is None or not above:
        return numbers, []
    if isinstance(header, int):
        if len(above) > 2:
            raise ModelError(f"line {above[2].line} is neither a row of units nor one of data.")
        lines = [_names(row, sep, width) for row in above]
    else:
        lines = [_names(row, sep, width) for row in above[-2:]]
        has_units = len(lines) == 2 and len(lines[0]) >= used and _are_units(*lines)
        lines = lines if has_units else lines[-1:]
    if header == "infer" and len(lines[0]) > 1 and len(set(lines[0])) == 1:
        raise ModelError(
            f"line {above[-1].line} has only {lines[0][0]!r}. Give missing= if that means no "
            "value, or header= with the line of the names."
        )
    if min(used, width) <= len(lines[0]) <= width:
        names = lines[0] + [""] * (min(used, width) - len(lines[0]))
        return _distinct(names), lines[1] if len(lines) > 1 else []
    if header == "infer" and above[-1].text.startswith(("#", "%")):
        return numbers, []
    raise ModelError(
        f"line {above[-len(lines)].line} has {len(lines[0])} names, but the rows below have "
        f"{width} cells. Give header= with the line of the names, or None if there are none. If "
        "commas are decimal marks, give sep=';'."
    )


def _names(row: Line, sep: str, width: int) -> list[str]:
    """A header may start with a comment mark or a tag, and blanks may stand inside its names."""
    cells = _trimmed(row.cells)
    if sep == " " and len(cells) != width:
        wide = re.split(r"\s{2,}|\t", row.text.strip())
        is_tagged = len(cells) == width + 1 and cells[0].endswith((":", "#", "%"))
        return cells[1:] if is_tagged else wide if len(wide) == width else cells
    return [cells[0].removeprefix("#").strip(), *cells[1:]]


def _are_units(names: list[str], cells: list[str]) -> bool:
    """A unit of time under a column of time vouches for the others, which may be any words."""
    if any(
        _TIME.fullmatch(name) and _TIME_UNIT.fullmatch(cell) for name, cell in zip(names, cells)
    ):
        return True
    return sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= _MOSTLY * len(cells)


def _distinct(names: list[str]) -> list[str]:
    """Name blank and repeated columns as pandas does."""
    found: list[str] = []
    for k, name in enumerate(names):
        stem = name or f"Unnamed: {k}"
        copies = (f"{stem}.{n}" for n in itertools.count(1))
        found.append(
            stem if stem not in found else next(c for c in copies if c not in found + names)
        )
    return found

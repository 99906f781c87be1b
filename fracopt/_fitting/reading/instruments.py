"""The exports that mark their own tables: LabVIEW, Gamry, Campbell and VersaStudio."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ..._errors import warn
from .cells import Line, trimmed
from .heading import distinct
from .layout import TextTable, fitted
from .words import NUMBER, Typed


class Section(NamedTuple):
    """One table, with the line of its names. A row may lack the cells beyond `least`."""

    line: int
    names: list[str]
    units: list[str]
    rows: list[Line]
    least: int


def marked_table(rows: list[Line], header: Any) -> TextTable | None:
    """Return the table of a known export, unless `header` points elsewhere.

    Sections with the same names are joined. Of several kinds, the last is the measurement.
    """
    starts = {row.cells[0].partition("=")[0] for row in rows[:_LINES_TO_A_MARK]}
    reader = next((own for mark, own in _READERS.items() if mark in starts), None)
    if not (sections := [own for own in reader(rows) if own.rows] if reader else []):
        return None
    chosen = sections[-1] if header == "infer" else {own.line: own for own in sections}.get(header)
    if chosen is None:
        return None
    joined = [own for own in sections if own.names == chosen.names]
    if header == "infer" and len(joined) < len(sections):
        others = " or ".join(f"header={own.line}" for own in sections if own not in joined)
        warn(
            f"the file has several tables. This is that of header={joined[0].line}; give that to "
            f"confirm it, or {others}."
        )
    body = [row for own in joined for row in fitted(own.rows, len(own.names), own.least)]
    return TextTable(distinct(chosen.names), chosen.units, body)


def _run(rows: list[Line], start: int, is_data: Callable[[Line], bool]) -> list[Line]:
    return list(itertools.takewhile(is_data, itertools.islice(rows, start, None)))


def _labview(rows: list[Line]) -> Iterator[Section]:
    """The last column holds rare comments. Without times, the header has their start and step."""
    settings: dict[str, list[str]] = {}
    for k, row in enumerate(rows):
        if row.cells[0] in ("X0", "Delta_X", "Y_Unit_Label"):
            settings[row.cells[0]] = row.cells
        elif row.cells[0] == "X_Value":
            body = _run(rows, k + 1, lambda own: not own.cells[0][:1].isalpha())
            names = trimmed(row.cells)
            if not any(own.cells[0] for own in body):
                body = _with_times(body, settings)
            units = ["", *settings.get("Y_Unit_Label", [""])[1:]]
            yield Section(row.line, names, units, body, 1)


def _with_times(body: list[Line], settings: dict[str, list[str]]) -> list[Line]:
    starts, steps = (set(trimmed(settings.get(key, []))[1:]) for key in ("X0", "Delta_X"))
    if not (len(starts) == len(steps) == 1 and all(map(NUMBER.fullmatch, starts | steps))):
        return body
    start, step = (float(own.pop().replace(",", ".")) for own in (starts, steps))
    times = (Typed(str(t := start + k * step), t) for k in range(len(body)))
    return [Line(row.line, [t, *row.cells[1:]], row.text) for t, row in zip(times, body)]


def _gamry(rows: list[Line]) -> Iterator[Section]:
    """Each table has a tag, and then indented lines: its names, its units and its rows."""
    for k in (k for k, row in enumerate(rows) if row.cells[1:2] == ["TABLE"]):
        lines = _run(rows, k + 1, lambda own: not own.cells[0])
        if len(lines) > 2:
            names, units, *body = (Line(own.line, own.cells[1:], own.text) for own in lines)
            count = len(trimmed(names.cells))
            yield Section(names.line, names.cells[:count], units.cells, body, count)


def _campbell(rows: list[Line]) -> Iterator[Section]:
    """The station, the names, the units and how each value was formed."""
    places = [k for k, row in enumerate(rows) if row.cells[0] == "TOA5"]
    for first, last in itertools.pairwise([*places, len(rows)]):
        if last - first > 4:
            names, units, _, *body = rows[first + 1 : last]
            own = trimmed(names.cells)
            yield Section(names.line, own, units.cells, body, len(own))


def _versastudio(rows: list[Line]) -> Iterator[Section]:
    """The names follow "Definition=", and may end in a 0 that names nothing."""
    for k, row in enumerate(rows):
        if row.cells[0].startswith("Definition="):
            names = [row.cells[0].removeprefix("Definition="), *trimmed(row.cells)[1:]]
            names = names[:-1] if names[-1] == "0" else names
            body = _run(rows, k + 1, lambda own: not own.cells[0].startswith("<"))
            yield Section(row.line, names, [], body, len(names))


_READERS = {"X_Value": _labview, "EXPLAIN": _gamry, "TOA5": _campbell, "Definition": _versastudio}
# VersaStudio writes hundreds of settings before its first table.
_LINES_TO_A_MARK = 5000

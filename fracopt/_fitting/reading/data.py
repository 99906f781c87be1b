"""The call that reads a table of measurements."""

from __future__ import annotations

import csv
import numbers
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from ..._arguments import choice, whole
from ..._errors import ModelError
from ..._results.files import PathLike
from .cells import read_rows
from .instruments import marked_table
from .layout import find_table
from .numbers import Marks, number
from .words import FORMULA_ERROR, MISSING


def read_data(
    path: PathLike,
    *,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    header: int | str | None = "infer",
    skipfooter: int = 0,
    missing: str | float | Collection[str | float] = (),
    dayfirst: bool | None = None,
    yearfirst: bool | None = None,
    timezone: str | None = None,
    sheet: str | int | None = None,
) -> Any:
    """Return a pandas DataFrame from a text table or an .xlsx workbook of up to 200 MB.

    The layout is found from the file. Where it is ambiguous, a `ModelError` names the argument that
    settles it. Units go to ``frame.attrs["units"]``.

    Parameters
    ----------
    path : str or Path
        The file.
    sep, decimal, thousands : str, optional
        The separator, with " " for any blanks, and the marks inside numbers.
    encoding : str, optional
        By default: what a byte-order mark says, then UTF-8, an East Asian code page or
        Windows-1252.
    header : int or None, optional
        The line with the names, counted from 1; or None to number the columns from 0.
    skipfooter : int
        How many lines that are not empty follow the table.
    missing : str, float or list of them
        What else means no value, besides an empty cell, "NaN", "N/A", "-" and a spreadsheet's
        errors. A number counts however it is written.
    dayfirst, yearfirst : bool, optional
        Whether 01/02/2024 is the first of February, and whether 24-03-11 is in 2024.
    timezone : str, optional
        The zone of time stamps that name none, such as "Europe/Berlin".
    sheet : str or int, optional
        Which sheet of a workbook, if several hold anything.
    """
    import pandas as pd

    from .columns import Converter, written_numbers
    from .stamps import Calendar

    if header not in ("infer", None):
        header = whole(header, "header (a line, counted from 1)", 1, 10**9)
    decimal, (absent, sentinels) = _decimal_mark(decimal, thousands), _absent(missing)
    try:
        rows, sep = read_rows(Path(path), sep, encoding, sheet)
        rows = rows[: max(0, len(rows) - whole(skipfooter, "skipfooter", 0, 10**9))]
        table = marked_table(rows, header) or find_table(rows, sep, header, absent)
        lines = [row.line for row in table.rows]
        columns = [_present(lines, own, absent) for own in zip(*(r.cells for r in table.rows))]
        texts = list(map(written_numbers, columns))
        calendar = Calendar(dayfirst, yearfirst, timezone)
        converter = Converter(Marks.of(sep, decimal, texts), calendar, sentinels)
        found = list(map(converter.column, table.names, columns, texts))
    except (ModelError, csv.Error) as error:
        raise ModelError(f"cannot read {str(path)!r}: {error}") from None
    values = {name: own for name, (own, _) in zip(table.names, found)}
    frame = pd.DataFrame(values, index=lines).reset_index(drop=True)
    in_cells = {name: unit for name, (_, unit) in zip(table.names, found) if unit}
    frame.attrs["units"] = dict(zip(table.names, map(str, table.units))) | in_cells
    return frame


def _decimal_mark(decimal: str | None, thousands: str | None) -> str | None:
    if decimal is not None:
        choice(decimal, "decimal", (".", ","))
    if decimal is not None and decimal == thousands:
        raise ModelError(f"decimal and thousands cannot both be {decimal!r}.")
    return decimal or {",": ".", ".": ","}.get(thousands or "")


def _absent(missing: Any) -> tuple[set[str], list[float]]:
    """The texts and the numbers that mean no value."""
    is_many = isinstance(missing, Iterable) and not isinstance(missing, str)
    given = list(missing) if is_many else [missing]
    values = (own if isinstance(own, numbers.Real) else number(str(own), ".") for own in given)
    return MISSING | set(map(str, given)), [float(own) for own in values if own is not None]


def _present(lines: list[int], cells: Iterable[str], absent: set[str]) -> dict[int, str]:
    return {
        line: cell
        for line, cell in zip(lines, cells)
        if cell not in absent and not (cell[0] == "#" and FORMULA_ERROR.fullmatch(cell))
    }

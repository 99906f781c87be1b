"""The call that reads a table of measurements."""

from __future__ import annotations

import csv
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ..._arguments import choice, whole
from ..._errors import ModelError
from ..._results.files import PathLike
from .cells import read_rows
from .layout import find_table

_MISSING = {"", "-", "--", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NAN", "null", "NULL", "None"}


def read_data(
    path: PathLike,
    *,
    sep: str | None = None,
    decimal: str | None = None,
    thousands: str | None = None,
    encoding: str | None = None,
    header: int | str | None = "infer",
    skipfooter: int = 0,
    missing: str | Collection[str] = (),
    dayfirst: bool | None = None,
    sheet: str | int | None = None,
) -> Any:
    """Return a pandas DataFrame from a text table or an .xlsx workbook of up to 200 MB.

    The layout is found from the file. Where it is ambiguous, a `ModelError` names the argument that
    settles it. A row of units goes to ``frame.attrs["units"]``.

    Parameters
    ----------
    path : str or Path
        The file.
    sep, decimal, thousands : str, optional
        The separator, with " " for any blanks, and the marks inside numbers.
    encoding : str, optional
        By default: what a byte-order mark says, then UTF-8, then Windows-1252.
    header : int or None, optional
        The line with the names, counted from 1; or None to number the columns from 0.
    skipfooter : int
        How many lines that are not empty follow the table.
    missing : str or list of str
        Further texts that mean no value, besides an empty cell, "NaN", "N/A" and "-".
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    sheet : str or int, optional
        Which sheet of a workbook, if several hold anything.
    """
    import pandas as pd

    from .columns import converted, marks

    if header not in ("infer", None):
        header = whole(header, "header (a line, counted from 1)", 1, 10**9)
    if decimal is not None:
        choice(decimal, "decimal", (".", ","))
    absent = _MISSING | ({missing} if isinstance(missing, str) else set(map(str, missing)))
    try:
        rows, sep = read_rows(Path(path), sep, encoding, sheet)
        rows = rows[: max(0, len(rows) - whole(skipfooter, "skipfooter", 0, 10**9))]
        table = find_table(rows, sep, header, absent)
        lines, count = [row.line for row in table.rows], len(table.names)
        cells = pd.DataFrame([row.cells[:count] for row in table.rows], lines, table.names)
        if decimal is None and thousands in (",", "."):
            decimal = ",."[thousands == ","]
        elif decimal is None:
            decimal, found = marks(cells, sep)
            thousands = thousands or found
        columns = {
            name: converted(own[~own.isin(absent)], decimal, thousands, dayfirst)
            for name, own in cells.items()
        }
    except (ModelError, csv.Error) as error:
        raise ModelError(f"cannot read {str(path)!r}: {error}") from None
    frame = pd.DataFrame(columns, index=lines).reset_index(drop=True)
    frame.attrs["units"] = dict(zip(table.names, table.units))
    return frame

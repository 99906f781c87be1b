"""The table that every study returns."""

from __future__ import annotations

import html
import io
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._assignment import refuse
from .._errors import ModelError
from .._results.files import PathLike, write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = Mapping[str, Any]


class Table:
    """Rows of results, which print, plot and save as CSV.

    ``table["objective"]`` is a column, as an array with NaN for a missing number, and
    ``table[0]`` a row, as a dict.

    Attributes
    ----------
    columns : list of str
        The names of the columns.
    rows : list of dict
        A missing value is None.
    """

    def __init__(
        self,
        rows: Sequence[Row],
        draw: Callable[[Table], Figure] | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        names = dict.fromkeys(name for row in rows for name in row)
        self.columns = sorted(names, key=lambda name: name == "message")
        self.rows = [{name: row.get(name) for name in self.columns} for row in rows]
        self._draw, self._headers = draw, headers or {}

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.rows)

    def __getitem__(self, key: int | str) -> Any:
        if not isinstance(key, str):
            return self.rows[key]
        if key not in self.columns:
            raise ModelError(f"the table has no column {key!r}. It has {self.columns}.")
        values = [row[key] for row in self.rows]
        if all(value is None or isinstance(value, int | float | np.number) for value in values):
            return np.array([math.nan if value is None else value for value in values])
        return values

    def __setitem__(self, key: int | str, value: Any) -> None:
        refuse("Table", str(key), "Change the dicts in table.rows, or make a new fo.Table(rows).")

    def to_csv(self, path: PathLike) -> None:
        """Write the table as UTF-8 CSV. Text that looks like a formula gets an apostrophe."""
        write_csv(path, self.columns, ([row.get(c) for c in self.columns] for row in self.rows))

    def to_frame(self) -> Any:
        """Return the table as a pandas DataFrame."""
        import pandas as pd

        return pd.DataFrame(self.rows, columns=self.columns)

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draw the study. The figure is returned, and also saved if `path` is given."""
        from .._results.plots import finish

        if self._draw is None:
            raise ModelError("this table has no figure.")
        return finish(self._draw(self), path)

    def _cells(self) -> tuple[list[str], list[list[str]], list[str]]:
        """The columns that hold anything, their cells, and the messages as notes."""
        shown = [c for c in self.columns if c != "message" and any(r[c] is not None for r in self)]
        cells = [[_format(name, row[name]) for name in shown] for row in self.rows]
        notes = [f"row {k}: {r['message']}" for k, r in enumerate(self, 1) if r.get("message")]
        return shown, cells, notes

    def __repr__(self) -> str:
        from rich import box, console, table, text

        shown, cells, notes = self._cells()
        grid = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=0)
        for name in shown:
            side: Any = "right" if isinstance(self[name], np.ndarray) else "left"
            # Text objects keep rich from reading brackets as markup.
            header = self._headers.get(name, name.replace("_", "\n "))
            grid.add_column(text.Text(f" {header}"), justify=side)
        for row in cells:
            grid.add_row(*(text.Text(f" {cell}") for cell in row))
        page = io.StringIO()
        plain = console.Console(file=page, width=1000, color_system=None, force_jupyter=False)
        plain.print(grid)
        lines = [line[1:].rstrip().replace("─", "-") for line in page.getvalue().splitlines()]
        return "\n".join(lines + [""] * bool(notes) + notes)

    def _repr_html_(self) -> str:
        shown, cells, notes = self._cells()

        def line(tag: str, values: Sequence[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(v)}</{tag}>' for v in values)}</tr>"

        body = line("th", shown) + "".join(line("td", row) for row in cells)
        return f"<table>{body}</table>" + "".join(f"<p>{html.escape(note)}</p>" for note in notes)


def _format(column: str, value: Any) -> str:
    if value is None:
        return "-"
    if not isinstance(value, float):
        return str(value)
    endings = {"order": ".2f", "seconds": ".3f", "_E": ".4f", "_time": ".4f"}
    endings |= dict.fromkeys(("error", "change", "violation", "estimate", "distance", "gap"), ".1e")
    return format(value, next((f for end, f in endings.items() if column.endswith(end)), ".10g"))

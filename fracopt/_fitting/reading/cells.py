"""From a file to rows of cells."""

from __future__ import annotations

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..._errors import ModelError
from .decoding import decoded
from .words import Typed, is_value

#: The largest file, in bytes. A workbook counts as it is when unpacked.
LARGEST = 200_000_000
_SEPARATORS = ("\t", ";", "|", ",", " ")
_LONGEST_CELL = 10  # In lines.
#: The last lines are taken to show what the table's rows look like.
TAIL = 200
# How Excel, LabVIEW and VersaStudio say what parts their cells.
_DECLARATIONS = r'\A"?sep=(.)"?$', r"^Separator(.)(?:Tab|Comma)\b", r"^Definition=Segment #(.)"


class Line(NamedTuple):
    line: int
    cells: list[str]
    text: str = ""


def read_rows(
    path: Path, sep: str | None, encoding: str | None, sheet: Any
) -> tuple[list[Line], str]:
    """Return the rows that are not empty, and the separator, which is "" for a workbook."""
    _check_size(path.stat().st_size)
    with path.open("rb") as file:
        content = file.read(LARGEST + 1)
    _check_size(len(content))
    if content.startswith(b"PK\x03\x04"):
        rows, sep = _workbook_rows(content, sheet), ""
    else:
        text = decoded(content, encoding)
        declared = (re.search(own, text[:100_000], re.MULTILINE) for own in _DECLARATIONS)
        sep = sep or next((found[1] for found in declared if found), None) or _separator(text)
        if len(sep := " " if sep == r"\s+" else sep) != 1:
            raise ModelError(f"sep must be one character, or ' ' for any blanks; got {sep!r}.")
        rows = _split(re.sub(_DECLARATIONS[0], "", text, count=1, flags=re.MULTILINE), sep)
    return [row for row in rows if any(row.cells)], sep


def trimmed(cells: list[str]) -> list[str]:
    """Return the cells without the empty ones at the end."""
    return cells[: max((k + 1 for k, cell in enumerate(cells) if cell), default=0)]


def _check_size(size: int) -> None:
    if size > LARGEST:
        raise ModelError(
            f"it is larger than the limit of {LARGEST // 10**6} MB. Use pandas itself."
        )


def _records(lines: list[str]) -> Iterator[tuple[int, str]]:
    """Yield numbered lines. A quoted cell may span a few, but a stray quote swallows none."""
    k = 0
    while k < len(lines):
        end = k
        if lines[k].count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', lines[k]):
            later = range(k + 1, min(k + _LONGEST_CELL, len(lines)))
            end = next((j for j in later if re.match(r'([^"]|"")*"([,;\t|]|$)', lines[j])), k)
        yield k + 1, "\n".join(lines[k : end + 1])
        k = end + 1


def _split(text: str, sep: str) -> list[Line]:
    rows = []
    for number, line in _records(text.split("\n")):
        if '"' not in line:
            cells = line.split(None if sep == " " else sep)
        else:
            spaced = line.strip().replace("\t", " ") if sep == " " else line
            cells = next(csv.reader([spaced], delimiter=sep, skipinitialspace=True))
        rows.append(Line(number, [cell.strip() for cell in cells], line))
    return rows


def _separator(text: str) -> str:
    """The one that leaves the largest share of numbers in the last lines, with several columns."""
    last = text.rstrip()[-2_000_000:].split("\n")[-TAIL:]
    tail = "\n".join([line for line in last if re.search(r"\d", line)][-TAIL // 10 :])

    def share(sep: str) -> float:
        rows = [row.cells for row in _split(tail, sep) if len(row.cells) > 1]
        numbers = [[is_value(cell) for cell in row if cell] for row in rows]
        # Blanks also part the words of a text, or a date from its time.
        return sum(sum(own) / len(own) for own in numbers if any(own)) * (0.7 if sep == " " else 1)

    best = max(_SEPARATORS, key=share)
    return best if share(best) else "\t"


def _workbook_rows(content: bytes, sheet: Any) -> list[Line]:
    import openpyxl

    try:
        _check_size(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).filelist))
        with warnings.catch_warnings(action="ignore"):  # It warns of styles that it leaves out.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {own.title: _sheet_rows(own) for own in book.worksheets}
    except ModelError:
        raise
    except Exception as error:  # Each part of a workbook fails in its own way.
        raise ModelError(f"it is not a readable .xlsx workbook ({error}).") from None
    filled = [name for name, rows in sheets.items() if rows]
    if isinstance(sheet, int) and 0 <= sheet < len(sheets):
        sheet = list(sheets)[sheet]
    if (sheet is None and len(filled) > 1) or sheet not in (None, *sheets):
        raise ModelError(f"it has the sheets {list(sheets)}. Choose one with sheet=.")
    return sheets[sheet or [*filled, *sheets][0]]


def _sheet_rows(sheet: Any) -> list[Line]:
    sheet.reset_dimensions()  # Some programs state a wrong size.
    rows = (trimmed(list(map(_cell, row))) for row in sheet.iter_rows(values_only=True))
    filled = {k: row for k, row in enumerate(rows, 1) if row}
    width = max(map(len, filled.values()), default=0)
    return [Line(k, row + [""] * (width - len(row))) for k, row in filled.items()]


def _cell(value: Any) -> str:
    """Excel counts days from 1900, so a time of day or a date in that year is a duration."""
    from openpyxl.utils.datetime import to_excel

    if value is None or isinstance(value, str | bool):
        return "" if value is None else str(value).strip()
    if isinstance(value, datetime.time) or getattr(value, "year", 2000) <= 1900:
        value = datetime.timedelta(seconds=round(86400 * to_excel(value), 3))
    return Typed(str(value), value)

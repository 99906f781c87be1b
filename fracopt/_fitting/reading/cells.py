"""From a file to rows of text cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..._errors import ModelError, warn

#: The largest file, in bytes. A workbook counts as it is when unpacked.
LARGEST = 200_000_000
# UTF-32's marks come first, because one of them begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = ("\t", ";", "|", ",", " ")
_LONGEST_CELL = 10  # In lines.
#: The last lines are taken to show what the table's rows look like.
TAIL = 200
NUMBER = re.compile(
    r"[-+\u2212]?(\d[\d.,]*|[.,]\d+)([eEdD][-+]?\d+)?|[-+]?inf", re.ASCII | re.IGNORECASE
)


class Line(NamedTuple):
    line: int
    cells: list[str]
    text: str = ""


def marked_encoding(content: bytes) -> str | None:
    """Return the wide encoding that a byte-order mark names."""
    return next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)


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
        text = (
            re.sub(r"\r+\n|\r", "\n", _decoded(content, encoding)).lstrip("\ufeff").rstrip("\x1a")
        )
        if declared := re.match(r'"?sep=(.)"?\n', text):
            sep, text = sep or declared[1], text[declared.end() - 1 :]
        sep = " " if sep == r"\s+" else sep or _separator(text)
        if len(sep) != 1:
            raise ModelError(f"sep must be one character, or ' ' for any blanks; got {sep!r}.")
        rows = _split(text, sep)
    return [row for row in rows if any(row.cells)], sep


def _check_size(size: int) -> None:
    if size > LARGEST:
        raise ModelError(
            f"it is larger than the limit of {LARGEST // 10**6} MB. Use pandas itself."
        )


def _decoded(content: bytes, encoding: str | None) -> str:
    start = content[:4000]
    if encoding is None and (encoding := marked_encoding(content)) is None:
        for offset, name in ((1, "utf-16-le"), (0, "utf-16-be")):
            encoding = name if 3 * start[offset::2].count(0) > len(start) else encoding
    try:
        text = content.decode(encoding) if encoding else _unmarked(content)
    except UnicodeDecodeError:
        text = "\0"
    except LookupError:
        raise ModelError(f"encoding={encoding!r} is not known.") from None
    if "\0" in text:
        raise ModelError("it is neither text nor an .xlsx workbook. If it is text, give encoding=.")
    return text


def _unmarked(content: bytes) -> str:
    """UTF-8, even with a stray byte; or else the code page of Western Windows."""
    text = content.decode("utf-8", "replace")
    if text.count("\ufffd") == content.count("\ufffd".encode()) or re.search(
        "[^\0-\x7f\ufffd]", text[:100_000]
    ):
        return text
    text = content.decode("cp1252")
    if garbled := re.search("[^\0-\x7f]{2,}", text):
        warn(f"the text is not UTF-8, and {garbled[0]!r:.30} may be garbled. Give encoding=.")
    return text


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
        numbers = [[bool(NUMBER.fullmatch(cell)) for cell in row if cell] for row in rows]
        # Blanks also part the words of a text, or a date from its time.
        return sum(sum(own) / len(own) for own in numbers if any(own)) * (0.7 if sep == " " else 1)

    best = max(_SEPARATORS, key=share)
    return best if share(best) else "\t"


def _workbook_rows(content: bytes, sheet: Any) -> list[Line]:
    import pandas as pd

    try:
        _check_size(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).filelist))
        options = {"header": None, "dtype": object, "na_filter": False, "engine": "openpyxl"}
        sheets = pd.read_excel(io.BytesIO(content), sheet_name=None, **options)
    except ModelError:
        raise
    except Exception as error:  # Each part of a workbook fails in its own way.
        raise ModelError(f"it is not a readable .xlsx workbook ({error}).") from None
    filled = [name for name, frame in sheets.items() if frame.size]
    if isinstance(sheet, int) and 0 <= sheet < len(sheets):
        sheet = list(sheets)[sheet]
    if (sheet is None and len(filled) > 1) or sheet not in (None, *sheets):
        raise ModelError(f"it has the sheets {list(sheets)}. Choose one with sheet=.")
    cells = sheets[sheet or [*filled, *sheets][0]].to_numpy().tolist()
    return [Line(k, [str(cell).strip() for cell in row]) for k, row in enumerate(cells, 1)]

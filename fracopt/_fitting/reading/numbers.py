"""Numbers written with a point or a comma, for decimals or for thousands."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ..._errors import ModelError, warn
from .words import NUMBER

#: A column's texts, by their line.
Cells = Mapping[int, str]

_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_BLANKS = str.maketrans({"\u2212": "-"} | dict.fromkeys(" '\u00a0\u2019\u202f"))
_OTHER = {".": ",", ",": "."}


def _shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cells prove. One of them is enough for each."""
    found: set[str] = set()
    for cell in cells:
        place = max(cell.rfind("."), cell.rfind(","))
        if place >= 0 and cell[place] not in found and NUMBER.fullmatch(cell):
            if cell.count(cell[place]) > 1:
                found.add(_OTHER[cell[place]])
            elif not _EITHER.fullmatch(cell.replace("\u2212", "-")):
                found.add(cell[place])
    return found


@dataclass(frozen=True)
class Marks:
    """`given` is the user's decimal mark, and `shown` has those that the file proves."""

    sep: str
    given: str | None
    shown: set[str]

    @classmethod
    def of(cls, sep: str, given: str | None, columns: Iterable[Cells]) -> Marks:
        return cls(
            sep, given, set() if given else _shown(c for own in columns for c in own.values())
        )

    def decimal(self, cells: Cells) -> str:
        """Return a column's decimal mark, or raise ModelError if it may be either."""
        if self.given:
            return self.given
        shown = self.shown if len(self.shown) < 2 else _shown(cells.values())
        if shown == {"."} and len(self.shown) == 1 and not any("," in c for c in cells.values()):
            return "."
        if len(shown) == 1 and (shown == _shown(cells.values()) or shown == {","} != {self.sep}):
            return next(iter(shown))
        doubtful = {line: cell for line, cell in cells.items() if _EITHER.fullmatch(cell)}
        if not doubtful:
            return "."
        line, cell = next(iter(doubtful.items()))
        mark, wholes = cell[-4], [c for c in cells.values() if c.lstrip("-").isdigit()]
        text = (
            f"in {cell!r} on line {line}, the {'comma' if mark == ',' else 'point'} may mark "
            f"decimals or thousands. Give decimal={mark!r} or thousands={mark!r}."
        )
        # 990 and then 1.204: no format that drops a whole number's decimals leaves just three.
        is_counted = any(len(whole) == 3 for whole in wholes) and not shown
        if is_counted or (mark == "," and self.sep != ";"):
            raise ModelError(text)
        if self.sep == ";" and (mark == "." or wholes) and mark not in shown:
            warn(f"{text} It was read as decimals.")
        return mark


def number(cell: str, decimal: str) -> float | None:
    """Return the number that a text is, if it is one with this decimal mark."""
    if not NUMBER.fullmatch(cell):
        return None
    text, thousands = cell.translate(_BLANKS).lower().replace("d", "e"), _OTHER[decimal]
    if thousands in text:
        if not re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{thousands}]\d{{3}})+([{decimal}]\d*)?", text):
            return None
        text = text.replace(thousands, "")
    return float(text.replace(decimal, ".")) if text.count(decimal) < 2 else None

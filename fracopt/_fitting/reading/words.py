"""What the text of one cell may be."""

from __future__ import annotations

import re
from typing import Any

NUMBER = re.compile(
    "[-+\u2212]?(\\d([\\d.,]|[ '\u00a0\u2019\u202f](?=\\d{3}(\\D|$)))*|[.,]\\d+)"
    "([ed][-+]?\\d+)?|[-+]?inf",
    re.ASCII | re.IGNORECASE,
)
_MONTH = "(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec|[A-Z]{3})"
STAMP = re.compile(
    r"\d{1,4}([-/.]\d\d?[-/.]|[-/. ]" + _MONTH + r"[-/. ])\d{1,4}"
    r"(,?[ T]+\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[A-Za-z.]+)*( ?[-+]\d[\d:]*)?)?"
)
DURATION = re.compile(r"(\d+ ?d(ays?)?,? )?\d+:\d{2}:\d{2}([.,]\d+)?")
#: These mean no value, as do the errors of a spreadsheet in any language.
MISSING = {"", "-", "--", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "null", "NULL", "None"}
FORMULA_ERROR = re.compile(r"#(N/[ADB]|NV|[¡¿]?[^\W\d][\w/.]*[!?])")
#: A value that is only known to lie beyond some limit of the instrument.
CENSORED = re.compile(
    r"[<>≤≥]=? ?(-?[\d.,]+(e[-+]?\d+)?|[LU]?LO[DQ]|M?DL)"
    r"|B[LQ]{2}|BL?LOQ|BDL|[LU]?LO[DQ]|n\.? ?d\.?",
    re.IGNORECASE,
)
#: What instruments write for a value that they failed to take. It is never a name.
FAILED = re.compile(r"err(or)?|over(load|flow|range)?|ovf?l?d?|ol|fail(ed)?|bad|\*+|\?+", re.I)

PREFIXES = {"p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "c": -2, "k": 3, "M": 6, "G": 9}
BASE_UNIT = "s|m|g|A|V|W|J|N|Pa|Hz|K|F|C|S|L|l|h|Ah|Wh|Ohm|ohm|Ω|mol|M|rad|bar"
_SYMBOL = (
    rf"([{''.join(PREFIXES)}]?({BASE_UNIT})|sec|min|hr|d|deg ?[CF]?|[°º\ufffd] ?[CF]?|℃|%"
    r"|rpm|ppm|psi|dB|IU|RH|(?i:(milli|micro|kilo|nano|centi)?"
    r"(second|minute|hour|day|week|year|volt|amp|ampere"
    r"|watt|ohm|gram|met(er|re)|lit(er|re)|degree|kelvin|celsius|percent|newton|pascal|count)s?))"
    r"(\^?-?\d|[²³])?"
)
UNIT = re.compile(rf"({_SYMBOL}|1(?=/))(([./*· ]| per ){_SYMBOL})*")
QUANTITY = re.compile(rf"([-+\u2212]?[\d.,]*\d(?:[eE][-+]?\d+)?)\s?({UNIT.pattern})")


class Typed(str):
    """A workbook's number, date or duration. Its text only serves to find the table."""

    value: Any

    def __new__(cls, text: str, value: Any) -> Typed:
        cell = super().__new__(cls, text)
        cell.value = value
        return cell


def is_value(cell: str) -> bool:
    """Whether it is a number, with or without a unit, or a time."""
    return isinstance(cell, Typed) or any(
        kind.fullmatch(cell) for kind in (NUMBER, STAMP, DURATION, QUANTITY)
    )


def stands_for_a_value(cell: str) -> bool:
    return any(kind.fullmatch(cell) for kind in (FORMULA_ERROR, CENSORED, FAILED))

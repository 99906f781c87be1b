"""From a file's bytes to its text."""

from __future__ import annotations

import codecs
import re

from ..._errors import ModelError, warn

# UTF-32's marks come first, because one of them begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The East Asian code pages, each with the ranges of its symbols and of its everyday letters. Text
# in one of them decodes in the others too, but mostly to rare letters. Of several that fit, the
# first has the fewest letters, and is the least likely to fit by chance.
_EVERYDAY = {
    "cp932": ((0x8140, 0x9872),),
    "cp949": ((0xA1A1, 0xA2FE), (0xA5A1, 0xA5FE), (0xA7A1, 0xA7FE), (0xB0A1, 0xC8FE)),
    "gbk": ((0xA1A1, 0xA3FE), (0xA6A1, 0xA6FE), (0xB0A1, 0xD7FE)),
    "cp950": ((0xA140, 0xC67E),),
}
# The encoding is judged by this many characters.
_SAMPLE = 100_000


def marked_encoding(content: bytes) -> str | None:
    """Return the wide encoding that a byte-order mark names."""
    return next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)


def decoded(content: bytes, encoding: str | None) -> str:
    """Return the text, with every kind of line end as a newline."""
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
    return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")


def _unmarked(content: bytes) -> str:
    """UTF-8, even with a stray byte; an East Asian code page; or else that of Western Windows."""
    text = content.decode("utf-8", "replace")
    if text.count("\ufffd") == content.count("\ufffd".encode()):
        return text
    if readings := _east_asian(content):
        (name, first), *others = readings.items()
        if others:
            also = " or ".join(f"{_example(own)} with encoding={key!r}" for key, own in others)
            warn(f"the text reads {_example(first)} with encoding={name!r}, as here, but {also}.")
        return first
    if len(re.findall("[^\0-\x7f\ufffd]", text[:_SAMPLE])) >= text[:_SAMPLE].count("\ufffd") > 0:
        return text
    if "\ufffd" not in text[:_SAMPLE] and not text[:_SAMPLE].isascii():
        return text
    text = content.decode("cp1252")
    if re.search("[^\0-\x7f]{3,}", text):
        warn(f"the text is not UTF-8, and {_example(text)} may be garbled. Give encoding=.")
    return text


def _east_asian(content: bytes) -> dict[str, str]:
    """The readings that give only everyday letters. Western text has no run of high bytes."""
    found = {}
    has_runs = re.search(rb"[\x80-\xff].?[\x80-\xff].?[\x80-\xff]|[\x81-\x9f][\x80-\xff]", content)
    for name, ranges in _EVERYDAY.items() if has_runs else ():
        try:
            text = content.decode(name)
            letters = set(re.findall("[^\0-\x7f]", text[:_SAMPLE]))
            codes = [int.from_bytes(letter.encode(name)) for letter in letters]
        except UnicodeError:
            continue
        # These two leave the pairs that end in a low byte to rare letters.
        is_high = name not in ("cp949", "gbk") or all(code & 0xFF > 0xA0 for code in codes)
        if is_high and all(any(low <= code <= high for low, high in ranges) for code in codes):
            found[name] = text
    return found


def _example(text: str) -> str:
    return repr(max(re.findall("[^\0-\x7f]+", text[:_SAMPLE]), key=len, default="")[:12])

"""From a file's bytes to the text that its author saw."""

import codecs
import unicodedata

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\u200e\u200f\u2060\ufeff")) | dict.fromkeys((0xA0, 0x2009, 0x202F), " ")
USUAL_CODE_PAGE = "cp1252"


def marked_encoding(content: bytes) -> str | None:
    """Return the encoding that a file's first bytes show, if any."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    if content[:4].count(0) == 2:  # any header starts with Latin letters
        return "utf-16-le" if content[0] else "utf-16-be"
    return None


def decode(content: bytes, code_page: str | None) -> tuple[str, bool]:
    """Return the text, and whether its code page had to be assumed. May raise UnicodeError."""
    if encoding := marked_encoding(content):
        return content.decode(encoding), False
    try:
        return content.decode("utf-8"), False
    except UnicodeDecodeError:
        return content.decode(code_page or USUAL_CODE_PAGE), code_page is None


def assumed_code_page(file: str, table: str) -> str:
    return f"{file} is not UTF-8, and was read as {USUAL_CODE_PAGE}. If names look wrong, set formats.{table}.encoding."


def tidy(text: str) -> str:
    """Return the text stripped and normalised, so that texts that look the same are equal."""
    if text.isascii():
        return text.strip(" \t\r\n\0")
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()

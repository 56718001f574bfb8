"""Turning a text file's bytes into UTF-8."""

import codecs
import re

from jaxcast.errors import InputError

_MARKS = {  # UTF-32 first: its mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Another code page read as Windows-1252 shows runs of accents, or signs inside words.
_GARBLED = re.compile(r"[^\x00-\x7f\xa0]{3}|[A-Za-z][¡-¬®-³µ-¿×÷ƒ†‡ˆ‰‹›˜Ÿ„‚][A-Za-z]")
_SAMPLE_BYTES = 200_000


def to_utf8(data: bytes, file: str, encoding: str | None) -> tuple[bytes, str]:
    """Return the text with no byte-order mark and with Unix line ends, and its encoding."""
    encoding = encoding or _detect(data, file)
    try:
        if encoding != "utf-8" or not data.isascii():
            data = data.decode(encoding).lstrip("\ufeff").encode()
    except LookupError:
        raise InputError(f"Unknown --encoding {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{file}, line {line}: the text is not valid {encoding}. "
            "Give the right encoding with --encoding."
        ) from None
    data = data.rstrip(b"\x00\x1a")  # padding, and the end-of-file mark of old programs
    if b"\x00" in data:
        line = data.count(b"\n", 0, data.index(b"\x00")) + 1
        raise InputError(
            f"{file} is not a CSV, Parquet or Excel file: line {line} has a NUL character. "
            "If it is text, delete that character or give the --encoding."
        )
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, encoding


def _detect(data: bytes, file: str) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:1000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    if data.isascii() or 0 in head:
        return "utf-8"
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return _code_page(data, error.start, file)
    return "utf-8"


def _code_page(data: bytes, start: int, file: str) -> str:
    """Accept Windows-1252 where it reads as Western text. Other code pages can't be told apart."""
    line_start = data.rfind(b"\n", 0, start) + 1
    sample = data[line_start : line_start + _SAMPLE_BYTES]
    text = sample.decode("cp1252", errors="replace")
    partly_utf8 = not data[:line_start].isascii() or re.search("[ÂÃ][\xa0-\xbf]", text)
    if not (partly_utf8 or "\ufffd" in text or _GARBLED.search(text)):
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(sample).best()
    line, shown = data.count(b"\n", 0, start) + 1, text.partition("\n")[0][:60]
    raise InputError(
        f"{file}, line {line}: {shown!r} is not UTF-8, and does not look like Windows-1252. "
        f"Give the encoding, perhaps --encoding {guess.encoding if guess else 'cp1250'}."
    )

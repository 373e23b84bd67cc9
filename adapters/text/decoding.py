"""Bytes to text.

Unicode marks itself. Windows-1252 and GB18030 do not, and statistical detectors need more than
the handful of names a table holds, so each is accepted only where it alone gives plausible words.
"""

import codecs
import logging
import re
from itertools import pairwise
from pathlib import Path

from models.errors import InputError

log = logging.getLogger(__name__)

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
    ("\ufeff".encode("gb18030"), "gb18030"),
)
_WESTERN_SIGNS = "\xa0°±²³µ·×§©®€–—‘’“”„«»…ºª"


def read_bytes(path: str | Path) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def read_text(path: str | Path, fallback: str | None = None) -> str:
    """The text of a file, with `\\n` line ends. `fallback` decodes whatever is not Unicode."""
    return text_of(read_bytes(path), path, fallback)


def text_of(data: bytes, path: str | Path, fallback: str | None = None) -> str:
    """As `read_text`, of bytes that came from `path`."""
    try:
        text, guess = decode_text(data, fallback)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if guess:
        log.warning("%s: read as %s; save it as UTF-8 if its names look wrong", path, guess)
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def decode_text(data: bytes, fallback: str | None = None) -> tuple[str, str | None]:
    """The text, and the name of its encoding if that had to be inferred."""
    marked = _marked_encoding(data)
    try:
        text, guess = data.decode(marked or "utf-8"), None
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(f"byte {error.start} is not valid {marked.upper()}") from None
        text, guess = (data.decode(fallback), None) if fallback else _legacy(data, error.start)
    if "\0" in text:
        raise InputError("this is binary data, not text")
    return text.lstrip("\ufeff"), guess


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without its mark, UTF-16 still shows in the zero half of each ASCII character.
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 8 > min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _legacy(data: bytes, first_odd_byte: int) -> tuple[str, str]:
    readings = [
        (text, name)
        for text, name in ((_western(data), "Windows-1252"), (_chinese(data), "GB18030"))
        if text is not None
    ]
    if len(readings) == 1:
        return readings[0]
    if b"\0" in data:
        raise InputError("this is binary data, not text")
    line = data.count(b"\n", 0, first_odd_byte) + 1
    raise InputError(f"line {line}: its encoding cannot be told for sure; save it as UTF-8")


def _western(data: bytes) -> str | None:
    """Western words have a few accented letters among plain ones, in regular letter case."""
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        return None
    if re.search(r"[^\x00-\x7f]{4}|[°±²³µ·×§©®ºª][À-ÿ]", text):
        return None
    for word in set(re.findall(rf"(?:[A-Za-z]|[^\x00-\x7f{_WESTERN_SIGNS}])+", text)):
        if word.isascii():
            continue
        has_plain_letter = len(word) == 1 or re.search("[A-Za-z]", word)
        capital_after_small = any(
            before.islower() and letter.isupper() and not letter.isascii()
            for before, letter in pairwise(word)
        )
        if not word.isalpha() or not has_plain_letter or capital_after_small:
            return None
    return text


def _chinese(data: bytes) -> str | None:
    """Chinese text keeps mostly to the everyday characters of GB 2312, outside Latin words."""
    try:
        text = data.decode("gb18030")
    except UnicodeDecodeError:
        return None
    wide = re.sub(r"[\x00-\x7f]+", "", text)
    everyday = len(wide.encode("gb2312", "ignore")) // 2
    inside_words = len(re.findall(r"[a-z][\u4e00-\u9fff][a-z]", text))
    # A four-byte sequence has digits for its second and fourth bytes, as no Western word does.
    four_byte = len(wide.encode("gb18030")) // 2 - len(wide)
    return text if everyday + four_byte - inside_words >= 0.7 * len(wide) else None

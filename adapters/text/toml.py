"""TOML files, with the cause named when a pasted character is what breaks them."""

import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from adapters.text.decoding import read_text
from models.errors import InputError


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_culprit(text, error)}") from None


def _culprit(text: str, error: Exception) -> str:
    """A no-break space or a curly quote looks just like the character that was meant."""
    if place := re.search(r"line (\d+), column (\d+)", str(error)):
        line, column = map(int, place.groups())
        found = text.split("\n")[line - 1][column - 1 : column]
        if not found.isascii():
            return f"; that is a {unicodedata.name(found, 'special character').lower()}"
    return ""

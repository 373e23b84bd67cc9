"""Names that differ only in how they were typed."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

from models.errors import InputError, unknown

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


def tidy(text: str) -> str:
    """Without stray or invisible spaces, and with accents composed."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return " ".join(text.split())


def field_key(text: str) -> str:
    """What `Load (MW)`, `load-mw`, `loadMw` and `LOAD_MW` have in common."""
    folded = unicodedata.normalize("NFKC", text).casefold().replace("%", "percent")
    return re.sub(r"[\W_]+", "", folded)


class Names:
    """Finds an id as it is spelt or, where only one fits, in another case or number format."""

    def __init__(
        self, what: str, ids: Iterable[str], aliases: Mapping[str, str] | None = None
    ) -> None:
        """`aliases` are other names, each with the id that it stands for."""
        self._what = what
        self.aliased = set((aliases or {}).values())
        self._ids = {**(aliases or {}), **{name: name for name in ids}}
        self._loose: dict[str, str | None] | None = None

    def get(self, name: str) -> str | None:
        if name in self._ids:
            return self._ids[name]
        if self._loose is None:
            loose: dict[str, str | None] = {}
            for known, meant in self._ids.items():
                key = _loosely(known)
                loose[key] = None if key in loose else meant
            self._loose = loose
        return self._ids.get(tidy(name)) or self._loose.get(_loosely(name))

    def find(self, name: str) -> str:
        if (found := self.get(name)) is None:
            raise InputError(unknown(self._what, name, self._ids))
        return found


def _loosely(name: str) -> str:
    """Spreadsheets turn 007 into 7, and data frames turn 7 into 7.0."""
    folded = unicodedata.normalize("NFKC", tidy(name)).casefold()
    whole = re.fullmatch(r"(\d+)(?:[.,]0{1,2})?", folded)
    return (whole[1].lstrip("0") or "0") if whole else folded

"""The error raised for anything a user got wrong."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the place and the cause, and is fit to show as it is."""


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is not a known `what`, and offer the nearest name that is."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = get_close_matches(name[:80].casefold(), by_folded, n=1, cutoff=0)
    hint = f"; the nearest is {by_folded[nearest[0]]!r}" if nearest else ""
    return f"unknown {what} {name[:80]!r}{hint}"


def listing(names: Sequence[str], most: int = 10) -> str:
    """Name the first few of many, and count the rest."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest

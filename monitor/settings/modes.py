"""Rules that choose the operating mode of a snapshot that names none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from adapters.messages.fields import MOST_MODE_CHARACTERS
from adapters.text.names import tidy
from models.errors import InputError
from monitor.settings import values

DEFAULT_MODE = "default"


def _name(value: Any) -> str:
    name = tidy(values.text(value))
    if len(name) > MOST_MODE_CHARACTERS or not name.isprintable():
        raise InputError(f"expected up to {MOST_MODE_CHARACTERS} printable characters")
    return name


_READERS = {
    "name": _name,
    "months": values.each(values.whole(1, 12)),
    "weekdays": values.each(values.whole(1, 7)),
    "hours": values.each(values.whole(0, 23)),
    "min_load_mw": values.number(0),
    "max_load_mw": values.number(0),
}


@dataclass(frozen=True)
class ModeRule:
    """A condition that is left out always holds."""

    name: str
    months: tuple[int, ...] = ()
    weekdays: tuple[int, ...] = ()
    """1 is Monday."""
    hours: tuple[int, ...] = ()
    min_load_mw: float = -math.inf
    max_load_mw: float = math.inf
    """The band stops just short of this, so that the next can start at it."""

    def holds(self, local: datetime, load_mw: float) -> bool:
        calendar = (
            (local.month, self.months),
            (local.isoweekday(), self.weekdays),
            (local.hour, self.hours),
        )
        in_season = all(not allowed or part in allowed for part, allowed in calendar)
        return in_season and self.min_load_mw <= load_mw < self.max_load_mw


def choose_mode(rules: Sequence[ModeRule], local: datetime, load_mw: float) -> str:
    """The first rule that holds."""
    return next((rule.name for rule in rules if rule.holds(local, load_mw)), DEFAULT_MODE)


def read_rules(tables: Any) -> tuple[ModeRule, ...]:
    if not isinstance(tables, list):
        raise InputError("expected a [[modes]] table for each rule")
    rules = []
    for number, table in enumerate(tables, 1):
        with values.at(f"rule {number}"):
            rules.append(_rule(table))
    return tuple(rules)


def _rule(table: Any) -> ModeRule:
    given = {}
    for key, value in values.keyed(table, _READERS).items():
        with values.at(key):
            given[key] = _READERS[key](value)
    if "name" not in given:
        raise InputError("name is missing")
    rule = ModeRule(**given)
    if rule.min_load_mw >= rule.max_load_mw:
        raise InputError("min_load_mw is not below max_load_mw")
    return rule

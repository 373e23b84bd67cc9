"""Rules that choose the operating mode of a snapshot that names none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from adapters.messages.fields import label
from adapters.messages.values import Reader, at, number, record, whole
from models.errors import InputError
from monitor.settings.values import each

DEFAULT_MODE = "default"

_FIELDS = {
    "name": label,
    "months": each(whole(1, 12)),
    "weekdays": each(whole(1, 7)),
    "hours": each(whole(0, 23)),
    "min_load_mw": number(0),
    "max_load_mw": number(0),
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


@Reader
def read_rules(tables: Any) -> tuple[ModeRule, ...]:
    if not isinstance(tables, list):
        raise InputError("expected a [[modes]] table for each rule")
    rules = []
    for position, table in enumerate(tables, 1):
        with at(f"rule {position}"):
            rules.append(rule := ModeRule(**record(_FIELDS, ["name"], "setting")(table)))
            if rule.min_load_mw >= rule.max_load_mw:
                raise InputError("min_load_mw is not below max_load_mw")
    return tuple(rules)

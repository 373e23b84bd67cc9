"""What to assess, and how closely."""

import math
import re
from dataclasses import dataclass
from typing import Literal

from models.errors import InputError

_HOURS_PER_UNIT = {"s": 1 / 3600, "m": 1 / 60, "h": 1.0, "d": 24.0, "w": 168.0}


def duration_hours(text: str) -> float:
    """The hours in a duration such as `90s`, `15m`, `1.5h`, `2d` or `1w`."""
    match = re.fullmatch(r"(\d{1,9}(?:\.\d{1,9})?) ?([smhdw])", text.strip().lower())
    if not match or float(match[1]) == 0:
        raise InputError(f"{text[:40]!r} is not a duration above zero, such as 15m, 1h or 2d")
    return float(match[1]) * _HOURS_PER_UNIT[match[2]]


def horizon_hours(name: str) -> float:
    """The hours to a horizon, which is a duration or `steady`."""
    return math.inf if name == "steady" else duration_hours(name)


@dataclass(frozen=True)
class Method:
    """The settings that shape a result."""

    horizons: tuple[str, ...] = ("15m", "1h", "4h", "24h")
    cov: float = 0.02
    """The coefficient of variation to reach for LOLP; EDNS must reach 2.5 times this."""
    seed: int | None = None
    network: Literal["dc", "ac"] = "dc"
    load_sigma_cap: float = 0.1
    """Load uncertainty grows with the horizon up to this."""
    lolp_limit: float = 1e-3
    """Headroom is measured to this."""
    focus: str | None = None
    """The horizon to explain. By default, the one nearest to an hour."""
    above: tuple[str, ...] = ()
    """Sheds in MW, spelt as they were given, whose probability of being exceeded is wanted."""
    threshold_mw: float = 0.0
    """Alerts, contributors and headroom are about losses of more than this."""
    response_minutes: float = 10.0
    overload_from: float = 1.0
    """Pairs of a trip and a branch are listed from this share of the emergency rating."""
    power_flow: Literal["dc", "ac"] = "dc"
    """The model of the operating point, as `network` is that of load shedding."""
    remedies: bool | None = None
    """Whether to search for switching. An explanation does unless this is False."""
    never_switch: tuple[str, ...] = ()
    notice_minutes: float = 60.0
    """In a period of a schedule, what can be started or called on within this time counts."""
    dependent_trip_share: float = 0.0
    """The share of a branch's faults that take a neighbour out too."""

    def __post_init__(self) -> None:
        if not self.horizons:
            raise InputError("horizons: give at least one")
        for name in self.horizons:
            try:
                horizon_hours(name)
            except InputError as error:
                raise InputError(f"horizons: {error}, or steady") from None
        if len(set(self.horizons)) < len(self.horizons):
            raise InputError("horizons: one is given twice")
        if self.focus is not None and self.focus not in self.horizons:
            raise InputError(
                f"focus, the horizon to explain: {self.focus!r} is not one of the horizons "
                f"({', '.join(self.horizons)})"
            )
        for name in ("cov", "lolp_limit", "load_sigma_cap"):
            if not 0 < getattr(self, name) < 1:
                raise InputError(f"{name}: {getattr(self, name)} is not between 0 and 1")
        if self.seed is not None and self.seed < 0:
            raise InputError(f"seed: {self.seed} is negative")
        for name in ("network", "power_flow"):
            if getattr(self, name) not in ("dc", "ac"):
                raise InputError(f"{name}: {getattr(self, name)!r} is neither dc nor ac")
        for text in self.above:
            if not (re.fullmatch(r"\d*\.?\d+(e\+?\d+)?", text) and 0 < float(text) < 1e9):
                raise InputError(f"above: {text[:40]!r} is not a number of MW above zero")
        if len(set(map(float, self.above))) < len(self.above):
            raise InputError("above: one is given twice")
        if not 0 <= self.threshold_mw < 1e9:
            raise InputError(f"threshold_mw: {self.threshold_mw} is not a number of MW, 0 or more")
        if not 0 < self.response_minutes <= 1440:
            raise InputError(f"response_minutes: {self.response_minutes} is not between 0 and 1440")
        if not 0 <= self.notice_minutes <= 10_080:
            raise InputError(f"notice_minutes: {self.notice_minutes} is not between 0 and 10080")
        if not 0 <= (share := self.dependent_trip_share) <= 1:
            raise InputError(f"dependent_trip_share: {share} is not between 0 and 1")
        if not 0 < self.overload_from <= 1:
            raise InputError(f"overload_from: {self.overload_from} is not between 0 and 1")

    @property
    def thresholds(self) -> dict[str, float]:
        """The keys of `lolp_above` with their MW: those of `above`, and `threshold_mw`."""
        own = [f"{self.threshold_mw:g}"] if self.threshold_mw else []
        return {text: float(text) for text in self.above} | dict.fromkeys(
            own, float(self.threshold_mw)
        )

    @property
    def alerting_mw(self) -> tuple[float, ...]:
        """`threshold_mw`, if that is set."""
        return (float(self.threshold_mw),) if self.threshold_mw else ()

    @property
    def focus_horizon(self) -> str:
        return self.focus or min(self.horizons, key=lambda h: abs(math.log(horizon_hours(h))))

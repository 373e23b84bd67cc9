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
        if self.network not in ("dc", "ac"):
            raise InputError(f"network: {self.network!r} is neither dc nor ac")

    @property
    def focus_horizon(self) -> str:
        return self.focus or min(self.horizons, key=lambda h: abs(math.log(horizon_hours(h))))

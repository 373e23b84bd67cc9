"""Every setting, with its default and its reader. docs/configuration.md describes each."""

# `_setting` is `dataclasses.field`, which ruff cannot see.
# ruff: noqa: RUF009

import hashlib
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal
from zoneinfo import ZoneInfo

from sqlalchemy import URL

from adapters.history.database import parse_url
from adapters.mqtt.broker import Broker, parse_broker
from models.assessment.method import Method
from models.markov.counting import Counting
from monitor.settings import values as v
from monitor.settings.modes import ModeRule, read_rules

_HOUR, _DAY = 3600, 86400


def _setting(default: Any, read: v.Reader, secret: bool = False) -> Any:
    return field(default_factory=lambda: default, metadata={"read": read}, repr=not secret)


def readers(settings: type) -> dict[str, v.Reader]:
    return {each.name: each.metadata["read"] for each in fields(settings) if each.metadata}


@dataclass(frozen=True)
class GridSettings:
    """Those that each grid may have its own of. Durations are in seconds."""

    grid: str = _setting("", v.name)
    case: str = _setting("", v.text)
    outage_data: Path | None = _setting(None, v.path)
    typical_outage_data: bool = _setting(False, v.flag)
    machine_data: Path | None = _setting(None, v.path)
    case_data: Path | None = _setting(None, v.path)
    timezone: ZoneInfo | None = _setting(None, v.zone)
    modes: tuple[ModeRule, ...] = _setting((), read_rules)

    horizons: tuple[str, ...] = _setting(Method.horizons, v.each(v.horizon))
    focus: str | None = _setting(None, v.horizon)
    cov: float = _setting(Method.cov, v.number(0, 1))
    budget: float = _setting(0.8, v.seconds(0.01, _HOUR))
    network: Literal["dc", "ac"] = _setting(Method.network, v.choice("dc", "ac"))
    seed: int | None = _setting(None, v.whole(0))
    load_sigma_cap: float = _setting(Method.load_sigma_cap, v.number(0, 1))
    lolp_limit: float = _setting(Method.lolp_limit, v.number(0, 1))
    stale_after: float = _setting(900.0, v.seconds(1))

    markov_step: int = _setting(Counting.step_seconds, v.whole_seconds(1, _HOUR))
    markov_max_gap: int = _setting(Counting.max_gap_seconds, v.whole_seconds(1, 6 * _HOUR))
    markov_counts: dict[str, Path] = _setting({}, v.files_by_name)
    markov_counts_step: float | None = _setting(None, v.seconds(1, _DAY))

    stability: bool = _setting(True, v.flag)
    fault_model: Path | None = _setting(None, v.path)
    stability_interval: float = _setting(60.0, v.seconds(0, _DAY))
    instability_limit: float = _setting(1e-5, v.number(0, 1))

    retention: float | None = _setting(None, v.seconds(_DAY, 36500 * _DAY))
    max_future: float = _setting(300.0, v.seconds(0, _DAY))
    max_message_bytes: int = _setting(4 * 2**20, v.whole(100, 2**28))
    max_rate: float = _setting(500.0, v.number(0.01))
    max_modes: int = _setting(32, v.whole(1, 1000))
    max_spool_bytes: int = _setting(2**30, v.whole(2**17))
    worker_timeout: float = _setting(20.0, v.seconds(1, _DAY))

    @property
    def method(self) -> Method:
        return Method(**{each.name: getattr(self, each.name) for each in fields(Method)})

    @property
    def counting(self) -> Counting:
        return Counting(self.markov_step, self.markov_max_gap)


@dataclass(frozen=True)
class Settings:
    """Those of the daemon as a whole. A secret given as a file has been read into its setting."""

    grids: tuple[GridSettings, ...] = ()

    broker: Broker | None = _setting(None, lambda value: parse_broker(v.text(value)))
    broker_username: str | None = _setting(None, v.text)
    broker_password: str | None = _setting(None, v.text, secret=True)
    broker_password_file: Path | None = _setting(None, v.path)
    broker_ca_file: Path | None = _setting(None, v.path)
    broker_cert_file: Path | None = _setting(None, v.path)
    broker_key_file: Path | None = _setting(None, v.path)
    client_id: str = _setting("gridrisk", v.name)
    embedded_broker_port: int = _setting(1883, v.whole(0, 65535))

    db: URL = _setting(parse_url("gridrisk.db"), lambda value: parse_url(v.text(value)))
    db_password: str | None = _setting(None, v.text, secret=True)
    db_password_file: Path | None = _setting(None, v.path)
    state_dir: Path | None = _setting(None, v.path)

    http: v.Address = _setting(v.Address("127.0.0.1", 8750), v.address)
    http_token: str | None = _setting(None, v.text, secret=True)
    http_token_file: Path | None = _setting(None, v.path)
    allow_insecure: bool = _setting(False, v.flag)

    log_format: str = _setting("text", v.choice("text", "json"))
    log_level: str = _setting("info", v.choice("debug", "info", "warning", "error"))

    @property
    def state_folder(self) -> Path:
        """By default one to a database, since what waits there is meant for that database."""
        if self.state_dir:
            return self.state_dir
        if self.db.get_backend_name() == "sqlite":
            return Path(f"{self.db.database}.state")
        where = self.db.host, self.db.port, self.db.database, self.db.query.get("host")
        return Path(f"gridrisk-{hashlib.sha256(repr(where).encode()).hexdigest()[:8]}.state")

"""Every setting, with its default, reader and flag. docs/configuration.md describes each."""

# `_setting` is `dataclasses.field`, which ruff cannot see.
# ruff: noqa: RUF009

import hashlib
from dataclasses import dataclass, field, fields
from datetime import UTC
from pathlib import Path
from typing import Any, Literal
from zoneinfo import ZoneInfo

from sqlalchemy import URL

from adapters.history.database import parse_url
from adapters.messages.values import Reader, choice, flag, number, text, whole
from adapters.mqtt.broker import Broker, parse_broker
from models.assessment.method import Method
from models.grid.grid import Grid
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from models.grid.switching import switched
from models.markov.counting import Counting
from monitor.settings import values as v
from monitor.settings.modes import DEFAULT_MODE, ModeRule, choose_mode, read_rules

_HOUR, _DAY = 3600, 86400


def _setting(default: Any, read: Reader, usage: str = "", secret: bool = False) -> Any:
    """`usage` is for one that commands offer as a flag: its placeholder, a colon and its help."""
    metadata = {"read": read.about(usage)}
    return field(default_factory=lambda: default, metadata=metadata, repr=not secret)


def readers(settings: type) -> dict[str, Reader]:
    return {each.name: each.metadata["read"] for each in fields(settings) if each.metadata}


@dataclass(frozen=True)
class GridSettings:
    """Those that each grid may have its own of. Durations are in seconds."""

    grid: str = _setting("", v.name, "NAME: the grid's name in topics, metrics and history")
    case: str = _setting("", text)
    outage_data: Path | None = _setting(None, v.path)
    typical_outage_data: bool = _setting(False, flag)
    machine_data: Path | None = _setting(None, v.path)
    case_data: Path | None = _setting(None, v.path)
    schedule: Path | None = _setting(None, v.path)
    forecast_errors: Path | None = _setting(None, v.path, "FILE: from `gridrisk fit errors`")
    dependent_trip_share: float = _setting(
        0.0, number(0, 1), "SHARE: of a branch's faults that take a neighbour out too, such as 0.09"
    )
    timezone: ZoneInfo | None = _setting(
        None, v.zone, "ZONE: of times that name none, such as Europe/Paris"
    )
    modes: tuple[ModeRule, ...] = _setting((), read_rules)

    horizons: tuple[str, ...] = _setting(
        Method.horizons, v.each(v.horizon), "LIST: durations, or steady, such as 15m,1h,4h,24h"
    )
    focus: str | None = _setting(None, v.horizon)
    cov: float = _setting(Method.cov, number(0, 1), "X: relative error to reach")
    budget: float = _setting(0.8, v.seconds(0.01, _HOUR), "SECONDS: per snapshot")
    network: Literal["dc", "ac"] = _setting(
        Method.network, choice("dc", "ac"), "dc|ac: the power flow model"
    )
    seed: int | None = _setting(None, whole(0), "N: make the run repeatable")
    load_sigma_cap: float = _setting(Method.load_sigma_cap, number(0, 1))
    lolp_limit: float = _setting(Method.lolp_limit, number(0, 1), "P: for alerts and headroom")
    above: tuple[str, ...] = _setting(
        (), v.each(v.megawatts_as_given), "MW,MW: add the probability of shedding more than each"
    )
    threshold_mw: float = _setting(
        Method.threshold_mw, number(0), "MW: alert on and explain only losses of more than this"
    )
    response_minutes: float = _setting(
        Method.response_minutes, number(0), "MINUTES: the time that units get to respond to a trip"
    )
    overload_from: float = _setting(
        Method.overload_from, number(0, 1), "SHARE: list overloads from this loading, such as 0.85"
    )
    notice_minutes: float = _setting(
        Method.notice_minutes, number(0), "MINUTES: in the outlook, what starts within this counts"
    )
    power_flow: Literal["dc", "ac"] = _setting(
        "dc", choice("dc", "ac"), "dc|ac: the model for flows and overloads at the present dispatch"
    )
    remedies: bool | None = _setting(None, flag)
    never_switch: tuple[str, ...] = _setting(
        (), v.each(text), "ID,ID: breakers and branches that no remedy may switch"
    )
    busbar_faults: bool = _setting(False, flag)
    stale_after: float = _setting(900.0, v.seconds(1))

    markov_step: int = _setting(Counting.step_seconds, v.whole_seconds(1, _HOUR))
    markov_max_gap: int = _setting(Counting.max_gap_seconds, v.whole_seconds(1, 6 * _HOUR))
    markov_counts: dict[str, Path] = _setting({}, v.files_by_name)
    markov_counts_step: float | None = _setting(None, v.seconds(1, _DAY))

    stability: bool = _setting(True, flag)
    fault_model: Path | None = _setting(None, v.path)
    stability_interval: float = _setting(60.0, v.seconds(0, _DAY))
    instability_limit: float = _setting(1e-5, number(0, 1))

    verify_every: float | None = _setting(None, v.seconds(1, 365 * _DAY))
    verify_over: float = _setting(365.0 * _DAY, v.seconds(_HOUR, 36500 * _DAY))
    refit_every: float | None = _setting(None, v.seconds(1, 3650 * _DAY))
    refit_replaces_given: bool = _setting(False, flag)
    state_folder: Path = Path()
    """The daemon's, where its last refit is. It is set only with `refit_every`."""

    retention: float | None = _setting(None, v.seconds(_DAY, 36500 * _DAY))
    max_future: float = _setting(300.0, v.seconds(0, _DAY))
    max_message_bytes: int = _setting(4 * 2**20, whole(100, 2**28))
    max_rate: float = _setting(500.0, number(0.01))
    max_modes: int = _setting(32, whole(1, 1000))
    max_spool_bytes: int = _setting(2**30, whole(2**17))
    worker_timeout: float = _setting(20.0, v.seconds(1, _DAY))

    @property
    def method(self) -> Method:
        return Method(**{each.name: getattr(self, each.name) for each in fields(Method)})

    @property
    def counting(self) -> Counting:
        return Counting(self.markov_step, self.markov_max_gap)

    def mode_of(self, case: Grid, snapshot: Snapshot) -> str:
        """The sender's, or else that of the first rule that holds."""
        if snapshot.mode or not self.modes:
            return snapshot.mode or DEFAULT_MODE
        local = snapshot.timestamp.astimezone(self.timezone or UTC)
        load_mw = round(loading_at(switched(case, snapshot), snapshot).total_load_mw, 6)
        return choose_mode(self.modes, local, load_mw)


@dataclass(frozen=True)
class Settings:
    """Those of the daemon as a whole. A secret given as a file has been read into its setting."""

    grids: tuple[GridSettings, ...] = ()

    broker: Broker | None = _setting(
        None, text.then(parse_broker), "URL: mqtt://HOST:PORT or mqtts://HOST:PORT"
    )
    broker_username: str | None = _setting(None, text)
    broker_password: str | None = _setting(None, text, secret=True)
    broker_password_file: Path | None = _setting(None, v.path)
    broker_ca_file: Path | None = _setting(None, v.path)
    broker_cert_file: Path | None = _setting(None, v.path)
    broker_key_file: Path | None = _setting(None, v.path)
    client_id: str = _setting("gridrisk", v.name)
    embedded_broker_port: int = _setting(1883, whole(0, 65535))

    db: URL = _setting(
        parse_url("gridrisk.db"),
        text.then(parse_url),
        "URL: sqlite:///FILE or postgresql://USER@HOST/NAME",
    )
    db_password: str | None = _setting(None, text, secret=True)
    db_password_file: Path | None = _setting(None, v.path)
    state_dir: Path | None = _setting(None, v.path, "FOLDER: for what a restart picks up from")

    http: v.Address = _setting(
        v.Address("127.0.0.1", 8750),
        v.address,
        "HOST:PORT: where to serve the page, the API and /metrics",
    )
    http_token: str | None = _setting(None, text, secret=True)
    http_token_file: Path | None = _setting(None, v.path)
    allow_insecure: bool = _setting(False, flag)

    log_format: str = _setting(
        "text", choice("text", "json"), "text|json: of the log on standard error"
    )
    log_level: str = _setting("info", choice("debug", "info", "warning", "error"))

    @property
    def state_folder(self) -> Path:
        """By default one to a database, since what waits there is meant for that database."""
        if self.state_dir:
            return self.state_dir
        if self.db.get_backend_name() == "sqlite":
            return Path(f"{self.db.database}.state")
        where = self.db.host, self.db.port, self.db.database, self.db.query.get("host")
        return Path(f"gridrisk-{hashlib.sha256(repr(where).encode()).hexdigest()[:8]}.state")

"""Puts the settings together from flags, variables and the file."""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from ipaddress import ip_address
from pathlib import Path
from typing import Any

from sqlalchemy import URL

from adapters.cases import BUILT_IN
from adapters.messages.values import at, keyed, text
from adapters.mqtt.broker import Broker
from adapters.text import read_text, read_toml
from models.errors import InputError, listing, unknown
from monitor.settings import values
from monitor.settings.schema import GridSettings, Settings, readers

_PREFIX = "GRIDRISK_"
_OF_A_GRID, _OF_THE_DAEMON = readers(GridSettings), readers(Settings)
_READERS = _OF_A_GRID | _OF_THE_DAEMON
_SECRETS = "broker_password", "db_password", "http_token"

Given = dict[str, Any]


def add_flags(parser: ArgumentParser, *names: str) -> None:
    """Adds --config, and a flag for each of these settings."""
    parser.add_argument("--config", type=Path, metavar="FILE", help="a TOML file of settings")
    for name in names:
        add_flag(parser, name)


def add_flag(parser: ArgumentParser, name: str) -> None:
    metavar, _, summary = _READERS[name].schema["description"].partition(": ")
    parser.add_argument(_flag(name), metavar=metavar, help=summary)


def read_settings(
    args: Namespace, environment: Mapping[str, str] = os.environ, any_grid: bool = False
) -> Settings:
    """Any attribute of `args` that is named after a setting counts as a flag.

    With `any_grid`, --grid may name one that the file has no table for.
    """
    in_file, tables = _from_file(args, environment)
    above = _with_secrets(_from_variables(environment)) | _from_flags(args)
    given = _with_secrets(in_file) | above
    if any_grid and "grid" in above:
        tables.setdefault(above["grid"], {})
    settings = Settings(_grids(in_file, tables, above), **_only(given, _OF_THE_DAEMON))
    if settings.db_password:
        if settings.db.get_backend_name() == "sqlite":
            raise InputError(
                "db_password is set, but db is a SQLite file, which has no password; "
                "set db to postgresql://USER@HOST/NAME, or remove the password"
            )
        settings = replace(settings, db=settings.db.set(password=settings.db_password))
    return replace(settings, broker=_with_credentials(settings))


def read_one_grid(args: Namespace, environment: Mapping[str, str] = os.environ) -> GridSettings:
    """For commands that need none of the daemon's secrets, and may not be able to read them."""
    above = _from_variables(environment) | _from_flags(args)
    return only_grid(_grids(*_from_file(args, environment), above))


def only_grid(grids: Sequence[GridSettings]) -> GridSettings:
    if len(grids) > 1:
        raise InputError(f"choose a --grid: {listing([each.grid for each in grids])}")
    return grids[0]


def require_guarded(settings: Settings) -> None:
    """Refuses to listen or connect beyond this machine with no credentials, unless told to."""
    if settings.allow_insecure:
        return
    if not (_is_loopback(settings.http.host) or settings.http_token):
        raise InputError(
            f"http: {settings.http.host} is not a loopback address, so it needs credentials: "
            "set http_token_file, or allow_insecure = true"
        )
    broker = settings.broker
    if broker and not (_is_loopback(broker.host) or broker.password or broker.cert_file):
        raise InputError(
            f"broker: {broker.host} is not a loopback address, so it needs credentials: set "
            "broker_username and broker_password_file, broker_cert_file, or allow_insecure = true"
        )


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _only(given: Given, names: Container[str]) -> Given:
    return {name: value for name, value in given.items() if name in names}


def _from_flags(args: Namespace) -> Given:
    given = {}
    for name, value in _only(vars(args), _READERS).items():
        if value is not None and value is not False:
            with at(_flag(name)):
                given[name] = _READERS[name](str(value))
    return given


def _from_variables(environment: Mapping[str, str]) -> Given:
    """Others share the prefix (Kubernetes adds several), so only a near miss is refused."""
    given, known = {}, [*_READERS, "config"]
    for variable, value in environment.items():
        if not variable.upper().startswith(_PREFIX) or not value.strip():
            continue
        name = variable[len(_PREFIX) :].lower()
        if name in _READERS:
            with at(variable):
                given[name] = _READERS[name](value)
        elif name not in known and get_close_matches(name, known, cutoff=0.8):
            raise InputError(unknown("variable", variable, (_PREFIX + k.upper() for k in known)))
    return given


def _from_file(args: Namespace, environment: Mapping[str, str]) -> tuple[Given, dict[str, Given]]:
    """The settings at the top of the file, and those of each `[grids.NAME]` table."""
    if not (config := args.config or environment.get(_PREFIX + "CONFIG")):
        return {}, {}
    document = read_toml(path := Path(config))
    with at(path):
        top = keyed(document, [*_READERS, "grids"], "setting")
        tables, by_grid = top.pop("grids", {}), {}
        if not isinstance(tables, dict):
            raise InputError("grids: expected a [grids.NAME] table for each grid")
        for name, table in tables.items():
            with at(f"grids.{name[:80]}"):
                own = keyed(table, _READERS, "setting")
                if misplaced := sorted(own.keys() & {*_OF_THE_DAEMON, "grid"}):
                    raise InputError(f"{misplaced[0]} belongs above the first table of the file")
                by_grid[values.name(name)] = _read(own, path.parent)
        return _read(top, path.parent), by_grid


def _read(table: Given, folder: Path) -> Given:
    given = {}
    for name, value in table.items():
        with at(name):
            given[name] = _anchored(_READERS[name](value), folder)
    if "case" in given and given["case"].lower() not in BUILT_IN:
        given["case"] = str(folder / values.path(given["case"]))
    return given


def _anchored(value: Any, folder: Path) -> Any:
    """A path in a file is relative to that file."""
    if isinstance(value, dict):
        return {key: _anchored(item, folder) for key, item in value.items()}
    if isinstance(value, URL) and value.get_backend_name() == "sqlite":
        return value.set(database=str(folder / str(value.database)))
    return folder / value if isinstance(value, Path) else value


def _with_secrets(given: Given) -> Given:
    secrets = {}
    for name in _SECRETS:
        if file := given.get(f"{name}_file"):
            if name in given:
                raise InputError(f"give {name} or {name}_file, not both")
            with at(f"{name}_file"):
                secrets[name] = text(read_text(file))
    return given | secrets


def _grids(top: Given, tables: dict[str, Given], above: Given) -> tuple[GridSettings, ...]:
    """`--grid` picks one table of several; with no tables it names the only grid."""
    if tables and (chosen := (top | above).get("grid")):
        if chosen not in tables and "case" not in above:
            raise InputError(unknown("grid", chosen, tables))
        tables = {chosen: tables.get(chosen, {})}
    if len(tables) > 1 and "case" in above:
        raise InputError(f"say with --grid which of {listing(list(tables))} the case is for")
    layers = [top | table | above | {"grid": name} for name, table in tables.items()]
    grids = tuple(GridSettings(**_only(x, _OF_A_GRID)) for x in layers or [top | above])
    folder = Settings(**_only(top | above, {"db", "state_dir"})).state_folder
    grids = tuple(replace(x, state_folder=folder) if x.refit_every else x for x in grids)
    for grid in grids:
        with at(grid.grid or "settings"):
            _ = grid.method
            if grid.markov_counts and grid.markov_counts_step is None:
                raise InputError("markov_counts needs markov_counts_step, their time step")
    return grids


def _with_credentials(settings: Settings) -> Broker | None:
    names = "username", "password", "ca_file", "cert_file", "key_file"
    given = {name: value for name in names if (value := getattr(settings, f"broker_{name}"))}
    if settings.broker is None:
        if given:
            raise InputError(f"broker_{min(given)} is set but broker is not")
        return None
    with at("broker"):
        return replace(settings.broker, **given).checked()


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"

"""The fault model's TOML file. Settings at the top hold everywhere; tables amend one site."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from adapters.messages.values import Reader, flag, listed, mapping, quantity, record
from adapters.text import read_text, read_toml
from adapters.text.names import Names
from models.errors import InputError
from models.grid.grid import Grid
from models.stability.faults import TYPES, Cause, FaultModel, Site

_SHARE, _AMOUNT = quantity(0, 1e9), quantity(0, 1e12)
_LEAST_WATCH_SECONDS = 1.0
"""A swing needs this long after the last switching to show whether it holds."""


def read_fault_model(path: Path | None, grid: Grid) -> FaultModel:
    """The model in the file, or with no file the defaults."""
    if path is None:
        return FaultModel()
    document = read_toml(path)
    if not (document or read_text(path).strip()):
        raise InputError(f"{path}: the file is empty")
    try:
        return _model(document, grid)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _model(document: dict[str, Any], grid: Grid) -> FaultModel:
    branches, buses = Names("branch", grid.branches.ids), Names("bus", grid.buses.ids)
    trippable = Names("unit or branch", grid.generators.ids + grid.branches.ids)
    anywhere = {
        "types": _types,
        "clearing_mean_seconds": quantity(0, 2),
        "clearing_sd_seconds": quantity(0, 0.5),
        "zero_sequence_ratio": quantity(0, 1e6),
        "action_delay_seconds": quantity(0, 10),
        "instability_cost_per_mw": _AMOUNT,
        "rejection_cost_per_mw": _AMOUNT,
        "shedding_cost_per_mw": _AMOUNT,
    }
    on_lines = {
        "faults_per_year": quantity(0, 1e6),
        "faults_per_outage": quantity(0, 1e3),
        "segments": _segments,
        "causes": _causes,
        "reclosing": flag,
        "dead_seconds": quantity(0, 60),
    }
    action = {
        "trip": Reader(lambda names: tuple(map(trippable.find, listed(Reader(str))(names)))),
        "shed_mw": mapping(buses.find, _AMOUNT),
    }
    on_bus = anywhere | action | {"faults_per_year": on_lines["faults_per_year"]}
    only_on_top = {
        "duration_seconds": quantity(_LEAST_WATCH_SECONDS, 60),
        "bus_faults_per_year": on_lines["faults_per_year"],
        "branch": mapping(branches.find, record(anywhere | on_lines | action)),
        "bus": mapping(buses.find, record(on_bus)),
    }
    given = record(anywhere | on_lines | only_on_top)(document)
    every_branch = Site(**{key: given[key] for key in given if key not in only_on_top})
    every_bus = replace(
        every_branch, faults_per_year=given.get("bus_faults_per_year"), reclosing=False
    )
    model = FaultModel(
        every_branch=every_branch,
        every_bus=every_bus,
        branches={
            name: _amended(every_branch, own) for name, own in given.get("branch", {}).items()
        },
        buses={name: _amended(every_bus, own) for name, own in given.get("bus", {}).items()},
        duration_seconds=given.get("duration_seconds", FaultModel.duration_seconds),
        assumptions=() if "clearing_mean_seconds" in given else FaultModel.assumptions,
    )
    _check(model)
    return model


def _amended(site: Site, own: dict[str, Any]) -> Site:
    """A site's own way of giving its rate wins over either way at the top."""
    if "faults_per_outage" in own:
        site = replace(site, faults_per_year=None)
    return replace(site, **own)


def _check(model: FaultModel) -> None:
    places = {"": model.every_branch}
    places |= {f"branch[{name!r}]: ": site for name, site in model.branches.items()}
    places |= {f"bus[{name!r}]: ": site for name, site in model.buses.items()}
    for place, site in places.items():
        cleared = site.clearing_mean_seconds
        last = max(
            site.reclosing * (2 * cleared + site.dead_seconds),
            cleared + site.action_delay_seconds * bool(site.trip or site.shed_mw),
        )
        if last + _LEAST_WATCH_SECONDS > model.duration_seconds:
            raise InputError(
                f"{place}switching goes on until {last:g} s, so duration_seconds must be at least "
                f"{last + _LEAST_WATCH_SECONDS:g}"
            )
    for name, site in model.branches.items():
        if name in site.trip:
            raise InputError(
                f"branch[{name!r}].trip: the faulted branch opens anyway. "
                "To keep it open, set reclosing = false"
            )


def _shares(shares: list[float]) -> tuple[float, ...]:
    if not any(shares):
        raise InputError("at least one share must be above 0")
    return tuple(shares)


_segments = listed(_SHARE).then(_shares)
_types = record(dict.fromkeys(TYPES, _SHARE)).then(
    lambda given: _shares([given.get(name, 0.0) for name in TYPES])
)


@Reader
def _causes(value: Any) -> tuple[Cause, ...]:
    fields = {"share": _SHARE, "reclosing_failure": quantity(0, 1)}
    given = mapping(str, record(fields, [*fields]))(value)
    _shares([cause["share"] for cause in given.values()])
    return tuple(Cause(**cause) for cause in given.values())

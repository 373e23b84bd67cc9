"""The fault model's TOML file. Settings at the top hold everywhere; tables amend one site."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from adapters.messages.values import at, between, kind_of, read_object
from adapters.text import read_text, read_toml
from adapters.text.names import Names
from models.errors import InputError
from models.grid.grid import Grid
from models.stability.faults import TYPES, Cause, FaultModel, Site

Reader = Callable[[Any], Any]

_SHARE, _AMOUNT = between(0, 1e9), between(0, 1e12)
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
    anywhere: dict[str, Reader] = {
        "types": _types,
        "clearing_mean_seconds": between(0, 2),
        "clearing_sd_seconds": between(0, 0.5),
        "zero_sequence_ratio": between(0, 1e6),
        "action_delay_seconds": between(0, 10),
        "instability_cost_per_mw": _AMOUNT,
        "rejection_cost_per_mw": _AMOUNT,
        "shedding_cost_per_mw": _AMOUNT,
    }
    on_lines: dict[str, Reader] = {
        "faults_per_year": between(0, 1e6),
        "faults_per_outage": between(0, 1e3),
        "segments": _segments,
        "causes": _causes,
        "reclosing": _flag,
        "dead_seconds": between(0, 60),
    }
    action: dict[str, Reader] = {
        "trip": partial(_trip, Names("unit or branch", grid.generators.ids + grid.branches.ids)),
        "shed_mw": partial(_by_id, buses, _AMOUNT),
    }
    on_bus = anywhere | action | {"faults_per_year": on_lines["faults_per_year"]}
    only_on_top: dict[str, Reader] = {
        "duration_seconds": between(_LEAST_WATCH_SECONDS, 60),
        "bus_faults_per_year": on_lines["faults_per_year"],
        "branch": partial(
            _by_id, branches, partial(read_object, readers=anywhere | on_lines | action)
        ),
        "bus": partial(_by_id, buses, partial(read_object, readers=on_bus)),
    }
    given = read_object(document, anywhere | on_lines | only_on_top)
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


def _table(value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"expected a table, not {kind_of(value)}")
    return value


def _items(value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"expected a list, not {kind_of(value)}")
    return value


def _by_id(names: Names, read: Reader, value: Any) -> dict[str, Any]:
    found = {}
    for key, item in _table(value).items():
        if (name := names.find(key)) in found:
            raise InputError(f"{name!r} is given twice")
        with at(f"[{name!r}]"):
            found[name] = read(item)
    return found


def _shares(shares: list[float]) -> tuple[float, ...]:
    if not any(shares):
        raise InputError("at least one share must be above 0")
    return tuple(shares)


def _segments(value: Any) -> tuple[float, ...]:
    return _shares([_SHARE(each) for each in _items(value)])


def _types(value: Any) -> tuple[float, ...]:
    given = read_object(value, dict.fromkeys(TYPES, _SHARE))
    return _shares([given.get(name, 0.0) for name in TYPES])


def _causes(value: Any) -> tuple[Cause, ...]:
    readers = {"share": _SHARE, "reclosing_failure": between(0, 1)}
    causes = []
    for name, cause in _table(value).items():
        with at(f"[{name!r}]"):
            causes.append(Cause(**read_object(cause, readers, tuple(readers))))
    _shares([cause.share for cause in causes])
    return tuple(causes)


def _trip(names: Names, value: Any) -> tuple[str, ...]:
    return tuple(names.find(str(each)) for each in _items(value))


def _flag(value: Any) -> bool:
    if (text := str(value).strip().lower()) not in ("true", "false"):
        raise InputError(f"expected true or false, not {str(value)[:40]!r}")
    return text == "true"

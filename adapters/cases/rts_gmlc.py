"""NREL's RTS-GMLC, read in place from its SourceData folder."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path, PureWindowsPath
from typing import Any

from adapters.cases.draft import Branch, Bus, Draft, Generator, Link
from adapters.messages.plain import plain
from adapters.text.tables import Layout, Row, read_table
from models.errors import InputError
from models.grid.grid import BASE_MVA, HOURS_PER_YEAR

_CALENDAR = "Year", "Month", "Day", "Period"


def find_source_data(folder: Path) -> Path | None:
    """`folder` itself, or the SourceData folder of the repository or data set that it is."""
    candidates = folder, folder / "SourceData", folder / "RTS_Data" / "SourceData"
    return next((each for each in candidates if (each / "gen.csv").is_file()), None)


def read_rts_gmlc(folder: Path) -> Draft:
    draft = Draft("rts-gmlc", str(folder))
    draft.buses += map(_bus, _rows(folder / "bus.csv", "Bus ID", "MW Load"))
    draft.branches += map(_branch, _rows(folder / "branch.csv", "UID", "X"))
    if (folder / "dc_branch.csv").exists():
        draft.links += map(_link, _rows(folder / "dc_branch.csv", "UID", "MW Load"))
    for row in _rows(folder / "gen.csv", "GEN UID", "PMax MW"):
        draft.generators.append(unit := _generator(row))
        if row.text("Unit Type") == "STORAGE":
            unit.stored_mwh = _stored_mwh(folder, unit.id)
    return draft


def day_ahead_snapshots(folder: str | Path) -> Iterator[dict[str, Any]]:
    """A snapshot for each hour of the day-ahead series, with the series' clock taken as UTC."""
    if (source := find_source_data(Path(folder))) is None:
        raise InputError(f"{folder}: not an RTS-GMLC SourceData folder, as it has no gen.csv")
    draft = read_rts_gmlc(source)
    buses = [bus for bus in draft.buses if bus.load_mw]
    area_mw = {bus.area: sum(b.load_mw for b in buses if b.area == bus.area) for bus in buses}
    loads, capacities = _series(source, "MW Load"), _series(source, "PMax MW")
    if missing := sorted(set(area_mw) - set(loads)):
        raise InputError(f"{source}: no day-ahead load series for area {missing[0]}")
    # A solar thermal unit can give the sunlight that reaches it, up to its size.
    most_mw = {}
    for rows in _series(source, "Natural_Inflow").values():
        for unit in draft.generators:
            if unit.id in next(iter(rows.values())).cells:
                capacities[unit.id], most_mw[unit.id] = rows, unit.p_max_mw
    every = [*loads.values(), *capacities.values()]
    for time in sorted(set(every[0]).intersection(*every)):
        scale = {area: loads[area][time].number(area) / mw for area, mw in area_mw.items()}
        yield {
            "timestamp": plain(time),
            "loads_mw": {bus.id: round(bus.load_mw * scale[bus.area], 3) for bus in buses},
            "available_mw": {
                name: min(rows[time].number(name), most_mw.get(name, math.inf))
                for name, rows in capacities.items()
            },
        }


def _rows(path: Path, *required: str) -> list[Row]:
    return read_table(path, Layout(required, keep_others=True)).rows


def _bus(row: Row) -> Bus:
    return Bus(
        id=row.text("Bus ID"),
        place=row.place,
        name=row.cells.get("Bus Name", ""),
        latitude=row.number("lat", math.nan),
        longitude=row.number("lng", math.nan),
        area=row.text("Area"),
        base_kv=row.number("BaseKV"),
        load_mw=row.number("MW Load"),
        load_mvar=row.number("MVAR Load"),
        shunt_mw=row.number("MW Shunt G"),
        shunt_mvar=row.number("MVAR Shunt B"),
        v_min_pu=0.95,
        v_max_pu=1.05,
    )


def _generator(row: Row) -> Generator:
    hours_to_failure = row.number("MTTF Hr")
    unit = Generator(
        id=row.text("GEN UID"),
        place=row.place,
        bus=row.text("Bus ID"),
        p_max_mw=row.number("PMax MW"),
        p_min_mw=row.number("PMin MW"),
        p_mw=row.number("MW Inj"),
        q_min_mvar=row.number("QMin MVAR"),
        q_max_mvar=row.number("QMax MVAR"),
        v_set_pu=row.number("V Setpoint p.u."),
        ramp_mw_per_minute=row.number("Ramp Rate MW/Min", math.nan),
        failure_rate_per_year=HOURS_PER_YEAR / hours_to_failure if hours_to_failure else 0.0,
        mean_repair_hours=row.number("MTTR Hr"),
    )
    size = row.number("Base MVA", 0.0) / BASE_MVA
    if size > 0 and row.number("Inertia MJ/MW", 0.0) > 0:
        unit.inertia_s = row.number("Inertia MJ/MW") * size
        # The network has no step-up transformers, so each is put behind its unit's terminal.
        unit.xd_transient_pu = (row.number("Unit X p.u.") + row.number("Transformer X p.u.")) / size
        unit.damping_pu = row.number("Damping Ratio", 0.0) * size
    return unit


def _branch(row: Row) -> Branch:
    return Branch(
        id=row.text("UID"),
        place=row.place,
        from_bus=row.text("From Bus"),
        to_bus=row.text("To Bus"),
        r_pu=row.number("R"),
        x_pu=row.number("X"),
        b_pu=row.number("B"),
        tap_ratio=row.number("Tr Ratio"),
        rating_mw=row.number("Cont Rating"),
        emergency_rating_mw=row.number("STE Rating", 0.0),
        failure_rate_per_year=row.number("Perm OutRate"),
        mean_repair_hours=row.number("Duration"),
    )


def _link(row: Row) -> Link:
    return Link(
        id=row.text("UID"),
        place=row.place,
        from_bus=row.text("From Bus"),
        to_bus=row.text("To Bus"),
        max_mw=row.number("MW Load"),
        failure_rate_per_year=row.number("Line FOR Perm"),
        mean_repair_hours=row.number("MTTR Line Hours"),
    )


def _stored_mwh(folder: Path, unit: str) -> float:
    for row in _rows(folder / "storage.csv", "GEN UID", "Initial Volume GWh", "position"):
        if row.text("GEN UID") == unit and row.text("position") == "head":
            return 1000 * row.number("Initial Volume GWh")
    raise InputError(f"{folder / 'storage.csv'}: no head storage for {unit}")


def _series(folder: Path, parameter: str) -> dict[str, dict[datetime, Row]]:
    """For each area or unit that has a day-ahead series of `parameter`, its rows by time."""
    files: dict[Path, dict[datetime, Row]] = {}
    series = {}
    for pointer in _rows(folder / "timeseries_pointers.csv", "Simulation", "Parameter"):
        if (pointer.text("Simulation"), pointer.text("Parameter")) == ("DAY_AHEAD", parameter):
            path = _in_any_case(folder, pointer.text("Data File"))
            if path not in files:
                files[path] = {_time(row): row for row in _rows(path, *_CALENDAR)}
            series[pointer.text("Object")] = files[path]
    return series


def _time(row: Row) -> datetime:
    try:
        year, month, day, period = (int(row.number(column)) for column in _CALENDAR)
        return datetime(year, month, day, tzinfo=UTC) + timedelta(hours=period - 1)
    except (ValueError, OverflowError):
        raise InputError(f"{row.place}: not a valid year, month, day and period") from None


def _in_any_case(folder: Path, relative: str) -> Path:
    """The published pointers say HYDRO where the folder is Hydro."""
    for part in PureWindowsPath(relative).parts:
        entries = folder.iterdir() if folder.is_dir() and not (folder / part).exists() else ()
        folder = next((e for e in entries if e.name.casefold() == part.casefold()), folder / part)
    return folder

"""`gridrisk init`: a settings file, an outage table and a sample snapshot for a case."""

import json
import math
import re
import shlex
from argparse import ArgumentParser, Namespace
from datetime import UTC, datetime
from itertools import repeat
from pathlib import Path

from adapters.cases import BUILT_IN, NETWORK_SUFFIXES, load_case
from adapters.cases.review import demand_of
from adapters.messages.fields import snapshot_schema
from adapters.messages.plain import plain
from adapters.text.writing import csv_text
from models.errors import InputError
from models.grid.grid import Grid
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from monitor.commands import options
from monitor.limits import Limits, proposed_limits
from monitor.output import named, printable

_SETTINGS = """\
# Paths are relative to this file. Every other setting is in gridrisk's docs/configuration.md.
grid = {grid}  # the name in topics: publish to gridrisk/<grid>/snapshot
{sources}
typical_outage_data = {typical}  # true fills the gaps in the outage data with typical values

# {why}
threshold_mw = {threshold_mw:g}  # alerts are about losses of more than this
lolp_limit = {lolp_limit:g}  # for alerts and headroom

# The share of a branch's faults that take a neighbour out too. This is what Bonneville Power
# Administration's record for 1999 gives; `gridrisk fit outages` gives your own.
dependent_trip_share = {share}
verify_every = "1h"  # compare the odds with what happened, for the page and an alert
refit_every = "7d"  # learn from history whatever outage data and forecast errors are not given

# timezone = "Europe/Paris"  # of timestamps that name none
# broker = "mqtt://127.0.0.1:1883"  # without one, gridrisk runs its own at this address
# http = "127.0.0.1:8750"
"""
_DEPENDENT_TRIP_SHARE = 0.084
_CASE_DATA = "case-data"
_CASE_DATA_SETTING = f'# case_data = "{_CASE_DATA}"  # once its tables are filled in\n'


def configure(parser: ArgumentParser) -> None:
    options.add_case(parser)
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path(), help="where to write (default: here)"
    )


def run(args: Namespace) -> None:
    # Typical values stay out of the table, where they would pass for the user's own.
    grid = load_case(args.case, args.outage_data, False, args.machine_data, args.case_data)
    # The grid of north.xiidm.gz is called north.xiidm.
    stem = grid.name.removesuffix(x if (x := Path(grid.name).suffix) in NETWORK_SUFFIXES else "")
    name = re.sub(r"[^\w.-]+", "-", stem).strip("_.-")[:48] or "grid"
    starters = (
        {} if args.case_data or (args.folder / _CASE_DATA).exists() else _starter_tables(grid)
    )
    contents = {
        "outage-data.csv": _outage_table(grid),
        "snapshot.json": _sample_snapshot(grid),
        "snapshot.schema.json": json.dumps(snapshot_schema(), indent=2) + "\n",
        **starters,
    }
    if taken := [x for x in ("gridrisk.toml", *contents) if (args.folder / x).exists()]:
        raise InputError(
            f"{args.folder / taken[0]} is already there; move it, or name another folder"
        )
    limits = proposed_limits(
        load_case(args.case, args.outage_data, True, args.machine_data, args.case_data),
        _DEPENDENT_TRIP_SHARE,
    )
    toml = _settings(name, args, limits) + (_CASE_DATA_SETTING if starters else "")
    paths = {args.folder / x: text for x, text in ({"gridrisk.toml": toml} | contents).items()}
    try:
        for path, text in paths.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
            print("Wrote", printable(path))
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None

    settings, table, snapshot, *_ = (shlex.quote(str(path)) for path in paths)
    print(
        f"\nProposed: threshold_mw = {limits.threshold_mw:g}, lolp_limit = {limits.lolp_limit:g}."
    )
    print(limits.why)
    print("\nNext:")
    try:
        grid.require_outage_data()
    except InputError:
        if not args.typical_outage_data:
            print(f"  fill in {table}, or set typical_outage_data = true in {settings}")
    if starters:
        folder = shlex.quote(str(args.folder / _CASE_DATA))
        print(f"  for risk after a trip, fill in {folder} and set case_data in {settings}")
    print(f"  gridrisk serve --config {settings}")
    print(f"  gridrisk replay --config {settings} --now {snapshot}    # in another terminal")


def _settings(name: str, args: Namespace, limits: Limits) -> str:
    def located(path: str | Path) -> str:
        whole, folder = Path(path).resolve(), args.folder.resolve()
        # With ./ a folder that is called rts79 is not taken for the built-in case.
        return (
            f"./{whole.relative_to(folder).as_posix()}"
            if whole.is_relative_to(folder)
            else str(whole)
        )

    is_built_in = args.case in BUILT_IN or not Path(args.case).exists()
    sources = {"case": args.case if is_built_in else located(args.case)}
    sources |= {
        key: located(path) for key in ("case_data", "machine_data") if (path := vars(args)[key])
    }
    sources["outage_data"] = "outage-data.csv"
    return _SETTINGS.format(
        **limits._asdict(),
        share=_DEPENDENT_TRIP_SHARE,
        grid=_quoted(name),
        sources="\n".join(f"{key} = {_quoted(value)}" for key, value in sources.items()),
        typical=json.dumps(args.typical_outage_data),
    )


def _quoted(text: str) -> str:
    """TOML's strings escape as JSON's do."""
    return json.dumps(text, ensure_ascii=False)


def _descriptions(grid: Grid) -> list[str]:
    """By component."""
    bus, units = list(map(named, grid.buses.ids, grid.buses.name)), grid.generators
    descriptions = [
        f"{mw:g} MW unit at bus {bus[at]}" for mw, at in zip(units.p_max_mw, units.bus, strict=True)
    ]
    for kind, table in (("branch", grid.branches), ("DC link", grid.links)):
        ends = zip(table.from_bus, table.to_bus, strict=True)
        descriptions += [f"{kind} from bus {bus[start]} to {bus[end]}" for start, end in ends]
    descriptions += ["common-mode group"] * len(grid.groups.ids)
    names = grid.component_names
    return [f"{x}: {what}" if x else what for x, what in zip(names, descriptions, strict=True)]


def _starter_tables(grid: Grid) -> dict[str, str]:
    """Blank columns for what the operating point needs and the case has none of."""
    descriptions, tables = _descriptions(grid), {}
    has_ramps = not all(map(math.isnan, grid.generators.ramp_mw_per_minute))
    has_limits = grid.branches.emergency_rating_mw.any() or len(grid.temporary_limits.branch)
    for name, column, part, has in (
        ("generators", "ramp_mw_per_minute", grid.generator_slice, has_ramps),
        ("branches", "emergency_rating_mw", grid.branch_slice, has_limits),
    ):
        if not has:
            rows = zip(grid.component_ids[part], repeat(""), descriptions[part], strict=False)
            tables[f"{_CASE_DATA}/{name}.csv"] = csv_text(("id", column, "description"), rows)
    return tables


def _outage_table(grid: Grid) -> str:
    ids = grid.component_ids
    members = [""] * grid.link_slice.stop
    members += ["".join(f"{name};" for name in group) for group in grid.member_ids]

    data = grid.reliability
    rates, hours = (
        ["" if math.isnan(value) else repr(value) for value in column.tolist()]
        for column in (data.failure_rate_per_year, data.mean_repair_hours)
    )
    header = "id", "failure_rate_per_year", "mean_repair_hours", "description", "members"
    return csv_text(header, zip(ids, rates, hours, _descriptions(grid), members, strict=True))


def _sample_snapshot(grid: Grid) -> str:
    now = datetime.now(UTC).replace(microsecond=0)
    load_mw = demand_of(grid, loading_at(grid, Snapshot(now))).total
    snapshot = {
        "timestamp": plain(now),
        **({"total_load_mw": float(f"{load_mw:.9g}")} if load_mw > 0 else {}),
        "loads_mw": {},
        "available_mw": {},
        "outages": [],
        "standby": [],
    }
    return json.dumps(snapshot, indent=2) + "\n"

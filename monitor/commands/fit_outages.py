"""`gridrisk fit outages`: failure rates and repair times from an outage log or from history."""

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from pathlib import Path
from typing import NamedTuple

from adapters.cases import line_lengths_km
from adapters.messages.plain import plain
from adapters.messages.values import at
from adapters.outage_log.columns import ROLES
from adapters.outage_log.reading import Conventions, OutageLog, read_outage_log
from adapters.outage_log.writing import outage_table
from adapters.text.dates import DATE_ORDERS, is_date_alone, parse_written_time
from models.errors import InputError, listing
from models.fitting.outages import OutageFit, fit_outages
from models.grid.grid import Grid
from monitor.commands import options
from monitor.hindsight import for_fitting
from monitor.output import print_json, print_table, say
from monitor.settings.schema import GridSettings
from monitor.settings.sources import add_flags

_MOST_ROWS = 10
_LEAST_SPAN = 0.75
"""A log that spans less of the period than this may not cover it."""


class _Fitted(NamedTuple):
    fit: OutageFit
    start: datetime
    end: datetime
    notes: list[str]
    log: OutageLog | None = None


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "log",
        type=Path,
        nargs="?",
        metavar="LOG",
        help="a CSV file or workbook of outages; by default, the grid's history",
    )
    options.add_case(parser, required=False)
    add_flags(parser, "db", "grid", "timezone")
    parser.add_argument("--from", metavar="DATE", help="when the period begins")
    parser.add_argument("--to", metavar="DATE", help="when it ends; a date is included")
    parser.add_argument("--output", type=Path, metavar="FILE", help="a table for --outage-data")
    group = parser.add_argument_group("what the log may not say for itself")
    group.add_argument("--date-order", choices=DATE_ORDERS, help="of dates such as 01/02/2024")
    group.add_argument(
        "--column",
        type=_column,
        action="append",
        default=[],
        metavar="ROLE=HEADING",
        help=f"the column that holds one of: {', '.join(ROLES)}",
    )
    for name in ("forced", "planned"):
        summary = f"a type of outage that is {name}; may be repeated"
        group.add_argument(f"--{name}", action="append", default=[], metavar="WORD", help=summary)
    options.add_json(parser)


def run(args: Namespace) -> None:
    settings = options.settings_from(args)
    for source in filter(None, (args.log, settings.outage_data)):
        if args.output and args.output.resolve() == Path(source).resolve():
            raise InputError(f"--output: {source} is one of the inputs; name another file")
    # Typical values stay out of the table, where they would pass for the user's own.
    grid = options.case_from(replace(settings, typical_outage_data=False))
    fitted = _from_log(args, settings, grid) if args.log else _from_history(args, grid)
    fit, log = fitted.fit, fitted.log
    if args.output:
        try:
            table = outage_table(grid, fit.components, fit.confidence)
            args.output.write_text(table, encoding="utf-8")
        except OSError as error:
            raise InputError(f"--output: {args.output}: {error.strerror}") from None
    notes, unknown_names = fitted.notes + _notes(fit), log.unknown_names if log else {}
    if args.json:
        read = {"columns": log and log.columns, "unknown_names": unknown_names, "notes": notes}
        print_json({"from": fitted.start, "to": fitted.end, **read, **plain(fit)})
        return
    if log:
        say(f"Columns read: {', '.join(log.columns.headings)}")
    _print(fit, unknown_names)
    for note in notes:
        say(f"Note: {note}")
    if args.output:
        say(f"Wrote {args.output}")


def _from_log(args: Namespace, settings: GridSettings, grid: Grid) -> _Fitted:
    zone = settings.timezone or UTC
    if not (vars(args)["from"] and args.to):
        raise InputError("give the period that the log covers, with --from and --to")
    start, end = _instant(args, "from", zone), _instant(args, "to", zone)
    if (period_hours := (end.timestamp() - start.timestamp()) / 3600) <= 0:
        raise InputError("--to must be later than --from")
    columns = {role: [x for each, x in args.column if each == role] for role, _ in args.column}
    conventions = Conventions(zone, args.date_order, columns, args.forced, args.planned)
    log = read_outage_log(args.log, grid, start, conventions)
    lengths_km = line_lengths_km(settings.case, settings.case_data)
    fit = fit_outages(grid, log.outages, period_hours, lengths_km, log.has_times_of_day)
    if not fit.forced_outages:
        rows = _counts(fit, log.unknown_names)
        counts = "; ".join(f"{what.lower()}: {count}" for what, count in rows if count)
        names = listing([repr(name[:40]) for name in log.unknown_names], 3)
        raise InputError(
            f"{args.log}: no sustained forced outage of the case's components in the period "
            f"({counts or 'it has no rows'})" + (f". The case lacks {names}" if names else "")
        )
    return _Fitted(fit, start, end, _notes_on_log(log, period_hours), log)


def _from_history(args: Namespace, grid: Grid) -> _Fitted:
    with options.history_from(args) as (database, settings):
        hindsight = for_fitting(database, settings, grid, *options.range_from(args, settings))
        fit, notes = hindsight.fit_outages(), hindsight.notes
    if not fit.forced_outages:
        cause = f"the history of {settings.grid} has no sustained forced outage in this range"
        raise InputError("; ".join([cause, *notes]))
    return _Fitted(fit, *hindsight.past.feed.span, notes)


def _column(text: str) -> tuple[str, str]:
    role, _, heading = map(str.strip, text.partition("="))
    if role not in ROLES or not heading:
        raise ArgumentTypeError(f"{text!r} is not ROLE=HEADING, with one of {', '.join(ROLES)}")
    return role, heading


def _instant(args: Namespace, flag: str, zone: tzinfo) -> datetime:
    text = vars(args)[flag].strip()
    with at(f"--{flag}"):
        time = parse_written_time(text, zone, args.date_order)
        if not 1900 <= time.year < 2200:
            raise InputError(f"{text!r} is not between the years 1900 and 2199")
    return time + timedelta(days=flag == "to" and is_date_alone(text))


def _counts(fit: OutageFit, unknown_names: dict[str, int]) -> list[tuple[str, int]]:
    return [
        ("Sustained forced outages, fitted", fit.forced_outages),
        ("  of which still open", fit.still_open),
        ("Planned", fit.planned),
        ("Momentary", fit.momentary),
        ("Repeated", fit.repeated),
        ("Outside the period", fit.outside_period),
        ("Not in the case", sum(unknown_names.values())),
    ]


def _notes_on_log(log: OutageLog, period_hours: float) -> list[str]:
    notes = []
    if not log.columns.type:
        notes.append("no column tells forced outages from planned ones, so all count as forced")
    if not log.has_times_of_day:
        notes.append("the log has no times of day, so dependent trips cannot be told")
    starts = [outage.start for outage in log.outages]
    span = (min(max(starts), period_hours) - max(min(starts), 0)) / period_hours
    if span < _LEAST_SPAN:
        notes.append(
            f"the outages span {span:.0%} of the period; if the log does not cover all of it, "
            "the rates are too low"
        )
    return notes


def _notes(fit: OutageFit) -> list[str]:
    notes = []
    unfitted = Counter(x.kind for x in fit.components if not x.fitted and x.kind != "winding")
    for kind, count in unfitted.items():
        notes.append(f"no {kind} has a forced outage, so the case's data is kept ({count} in all)")
    if lacking := [
        x.id for x in fit.components if math.isnan(x.failure_rate_per_year + x.mean_repair_hours)
    ]:
        notes.append(f"outage data is still missing for {listing(lacking, 5)}")
    return notes


def _print(fit: OutageFit, unknown_names: dict[str, int]) -> None:
    print_table(("Rows", ""), [row for row in _counts(fit, unknown_names) if row[1]])
    if unknown := list(unknown_names.items()):
        title = f"Names that the case lacks: {len(unknown)}. --json lists them all"
        print_table(("Name", "Rows"), unknown[:_MOST_ROWS], title)
    worst = sorted((x for x in fit.components if x.fitted), key=lambda x: -x.failure_rate_per_year)
    interval = f"{fit.confidence:.0%} interval"
    rates = [
        (
            x.id,
            f"{x.events:.4g}",
            f"{x.failure_rate_per_year:.3g}",
            f"{x.rate_low:.3g} to {x.rate_high:.3g}",
            f"{x.mean_repair_hours:.4g}",
        )
        for x in worst[:_MOST_ROWS]
    ]
    print_table(("Id", "Events", "Per year", interval, "Repair, h"), rates, "Highest rates")
    pairs = [
        (
            "; ".join(x.members),
            x.events,
            f"{x.expected_events:.2g}",
            f"{x.failure_rate_per_year:.3g}",
            f"{x.mean_repair_hours:.4g}",
        )
        for x in fit.pairs
    ]
    if pairs:
        headers = "Members", "Events", "Expected", "Per year", "Repair, h"
        print_table(headers, pairs, "Pairs that deserve a group of their own")
    if not math.isnan(fit.dependent_trip_share):
        low, high = fit.dependent_trip_share_interval
        say(
            f"Dependent trip share: {fit.dependent_trip_share:.3f} ({interval} {low:.3f} to "
            f"{high:.3f}), from {fit.dependent_events} of {fit.branch_events} branch events"
        )

"""`gridrisk verify`: what was forecast, beside what happened."""

from argparse import ArgumentParser, Namespace
from datetime import UTC

from adapters.reports.verification import tables_of
from monitor.commands import options
from monitor.hindsight import verify
from monitor.output import print_json, print_table, say
from monitor.settings.sources import add_flags


def configure(parser: ArgumentParser) -> None:
    options.add_case(parser, required=False)
    add_flags(
        parser, "db", "grid", "timezone", "horizons", "dependent_trip_share", "forecast_errors"
    )
    options.add_range(parser)
    options.add_json(parser)


def run(args: Namespace) -> None:
    with options.history_from(args) as (database, settings):
        found = verify(database, settings, *options.range_from(args, settings))
    if args.json:
        print_json(found)
        return
    zone = settings.timezone or UTC
    first, last = (f"{time.astimezone(zone):%Y-%m-%d %H:%M}" for time in (found.first, found.last))
    say(
        f"{found.grid}, from {first} to {last}, {zone}: {found.snapshots:,} snapshots, "
        f"{found.hours_watched:,.0f} hours watched."
    )
    print()
    for title, headers, rows in tables_of(found):
        print_table(headers, rows, title)
    for note in found.notes:
        say(f"Note: {note}")
    say(found.says)

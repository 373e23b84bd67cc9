"""`gridrisk fit`: a subcommand for each thing that can be learned from records."""

from argparse import ArgumentParser, Namespace
from importlib import import_module

SUBJECTS = {
    "outages": "failure rates and repair times, from an outage log or the history",
    "errors": "errors of load, wind and solar, from tables or the history",
}


def configure(parser: ArgumentParser) -> None:
    subjects = parser.add_subparsers(dest="subject", required=True, metavar="SUBJECT")
    for name, summary in SUBJECTS.items():
        subparser = subjects.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        import_module(f"monitor.commands.fit_{name}").configure(subparser)


def run(args: Namespace) -> int:
    return import_module(f"monitor.commands.fit_{args.subject}").run(args) or 0

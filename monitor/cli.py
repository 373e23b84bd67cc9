"""The `gridrisk` command."""

import argparse
import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from adapters.history.entry import StorageError
from models.errors import InputError

COMMANDS = {
    "demo": "watch the risk move through a simulated RTS-79 day",
    "serve": "run the live monitor",
    "assess": "short-horizon risk of a case or of snapshots",
    "outlook": "the risk in each period of a schedule, and what to order by when",
    "curtail": "least load shed for given outages",
    "flows": "flows at held dispatch, and the overloads after each trip",
    "study": "long-run reliability indices",
    "stability": "transient stability: risk, transfer limit, critical clearing time",
    "markov": "analyse a three-state chain from transition counts",
    "fit": "learn the odds from records of what happened",
    "verify": "set what was forecast beside what happened",
    "history": "query stored results",
    "report": "write the history of a shift or a month as one HTML file",
    "feed": "publish each network file that appears in a folder",
    "replay": "publish recorded snapshots to a broker",
    "check": "summarise a case and warn of likely mistakes",
    "init": "write starter files for a case",
}


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    parser = argparse.ArgumentParser(
        prog="gridrisk", description="Short-horizon loss-of-load risk for power systems."
    )
    parser.add_argument("--version", action="version", version=f"gridrisk {version('gridrisk')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        # Only the command that was asked for pays for its imports.
        if argv and argv[0] == name:
            command = import_module(f"monitor.commands.{name}")
            command.configure(subparser)
    args = parser.parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name or a sign that the terminal's encoding lacks must not cost the whole answer.
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="%(levelname)s: %(message)s")
    try:
        return command.run(args) or 0
    except (InputError, StorageError) as error:
        print(f"gridrisk {args.command}: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141

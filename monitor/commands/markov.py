"""`gridrisk markov`: what a table of transition counts implies."""

import math
from argparse import ArgumentParser, Namespace
from pathlib import Path

from adapters.transition_counts import read_counts
from models.assessment.results import STATES
from models.errors import InputError
from models.markov.chain import Chain
from monitor.commands import options
from monitor.output import print_json, print_table

_MOST_STEPS = 10**12


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--counts",
        type=Path,
        required=True,
        metavar="FILE",
        help="counts or probabilities, under the headings from, normal, contingency, risk",
    )
    parser.add_argument("--from", dest="start", type=str.lower, choices=STATES, default="normal")
    parser.add_argument("--steps", type=int, default=10, help="to forecast (%(default)s)")
    options.add_seed(parser)
    options.add_json(parser)


def run(args: Namespace) -> None:
    if not 0 <= args.steps <= _MOST_STEPS:
        raise InputError(f"--steps: {args.steps} is not between 0 and {_MOST_STEPS:.0e}")
    counts = read_counts(args.counts)
    for state, row in zip(STATES, counts, strict=True):
        if not row.any():
            raise InputError(f"{args.counts}: the row for {state} is all zeros: nothing follows it")
    chain = Chain.from_counts(counts)
    steady, forecast = chain.steady_state(args.start), chain.forecast(args.start, args.steps)
    availability, mttff_steps = 1 - steady[2], chain.steps_to_failure(args.start)
    if args.json:
        print_json(
            {
                "matrix": chain.matrix,
                "steady_state": steady,
                "forecast": forecast,
                "mttff_steps": mttff_steps,
                "availability": availability,
            }
        )
        return
    rows = {f"one step from {state}": row for state, row in zip(STATES, chain.matrix, strict=True)}
    rows |= {f"{args.steps} steps from {args.start}": forecast, "steady state": steady}
    print_table(["", *STATES], [[name, *(f"{p:.6g}" for p in row)] for name, row in rows.items()])
    print(f"Availability: {availability:.6g}")
    steps = f"{mttff_steps:.5g} steps" if math.isfinite(mttff_steps) else "infinite"
    print(f"Mean time to first failure from {args.start}: {steps}")

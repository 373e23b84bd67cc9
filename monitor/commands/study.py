"""`gridrisk study`: long-run reliability indices."""

import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from rich import progress as bars
from rich.console import Console

from adapters.cases.load_models import read_load_model
from adapters.cases.rts_gmlc import day_ahead_snapshots, find_source_data
from adapters.messages.plain import plain
from adapters.messages.snapshots import to_snapshot
from adapters.messages.values import at
from adapters.reports.study import counts_csv, index_rows, study_html
from models.arrays import Floats
from models.assessment.method import duration_hours
from models.errors import InputError
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot
from models.grid.timeline import dependence_assumptions
from models.study.study import METHODS, Progress, study
from models.study.subject import Network, subject_of
from monitor import parallel
from monitor.commands import options
from monitor.output import print_json, print_table, printable
from monitor.settings.schema import GridSettings, readers
from monitor.settings.sources import add_flag


def configure(parser: ArgumentParser) -> None:
    options.add_case(parser)
    options.add_snapshot(parser)
    add = parser.add_argument
    add("--method", choices=METHODS, default="ce", help="(%(default)s)")
    add("--network", choices=("none", "dc", "ac"), help="(dc; none for convolution)")
    add("--load-model", metavar="FILE", help="hourly loads: rts79, a table, or an RTS-GMLC folder")
    add_flag(parser, "dependent_trip_share")
    add("--cov", type=float, default=0.02, help="relative error to reach (%(default)s)")
    add("--budget", type=float, default=1800.0, metavar="SECONDS", help="(%(default)s)")
    add("--report", type=Path, metavar="FILE", help="write an HTML report")
    add("--counts", type=Path, metavar="FILE", help="write a sequential run's transition counts")
    add("--step", default="1h", help="the time step of those counts (%(default)s)")
    parallel.add_options(parser)
    options.add_seed(parser)
    options.add_json(parser)


def run(args: Namespace) -> None:
    network: Network = args.network or ("none" if args.method == "convolution" else "dc")
    step_hours = _checked_step_hours(args, network)
    grid = options.case_from(args)
    with at("--dependent-trip-share"):
        share = readers(GridSettings)["dependent_trip_share"](args.dependent_trip_share or 0.0)
    snapshots = [replace(x, dependent_trip_share=share) for x in options.snapshots_from(args, grid)]
    if len(snapshots) > 1 and (args.report or args.counts):
        raise InputError("--report and --counts take a single snapshot")
    hours = _hours(args.load_model, grid) if args.load_model else None
    subjects = [subject_of(grid, snapshot, network, hours) for snapshot in snapshots]

    with parallel.mapper(args) as mapper:
        for subject, snapshot in zip(subjects, snapshots, strict=True):
            start = time.perf_counter()
            steps = study(subject, args.method, args.cov, args.seed, mapper, step_hours)
            history = _followed(steps, start + args.budget)
            last = history[-1]
            about = {"grid": grid.name, "method": args.method, "network": network}
            about |= {"converged": last.converged, **last.details}
            about["assumptions"] = subject.grid.assumptions + dependence_assumptions(snapshot)
            about["compute_seconds"] = round(time.perf_counter() - start, 3)
            _print(last, about, args.json)
    if args.report:
        _write(args.report, study_html(about, history))
    if args.counts:
        _write(args.counts, counts_csv(last.details["transitions"]))


def _checked_step_hours(args: Namespace, network: str) -> float:
    if args.method == "convolution" and network != "none":
        raise InputError(f"--network {network}: convolution has no network; use another method")
    if args.counts and args.method != "sequential":
        raise InputError("--counts: only --method sequential gives transition counts")
    if not 0 < args.cov < 1:
        raise InputError(f"--cov: {args.cov} is not between 0 and 1")
    if not args.budget > 0:
        raise InputError(f"--budget: {args.budget} is not above zero")
    for path in args.report, args.counts:
        if path and not path.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}")
    if not 1 / 60 <= (hours := duration_hours(args.step)) <= 168:
        raise InputError(f"--step: {args.step} is not between 1m and 1w")
    return hours


def _hours(source: str, grid: Grid) -> Floats | Sequence[Snapshot]:
    if source == "rts79" or not Path(source).is_dir() or not find_source_data(Path(source)):
        return read_load_model(source, grid)
    hours = [to_snapshot(document) for document in day_ahead_snapshots(source)]
    known = grid.bus_index.keys() | grid.component_index.keys()
    if strangers := {*hours[0].loads_mw, *hours[0].available_mw} - known:
        raise InputError(f"{source}: its series are for another grid, with {min(strangers)!r}")
    return hours


def _followed(steps: Iterator[Progress], deadline: float) -> list[Progress]:
    console, history = Console(stderr=True), []
    columns = (
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        "{task.description}",
    )
    with bars.Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("preparing", total=1.0)
        for progress in steps:
            history.append(progress)
            bar.update(task, completed=progress.done, description=f"LOLP {progress.indices.lolp}")
            if time.perf_counter() > deadline:
                break
    return history


def _print(last: Progress, about: dict, as_json: bool) -> None:
    if as_json:
        print_json(plain(last.indices) | about)
        return
    late = "" if last.converged else ", NOT CONVERGED"
    title = f"{about['grid']} by {about['method']}, network {about['network']}{late}"
    print_table(["index", "value (95% interval)", "unit"], index_rows(last.indices), title)
    facts = {name: value for name, value in last.details.items() if isinstance(value, int | float)}
    facts["seconds"] = about["compute_seconds"]
    print(
        ", ".join(
            f"{name.replace('_', ' ')} {round(value, 4):.10g}" for name, value in facts.items()
        )
    )
    for assumption in about["assumptions"]:
        print(f"Assumed: {printable(assumption)}")


def _write(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None

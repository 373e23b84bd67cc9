"""`gridrisk stability`: the risk of instability, transfer limits and critical clearing times."""

import math
import sys
import time
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

from rich.console import Console

from adapters.cases.load_models import read_load_model
from adapters.messages.plain import plain
from adapters.stability.fault_model import read_fault_model
from adapters.stability.plot import limit_svg
from adapters.text.names import Names
from models.arrays import Floats
from models.assessment.method import duration_hours
from models.errors import InputError
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot
from models.grid.switching import switched
from models.stability.clearing import critical_clearing
from models.stability.conditions import Conditions
from models.stability.faults import RECLOSINGS, TYPES, FaultModel
from models.stability.limit import transfer_limit
from models.stability.prefault import prefault_state, require_machine_data
from models.stability.risk import stability_risk
from models.stability.simulator import Simulator
from models.stability.transfer import Transfer
from monitor import parallel, stability_tables
from monitor.commands import options
from monitor.output import print_json, printable


def configure(parser: ArgumentParser) -> None:
    studies = parser.add_subparsers(dest="study", required=True, metavar="STUDY")
    for name, summary, add_own, study in (
        ("cct", "the critical clearing time of one fault", _cct_options, _cct),
        ("risk", "the probability of instability over a period", _risk_options, _risk),
        ("limit", "the transfer at which one fault reaches a chosen risk", _limit_options, _limit),
    ):
        own = studies.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        own.set_defaults(run_study=study)
        options.add_case(own)
        options.add_snapshot(own)
        own.add_argument("--fault-model", type=Path, metavar="FILE", help="TOML, over the defaults")
        add_own(own)
        options.add_seed(own)
        options.add_json(own)


def run(args: Namespace) -> None:
    grid = options.case_from(args)
    require_machine_data(grid)
    model = read_fault_model(args.fault_model, grid)
    snapshots = options.snapshots_from(args, grid)
    if getattr(args, "plot", None) and len(snapshots) > 1:
        raise InputError("--plot: there are several snapshots, and a plot shows one")
    for as_switched, alike in groupby(snapshots, lambda snapshot: switched(grid, snapshot)):
        args.run_study(args, as_switched, model, list(alike))


def _fault_options(parser: ArgumentParser, usual_type: str | None) -> None:
    parser.add_argument("--branch", metavar="ID", help="the faulted branch, which is opened")
    parser.add_argument(
        "--at-bus", metavar="ID", help="the faulted end of the branch or, alone, a faulted bus"
    )
    parser.add_argument("--type", choices=TYPES, default=usual_type)


def _cct_options(parser: ArgumentParser) -> None:
    _fault_options(parser, "three_phase")
    parser.add_argument("--reclosing", choices=RECLOSINGS, default="none")


def _sampling_options(parser: ArgumentParser, cov: float) -> None:
    parser.add_argument(
        "--cov", type=_above_zero(1), default=cov, help="relative error to reach (%(default)s)"
    )
    parallel.add_options(parser)


def _risk_options(parser: ArgumentParser) -> None:
    parser.add_argument("--period", default="1h", help="such as 15m or 365d (%(default)s)")
    parser.add_argument(
        "--sample-outages", action="store_true", help="average over long-run outage states"
    )
    parser.add_argument(
        "--load-model",
        action="append",
        default=[],
        metavar="[AREA=]FILE",
        help="average over hourly loads: rts79 or a table, for one area or all",
    )
    parser.add_argument(
        "--levels", type=int, default=10, help="load levels to cluster them into (%(default)s)"
    )
    parser.add_argument("--method", choices=("fast", "crude"), default="fast")
    parser.add_argument(
        "--budget", type=_above_zero(), default=300.0, metavar="SECONDS", help="(%(default)s)"
    )
    _sampling_options(parser, 0.1)


def _limit_options(parser: ArgumentParser) -> None:
    _fault_options(parser, None)
    parser.add_argument(
        "--over", metavar="ID,ID", help="branches that carry the transfer; ID@BUS for out of BUS"
    )
    parser.add_argument("--unit", metavar="ID,ID", help="units whose output is varied")
    parser.add_argument(
        "--risk",
        type=_above_zero(1),
        default=0.01,
        help="the probability of instability to accept, given the fault (%(default)s)",
    )
    parser.add_argument("--plot", type=Path, metavar="FILE.svg")
    _sampling_options(parser, 0.05)


def _cct(args: Namespace, grid: Grid, model: FaultModel, snapshots: list[Snapshot]) -> None:
    if args.at_bus is None:
        raise InputError("--at-bus: say where the fault is")
    site, position, name = _fault(args, grid)
    for snapshot in snapshots:
        simulator = Simulator(prefault_state(grid, snapshot), model)
        fault_type, reclosing = TYPES.index(args.type), RECLOSINGS.index(args.reclosing)
        result = critical_clearing(simulator, site, position or 0.0, fault_type, reclosing)
        _show(args, grid, result, name, stability_tables.print_clearing)


def _risk(args: Namespace, grid: Grid, model: FaultModel, snapshots: list[Snapshot]) -> None:
    try:
        period_hours = duration_hours(args.period)
    except InputError as error:
        raise InputError(f"--period: {error}") from None
    if not 1 <= args.levels <= 1000:
        raise InputError(f"--levels: {args.levels} is not between 1 and 1000")
    curves = _load_curves(args.load_model, grid)
    with parallel.mapper(args) as mapper:
        for snapshot in snapshots:
            with _busy():
                result = stability_risk(
                    grid,
                    snapshot,
                    model,
                    args.cov,
                    args.seed,
                    args.budget,
                    clock=time.perf_counter,
                    period_hours=period_hours,
                    conditions=Conditions.of(
                        grid, snapshot, args.sample_outages, curves, args.levels
                    ),
                    plain=args.method == "crude",
                    mapper=mapper,
                )
            _show(
                args, grid, result, f"{grid.name}, over {args.period}", stability_tables.print_risk
            )


def _limit(args: Namespace, grid: Grid, model: FaultModel, snapshots: list[Snapshot]) -> None:
    if not (args.over or args.unit):
        raise InputError("say what to vary, with --over BRANCHES or --unit UNITS")
    if args.plot and (args.plot.suffix.lower() != ".svg" or not args.plot.parent.is_dir()):
        raise InputError(f"--plot: {args.plot} must end in .svg, in a folder that exists")
    site, position, name = _fault(args, grid)
    model = model.narrowed(grid, site, position, args.type)
    branches = [_measured(text, grid) for text in _listed(args.over)]
    units = [_index("--unit", "unit", grid.generators.ids, text) for text in _listed(args.unit)]
    title = (
        f"{name}, against the {'flow on ' + args.over if args.over else 'output of ' + args.unit}"
    )
    with parallel.mapper(args) as mapper:
        for snapshot in snapshots:
            transfer = Transfer(grid, snapshot, branches, units)
            with _busy():
                result = transfer_limit(
                    transfer, model, site, args.risk, args.cov, args.seed, mapper
                )
            _show(args, grid, result, title, stability_tables.print_limit)
    if args.plot:
        image = limit_svg(result, printable(title), stability_tables.verdict(result))
        try:
            args.plot.write_text(image, encoding="utf-8")
        except OSError as error:
            raise InputError(f"--plot: {args.plot}: {error.strerror}") from None


def _busy() -> AbstractContextManager[object]:
    spinner = Console(stderr=True).status("simulating faults")
    return spinner if sys.stderr.isatty() else nullcontext()


def _show(
    args: Namespace, grid: Grid, result: Any, title: str, as_table: Callable[[str, Any], None]
) -> None:
    if args.json:
        print_json({"grid": grid.name, **plain(result)})
        return
    as_table(title, result)
    for assumption in result.assumptions:
        print(f"Assumed: {printable(assumption)}")


def _fault(args: Namespace, grid: Grid) -> tuple[int, float | None, str]:
    """Its site, its position if that is fixed, and what to call it."""
    name = f"{args.type.replace('_', ' ').capitalize()} fault" if args.type else "Fault"
    if args.branch is None:
        if args.at_bus is None:
            raise InputError("say where the fault is, with --branch or --at-bus")
        bus = _index("--at-bus", "bus", grid.buses.ids, args.at_bus)
        return len(grid.branches.ids) + bus, None, f"{name} at bus {args.at_bus}"
    branch = _index("--branch", "branch", grid.branches.ids, args.branch)
    if args.at_bus is None:
        return branch, None, f"{name} on {args.branch}"
    end = _end("--at-bus", grid, branch, args.at_bus)
    return branch, float(end), f"{name} on {args.branch} at bus {args.at_bus}"


def _measured(text: str, grid: Grid) -> tuple[int, int | None]:
    if text in grid.branches.ids or "@" not in text:
        return _index("--over", "branch", grid.branches.ids, text), None
    name, _, bus = text.rpartition("@")
    branch = _index("--over", "branch", grid.branches.ids, name)
    return branch, _end("--over", grid, branch, bus)


def _end(option: str, grid: Grid, branch: int, bus: str) -> int:
    ends = grid.branches.from_bus[branch], grid.branches.to_bus[branch]
    if (at := _index(option, "bus", grid.buses.ids, bus)) not in ends:
        joined = " and ".join(grid.buses.ids[end] for end in ends)
        raise InputError(f"{option}: {grid.branches.ids[branch]} joins buses {joined}, not {bus}")
    return ends.index(at)


def _index(option: str, what: str, ids: tuple[str, ...], name: str) -> int:
    try:
        return ids.index(Names(what, ids).find(name))
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def _listed(text: str | None) -> list[str]:
    return list(dict.fromkeys(name.strip() for name in (text or "").split(",") if name.strip()))


def _load_curves(texts: list[str], grid: Grid) -> dict[str | None, Floats]:
    """A curve in MW is the total of the areas that follow it."""
    sources: dict[str | None, str] = {}
    for text in texts:
        area, source = None, text
        if "=" in text and not Path(text).exists():
            name, _, source = text.partition("=")
            area = grid.buses.area[_index("--load-model", "area", grid.buses.area, name)]
        if area in sources:
            raise InputError(f"--load-model: {text} is a second curve for the same loads")
        sources[area] = source
    curves = {}
    for area, source in sources.items():
        follows = [(own if own in sources else None) == area for own in grid.buses.area]
        buses = replace(grid.buses, load_mw=grid.buses.load_mw * follows)
        curves[area] = read_load_model(source, replace(grid, buses=buses))
    return curves


def _above_zero(below: float = math.inf) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not 0 < float(text) < below:
            bound = f" and below {below}" if below < math.inf else ""
            raise ArgumentTypeError(f"{text} is not above 0{bound}")
        return float(text)

    return number

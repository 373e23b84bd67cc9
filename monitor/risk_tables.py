"""An assessment as tables for people."""

from dataclasses import asdict

from adapters.messages.plain import plain
from models.assessment.results import Result
from monitor.output import print_table, printable


def print_result(grid: str, result: Result) -> None:
    shed = "an unknown amount" if result.shed_mw is None else f"{result.shed_mw:.6g} MW"
    now = f"{result.state}, shedding {shed}" if result.state == "risk" else result.state
    print_table(
        ["horizon", "LOLP", "EDNS (MW)", "normal", "contingency", "converged"],
        [
            [
                name,
                risk.lolp,
                risk.edns_mw,
                f"{risk.states['normal']:.4f}",
                f"{risk.states['contingency']:.4f}",
                "yes" if risk.converged else "NO",
            ]
            for name, risk in result.horizons.items()
        ],
        f"{grid} at {plain(result.timestamp)}: {result.total_load_mw:.6g} MW, {now}",
    )
    stages = ", ".join(
        f"{stage} {count}" for stage, count in asdict(result.decided).items() if count
    )
    print(f"Intervals are 95%. {result.compute_seconds:.2g} s; states decided by {stages}.")
    if result.elm:
        print(f"The ELM was within 5% on {result.elm.within_5_percent:.1%} of the states checked.")
    for name, risk in result.horizons.items():
        if risk.unresolved_probability:
            print(
                f"At {name}, {risk.unresolved_probability:.2g} of LOLP is states with no solution."
            )
    for assumption in result.assumptions:
        print(f"Assumed: {printable(assumption)}")

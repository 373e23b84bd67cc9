"""The results of stability studies, as people read them."""

from models.stability.clearing import LONGEST_SECONDS, Clearing
from models.stability.limit import TransferLimit
from models.stability.risk import StabilityRisk
from monitor.output import print_table, printable


def print_clearing(title: str, result: Clearing) -> None:
    print(printable(title))
    if result.cct_seconds is None:
        print(f"Stable for every clearing time up to {LONGEST_SECONDS:g} s")
    elif result.cct_seconds == 0:
        print("Unstable however soon it is cleared")
    else:
        print(f"Critical clearing time: {result.cct_seconds:.3f} s")
    if not result.monotone:
        ranges = ", ".join(
            f"{low:.3f} to {high:.3f} s" for low, high in result.stable_again_seconds
        )
        print(f"Not monotone: stable again when cleared in {ranges}")
    if result.separates:
        print("Clearing splits the machines into islands, and each is judged by itself")


def print_risk(title: str, result: StabilityRisk) -> None:
    rows = [
        ("probability of a fault", f"{result.fault_probability:.3g}"),
        ("of instability, given a fault", result.instability_given_fault),
        ("of instability", result.instability_probability),
        ("of a fault that splits the machines", result.separation_probability),
        ("expected cost", result.expected_cost),
    ]
    if result.unresolved_probability:
        rows.append(("states with no power flow", f"{result.unresolved_probability:.2g}"))
    print_table(["", "estimate (95%)"], rows, title)
    if result.contributors:
        print_table(
            ["fault", "type", "per year", "unstable, given it", "share"],
            [
                (
                    each.branch or f"bus {each.bus}",
                    each.type.replace("_", " "),
                    f"{each.faults_per_year:.3g}",
                    each.instability_given_fault,
                    f"{each.share:.1%}",
                )
                for each in result.contributors
            ],
            "Largest contributors",
        )
    status = "Converged" if result.converged else "NOT CONVERGED"
    print(f"{status} after {result.simulations} simulations in {result.compute_seconds:.1f} s")


def print_limit(title: str, result: TransferLimit) -> None:
    print(printable(title))
    rows = [(row.transfer_mw, row.instability_given_fault) for row in result.curve]
    print_table(["transfer (MW)", "probability of instability"], rows)
    print(verdict(result))


def verdict(result: TransferLimit) -> str:
    now = f"The transfer is now {result.present_mw:.0f} MW."
    if result.limit_mw is None:
        return f"No transfer keeps the risk within {result.risk:g}. {now}"
    if result.limited_by == "dispatch":
        most = f"{result.limit_mw} MW, the most that can be dispatched"
        return f"The risk is within {result.risk:g} at {most}. {now}"
    return f"The limit for a risk of {result.risk:g} is {result.limit_mw} MW. {now}"

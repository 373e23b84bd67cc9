"""Results and explanations as tables for people."""

from dataclasses import asdict

from adapters.messages.plain import plain
from models.assessment.results import Result
from models.errors import listing
from models.explanation.explanation import Contributor, Explanation
from models.statistics.estimate import Estimate
from monitor.output import named, print_table, printable

_MOST_ROWS = 10


def figure(estimate: Estimate, provisional: bool) -> str:
    """Until its search is finished, only the upper end is known."""
    return f"< {estimate.high:.1e}" if provisional else str(estimate)


def print_result(grid: str, result: Result) -> None:
    shed = "an unknown amount" if result.shed_mw is None else f"{result.shed_mw:.6g} MW"
    now = result.state + (f", shedding {shed}" if result.shed_mw != 0 else "")
    now += f", {result.interrupted_mw:.1f} MW interrupted" if result.interrupted_mw else ""
    rows = [
        [
            name,
            *(figure(x, risk.provisional) for x in (risk.lolp, risk.edns_mw)),
            *(
                figure(x, x.provisional) + ("" if x.converged else ", rough")
                for x in risk.lolp_above.values()
            ),
            f"{risk.states['normal']:.4f}",
            f"{risk.states['contingency']:.4f}",
            "yes" if risk.converged else "NO",
        ]
        for name, risk in result.horizons.items()
    ]
    above = [f"above {mw} MW" for mw in next(iter(result.horizons.values())).lolp_above]
    print_table(
        ["horizon", "LOLP", "EDNS (MW)", *above, "normal", "contingency", "converged"],
        rows,
        f"{grid} at {plain(result.timestamp)}: {result.total_load_mw:.6g} MW, {now}",
    )
    stages = ", ".join(f"{stage} {n}" for stage, n in asdict(result.decided).items() if n)
    print(f"Intervals are 95%. {result.compute_seconds:.2g} s; states decided by {stages}.")
    if result.opened:
        opened = [f"{each.id} (since {plain(each.since)})" for each in result.opened]
        print(f"Opened: {printable(listing(opened))}.")
    if result.unsupplied_mw:
        print(f"{result.unsupplied_mw:.2f} MW is unsupplied in small islands of the file.")
    if result.elm:
        print(f"The ELM was within 5% on {result.elm.within_5_percent:.1%} of the states checked.")
    for name, risk in result.horizons.items():
        if unresolved := risk.unresolved_probability:
            print(f"At {name}, {unresolved:.2g} of LOLP is states with no solution.")
    for assumption in result.assumptions:
        print(f"Assumed: {printable(assumption)}")


def print_comparison(present: Result, changed: Result) -> None:
    rows = [
        [name]
        + [figure(x.lolp, x.provisional) for x in (risk, other)]
        + [figure(x.edns_mw, x.provisional) for x in (risk, other)]
        for (name, risk), other in zip(
            present.horizons.items(), changed.horizons.values(), strict=True
        )
    ]
    headers = ["horizon", "LOLP as it is", "LOLP what if", "EDNS as it is", "EDNS what if"]
    late = "" if changed.converged else ", not converged"
    print()
    print_table(headers, rows, f"What if: {changed.total_load_mw:.6g} MW, {changed.state}{late}")
    for assumption in changed.assumptions:
        if assumption not in present.assumptions:
            print(f"Assumed: {printable(assumption)}")


def print_explanation(why: Explanation) -> None:
    at = f"at {why.horizon}"
    loss = f"more than {why.threshold_mw:g} MW" if why.threshold_mw else "load"
    risk = f"LOLP above {why.threshold_mw:g} MW" if why.threshold_mw else "LOLP"

    def component(name: str) -> str:
        return named(name, why.names.components.get(name))

    cuts = [
        [
            (" + ".join(map(component, cut.outages)) or "none further") + _together(cut),
            f"{cut.probability:.3g}",
            f"{cut.shed_mw:.5g}",
        ]
        for cut in why.contributors
    ]
    tables: list[tuple[str, list[str], list]] = [
        (f"Likeliest ways to lose {loss} {at}", ["outages", "probability", "shed (MW)"], cuts)
    ]
    for verb, ranked in ("tripped", why.if_tripped), ("came back", why.if_restored):
        rows = [[component(each.id), each.lolp, f"{each.change:+.2g}"] for each in ranked]
        tables.append((f"If it {verb} now, {at}", ["component", "LOLP", "change"], rows))
    shed = [[named(x, why.names.buses.get(x)), f"{mw:.5g}"] for x, mw in why.shedding_mw.items()]
    tables.insert(0, ("Being shed now", ["bus", "shed (MW)"], shed))
    buses = {named(bus, why.names.buses.get(bus)): share for bus, share in why.buses.items()}
    for kind, shares in ("bus", buses), ("area", why.areas), ("cause", why.causes):
        parts = [[name, share.lolp, share.edns_mw] for name, share in shares.items()]
        tables.append((f"By {kind} {at}", [kind, "LOLP", "EDNS (MW)"], parts))
    binding = [[component(name), lolp] for name, lolp in why.binding_branches.items()]
    tables.append((f"Binding {at}", ["branch", "probability"], binding))
    sums = [[name, each.eens_mwh, each.loss_within] for name, each in why.up_to.items()]
    tables.append(("From now on", ["up to", "EENS (MWh)", "P(any loss)"], sums))
    print()
    for title, headers, cells in tables:
        if cells:
            more = f" (first {_MOST_ROWS} of {len(cells)})" if len(cells) > _MOST_ROWS else ""
            print_table(headers, cells[:_MOST_ROWS], title + more)

    if why.n_minus_1_secure is not None:
        failures = printable(listing(why.n_minus_1_failures)) or "load is being shed"
        print("N-1 secure." if why.n_minus_1_secure else f"Not N-1 secure: {failures}.")
    if why.forecast_error_share is not None:
        print(f"Forecast error accounts for {why.forecast_error_share:.0%} of the {risk} {at}.")
    if why.headroom_mw is not None:
        print(f"Headroom to {risk} of {why.lolp_limit:g} {at}: {why.headroom_mw:.0f} MW.")
    elif why.complete:
        print(f"No cut in load brings {risk} {at} within {why.lolp_limit:g}.")
    if not why.complete:
        print("The explanation ran out of time: raise --budget for the rest.")


def _together(cut: Contributor) -> str:
    if len(cut.outages) == 2 and cut.pairs:
        return ", by one fault"
    return "".join(f", {one} with {other} by one fault" for one, other in cut.pairs)

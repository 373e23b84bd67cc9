"""Trends and records as tables for people."""

from adapters.history import wording
from adapters.history.trends import thresholds_in
from adapters.messages.results import Message, lolp_of, response_of
from models.errors import listing
from monitor.output import print_table, printable

_WORST = 5


def print_trend(answer: Message) -> None:
    if not (points := answer["points"]):
        print(f"No results for {printable(answer['grid'])} in this range.")
        return
    step = answer["step_seconds"]
    title = f"{answer['grid']}, {answer['horizon']} ahead"
    if step:
        title += f": the worst of each {_duration(step)}"
    _print_points(points, thresholds_in(points), title)
    if len(points) > _WORST and answer["worst"]:
        title = f"Worst periods by {wording.measure_name(answer['measure'])}"
        _print_points(answer["worst"][:_WORST], thresholds_in(points), title)
    total = sum(answer["state_seconds"].values())
    rows = [
        (state, f"{seconds / 3600:.2f}", f"{seconds / total:.2%}" if total else "")
        for state, seconds in wording.state_seconds(answer).items()
    ]
    print_table(["state", "hours", "share"], rows, "Time in each state")
    if mwh := answer["totals"]["interrupted_mwh"]:
        print(f"Load interrupted: {mwh:.1f} MWh.")


def print_record(record: Message) -> None:
    response = response_of(record)
    risks = record["horizons"] | ({"response": response} if response else {})
    thresholds = [*next(iter(risks.values()))["lolp_above"]]
    rows = [
        [name, _estimate(lolp_of(risk))]
        + [_estimate(risk["lolp_above"].get(mw)) for mw in thresholds]
        for name, risk in risks.items()
    ]
    point = record | {"overloads_now": (record["operating"] or {}).get("overloads_now_count")}
    title = f"{record['grid']} at {record['timestamp']}: {wording.state_of(point)}"
    print_table(["horizon", "LOLP", *(f"above {mw} MW" for mw in thresholds)], rows, title)
    explanation = record["explanation"] or {}
    if contributors := explanation.get("contributors"):
        rows = [
            [wording.outages_of(x["outages"]), f"{x['probability']:.3g}", f"{x['shed_mw']:.5g}"]
            for x in contributors
        ]
        print_table(["outages", "probability", "shed (MW)"], rows, "Contributors")
    lines = wording.events(record) + [f"Advice: {each}" for each in wording.advice(record)]
    lines += [
        f"Accepted: {x['kind']} of {x['id']} until {x['until']}: {x['reason']}"
        for x in record.get("accepted", ())
    ]
    lines += [f"Assumed: {each}" for each in record["assumptions"]]
    lines.append(f"From {wording.basis_of(record)}.")
    if not explanation.get("complete"):
        lines.append("It has not been explained in full.")
    if record.get("finished_later"):
        lines.append("A newer snapshot overtook it, and it was finished afterwards.")
    if age := record["age_seconds"]:
        lines.append(f"At the time asked for it was {_duration(round(age) or 1)} old.")
    for line in lines:
        print(printable(line))


def _duration(seconds: int) -> str:
    units = (86400, "d"), (3600, "h"), (60, "min"), (1, "s")
    return next(f"{seconds // size} {unit}" for size, unit in units if seconds % size == 0)


def _print_points(points: list[Message], thresholds: list[str], title: str) -> None:
    """A column that is empty throughout is left out."""
    rows = [_cells(point, thresholds) for point in points]
    headers = [header for header in rows[0] if header == "out" or any(x[header] for x in rows)]
    print_table(headers, ([row[header] for header in headers] for row in rows), title)


def _cells(point: Message, thresholds: list[str]) -> dict[str, str]:
    def shown(name: str, form: str) -> str:
        return "" if point[name] is None else format(point[name], form)

    above = point["lolp_above"]
    return {
        "time": point["timestamp"],
        "state": wording.state_of(point),
        "LOLP": _probability(point),
        "95% interval": f"{point['lolp_low']:.1e} to {point['lolp_high']:.1e}",
        **{f"above {mw} MW": _probability(above.get(mw, {})) for mw in thresholds},
        "EDNS (MW)": shown("edns_mw", ".3g"),
        "load (MW)": shown("total_load_mw", ".0f"),
        "interrupted (MW)": shown("interrupted_mw", ".1f") if point["interrupted_mw"] else "",
        "unsupplied (MW)": shown("unsupplied_mw", ".1f") if point["unsupplied_mw"] else "",
        "response risk": _probability(point, "response_"),
        "reserve (MW)": shown("reserve_mw", ".0f"),
        "overloads": shown("overloads_now", "d"),
        "loading": shown("worst_loading", ".1%") if point["overloads_now"] else "",
        "after a trip": shown("overloads_after_trip", "d"),
        "P(overload)": shown("overload_probability", ".1e"),
        "out": listing(sorted({*point["outages"], *point["opened"]}), 4),
    }


def _probability(figures: Message, prefix: str = "") -> str:
    lolp, high, converged = (figures.get(prefix + x) for x in ("lolp", "lolp_high", "converged"))
    if high is None:
        return ""
    return f"< {high:.1e}" if lolp is None else f"{lolp:.2e}" + " (unconverged)" * (not converged)


def _estimate(lolp: Message | None) -> str:
    if lolp is None:
        return ""
    mean = None if lolp["provisional"] else lolp["mean"]
    return _probability({"lolp": mean, "lolp_high": lolp["high"], "converged": lolp["converged"]})

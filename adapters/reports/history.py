"""The report on a range of history."""

from collections.abc import Iterator
from datetime import datetime, tzinfo

from adapters.history import wording
from adapters.history.summaries import grouped
from adapters.history.trends import ABOVE, value_of
from adapters.messages.results import Message
from adapters.reports.charts import WIDTH, Charts
from adapters.reports.html import element, page, table
from adapters.reports.verification import verification_html
from models.errors import listing
from models.verification.verification import Verification

_MOST_GAPS, _MOST_CAUSES = 30, 2
_STYLE = """
.figures :is(td, th):not(:first-child) { text-align: right; width: 7em }
table.verified :is(td, th):not(:first-child) { width: auto }
.worst { table-layout: fixed; font-size: 13px }
.worst th:nth-child(1) { width: 10.5em }
.worst th:nth-child(2) { width: 5em }
.worst td { overflow-wrap: anywhere }
"""


def history_html(found: Message, verification: Verification | str, zone: tzinfo) -> str:
    """`found` is from `review`. In place of a verification there may be the reason for none."""
    snapshots = sum(point["snapshots"] for point in found["points"])
    about = (
        f"From {_local(found['from'], zone)} to {_local(found['to'], zone)}, {zone}. "
        f"{snapshots:,} snapshots. LOLP is for {found['horizon']} ahead."
    )
    parts = [element("p", about)]
    parts += (element("p", text, "warning") for text in _warnings(found, zone))
    for title, section in (
        ("Totals", _totals(found)),
        ("Through time", _charts(found, zone)),
        ("Worst periods", _worst_periods(found, zone)),
        ("Commonest contributors", _contributors(found)),
        ("Did the odds come true?", verification_html(verification)),
        ("Gaps in the feed", _gaps(found, zone)),
        ("Accepted by operators", _acceptances(found, zone)),
        ("What the worst periods rest on", _bases(found)),
    ):
        parts += [element("h2", title), *([*section] or [element("p", "None.")])]
    return page(f"Risk report for {found['grid']}", parts, WIDTH, _STYLE)


def _warnings(found: Message, zone: tzinfo) -> Iterator[str]:
    if gap_seconds := sum(gap["seconds"] for gap in found["gaps"]):
        yield f"The feed had gaps of {gap_seconds / 3600:.2f} hours in all."
    if before := found["deleted_before"]:
        yield (
            f"Before {_local(before, zone)} only hourly figures are kept. For that time there are "
            "no causes, contributors, gaps or hours of instability."
        )
    if rough := sum(not point["converged"] for point in found["points"]):
        yield f"In {rough} of {len(found['points'])} periods a result had not converged."


def _totals(found: Message) -> Iterator[str]:
    totals, whole = found["totals"], sum(found["state_seconds"].values())
    has_response = any(point["response_lolp_high"] is not None for point in found["points"])
    has_flows = any(point["overloads_now"] is not None for point in found["points"])
    unjudged = round(whole - totals["judged_seconds"], 3)
    spells = {f"State: {state}": x for state, x in wording.state_seconds(found).items()} | {
        "A branch above its rating, in any state": totals["overloaded_seconds"]
        if has_flows
        else None,
        "LOLP above its limit": totals["above_limit_seconds"],
        "Response risk above its limit": totals["response_above_limit_seconds"]
        if has_response
        else None,
        "Instability above its limit": totals["instability_above_limit_seconds"],
        "Not known whether above a limit": unjudged or None,
        "Condition uncertain": totals["uncertain_seconds"],
        "Monitored": whole,
    }
    rows = [
        (name, f"{seconds / 3600:.2f}", f"{seconds / whole:.1%}" if whole else "")
        for name, seconds in spells.items()
        if seconds is not None
    ]
    yield table(rows, ("", "Hours", "Share"), "figures")
    yield element("p", f"Load interrupted: {totals['interrupted_mwh']:,.1f} MWh.")
    limits = [
        f"{x['lolp_limit']:g}" + (f" above {x['threshold_mw']:g} MW" if x["threshold_mw"] else "")
        for x in found["limits"]
    ]
    note = "A result stands until the next, and for nothing if that is over an hour away. "
    note += "An interruption counts until it ends or is accepted. "
    yield element("p", note + f"Limit in force: {', then '.join(limits)}." * bool(limits), "note")


def _charts(found: Message, zone: tzinfo) -> Iterator[str]:
    charts, has = Charts(found, zone), found["worst_periods"].keys()
    # A line is drawn only where one limit held throughout.
    held = found["limits"][0] if len(found["limits"]) == 1 else {}
    is_above = found["measure"].startswith(ABOVE)
    limit = held.get("lolp_limit") if is_above == bool(held.get("threshold_mw")) else None
    limits = {
        found["measure"]: limit,
        "response_lolp_above" if is_above else "response_lolp": limit,
        "worst_loading": 1.0,
        "instability_probability": found["instability_limit"],
    }
    yield charts.states()
    for measure in (*limits, "reserve_mw", "interrupted_mw", "shed_mw"):
        if measure in has or any(value_of(point, measure) for point in found["points"]):
            yield charts.measure(measure, limits.get(measure))
    step = found["step_seconds"]
    note = f"Each step is the worst of {step / 60:g} minutes. " if step else ""
    yield element(
        "p", f"{note}A dashed line is the limit. Loadings under 60% are not kept.", "note"
    )


def _worst_periods(found: Message, zone: tzinfo) -> Iterator[str]:
    yield element("p", "By each measure, the worst moments that are over two hours apart.", "note")
    for measure, periods in found["worst_periods"].items():
        rows = [
            (
                f"{_local(each['point']['timestamp'], zone)}\n{wording.state_of(each['point'])}",
                wording.measure_value(measure, each["value"]),
                *_cause_and_advice(each["point"], each["record"], measure),
            )
            for each in periods
        ]
        yield element("h3", wording.measure_name(measure))
        yield table(rows, ("When", "Value", "Cause", "Advice then"), "worst")


def _cause_and_advice(point: Message, record: Message | None, measure: str) -> tuple[str, str]:
    if record is None:
        return f"Out: {listing(point['outages'], 5) or 'nothing'}", "No record is kept."
    explanation = record["explanation"] or {}
    likeliest = [wording.outages_of(x["outages"]) for x in explanation.get("contributors", ())]
    causes = wording.events(record)
    causes += [f"Likeliest loss: {'; '.join(likeliest[:_MOST_CAUSES])}"] * bool(likeliest)
    none = "None would clearly have helped." if explanation.get("complete") else "Not worked out."
    return "\n".join(causes), "\n".join(wording.advice(record, measure)[:_MOST_CAUSES]) or none


def _contributors(found: Message) -> Iterator[str]:
    if explained := found["snapshots_with_contributors"]:
        rows = [
            (wording.outages_of(x["outages"]), x["snapshots"], f"{x['snapshots'] / explained:.0%}")
            for x in found["contributors"]
        ]
        yield table(rows, ("Outages that would shed load", "Snapshots", "Share"), "figures")
        note = f"How often each was among the three likeliest, of {explained:,} snapshots with any."
        yield element("p", note, "note")


def _gaps(found: Message, zone: tzinfo) -> Iterator[str]:
    longest = sorted(found["gaps"], key=lambda gap: -gap["seconds"])[:_MOST_GAPS]
    rows = [
        (
            f"{_local(gap['from'], zone)} to {_local(gap['to'], zone)}",
            f"{gap['seconds'] / 3600:.2f}",
        )
        for gap in found["gaps"]
        if gap in longest
    ]
    if rows:
        yield table(
            rows, (f"No result for over {found['gap_seconds'] / 60:g} minutes", "Hours"), "figures"
        )
    if rest := len(found["gaps"]) - len(rows):
        yield element("p", f"And {rest} shorter ones.", "note")


def _acceptances(found: Message, zone: tzinfo) -> Iterator[str]:
    together = grouped(
        found["acceptances"], lambda x: (x["accepted_at"], x["until"], x["kind"], x["reason"])
    )
    rows = [
        (
            _local(at, zone),
            _local(until, zone),
            kind.replace("_", " "),
            listing([x["id"] for x in items]),
            reason,
        )
        for (at, until, kind, reason), items in together.items()
    ]
    if rows:
        yield table(rows, ("Accepted", "Expiry", "What", "Of", "Reason"))


def _bases(found: Message) -> Iterator[str]:
    records = [x["record"] for each in found["worst_periods"].values() for x in each if x["record"]]
    said = dict.fromkeys(map(wording.basis_of, records))
    said |= dict.fromkeys(f"Assumed: {text}" for each in records for text in each["assumptions"])
    yield from (element("p", text, "note") for text in said)


def _local(timestamp: str, zone: tzinfo) -> str:
    return f"{datetime.fromisoformat(timestamp).astimezone(zone):%Y-%m-%d %H:%M}"

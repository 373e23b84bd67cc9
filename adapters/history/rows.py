"""The rows that an assessed entry has in each table."""

import json
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from adapters.history import records
from adapters.history import tables as t
from adapters.history.entry import Entry, micros
from adapters.history.summaries import MOST_OUTAGES
from adapters.messages.results import Message, lolp_of, watched
from adapters.messages.snapshots import outages_begun

Row = dict[str, Any]


def acceptances(grid: str, entries: Sequence[Entry]) -> list[Row]:
    """Those that the results show, each once."""
    shown = (each for entry in entries for each in (entry.result or {}).get("accepted", ()))
    return [
        {"grid": grid}
        | {name: each[name] for name in ("kind", "id", "reason", "up_to")}
        | {name: datetime.fromisoformat(each[name]) for name in ("accepted_at", "until")}
        for each in {(x["kind"], x["id"], x["accepted_at"]): x for x in shown}.values()
    ]


def _results(entry: Entry) -> Iterator[Row]:
    result, settings = entry.result or {}, _settings(entry)
    outages = sorted(outage["id"] for outage in outages_begun(entry.condition))
    opened = sorted(each["id"] for each in result.get("opened", [])[:MOST_OUTAGES])
    names: tuple[str, ...] = "state", "shed_mw", "total_load_mw", "compute_seconds"
    names += "unsupplied_mw", "condition_uncertain", "interrupted_mw"
    yield {name: result.get(name) for name in names} | {
        "timestamp": entry.timestamp,
        "timestamp_us": micros(entry.timestamp),
        "received_us": micros(entry.received_at),
        "mode": entry.mode,
        "outages": json.dumps(outages, ensure_ascii=False),
        "opened": json.dumps(opened, ensure_ascii=False),
        "threshold_mw": settings.get("threshold_mw"),
        "lolp_limit": settings.get("lolp_limit"),
        "above_limit": _is_above_limit(result["horizons"].get(settings.get("focus")), settings),
    }


def _risks(entry: Entry) -> Iterator[Row]:
    for horizon, risk in (entry.result or {})["horizons"].items():
        lolp = lolp_of(risk)
        edns_mw = _reliable(risk["edns_mw"], lolp["provisional"])
        yield {
            "horizon": horizon,
            "edns_mw": edns_mw["mean"],
            **_lolp_columns(lolp),
            **{f"edns_{part}_mw": edns_mw[part] for part in ("stderr", "low", "high")},
            "p_normal": risk["states"]["normal"],
            "p_contingency": risk["states"]["contingency"],
        }


def _severities(entry: Entry) -> Iterator[Row]:
    for horizon, risk in (entry.result or {})["horizons"].items():
        for megawatts, lolp in risk.get("lolp_above", {}).items():
            threshold = {"horizon": horizon, "megawatts": megawatts, "above_mw": float(megawatts)}
            yield threshold | _lolp_columns(lolp)


def _operating(entry: Entry) -> Iterator[Row]:
    if operating := (entry.result or {}).get("operating"):
        response = operating["response"] or {}
        estimated = {} if response.get("provisional") else response
        above: Message = next(iter(response.get("lolp_above", {}).values()), {})
        yield {
            "imbalance_mw": operating["imbalance_mw"],
            "overloads_now": operating["overloads_now_count"],
            "overloads_after_trip": operating["overloads_after_trip_count"],
            "overload_probability": operating["overload_probability"],
            "worst_loading": max(operating.get("loaded_branches", {}).values(), default=None),
            "response_minutes": response.get("minutes"),
            "reserve_mw": response.get("reserve_mw"),
            "response_lolp": estimated.get("lolp", {}).get("mean"),
            "response_lolp_low": estimated.get("lolp", {}).get("low"),
            "response_lolp_high": response.get("lolp", {}).get("high"),
            "response_edns_mw": estimated.get("edns_mw", {}).get("mean"),
            "response_converged": response.get("converged"),
            "response_lolp_above": None if above.get("provisional") else above.get("mean"),
            "response_above_limit": _is_above_limit(response, _settings(entry)),
        }


def _stability(entry: Entry) -> Iterator[Row]:
    if risk := entry.stability:
        probability = risk["instability_probability"]
        yield {
            "period_hours": risk["period_hours"],
            "probability": probability["mean"],
            "probability_low": probability["low"],
            "probability_high": probability["high"],
            "converged": risk["converged"],
        }


def _records(entry: Entry) -> Iterator[Row]:
    if entry.result and "basis" in entry.result:
        yield records.row_of(entry.result)


BY_TABLE = (
    (t.results, _results),
    (t.risks, _risks),
    (t.severities, _severities),
    (t.operating, _operating),
    (t.stability, _stability),
    (t.records, _records),
)


def _settings(entry: Entry) -> Message:
    """Empty for a result that an earlier release left in the spool."""
    return (entry.result or {}).get("basis", {}).get("settings", {})


def _is_above_limit(risk: Message | None, settings: Message) -> bool | None:
    """None if that is not known."""
    if not (risk and settings):
        return None
    lolp, limit = watched(risk, settings["threshold_mw"]), settings["lolp_limit"]
    if lolp["provisional"]:
        return None if lolp["high"] > limit else False
    return lolp["mean"] > limit


def _reliable(estimate: Message, provisional: bool) -> Message:
    return estimate | dict.fromkeys(("mean", "stderr", "low"), 0.0) if provisional else estimate


def _lolp_columns(lolp: Message) -> Row:
    known = _reliable(lolp, provisional := lolp.get("provisional", False))
    figures = {f"lolp_{part}": known[part] for part in ("stderr", "low", "high")}
    return figures | {
        "lolp": known["mean"],
        "converged": lolp["converged"],
        "provisional": provisional,
    }

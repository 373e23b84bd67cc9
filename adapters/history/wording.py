"""Stored points and records in words, for `gridrisk history` and the report."""

from adapters.history.trends import ABOVE
from adapters.messages.actions import deed
from adapters.messages.results import Message, response_of
from models.errors import listing

_MEASURES = {
    "lolp": "LOLP",
    "edns_mw": "EDNS (MW)",
    "shed_mw": "Load shed (MW)",
    "interrupted_mw": "Load interrupted (MW)",
    "worst_loading": "Highest loading",
    "overloads_now": "Overloads",
    "overloads_after_trip": "Overloads after a trip",
    "overload_probability": "Chance of an overloading trip",
    "response_lolp": "Response risk",
    "response_lolp_above": "Response risk above the threshold",
    "reserve_mw": "Reserve (MW)",
    "instability_probability": "Probability of instability",
}
_EFFECTS = {
    "overloads_now_count": "overloads",
    "overload_probability": "the chance of an overloading trip",
    "excess_mw": "MW above limits",
    "response.lolp": "response risk",
    "response.edns_mw": "response EDNS (MW)",
}
_BEARING_ON = {
    "worst_loading": ("overloads_now_count", "excess_mw"),
    "overload_probability": ("overload_probability",),
    **dict.fromkeys(("response_lolp", "response_lolp_above", "reserve_mw"), ("response.",)),
}
"""By measure of a period, how the measures of the actions that help it begin."""


def measure_name(measure: str) -> str:
    return _MEASURES.get(measure) or f"LOLP above {measure.removeprefix(ABOVE)} MW"


def measure_value(measure: str, value: float) -> str:
    if measure == "worst_loading":
        return f"{value:.1%}"
    return f"{value:,.1f}" if measure.endswith("_mw") and abs(value) >= 1 else f"{value:.2g}"


def state_of(point: Message) -> str:
    """An overloaded or uncertain period is never plain normal."""
    marks = ["overloaded"] * bool(point["overloads_now"])
    marks += ["uncertain"] * point.get("condition_uncertain", False)
    return point["state"] + (f" ({', '.join(marks)})" if marks else "")


def state_seconds(trend: Message) -> dict[str, float]:
    """The time in each state, with the part of `normal` that was overloaded set apart."""
    seconds, overloaded = dict(trend["state_seconds"]), trend["overloaded_seconds"]["normal"]
    normal = {"normal": seconds.pop("normal") - overloaded}
    return normal | ({"normal (overloaded)": overloaded} if overloaded else {}) | seconds


def events(record: Message) -> list[str]:
    """What had happened, and how the grid stood."""
    said = []
    if record["shed_mw"] != 0:
        said.append(f"{record['shed_mw']:.1f} MW shed" if record["shed_mw"] else "No solution")
    if record["interrupted_mw"]:
        said.append(f"{record['interrupted_mw']:.1f} MW interrupted")
    for verb, names in ("Out", record["outages"]), ("Opened", [x["id"] for x in record["opened"]]):
        said += [f"{verb}: {listing(names, 5)}"] if names else []
    if response := response_of(record):
        reserve_mw, load_mw = response["reserve_mw"], record["total_load_mw"]
        said.append(f"Reserve {reserve_mw:.0f} MW for a load of {load_mw:.0f} MW")
    overloaded = record.get("overloaded") or {}
    if not overloaded.get("now") and (loaded := (record["operating"] or {}).get("loaded_branches")):
        said.append("Most loaded: {} {:.1%}".format(*next(iter(loaded.items()))))
    for words, when in ("Overloaded", "now"), ("Overloaded after a trip", "after_trip"):
        loadings = [f"{name} {x:.1%}" for name, x in overloaded.get(when, {}).items()]
        said += [f"{words}: {listing(loadings, 5)}"] if loadings else []
    return said


def outages_of(ids: list[str]) -> str:
    return " + ".join(ids) or "no further outage"


def advice(record: Message, measure: str | None = None) -> list[str]:
    """With a measure, the actions that lower it come first, and say by how much."""
    bearing = _BEARING_ON.get(measure, ("horizons.",)) if measure else ()
    helping: list[str] = []
    others: list[str] = []
    for action in (record.get("explanation") or {}).get("actions", ()):
        effects = [x for x in (action, *action["also_lowers"]) if x["measure"].startswith(bearing)]
        effect = effects[0] if effects else action
        name = _EFFECTS.get(effect["measure"], effect["measure"].removeprefix("horizons."))
        gain = f"{name} from {effect['before']:.3g} to {effect['after']:.3g}"
        (helping if effects else others).append(f"{deed(action)}: {gain}")
    return helping + others


def basis_of(record: Message) -> str:
    basis = record["basis"]
    data, settings = basis["outage_data"], basis["settings"]
    source = (data["file"] or "the case's own") + " and typical values" * data["typical"]
    return (
        f"gridrisk {basis['release']}, case {basis['case']}, outage data {source} "
        f"({data['digest'][:8]}), threshold {settings['threshold_mw']:g} MW, "
        f"limit {settings['lolp_limit']:g} at {settings['focus']}"
    )

"""The Prometheus metrics. Gauges are read off the live results at each scrape."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import prometheus_client as prometheus
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from adapters.messages.results import is_precise, lolp_of, response_of, watched
from models.assessment.results import STATES
from models.operating.operating import NO_AC_SOLUTION

OUTCOMES = "accepted", "duplicate", "rejected", "assessed", "failed"
_BUCKETS_SECONDS = 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30

_GAUGES = {
    "lolp": "Probability of a loss of load at the horizon.",
    "lolp_low": "Lower end of the 95% interval of the LOLP.",
    "lolp_high": "Upper end of the 95% interval of the LOLP.",
    "lolp_limit": "The configured limit of the LOLP, at the horizon it applies to.",
    "lolp_above": "Probability that more than so many megawatts are shed at the horizon.",
    "lolp_above_low": "Lower end of the 95% interval of that probability.",
    "lolp_above_high": "Upper end of the 95% interval of that probability.",
    "lolp_above_limit": "The configured limit, in place of the LOLP's when a threshold is set.",
    "edns_megawatts": "Expected demand not served at the horizon.",
    "converged": "1 if the horizon's estimates, and those that alerts watch, are precise enough.",
    "accepted_lolp": "The part of the LOLP that alerts watch due to accepted radial loads.",
    "threshold_megawatts": "The configured size of loss that alerts are about.",
    "interrupted_megawatts": "Load that exports show to have lost its supply, and not accepted.",
    "opened_components": "Units, branches and links that exports show to have opened.",
    "state_probability": "Probability of each system state at the horizon, by each model.",
    "mttff_seconds": "Mean time from the present state to the first loss of load.",
    "state": "1 for the present system state.",
    "shed_megawatts": "Load that must be shed now.",
    "load_megawatts": "Total load now.",
    "unsupplied_megawatts": "Load in islands that the network file leaves without supply.",
    "response_lolp": "Probability of a loss of load at the response time, given ramp rates.",
    "response_lolp_low": "Lower end of the 95% interval of that probability.",
    "response_lolp_high": "Upper end of the 95% interval of that probability.",
    "response_lolp_limit": "The configured limit of that probability.",
    "response_lolp_above": "Probability of shedding more than the threshold at the response time.",
    "response_lolp_above_low": "Lower end of the 95% interval of that probability.",
    "response_lolp_above_high": "Upper end of the 95% interval of that probability.",
    "response_lolp_above_limit": "The configured limit of that probability.",
    "accepted_response_lolp": "The part of response risk due to accepted radial loads.",
    "branch_loading": "An overload's flow over the rating, or after a trip the emergency rating.",
    "branch_emergency_loading": "The flow now over the emergency rating, if that is a higher one.",
    "branch_accepted": "1 if an operator has accepted this overload.",
    "reserve_megawatts": "What the units can reach within the response time, less the load.",
    "overloads": "Branches above their rating now, and pairs of a trip and a branch it overloads.",
    "overload_probability": "Probability of a trip within the hour that overloads a branch.",
    "ac_solved": "1 if flows are by AC as configured, and 0 if they have fallen back to DC.",
    "losses_megawatts": "Losses in the branches, under AC.",
    "voltage_violations": "Buses outside their voltage limits now, and pairs of a trip and a bus.",
    "voltage_beyond_limit_pu": "How far a bus is outside its limits, now or after the worst trip.",
    "unsolved_trips": "Trips after which no AC solution was found.",
    "trip_unsolved": "1 for each of those trips.",
    "condition_uncertain": "1 from when updates may have been missed until a whole snapshot.",
    "headroom_megawatts": "Extra load before the LOLP crosses its limit.",
    "n_minus_1_secure": "1 if no single further outage would shed load.",
    "snapshot_timestamp_seconds": "Timestamp of the snapshot behind the live result.",
    "stale_after_seconds": "The configured age at which the live result is stale.",
    "instability_probability": "Probability of a loss of synchronism within the period.",
    "instability_probability_low": "Lower end of the 95% interval of that probability.",
    "instability_probability_high": "Upper end of the 95% interval of that probability.",
    "instability_limit": "The configured limit of that probability.",
    "stability_timestamp_seconds": "Timestamp of the snapshot behind the stability result.",
    "outlook_lolp_max": "The highest commitment risk in any period of the schedule.",
    "outlook_response_lolp_max": "The highest response risk in any period of the schedule.",
    "outlook_periods": "Periods of the schedule, by how their risk stands against its limit.",
    "outlook_out_of_date_periods": "Periods whose figures are old, or from before a change.",
    "outlook_first_over_timestamp_seconds": "The first period whose risk is over its limit.",
    "outlook_order_by_timestamp_seconds": "The first deadline of the outlook's advice.",
    "outlook_timestamp_seconds": "Timestamp of the snapshot behind the outlook's oldest figures.",
    "model_off": "1 if history shows that this part of the model is clearly off.",
    "model_ratio": "How often it happened, over how often the model expected it.",
    "model_ratio_low": "Lower end of the 99% interval of that ratio.",
    "model_ratio_high": "Upper end of the 99% interval of that ratio.",
    "verification_timestamp_seconds": "When the model was last compared with history.",
    "storage_up": "1 if both the spool and the database take writes.",
    "spool_bytes": "Size of the spool on local disk.",
    "spool_limit_bytes": "Size at which the spool takes no more messages.",
    "backlog_snapshots": "Snapshots accepted and not yet assessed.",
    "worker_up": "1 if the process that assesses snapshots is running.",
}

_Sample = tuple[str, dict[str, str], float | None]


@dataclass(frozen=True)
class Reading:
    """Of one grid. The documents are those of the API."""

    description: dict[str, Any]
    result: dict[str, Any] | None
    stability: dict[str, Any] | None
    connected: bool
    storage_up: bool
    worker_up: bool
    worker_restarts: int
    spool_bytes: int
    spool_limit_bytes: int
    backlog: int
    outlook: dict[str, Any] | None = None
    verification: dict[str, Any] | None = None


class Counters:
    """One grid's share of the metrics that accumulate."""

    def __init__(self, snapshots: prometheus.Counter, duration: prometheus.Histogram, grid: str):
        self._outcomes = {outcome: snapshots.labels(grid, outcome) for outcome in OUTCOMES}
        self.observe = duration.observe

    def count(self, outcome: str, number: int = 1) -> None:
        self._outcomes[outcome].inc(number)


class Metrics(Collector):
    """The counters and gauges of all grids."""

    def __init__(self, readings: Callable[[], Sequence[Reading]]) -> None:
        prometheus.disable_created_metrics()
        self._readings, self._registry = readings, prometheus.CollectorRegistry()
        own: dict[str, Any] = {"namespace": "gridrisk", "registry": self._registry}
        self._snapshots = prometheus.Counter(
            "snapshots", "Messages by what became of them.", ["grid", "outcome"], **own
        )
        self._duration = prometheus.Histogram(
            "assessment_duration_seconds",
            "Time to a first result.",
            buckets=_BUCKETS_SECONDS,
            **own,
        )
        self.reloaded = prometheus.Gauge(
            "reload_successful", "0 if the last reload of the settings was refused.", **own
        )
        self.reloaded.set(1)
        prometheus.ProcessCollector(registry=self._registry)
        self._registry.register(self)

    def counters(self, grid: str) -> Counters:
        return Counters(self._snapshots, self._duration, grid)

    def forget(self, grid: str) -> None:
        for outcome in OUTCOMES:
            self._snapshots.remove(grid, outcome)

    def exposition(self) -> bytes:
        return prometheus.generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        readings = self._readings()
        gauges = {name: GaugeMetricFamily(f"gridrisk_{name}", _GAUGES[name]) for name in _GAUGES}
        restarts = CounterMetricFamily(
            "gridrisk_worker_restarts", "Worker processes that died or hung.", labels=["grid"]
        )
        for reading in readings:
            grid = reading.description["name"]
            restarts.add_metric([grid], reading.worker_restarts)
            for name, labels, value in _samples(reading):
                if value is not None:
                    gauges[name].add_sample(gauges[name].name, {"grid": grid, **labels}, value)
        yield from (gauge for gauge in gauges.values() if gauge.samples)
        yield restarts
        yield GaugeMetricFamily(
            "gridrisk_mqtt_connected",
            "1 if every grid is subscribed at the broker.",
            all(reading.connected for reading in readings),
        )


def _samples(reading: Reading) -> Iterator[_Sample]:
    """A value of None is left out: what is not known is absent, never zero."""
    about = reading.description
    threshold_mw, limit = about["threshold_mw"], about["lolp_limit"]
    above, size = ("_above", {"megawatts": f"{threshold_mw:g}"}) if threshold_mw else ("", {})
    yield f"lolp{above}_limit", {"horizon": about["focus"]} | size, limit
    yield "threshold_megawatts", {}, threshold_mw
    yield "condition_uncertain", {}, bool((reading.result or {}).get("condition_uncertain"))
    yield "instability_limit", {}, about["instability_limit"]
    yield "stale_after_seconds", {}, about["stale_after_seconds"]
    yield "backlog_snapshots", {}, reading.backlog
    for name in ("storage_up", "worker_up", "spool_bytes", "spool_limit_bytes"):
        yield name, {}, getattr(reading, name)
    if result := reading.result:
        yield from _of_result(result)
        yield from _convergence(result, about["focus"], threshold_mw)
        yield "accepted_lolp", {"horizon": about["focus"]} | size, result["accepted_lolp"]
        if response_of(result):
            yield f"response_lolp{above}_limit", size, limit
            yield "accepted_response_lolp", size, result["accepted_response_lolp"]
        if operating := result.get("operating"):
            yield from _of_operating_point(operating)
            yield from _of_branches(result)
            yield from _under_ac(operating, result.get("assumptions", []))
    if reading.outlook:
        yield from _of_outlook(reading.outlook)
    if reading.verification:
        yield from _of_verification(reading.verification)
    if reading.stability:
        yield from _interval(
            "instability_probability", {}, reading.stability["instability_probability"]
        )
        yield "stability_timestamp_seconds", {}, _seconds(reading.stability)


def _of_result(result: dict[str, Any]) -> Iterator[_Sample]:
    markov, explanation = result["markov"], result["explanation"] or {}
    for horizon, risk in result["horizons"].items():
        at, models = {"horizon": horizon}, {"markov": markov["horizons"][horizon]}
        yield from _risk("lolp", at, risk)
        if not risk.get("provisional"):
            yield "edns_megawatts", at, risk["edns_mw"]["mean"]
            models["component"] = risk["states"]
        for model, states in models.items():
            for state in STATES:
                yield "state_probability", at | {"state": state, "model": model}, states[state]
    for state in STATES:
        yield "state", {"state": state}, state == result["state"]
    yield "mttff_seconds", {}, markov["mttff_hours"] and 3600 * markov["mttff_hours"]
    yield "shed_megawatts", {}, result["shed_mw"]
    yield "load_megawatts", {}, result["total_load_mw"]
    yield "unsupplied_megawatts", {}, result.get("unsupplied_mw")
    yield "interrupted_megawatts", {}, result.get("interrupted_mw", 0.0)
    yield "opened_components", {}, len(result.get("opened", ()))
    yield "snapshot_timestamp_seconds", {}, _seconds(result)
    yield "headroom_megawatts", {}, explanation.get("headroom_mw")
    yield "n_minus_1_secure", {}, explanation.get("n_minus_1_secure")


def _of_outlook(outlook: dict[str, Any]) -> Iterator[_Sample]:
    """A period is `unknown` until it has figures that are not provisional."""
    periods = outlook["periods"]
    for name, risks in (
        ("lolp", periods),
        ("response_lolp", filter(None, map(response_of, periods))),
    ):
        means = (risk["lolp"]["mean"] for risk in risks if not risk.get("provisional"))
        yield f"outlook_{name}_max", {}, max(means, default=None)
    levels = [each["level"] for each in periods] + ["unknown"] * len(outlook["pending"])
    for level in "ok", "near", "over", "unknown":
        yield "outlook_periods", {"level": level}, levels.count(level)
    yield "outlook_out_of_date_periods", {}, sum(each["out_of_date"] for each in periods)
    times = {
        "first_over_": [_seconds(each) for each in periods if each["level"] == "over"],
        "order_by_": [_seconds(x, "order_by") for x in outlook["actions"] if not x["out_of_date"]],
        "": [_seconds(each, "as_of") for each in periods],
    }
    for name, found in times.items():
        yield f"outlook_{name}timestamp_seconds", {}, min(found, default=None)


def _of_verification(verification: dict[str, Any]) -> Iterator[_Sample]:
    """Where history cannot tell, the ratio is absent, and only its interval is given."""
    for check in verification["checks"]:
        labels = {"check": check["name"]}
        yield "model_off", labels, check["verdict"] == "off"
        yield "model_ratio", labels, None if check["verdict"] == "undecided" else check["ratio"]
        yield "model_ratio_low", labels, check["low"]
        yield "model_ratio_high", labels, check["high"]
    yield "verification_timestamp_seconds", {}, _seconds(verification, "made_at")


def _convergence(result: dict[str, Any], focus: str, threshold_mw: float) -> Iterator[_Sample]:
    """Response risk has no horizon of its own, and counts at the focus."""
    for horizon, risk in result["horizons"].items():
        figures = [lolp_of(risk), watched(risk, threshold_mw)]
        if horizon == focus and (response := response_of(result)):
            figures.append(watched(response, threshold_mw))
        yield "converged", {"horizon": horizon}, all(map(is_precise, figures))


def _of_operating_point(operating: dict[str, Any]) -> Iterator[_Sample]:
    for when in ("now", "after_trip"):
        yield "overloads", {"when": when}, operating[f"overloads_{when}_count"]
    yield "overload_probability", {}, operating["overload_probability"]
    if response := operating["response"]:
        yield from _risk("response_lolp", {}, response)
        yield "reserve_megawatts", {}, response["reserve_mw"]


def _under_ac(operating: dict[str, Any], assumptions: list[str]) -> Iterator[_Sample]:
    if operating.get("power_flow") != "ac":
        yield "ac_solved", {}, 0 if NO_AC_SOLUTION in assumptions else None
        return
    yield "ac_solved", {}, 1
    yield "losses_megawatts", {}, operating["losses_mw"]
    yield "unsolved_trips", {}, operating["unsolved_trips_count"]
    for trip in operating["unsolved_trips"]:
        yield "trip_unsolved", {"trip": trip}, 1
    for when in ("now", "after_trip"):
        yield "voltage_violations", {"when": when}, operating[f"voltage_violations_{when}_count"]
    worst: dict[tuple[str, str], float] = {}
    for each in operating["voltage_violations"]:
        beyond_pu = round(abs(each["voltage_pu"] - each["limit_pu"]), 5)
        worst.setdefault((each["bus"], "after_trip" if each["trip"] else "now"), beyond_pu)
    for (bus, when), beyond_pu in worst.items():
        yield "voltage_beyond_limit_pu", {"bus": bus, "when": when}, beyond_pu


def _of_branches(result: dict[str, Any]) -> Iterator[_Sample]:
    overloaded = result.get("overloaded") or {}
    accepted = {(each["kind"], each["id"]) for each in result["accepted"] if each["applies"]}
    for when, kind in ("now", "overload"), ("after_trip", "overload_after_trip"):
        for branch, loading in overloaded.get(when, {}).items():
            yield "branch_loading", {"branch": branch, "when": when}, loading
            yield "branch_accepted", {"branch": branch, "when": when}, (kind, branch) in accepted
    for branch, loading in overloaded.get("now_of_emergency_rating", {}).items():
        yield "branch_emergency_loading", {"branch": branch, "when": "now"}, loading


def _risk(name: str, labels: dict[str, str], risk: dict[str, Any]) -> Iterator[_Sample]:
    yield from _interval(name, labels, lolp_of(risk))
    for megawatts, estimate in risk.get("lolp_above", {}).items():
        yield from _interval(f"{name}_above", labels | {"megawatts": megawatts}, estimate)


def _interval(name: str, labels: dict[str, str], estimate: dict[str, float]) -> Iterator[_Sample]:
    """Until its search is finished, only the upper end is known."""
    if not estimate.get("provisional"):
        yield name, labels, estimate["mean"]
        yield f"{name}_low", labels, estimate["low"]
    yield f"{name}_high", labels, estimate["high"]


def _seconds(result: dict[str, Any], field: str = "timestamp") -> float:
    return datetime.fromisoformat(result[field]).timestamp()

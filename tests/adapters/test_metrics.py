from prometheus_client.parser import text_string_to_metric_families

from adapters.metrics import Metrics, Reading
from tests.feeds import at, entry

ABOUT = {"name": "g", "focus": "1h", "lolp_limit": 1e-3, "threshold_mw": 100}
ROUGH = {"mean": 1e-23, "low": 0, "high": 0.3, "converged": False, "provisional": True}
PRECISE = {"mean": 2e-3, "low": 1.9e-3, "high": 2.1e-3, "converged": True, "provisional": False}


def scraped(severe, severe_response):
    result = entry(0, 0.02, horizons=["1h"]).result
    risk = result["horizons"]["1h"] | {"lolp_above": {"100": severe}}
    response = risk | {"reserve_mw": 10, "lolp_above": {"100": severe_response}}
    counts = dict.fromkeys(["overloads_now_count", "overloads_after_trip_count"], 0)
    result |= {
        "timestamp": at(0),
        "horizons": {"1h": risk},
        "operating": counts | {"overload_probability": 0, "response": response},
        "markov": {"horizons": {"1h": risk["states"]}, "mttff_hours": None},
        "explanation": None,
        **{"accepted": [], "accepted_lolp": 0, "accepted_response_lolp": 0},
    }
    about = ABOUT | {"instability_limit": None, "stale_after_seconds": 900}
    metrics = Metrics(lambda: [Reading(about, result, None, True, True, True, 0, 0, 1, 0)])
    families = text_string_to_metric_families(metrics.exposition().decode())
    return {x.name.removeprefix("gridrisk_"): x.value for each in families for x in each.samples}


def test_only_the_upper_end_of_a_provisional_figure_is_exported():
    assert scraped(PRECISE, PRECISE)["converged"] == 1
    for name, found in (
        ("lolp_above", scraped(ROUGH, PRECISE)),
        ("response_lolp_above", scraped(PRECISE, ROUGH)),
    ):
        assert (found["converged"], found[f"{name}_high"], found["lolp"]) == (0, 0.3, 0.02)
        assert not found.keys() & {name, f"{name}_low"}

import json
from copy import deepcopy

from adapters.mqtt.shortening import payload_within

OVERLOADS = [{"trip": f"L{number}", "loading": 2 - number / 1e5} for number in range(50_000)]
ACTION = {"update": {"dispatch_mw": {f"G{number}": 1.0 for number in range(30)}}}
RESULT = {
    "grid": "north",
    "timestamp": "2026-01-15T18:00:00Z",
    "state": "normal",
    "condition_uncertain": True,
    "assumptions": ["one"],
    "horizons": {"1h": {"lolp": {"mean": 0.5}, "padding": "x" * 300}},
    "markov": {"padding": "x" * 300},
    "operating": {"overloads_after_trip": OVERLOADS, "overloads_now": []},
    "explanation": {"buses": {str(bus): {} for bus in range(2000)}, "actions": [ACTION]},
}


def test_whatever_the_limit_it_fits_and_accounts_for_what_is_missing():
    untouched = deepcopy(RESULT)
    assert json.loads(payload_within(RESULT, 10**7)) == RESULT
    for most in 10**6, 10**4, 2000, 1400, 1000, 800, 500:
        payload = payload_within(RESULT, most)
        short = json.loads(payload)
        left_out = short["left_out"]
        assert len(payload) <= most
        assert (short["state"], short["condition_uncertain"]) == ("normal", True)
        assert {key for key in RESULT if not short[key]} <= left_out.keys()
        if short["operating"]:
            kept = len(OVERLOADS) - left_out["operating.overloads_after_trip"]
            assert short["operating"]["overloads_after_trip"] == OVERLOADS[:kept]
        if short["explanation"]:
            assert len(short["explanation"]["buses"]) + left_out["explanation.buses"] == 2000
            assert short["explanation"]["actions"] == [ACTION]
    assert payload_within(RESULT, 100) is None
    assert untouched == RESULT

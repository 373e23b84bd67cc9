import pytest

import monitor
from tests.random_grids import agrees


def test_assess():
    snapshot = {"total_load_mw": 170, "outages": [{"id": "L1"}, {"id": "G7"}]}
    result = monitor.assess(monitor.load_case("rbts"), snapshot, horizons=["1h"], seed=1)
    assert isinstance(result, monitor.Result) and result.state == "risk"
    assert agrees(result.horizons["1h"].lolp, 0.889578)


def test_bad_input():
    with pytest.raises(monitor.InputError, match="outages"):
        monitor.assess("rbts", {"outage": []})

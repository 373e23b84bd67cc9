"""Later outages, regional weather and loads, members and offers, in a live snapshot."""

from dataclasses import replace

import numpy as np
import pytest

from adapters.messages import what_if
from models.errors import InputError
from models.explanation.explainer import Explainer
from models.grid.loading import loading_at
from models.grid.state_distribution import distribution_at
from models.grid.weather import rate_factors
from tests.random_grids import assessor, make_grid
from tests.schedules import at, read, two_areas


def live(grid, **fields):
    return read(grid, {"timestamp": at(0), **fields}, period=False)


def test_an_outage_that_begins_later():
    grid = make_grid([100], [(0, 80), (0, 80)], [], 0, 10)
    work = {"id": "G2", "kind": "planned", "from": at(2), "until": at(5)}
    snapshot = live(grid, outages=[work])
    assert snapshot == what_if.changed(live(grid), grid, "out G2 3h in 2h")
    assessment = assessor(grid, "1h", "4h", "6h").begin(snapshot)
    result = assessment.run()
    assert result.state == "normal"
    assert [each.edns_mw.mean for each in result.horizons.values()] == pytest.approx([0, 20, 0])
    up_to = Explainer(assessment).run().up_to
    assert [each.eens_mwh.mean for each in up_to.values()] == pytest.approx([0, 40, 60], abs=0.01)
    assert [each.loss_within.mean for each in up_to.values()] == pytest.approx([0, 1, 1])


def test_the_greatest_of_areas_and_storms_multiplies_a_branchs_own_factor():
    grid = make_grid([1] * 4, [(0, 9)], [(k, k + 1, 0.1, 0) for k in range(3)], 1, 10)
    place = {"latitude": np.full(4, 60.0), "longitude": np.arange(4.0)}
    grid = replace(grid, buses=replace(grid.buses, area=("a", "a", "b", "c"), **place))
    areas = {"area_failure_rate_factors": {"a": 5, "b": 7}, "failure_rate_factors": {"L1": 2}}
    assert rate_factors(grid, live(grid, **areas)).tolist() == [1, 10, 7, 7]
    assert what_if.changed(live(grid), grid, "storm b x7").area_failure_rate_factors == {"b": 7}
    # The circle is 11 km north of the middle of the third line, and 30 km from its ends.
    for km, factor in (10, 7), (12, 100):
        storm = {"latitude": 60.1, "longitude": 2.5, "radius_km": km, "factor": 100}
        assert rate_factors(grid, live(grid, **areas, storms=[storm])).tolist() == [
            1,
            10,
            7,
            factor,
        ]


def test_an_area_is_scaled_after_the_other_load_fields():
    grid = two_areas(0)
    snapshot = live(grid, area_loads_mw={"s": 60}, loads_mw={"1": 7, "3": 10, "4": 20})
    assert loading_at(grid, snapshot).load_mw[[0, 2, 3]] == pytest.approx([7, 20, 40])
    more = what_if.changed(snapshot, grid, "load +10%")
    assert loading_at(grid, more).load_mw == pytest.approx(1.1 * loading_at(grid, snapshot).load_mw)


@pytest.mark.parametrize("hours", [0.5, 2, 3, 4, 5, 9])
def test_each_member_of_a_forecast_is_what_it_would_be_alone(hours):
    grid = two_areas(0)

    def forecast(pick):
        return [
            {"timestamp": at(2), "total_load_mw": pick([100, 150, 170])},
            {"timestamp": at(4), "area_loads_mw": {"s": pick([30, 35, 90])}},
            {"timestamp": at(6), "available_mw": {"G1": pick([40, 30, 0])}, "total_load_mw": 120},
        ]

    found = distribution_at(grid, live(grid, forecast=forecast(list)), hours)
    for member, error in enumerate(found.uncertainty.members):
        alone = loading_at(grid, live(grid, forecast=forecast(lambda x, k=member: x[k])), hours)
        assert found.loading.with_error(error).load_mw == pytest.approx(alone.load_mw)
        assert found.loading.with_error(error).capacity_mw == pytest.approx(alone.capacity_mw)


def test_members_of_wind_alone_keep_the_error_in_load():
    grid = make_grid([100], [(0, 200)], [], 0, 10)
    forecast = [{"timestamp": at(1), "available_mw": {"G1": [110, 200]}}]
    risk = (
        assessor(grid, "1h").assess(live(grid, load_sigma=0.05, forecast=forecast)).horizons["1h"]
    )
    assert risk.lolp.mean == pytest.approx(0.02275 / 2, rel=0.1)


@pytest.mark.parametrize("field", ["interruptible", "emergency_help"])
def test_an_offer_counts_after_its_notice_and_as_reserve(field):
    grid = make_grid([100], [(0, 70)], [], 0, 10)
    given = {"dispatch_mw": {"G1": 70}, "ramps_mw_per_minute": {"G1": 1}}
    offers = [
        {"id": "1", "mw": 10, "notice_minutes": 5},
        {"id": "1", "mw": 25, "notice_minutes": 30},
    ]
    result = assessor(grid, "15m", "1h").assess(live(grid, **given, **{field: offers}))
    assert (result.shed_mw, result.total_load_mw) == (30, 100)
    assert [each.edns_mw.mean for each in result.horizons.values()] == pytest.approx([20, 0])
    assert result.operating.response.reserve_mw == -20


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"total_load_mw": [1, 2]}, "members are for forecast points"),
        ({"area_loads_mw": {"x": 1}}, "area_loads_mw: unknown area 'x'"),
        ({"outages": [{"id": "L1", "from": at(2), "until": at(1)}]}, "must end after"),
        ({"storms": [{"latitude": 0, "longitude": 0, "radius_km": 1, "factor": 2}]}, "coordinates"),
        ({"forecast": [{"timestamp": at(1), "total_load_mw": [1] * 10_001}]}, "10001 members"),
        (
            {
                "forecast": [
                    {"timestamp": at(1), "total_load_mw": [1], "available_mw": {"G1": [1, 2]}}
                ]
            },
            "members, where others have",
        ),
    ],
)
def test_what_is_refused(fields, words):
    with pytest.raises(InputError, match=words):
        live(two_areas(0), **fields)

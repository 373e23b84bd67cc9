"""Every test here runs on SQLite and on PostgreSQL."""

import csv
import io
import json
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from adapters.history import roll_ups, tables
from adapters.history.archive import Archive
from adapters.history.database import Database, parse_url
from adapters.history.trend_csv import as_csv
from adapters.history.trends import Query, trend
from models.assessment.results import STATES
from models.errors import InputError
from models.markov.counting import Counting
from tests.feeds import START, at, entry, recounted_transitions
from tests.services import query


@pytest.fixture
def archive(url):
    with closing(Database(parse_url(url))) as database:
        database.prepare()
        archive = Archive(database, "north", Counting())
        archive.register()
        yield archive


def roll_up(archive):
    while roll_ups.roll_up(archive):
        pass


def ask(archive, **parameters):
    given = {name.rstrip("_"): value for name, value in parameters.items()}
    return trend(archive.database, archive.grid, Query.read(given, None))


def random_entries(seed, number=300):
    rng = np.random.default_rng(seed)
    times = np.cumsum(rng.choice([5, 60, 700, 3000, 9000], number, p=[0.3, 0.4, 0.2, 0.07, 0.03]))
    return [
        entry(time, rng.uniform(1e-9, 1e-3), STATES[rng.integers(3)], "ab"[rng.integers(2)], [out])
        for time, out in zip(
            times.tolist(), rng.choice(["G1", "L2", "线3"], number).tolist(), strict=True
        )
    ]


def seconds(each):
    return int(each.timestamp.timestamp())


def test_the_migrations_make_the_tables_that_the_code_expects(archive):
    with archive.database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []


def test_a_newer_database_is_refused_untouched(url, tmp_path):
    query(url, "CREATE TABLE alembic_version (version_num VARCHAR(32))")
    query(url, "INSERT INTO alembic_version VALUES ('9999')")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with closing(Database(parse_url(url))) as database:
        with pytest.raises(InputError, match="newer release"):
            database.prepare()
        with database.reading() as connection:
            assert connection.dialect.get_table_names(connection) == ["alembic_version"]
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_entry_stored_again_is_brought_up_to_date(archive, url):
    first = entry(0.25, outages=["x'); DROP TABLE risks; --"])
    archive.store([first])
    assert list(archive.unassessed()) == [first]
    for lolp in 1e-3, 2e-3, 2e-3:
        archive.store([replace(first, result=entry(0, lolp).result)])
    archive.store([replace(first, received_at=START, result=entry(0, 0.1).result)])
    assert (list(archive.unassessed()), archive.newest()) == ([], first)
    assert query(url, "SELECT payload FROM snapshots") == [(first.payload,)]
    rows = query(url, "SELECT horizon, lolp, edns_mw, timestamp FROM risk_history ORDER BY 1")
    assert [row[:3] for row in rows] == [("1h", 2e-3, 0.2), ("4h", 4e-3, 0.4)]
    assert rows[0][3] in (first.timestamp, "2026-01-15 00:00:00.250000")
    assert ask(archive)["points"][0]["outages"] == ["x'); DROP TABLE risks; --"]


def test_several_writers_keep_their_own_grids(url):
    def write(grid):
        with closing(Database(parse_url(url))) as database:
            database.prepare()
            archive = Archive(database, grid, Counting())
            for minute in range(len(grid)):
                archive.store([entry(60 * minute, 1e-4)])
                roll_up(archive)
            return len(ask(archive)["points"]), roll_ups.counted(archive).by_mode["default"][0][0]

    with ThreadPoolExecutor() as pool:
        assert list(pool.map(write, ["east", "north", "central"])) == [(4, 3), (5, 4), (7, 6)]


def test_counts_do_not_depend_on_order_and_follow_a_new_step(archive):
    entries = random_entries(1)
    for batch in np.array_split(np.random.default_rng(0).permutation(entries), 6):
        archive.store(list(batch))
        roll_up(archive)
    seen = [(seconds(each), each.mode, each.result["state"]) for each in entries]
    for step, max_gap in (60, 900), (420, 4000):
        archive = Archive(archive.database, archive.grid, Counting(step, max_gap))
        archive.register()
        roll_up(archive)
        found = Counter()
        for mode, counts in roll_ups.counted(archive).by_mode.items():
            found += {(mode, STATES[i], STATES[j]): n for (i, j), n in np.ndenumerate(counts)}
        assert found == recounted_transitions(seen, step, max_gap)


@pytest.mark.parametrize(("step", "mode"), [(600, None), (3600, None), (4 * 3600, "a")])
def test_a_trend_is_the_same_from_results_and_from_roll_ups(archive, step, mode):
    entries, span = random_entries(2), (5000, 150_000)
    gaps = np.diff([seconds(each) for each in entries], append=np.inf)
    held, periods = Counter(), {}
    for each, gap in zip(entries, gaps, strict=True):
        if span[0] <= (time := seconds(each) - START.timestamp()) <= span[1] and mode in (
            None,
            each.mode,
        ):
            periods.setdefault(at(time // step * step), []).append(each)
            held[each.result["state"]] += gap if gap <= 3600 else 0

    archive.store([each for index, each in enumerate(entries) if index % 100])
    roll_up(archive)
    archive.store(entries[::100])
    for _ in "some hours stale", "none":
        answer = ask(archive, from_=at(span[0]), to=at(span[1]), step=f"{step}s", mode=mode)
        assert [point["timestamp"] for point in answer["points"]] == list(periods)
        for point, within in zip(answer["points"], periods.values(), strict=True):
            lolp = [each.result["horizons"]["1h"]["lolp"]["mean"] for each in within]
            assert (point["lolp"], point["snapshots"]) == (max(lolp), len(lolp))
            assert point["lolp_mean"] == pytest.approx(np.mean(lolp))
            assert point["state"] == max((x.result["state"] for x in within), key=STATES.index)
            assert point["outages"] == sorted({x.condition["outages"][0]["id"] for x in within})
        assert answer["state_seconds"] == pytest.approx(held)
        assert answer["worst"][0]["lolp"] == max(point["lolp"] for point in answer["points"])
        roll_up(archive)


def test_retention_leaves_the_roll_ups(archive, url):
    archive.store([entry(600 * i, 0.2 if i == 3 else 0.02) for i in range(30)])
    cutoff = START + timedelta(hours=3.5)
    assert not roll_ups.prune(archive, cutoff), "not yet rolled up"
    roll_up(archive)
    assert not roll_ups.prune(archive, cutoff), "it may still be filling"
    before = ask(archive, step="1h"), roll_ups.counted(archive)
    with archive.database.writing() as connection:
        long_ago = datetime.now(UTC) - timedelta(days=1)
        connection.execute(tables.hours.update().values(changed_at=long_ago))
    while roll_ups.prune(archive, cutoff):
        pass
    assert query(url, "SELECT count(*) FROM snapshots") == [(13,)]
    assert query(url, "SELECT count(*) FROM risks") == [(26,)]
    assert (ask(archive), roll_ups.counted(archive)) == before

    # A late snapshot, or a later one beside it, must not replace what the lost ones added up to.
    archive.store([entry(30, 0.01), entry(3 * 3600 + 30, 0.02)])
    roll_up(archive)
    hourly = "SELECT lolp_max, lolp_mean, normal_seconds FROM risk_hourly WHERE horizon = '1h'"
    assert query(url, hourly + " ORDER BY hour")[0] == pytest.approx((0.2, 0.05, 3600))
    assert roll_ups.counted(archive) == before[1]


def with_figures(each, rng):
    """Every other one has no dispatch, and some have a second threshold."""

    def estimate():
        mean = rng.uniform(0, 1e-3)
        return {
            "mean": mean,
            "stderr": 0,
            "low": mean / 2,
            "high": 2 * mean,
            "converged": mean > 1e-4,
        }

    for risk in each.result["horizons"].values():
        risk["lolp_above"] = {mw: estimate() for mw in ("100", "1e3")[: rng.integers(1, 3)]}
    response = {"minutes": 10, "reserve_mw": rng.normal(0, 99), "converged": True}
    each.result["unsupplied_mw"] = rng.uniform(0, 50)
    each.result["operating"] = (
        None,
        {
            "imbalance_mw": 0.0,
            "overloads_now_count": int(rng.integers(3)),
            "overloads_after_trip_count": int(rng.integers(30)),
            "overload_probability": rng.uniform(0, 1e-3),
            "response": response | {"lolp": estimate(), "edns_mw": estimate()},
        },
    )[rng.integers(2)]
    return each


def test_a_period_has_the_worst_of_each_figure(archive, url, gridrisk):
    rng = np.random.default_rng(3)
    entries = [with_figures(entry(900 * i, 1e-3, STATES[i % 3]), rng) for i in range(24)]
    archive.store(entries)
    for _ in "from results", "from roll-ups":
        points = ask(archive, step="3h", horizon="4h")["points"]
        for point, within in zip(points, (entries[:12], entries[12:]), strict=True):
            results = [each.result for each in within]
            operating = [x["operating"] for x in results if x["operating"]]
            assert point["unsupplied_mw"] == max(x["unsupplied_mw"] for x in results)
            assert point["reserve_mw"] == min(x["response"]["reserve_mw"] for x in operating)
            assert point["response_lolp"] == max(x["response"]["lolp"]["mean"] for x in operating)
            assert point["overload_probability"] == max(
                x["overload_probability"] for x in operating
            )
            assert point["overloads_after_trip"] == max(
                x["overloads_after_trip_count"] for x in operating
            )
            assert point["response_converged"] is True
            for mw in "100", "1e3":
                above = [y for x in results if (y := x["horizons"]["4h"]["lolp_above"].get(mw))]
                worst, converged = max(x["mean"] for x in above), all(x["converged"] for x in above)
                assert [*point["lolp_above"][mw].values()] == [
                    worst,
                    worst / 2,
                    2 * worst,
                    converged,
                ]
        roll_up(archive)

    least, highest = (
        min(x["reserve_mw"] for x in points),
        max(x["lolp_above"]["1e3"]["lolp"] for x in points),
    )
    for statement, truth in {
        "min(reserve_mw) FROM operating_history": least,
        "min(reserve_min_mw) FROM operating_hourly": least,
        "max(lolp) FROM severity_history WHERE above_mw = 1000 AND horizon = '4h'": highest,
        "max(lolp_max) FROM severity_hourly WHERE megawatts = '1e3' AND horizon = '4h'": highest,
        "max(unsupplied_max_mw) FROM risk_hourly": max(x["unsupplied_mw"] for x in points),
    }.items():
        assert query(url, f"SELECT {statement}") == [(truth,)]
    history = "history", "--db", url, "--horizon", "4h"
    rows = csv.DictReader(io.StringIO(gridrisk(*history, "--csv")[1]))
    assert max(float(row["lolp_above_1e3"] or 0) for row in rows) == highest
    assert all(x in gridrisk(*history)[1] for x in (f"{highest:.2e}", f"{least:.0f}"))


def test_the_parts_of_exports_are_kept_once_and_for_as_long_as_needed(archive, url):
    def exported(days, **columns):
        each, index = entry(86400 * days, 1e-4), json.dumps(columns).encode()
        parts = {f"n{days}": index} | {x: x.encode() for x in columns.values()}
        return replace(each, condition=each.condition | {"network": f"n{days}"}, network=parts)

    entries = [exported(days, ids="same", loads=f"day{days}") for days in (0, 3, 6)]
    archive.store(entries[::-1][:2])
    archive.store(entries)
    assert query(url, "SELECT count(*) FROM network_parts") == [(7,)]
    roll_up(archive)
    with archive.database.writing() as connection:
        connection.execute(tables.hours.update().values(changed_at=START))
    while roll_ups.prune(archive, START + timedelta(days=5)):
        pass
    assert [each.network for each in archive.between(START + timedelta(days=5), None)] == [
        entries[2].network
    ]
    assert archive.network("n0") == {}


def test_csv_is_inert_in_a_spreadsheet(archive):
    archive.grid = "=1+1"
    archive.store([entry(0, 1e-4, outages=["=cmd|x", "a;@SUM(1)"])])
    text = as_csv(ask(archive))
    for delimiter in ",;":
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in row]
        assert not any(cell.startswith(tuple("=+-@")) for cell in cells)
    assert float(next(csv.DictReader(io.StringIO(text)))["lolp"]) == 1e-4


def test_ranges(archive):
    assert ask(archive)["points"] == []
    archive.store([entry(time, 1e-4) for time in (-1, 0, 86399, 86400)])
    assert len(ask(archive, from_="2026-01-15", to="2026-01-15")["points"]) == 2
    assert len(ask(archive, from_="2026-01-15T01:00:00 01:00", to=at(86400))["points"]) == 3
    assert ask(archive, from_="2030-01-01")["points"] == []
    for parameters, message in [
        ({"step": "1s"}, "the limit is 10000"),
        ({"step": "90m", "from": "2025-01-01"}, "whole hours"),
        ({"from": at(5), "to": at(0)}, "from is after to"),
        ({"horizon": "2h"}, "there are 1h, 4h"),
        ({"form": "x"}, "the nearest is 'from'"),
        ({"to": "2026-01-15 12:00"}, "no time zone"),
    ]:
        with pytest.raises(InputError, match=message):
            ask(archive, **parameters)

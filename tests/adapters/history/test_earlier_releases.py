"""The files that each earlier release left, with its own answers from them.

Each daemon took four messages of the RBTS. first_release/ is from commit 0b69b3c. Its database was
locked before the last message, so only the spool has that one. second_release/ is from 2dbc314. Its
second message has an overload, which lasts ten minutes, and its last is an export.
"""

import gzip
import json
from contextlib import closing
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from adapters.history import migrations
from adapters.history.database import parse_url
from adapters.history.spool import Spool
from tests.feeds import at, export, snapshot
from tests.services import Daemon, query, wait_for

FIRST, SECOND = (Path(__file__).with_name(f"{each}_release") for each in ("first", "second"))
VIEWS = "risk_history", "risk_hourly"
SECOND_VIEWS = (
    *VIEWS,
    "severity_history",
    "severity_hourly",
    "operating_history",
    "operating_hourly",
)


def unpacked(name, folder, release=FIRST):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(gzip.decompress((release / f"{name}.gz").read_bytes()))
    return folder / name


def restored(url, folder, release):
    """On PostgreSQL, the same rows in that release's schema."""
    path = unpacked("history.db", folder, release)
    if url.startswith("sqlite"):
        return url
    engines = (sa.create_engine(parse_url(x), poolclass=sa.NullPool) for x in (str(path), url))
    with next(engines).connect() as source, next(engines).begin() as target:
        target.exec_driver_sql("SET LOCAL timezone = 'UTC'")
        (config := Config()).set_main_option("script_location", migrations.__path__[0])
        config.attributes["connection"] = target
        command.upgrade(config, "0001" if release == FIRST else "0002")
        (metadata := sa.MetaData()).reflect(source)
        for table in metadata.sorted_tables:
            rows = source.execute(table.select()).mappings().all()
            if rows and table.name != "alembic_version":
                target.execute(table.insert(), rows)
    return url


def holds(new, old):
    """Whether it has all of the old, and perhaps more fields."""
    if isinstance(old, dict):
        return all(holds(new[name], value) for name, value in old.items())
    return new == old


@pytest.mark.parametrize(("release", "views"), [(FIRST, VIEWS), (SECOND, SECOND_VIEWS)])
def test_its_history_gives_the_same_answers(url, tmp_path, gridrisk_json, release, views):
    def rows():
        return [query(url, f"SELECT * FROM {view} ORDER BY 2, 3, 5") for view in views]

    query(
        restored(url, tmp_path, release), "CREATE VIEW a_users_own AS SELECT lolp FROM risk_history"
    )
    before = rows()
    answers = map(json.loads, (release / "trends.jsonl").read_text().splitlines())
    for step, then in zip((["--step", "1h"], []), answers, strict=True):
        now = gridrisk_json("history", "--db", url, *step)
        assert now["state_seconds"] == then["state_seconds"] and then["points"]
        assert now["overloaded_seconds"]["normal"] == (600 if release == SECOND else 0)
        for new, old in zip(now["points"], then["points"], strict=True):
            assert holds(new, old) and (new["interrupted_mw"], new["opened"]) == (None, [])
            if release == FIRST:
                assert (new["lolp_above"], new["unsupplied_mw"], new["reserve_mw"]) == (
                    {},
                    None,
                    None,
                )
    for old, new in zip(before, rows(), strict=True):
        assert [row[: len(old[0])] for row in new] == old
    assert len(query(url, "SELECT * FROM a_users_own")) == len(before[0])
    report = gridrisk_json("report", "--db", url, "--output", tmp_path / "report.html")
    assert (report["totals"]["judged_seconds"], report["worst_periods"]["lolp"][0]["record"]) == (
        0,
        None,
    )


def test_an_export_follows_one_that_the_second_release_stored(tmp_path):
    unpacked("history.db", tmp_path, SECOND)
    unpacked("spool.db", tmp_path / "state/rbts", SECOND)
    settings = {"horizons": "1h,4h", "threshold_mw": 10, "cov": 0.1}
    with Daemon(tmp_path, "rbts", **settings) as daemon:
        assert wait_for(lambda: daemon.metric("gridrisk_lolp"))
        assert daemon.request(f"/api/v1/grids/rbts/results/{at(4200)}")[0] == 404
        assert daemon.assess(export(4500, ["L9"]))["interrupted_mw"] == 20


def test_its_spool_keeps_what_was_waiting(tmp_path):
    with closing(Spool(unpacked("spool.db", tmp_path), 2**20)) as spool:
        ((entry, _),) = spool.unarchived(10)
        assert (entry.condition["timestamp"], entry.result["total_load_mw"]) == (at(4200), 170)
        assert spool.note("newest")["digest"] == entry.digest


def test_a_daemon_goes_on_from_both(tmp_path):
    unpacked("history.db", tmp_path)
    unpacked("spool.db", tmp_path / "state/rbts")
    with Daemon(tmp_path, "rbts", above=[20], cov=0.1) as daemon:
        result = daemon.assess(snapshot(4500, load_sigma=0), "update")
        assert (result["mode"], result["total_load_mw"]) == ("peak", pytest.approx(170))
        wait_for(lambda: daemon.sql("SELECT count(*) FROM results") == [(5,)])

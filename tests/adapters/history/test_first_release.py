"""The files in first_release/ are those that commit 0b69b3c left, with its own answers from them.

Its daemon took four messages of the RBTS. The database was locked before the last, so only the
spool has that one.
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
from tests.feeds import at, snapshot
from tests.services import Daemon, query, wait_for

FILES = Path(__file__).with_name("first_release")
VIEWS = "risk_history", "risk_hourly"


def unpacked(name, folder):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(gzip.decompress((FILES / f"{name}.gz").read_bytes()))
    return folder / name


@pytest.fixture
def old_url(url, tmp_path):
    """On PostgreSQL, the same rows in that release's schema."""
    path = unpacked("history.db", tmp_path)
    if url.startswith("sqlite"):
        return url
    engines = (sa.create_engine(parse_url(x), poolclass=sa.NullPool) for x in (str(path), url))
    with next(engines).connect() as source, next(engines).begin() as target:
        target.exec_driver_sql("SET LOCAL timezone = 'UTC'")
        (config := Config()).set_main_option("script_location", migrations.__path__[0])
        config.attributes["connection"] = target
        command.upgrade(config, "0001")
        (metadata := sa.MetaData()).reflect(source)
        for table in metadata.sorted_tables:
            rows = source.execute(table.select()).mappings().all()
            if rows and table.name != "alembic_version":
                target.execute(table.insert(), rows)
    return url


def test_its_history_gives_the_same_answers(old_url, gridrisk_json):
    query(old_url, "CREATE VIEW a_users_own AS SELECT lolp FROM risk_history")
    before = [query(old_url, f"SELECT * FROM {view} ORDER BY 2, 3, 5") for view in VIEWS]
    answers = map(json.loads, (FILES / "trends.jsonl").read_text().splitlines())
    for step, then in zip((["--step", "1h"], []), answers, strict=True):
        now = gridrisk_json("history", "--db", old_url, *step)
        assert now["state_seconds"] == then["state_seconds"] and then["points"]
        for new, old in zip(now["points"], then["points"], strict=True):
            assert {name: new[name] for name in old} == old
            assert (new["lolp_above"], new["unsupplied_mw"], new["reserve_mw"]) == ({}, None, None)
    for view, rows in zip(VIEWS, before, strict=True):
        after = query(old_url, f"SELECT * FROM {view} ORDER BY 2, 3, 5")
        assert [row[: len(rows[0])] for row in after] == rows
    assert len(query(old_url, "SELECT * FROM a_users_own")) == 6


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

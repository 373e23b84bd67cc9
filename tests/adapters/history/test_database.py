"""A database that is locked, or behind a pooler."""

import os
import signal
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
import sqlalchemy as sa

from adapters.history import roll_ups
from adapters.history.archive import Archive
from adapters.history.database import Database, parse_url
from adapters.history.entry import StorageError
from adapters.history.trends import Query, trend
from models.markov.counting import Counting
from tests.feeds import entry, snapshot
from tests.services import Daemon, Process, free_port, program, wait_for


class PgBouncer(Process):
    """In transaction mode, with one server connection for all its clients."""

    def __init__(self, folder, url):
        server, self.port = sa.make_url(url), free_port()
        self.url = str(server.set(port=self.port))
        self.log, self._config = Path(folder, "log"), Path(folder, "pgbouncer.ini")
        self._config.write_text(
            f"[databases]\n{server.database} = host=127.0.0.1 port={server.port} user=postgres\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {self.port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\ndefault_pool_size = 1\n"
        )

    def start(self):
        # It refuses to run as root.
        user = ["--user", "postgres"] if os.getuid() == 0 else []
        self.launch([program("pgbouncer"), *user, self._config], self.port)


@pytest.fixture
def pooler(postgres):
    with TemporaryDirectory() as folder, PgBouncer(folder, postgres.new_database()) as pooler:
        yield pooler


@contextmanager
def holding(url, statement):
    engine = sa.create_engine(parse_url(url), poolclass=sa.NullPool)
    with engine.connect() as connection:
        connection.exec_driver_sql(statement)
        yield


def locked(url):
    on_sqlite = url.startswith("sqlite")
    return holding(url, "BEGIN EXCLUSIVE" if on_sqlite else "LOCK TABLE grids, snapshots, results")


def test_clients_that_share_a_session_through_a_pooler(pooler):
    url = parse_url(pooler.url)
    with closing(Database(url)) as one, closing(Database(url)) as other:
        one.prepare()
        archives = Archive(one, "north", Counting()), Archive(other, "south", Counting())
        for minute in range(12):
            for archive in archives:
                archive.register()
                archive.store([entry(60 * minute, 1e-4)])
                roll_ups.roll_up(archive)
        assert [len(trend(one, x.grid, Query())["points"]) for x in archives] == [12, 12]


def test_a_pooler_that_has_no_session_to_give(pooler):
    with closing(Database(parse_url(pooler.url))) as database:
        database.require_answer()
        with holding(pooler.url, "SELECT 1"), pytest.raises(StorageError, match="no answer"):
            database.require_answer()


def test_a_daemon_starts_answers_and_stops_while_its_database_is_locked(url, tmp_path):
    """The lock outlasts the daemon, and what came meanwhile is stored at the next start."""
    with closing(Database(parse_url(url))) as database:
        database.prepare()
    daemon = Daemon(tmp_path, "rbts", db=url, cov=0.2)
    try:
        with locked(url):
            daemon.start(ready=False)
            wait_for(lambda: "serving" in daemon.log.read_text(), 60)
            wait_for(lambda: daemon.metric("gridrisk_mqtt_connected"))
            assert daemon.assess(snapshot(0))["state"] == "normal"
            wait_for(lambda: "lock" in daemon.request("/readyz")[1])
            assert daemon.stop() == 0
        daemon.start()
        wait_for(lambda: daemon.sql("SELECT count(*) FROM results") == [(1,)])
    finally:
        daemon.stop(signal.SIGKILL)

"""The monitors of all the grids, and what they share."""

import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import Self

from threadpoolctl import threadpool_limits

from adapters.history.archive import Archive
from adapters.history.database import Database
from adapters.history.entry import StorageError
from adapters.history.spool import Spool
from adapters.http.api import create_app
from adapters.http.server import HttpServer
from adapters.metrics import Metrics
from adapters.mqtt.broker import Broker
from adapters.mqtt.embedded import EmbeddedBroker
from models.errors import InputError
from monitor.daemon.archiver import reconcile
from monitor.daemon.grid_monitor import GridMonitor, open_spool
from monitor.daemon.grid_setup import GridSetup, load_setups
from monitor.settings.schema import Settings
from monitor.settings.sources import require_guarded

log = logging.getLogger(__name__)

_NEED_A_RESTART = "http", "db", "state_dir", "embedded_broker_port", "log_format"


class Daemon:
    """A context manager. Entering raises InputError for whatever will not mend by itself."""

    def __init__(self, settings: Settings) -> None:
        require_guarded(settings)
        self._settings, self._setups = settings, load_setups(settings)
        self.monitors: dict[str, GridMonitor] = {}
        """Replaced and never changed, since other threads read it."""
        self.metrics = Metrics(lambda: [each.reading() for each in self.monitors.values()])
        # Even a 3×3 matrix exponential sets BLAS threads spinning on the cores the workers need.
        threadpool_limits(1, "blas")
        self._embedded: EmbeddedBroker | None = None

    @property
    def token(self) -> str | None:
        return self._settings.http_token

    @property
    def broker(self) -> Broker:
        if self._embedded:
            return self._embedded.address
        assert self._settings.broker
        return self._settings.broker

    def __enter__(self) -> Self:
        settings = self._settings
        with ExitStack() as stack:
            server = stack.enter_context(closing(HttpServer(create_app(self), *settings.http)))
            self.url = server.url
            if settings.broker is None:
                self._embedded = EmbeddedBroker(settings.embedded_broker_port)
                stack.enter_context(closing(self._embedded))
            self._database = stack.enter_context(closing(Database(settings.db)))
            stack.callback(self._retire)
            self._run(self._setups, self._open_spools(self._setups))
            server.start()
            self._stack = stack.pop_all()
        if self.broker.password and not self.broker.tls:
            log.warning("the broker's password is sent unencrypted; mqtts:// would protect it")
        log.info(
            "serving %s; snapshots go to %s; history is in %s",
            self.url,
            self.broker,
            self._database.name,
        )
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def reload(self, settings: Settings) -> None:
        """Restarts the monitors that have changed. If it raises InputError, none has."""
        old = self._settings
        fixed = [name for name in _NEED_A_RESTART if getattr(settings, name) != getattr(old, name)]
        if (settings.broker is None) != (old.broker is None):
            fixed.append("broker")
        if fixed:
            raise InputError(f"a change of {fixed[0]} needs a restart")
        require_guarded(settings)
        setups = load_setups(settings)
        spools = self._open_spools({n: x for n, x in setups.items() if n not in self.monitors})

        # A certificate may have been renewed in place.
        reconnect = (settings.broker, settings.client_id) != (old.broker, old.client_id)
        reconnect |= bool(settings.broker and settings.broker.tls)
        outgoing = [
            monitor
            for name, monitor in self.monitors.items()
            if reconnect or name not in setups or not setups[name].same_as(monitor.setup)
        ]
        _stop(outgoing)
        for monitor in outgoing:
            if (name := monitor.setup.name) in setups:
                spools[name] = monitor.spool
                monitor.spool.max_bytes = setups[name].settings.max_spool_bytes
            else:
                self.monitors = {n: x for n, x in self.monitors.items() if n != name}
                self.metrics.forget(name)
                monitor.spool.close()
        self._settings = settings
        self._run(setups, spools)

    def take_up_refits(self) -> None:
        """Restarts each monitor whose data a refit has changed. No file is read again."""
        for name, monitor in self.monitors.items():
            if setup := monitor.review.refitted:
                monitor.stop()
                self._run({name: setup}, {name: monitor.spool})

    def _open_spools(self, setups: dict[str, GridSetup]) -> dict[str, Spool]:
        """The database need not be up, but if it is, it must be one that this release can use."""
        try:
            self._database.require_answer()
            self._database.prepare()
            reachable = True
        except StorageError:
            reachable = False
        with ExitStack() as opened:
            folder = self._settings.state_folder
            spools = {
                n: opened.enter_context(closing(open_spool(folder, x))) for n, x in setups.items()
            }
            for name, spool in spools.items() if reachable else ():
                try:
                    reconcile(Archive(self._database, name, setups[name].settings.counting), spool)
                except StorageError as error:
                    # Each of the others would wait as long for the same lock.
                    log.warning("%s: starting from the spool alone: %s", name, error)
                    break
            opened.pop_all()
        return spools

    def _run(self, setups: dict[str, GridSetup], spools: dict[str, Spool]) -> None:
        """Starts a monitor on each of these spools."""
        shared = self._database, self.broker, self._settings.client_id
        for name, spool in spools.items():
            monitor = GridMonitor(setups[name], spool, *shared, self.metrics.counters(name))
            monitor.start()
            self.monitors = self.monitors | {name: monitor}

    def _retire(self) -> None:
        _stop(list(self.monitors.values()))
        for monitor in self.monitors.values():
            monitor.spool.close()


def _stop(monitors: list[GridMonitor]) -> None:
    with ThreadPoolExecutor(max(len(monitors), 1)) as pool:
        list(pool.map(GridMonitor.stop, monitors))

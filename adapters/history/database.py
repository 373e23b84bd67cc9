"""A SQLite or PostgreSQL database: transactions on it, and its schema's version."""

import logging
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from adapters.extras import require
from adapters.history.entry import StorageError
from models.errors import InputError

log = logging.getLogger(__name__)

_MIGRATIONS = Path(__file__).parent / "migrations"
_MIGRATION_LOCK = int.from_bytes(b"gridrisk")
# Without these, a server that vanishes from the network holds a connection for hours.
_POSTGRES_DEFAULTS = {
    "application_name": "gridrisk",
    "client_encoding": "utf8",
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "tcp_user_timeout": 20_000,
}
LOCK_SECONDS = 2.0
"""The longest wait for another's lock. The spool holds what could not be stored meanwhile."""
_GREETING_SECONDS = 5.0
# Alembic keeps the running migration in a global.
_migrating = threading.Lock()


def parse_url(text: str) -> sa.URL:
    """A URL, or the name of a SQLite file. No message repeats it, since it may hold a password."""
    if "://" not in text and not {"@", "="} & set(text):
        return sa.URL.create("sqlite", database=text)
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("unreadable")
    if "@" in (url.host or ""):
        raise InputError("write an @ in the password as %40, or use db_password_file")
    if url.get_backend_name() in ("postgres", "postgresql"):
        given = url.query.get("password")
        password = url.password or (given[0] if isinstance(given, tuple) else given)
        url = url.difference_update_query(["password"])
        return url.set("postgresql+psycopg", password=password)
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return sa.URL.create("sqlite", database=url.database)
    raise InputError("expected sqlite:///FILE or postgresql://USER@HOST/NAME")


class Database:
    """Whatever may pass raises StorageError. A database that will never do raises InputError."""

    def __init__(self, url: sa.URL) -> None:
        self.url = url
        self._file = Path(str(url.database)) if url.get_backend_name() == "sqlite" else None
        self.name = str(self._file or url.set("postgresql", query={}))
        options: dict[str, Any] = {"timeout": LOCK_SECONDS, "isolation_level": None}
        if not self._file:
            require("psycopg", "postgres", "PostgreSQL")
            options = {k: value for k, value in _POSTGRES_DEFAULTS.items() if k not in url.query}
            # A pooler such as PgBouncer gives each transaction another session, which lacks them.
            options["prepare_threshold"] = None
        self._engine = sa.create_engine(
            url, connect_args=options, hide_parameters=True, pool_pre_ping=not self._file
        )
        if self._file:
            sa.event.listen(self._engine, "connect", _configure_sqlite)

    def prepare(self) -> None:
        """Creates or upgrades the schema, all or nothing. A newer one is refused untouched."""
        with self._guard(), _migrating:
            if self._file and not self._file.exists():
                self._engine.dispose()
                self._file.parent.mkdir(parents=True, exist_ok=True)
            current = self._is_current()
            if self._file:
                with self._engine.connect() as connection:
                    connection.exec_driver_sql("PRAGMA journal_mode = WAL")
            if not current:
                self._migrate()

    def require_answer(self) -> None:
        """A server, or a pooler before it, may take a connection and then leave it waiting."""

        def greet() -> None:
            with suppress(StorageError), self.reading():
                pass

        if not self._file:
            (greeting := threading.Thread(target=greet, name="database", daemon=True)).start()
            greeting.join(_GREETING_SECONDS)
            if greeting.is_alive():
                raise StorageError(f"the database {self.name}: no answer")

    def require_history(self) -> None:
        """For those who only read. It creates nothing, but upgrades an earlier release's."""
        if self._file and not self._file.is_file():
            raise InputError(f"{self.name}: no such database; name it with --db or --config")
        with self.reading() as connection:
            if not sa.inspect(connection).has_table("alembic_version"):
                raise InputError(f"{self.name}: it holds no history; `gridrisk serve` creates it")
        if not self._is_current():
            log.warning("%s: upgrading the history of an earlier release", self.name)
            self.prepare()

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        with self._guard(), self._engine.connect() as connection:
            self._limit_waiting(connection)
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        with self._guard(), self._engine.begin() as connection:
            self._limit_waiting(connection)
            if self._file:
                # SQLite would go on writing, to no end, to a file that has been deleted.
                self._file.stat()
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def close(self) -> None:
        self._engine.dispose()

    def _limit_waiting(self, connection: sa.Connection) -> None:
        """For this transaction alone, which is all that a pooler keeps together."""
        if not self._file:
            connection.exec_driver_sql(f"SET LOCAL lock_timeout = {1000 * LOCK_SECONDS:.0f}")

    def _is_current(self) -> bool:
        # Imported late, since every command reads its settings through this module.
        from alembic.runtime.migration import MigrationContext
        from alembic.script import ScriptDirectory

        scripts = ScriptDirectory(str(_MIGRATIONS))
        with self.reading() as connection:
            found = MigrationContext.configure(connection).get_current_heads()
            if not self._file:
                encoding = connection.exec_driver_sql("SHOW server_encoding").scalar()
                if encoding not in ("UTF8", "SQL_ASCII"):
                    raise InputError(f"{self.name}: its encoding is {encoding}; it must be UTF8")
        if unknown := set(found) - {script.revision for script in scripts.walk_revisions()}:
            raise InputError(
                f"{self.name}: its schema ({min(unknown)[:40]}) is that of a newer release of "
                "gridrisk, or of another program. It has been left untouched"
            )
        return found == (scripts.get_current_head(),)

    def _migrate(self) -> None:
        from alembic import command
        from alembic.config import Config

        config = Config()
        config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
        with self.writing() as connection:
            if not self._file:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            config.attributes["connection"] = connection
            command.upgrade(config, "head")

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except (sa.exc.SQLAlchemyError, OSError) as error:
            cause = getattr(error, "orig", None) or error
            if getattr(cause, "sqlite_errorcode", None) == sqlite3.SQLITE_NOTADB:
                raise InputError(f"{self.name}: it is not a SQLite database") from None
            first_line = str(cause).partition("\n")[0][:300]
            raise StorageError(f"the database {self.name}: {first_line}") from None


def upsert(
    connection: sa.Connection,
    table: sa.Table,
    rows: Sequence[dict[str, Any]],
    key: Sequence[str] = (),
    update: Sequence[str] | None = None,
) -> None:
    """Inserts rows. Where the `key`, by default the primary one, is taken, it sets `update`."""
    if not rows:
        return
    key = key or table.primary_key.columns.keys()
    insert = (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(table)
    names = [name for name in rows[0] if name not in key] if update is None else update
    changes = {name: insert.excluded[name] for name in names}
    connection.execute(insert.on_conflict_do_update(index_elements=key, set_=changes), rows)


def _configure_sqlite(connection: sqlite3.Connection, _: object) -> None:
    for pragma in ("foreign_keys = ON", "synchronous = FULL", f"journal_size_limit = {2**26}"):
        connection.execute(f"PRAGMA {pragma}")

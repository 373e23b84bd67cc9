"""What runs inside the worker processes that verify and refit."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from sqlalchemy import URL

from adapters.history.archive import Archive
from adapters.history.database import Database
from adapters.history.past import TooLittleHistoryError, newest_time
from adapters.messages.plain import plain
from adapters.messages.results import Message
from models.fitting.refit import Refit
from monitor.daemon.grid_setup import GridSetup
from monitor.hindsight import Hindsight


class Reviewer:
    """Reads the history through a connection of its own. Text says why there is no answer."""

    def __init__(self, clock: Callable[[], float], setup: GridSetup, url: URL) -> None:
        self._setup, self._database = setup, Database(url)

    def verify(self, start: datetime | None, end: datetime | None) -> Message | str:
        """By default, the last `verify_over` that there is."""
        settings = self._setup.settings
        try:
            if start is None:
                archive = Archive(self._database, self._setup.name, settings.counting)
                last = end or newest_time(archive) or datetime.now(UTC)
                start = last - timedelta(seconds=settings.verify_over)
            found = Hindsight(self._database, self._setup, start, end).verify()
        except TooLittleHistoryError as error:
            return str(error)
        return plain(found) | {"made_at": plain(datetime.now(UTC))}

    def refit(self) -> Refit | str:
        """From all the history that is kept."""
        try:
            return Hindsight(self._database, self._setup).refit()
        except TooLittleHistoryError as error:
            return str(error)

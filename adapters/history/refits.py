"""The daemon's refits: each as a row of the table `refits`, and the last in a file of its own.

The file is in the state folder, so that the daemon starts with it while the database is away.
"""

import json
import logging
import os
from datetime import datetime
from pathlib import Path

from adapters.forecast_errors import errors_document, errors_from
from adapters.history import tables as t
from adapters.history.database import Database, upsert
from adapters.history.entry import StorageError
from adapters.messages.plain import plain
from models.fitting.refit import Refit
from models.grid.grid import Grid

log = logging.getLogger(__name__)

_TIMES = "made_at", "first", "last"


def record_refit(database: Database, grid: str, refit: Refit, in_use: list[str]) -> None:
    texts = {"in_use": in_use, "notes": refit.notes, "outage_data": refit.outage_data}
    row = {name: json.dumps(each, ensure_ascii=False) for name, each in texts.items()} | {
        "grid": grid,
        "made_at": refit.made_at,
        "history_from": refit.first,
        "history_to": refit.last,
        "dependent_trip_share": refit.dependent_trip_share,
        "forecast_errors": refit.errors and refit.errors.digest[:16],
    }
    with database.writing() as connection:
        upsert(connection, t.refits, [row])


def write_refit(refit: Refit, path: Path) -> None:
    """All or nothing."""
    document = plain(vars(refit) | {"errors": None})
    document["errors"] = refit.errors and errors_document(refit.errors)
    try:
        with (partial := path.with_suffix(".partial")).open("w", encoding="utf-8") as file:
            json.dump(document, file, separators=(",", ":"))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise StorageError(f"{path}: {error.strerror}") from None


def read_refit(path: Path, grid: Grid) -> Refit | None:
    """One that is missing, damaged or of another case is simply made again."""
    try:
        document = json.loads(path.read_text("utf-8"))
        rows = document["outage_data"].items()
        document |= {name: datetime.fromisoformat(document[name]) for name in _TIMES}
        document["outage_data"] = {
            name: (float(rate), float(hours)) for name, (rate, hours) in rows
        }
        document["errors"] = document["errors"] and errors_from(document["errors"], grid)
        return Refit(**document)
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        log.warning("%s is not used: %s", path, error)
        return None

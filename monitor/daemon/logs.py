"""The daemon's log on standard error, as text or as JSON, one line to a record."""

import json
import logging
from datetime import UTC, datetime

from monitor.output import printable

_configured = ["text", "warning"]


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        time, level = time.replace("+00:00", "Z"), record.levelname.lower()
        message = record.getMessage()
        trace = self.formatException(record.exc_info) if record.exc_info else None
        trace = getattr(record, "traceback", trace)
        if self._as_json:
            fields = {"time": time, "level": level, "logger": record.name, "message": message}
            return json.dumps(fields | ({"traceback": trace} if trace else {}))
        return f"{time} {level}: {printable(message)}" + (f"\n{trace}" if trace else "")


def configure(log_format: str, log_level: str) -> None:
    """The level is that of gridrisk's own records. Libraries say only what is wrong."""
    _configured[:] = log_format, log_level
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(log_format == "json"))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    for package in ("models", "adapters", "monitor"):
        logging.getLogger(package).setLevel(log_level.upper())
    for chatty in ("waitress.queue", "sqlalchemy.pool"):
        logging.getLogger(chatty).setLevel(logging.CRITICAL)


def configuration() -> tuple[str, ...]:
    """For a worker process to configure its own log alike."""
    return tuple(_configured)

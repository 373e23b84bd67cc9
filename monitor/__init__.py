"""The program: settings, daemon and commands.

The names in `__all__` are gridrisk's Python interface. Everything else may change.
"""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from monitor.api import (
        Estimate,
        Flows,
        InputError,
        Outlook,
        Result,
        Trend,
        assess,
        flows,
        history,
        load_case,
        outlook,
        to_frame,
    )

__all__ = [
    "Estimate",
    "Flows",
    "InputError",
    "Outlook",
    "Result",
    "Trend",
    "assess",
    "flows",
    "history",
    "load_case",
    "outlook",
    "to_frame",
]


def _require_own(package: str) -> None:
    """A script's folder comes first on the path, so a file there can hide one of our packages."""
    spec = find_spec(package)
    if spec and spec.origin:
        found = Path(spec.origin).resolve()
        if found != Path(__file__).resolve().parents[1] / package / "__init__.py":
            clash = found.parent if spec.submodule_search_locations else found
            raise ImportError(
                f"{clash} hides gridrisk's own package {package!r}: rename it, or move it into "
                "a package of yours",
                name=package,
                path=str(clash),
            )


_require_own("models")
_require_own("adapters")


def __getattr__(name: str) -> Any:
    # Imported on first use, so that commands which need no engine start quickly.
    if name in __all__:
        return getattr(import_module("monitor.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

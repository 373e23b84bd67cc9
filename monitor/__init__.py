"""The program: settings, daemon and commands.

The names in `__all__` are gridrisk's Python interface. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from monitor.api import Estimate, InputError, Result, assess, load_case

__all__ = ["Estimate", "InputError", "Result", "assess", "load_case"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that commands which need no engine start quickly.
    if name in __all__:
        return getattr(import_module("monitor.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

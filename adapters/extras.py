"""Optional dependencies, imported when first needed."""

from importlib import import_module
from types import ModuleType

from models.errors import InputError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which command installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the {extra!r} extra. "
            f"In gridrisk's source folder, run: pip install '.[{extra}]'"
        ) from error

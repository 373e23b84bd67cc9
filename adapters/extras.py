"""Optional dependencies, imported when first needed."""

from importlib import import_module, metadata
from types import ModuleType

from models.errors import InputError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which command installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        needs = (line.partition(";") for line in metadata.requires("gridrisk") or ())
        packages = " ".join(repr(name.strip()) for name, _, marker in needs if extra in marker)
        raise InputError(
            f"{purpose} needs the {extra!r} extra. In gridrisk's source folder, run: "
            f"pip install '.[{extra}]'. Anywhere else: pip install {packages}"
        ) from error

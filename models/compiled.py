"""How hot loops are compiled.

They allocate nothing: the caller owns every array. That lets them go without reference counts,
which would otherwise cost more than the arithmetic on a small grid.
"""

import hashlib
import inspect
import logging
import sys
from collections.abc import Callable
from functools import cache
from typing import TypeVar, cast

from numba import njit
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable)

_OPTIONS: dict = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INNER_OPTIONS: dict = _OPTIONS | {"no_cpython_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls. It releases the GIL, and is cached on disk."""
    compiled = njit(nogil=True, **_OPTIONS)(function)
    compiled._cache = _Cache(function)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a loop that only kernels may call, which takes less time."""
    return cast(Function, njit(**_INNER_OPTIONS)(function))


class _Cache(FunctionCache):
    """Numba watches only a kernel's own file. This watches the loops and numbers it imports."""

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        visible = function.__globals__.values()
        modules = sorted({each.py_func.__module__ for each in visible if is_jitted(each)})
        sources = [inspect.getsource(sys.modules[name]) for name in modules]
        numbers = [each for each in visible if isinstance(each, int | float)]
        self._digest = hashlib.sha256(repr((sources, numbers)).encode()).hexdigest()

    def _index_key(self, sig: object, codegen: object) -> tuple:
        return *super()._index_key(sig, codegen), self._digest


class _Notice(event.Listener):
    def on_start(self, _: event.Event) -> None:
        _announce()

    def on_end(self, _: event.Event) -> None:
        pass


@cache
def _announce() -> None:
    logging.getLogger(__name__).warning("compiling for this machine: once only, under a minute")


event.register("numba:compile", _Notice())

"""How hot loops are compiled.

They allocate nothing: the caller owns every array. That lets them go without reference counts,
which would otherwise cost more than the arithmetic on a small grid.
"""

import logging
from collections.abc import Callable
from functools import cache
from typing import TypeVar, cast

from numba import njit
from numba.core import event

Function = TypeVar("Function", bound=Callable)

_OPTIONS: dict = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls. It releases the GIL, and is cached on disk."""
    return cast(Function, njit(cache=True, nogil=True, **_OPTIONS)(function))


def inner(function: Function) -> Function:
    """Compile a loop that only kernels may call, which takes less time."""
    return cast(Function, njit(no_cpython_wrapper=True, **_OPTIONS)(function))


class _Notice(event.Listener):
    def on_start(self, _: event.Event) -> None:
        _announce()

    def on_end(self, _: event.Event) -> None:
        pass


@cache
def _announce() -> None:
    logging.getLogger(__name__).warning("compiling for this machine: once only, under a minute")


event.register("numba:compile", _Notice())

"""How hot loops are compiled, and their machine code cached.

A `kernel` allocates nothing: the caller owns every array. That lets it go without reference counts,
which would otherwise cost more than the arithmetic on a small grid.

The cache only ever saves time. Damaged, full or absent, it costs a compilation. It extends classes
that numba does not promise to keep, which is why pyproject.toml bounds numba's version.
"""

import hashlib
import inspect
import logging
import os
import pickle
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from enum import EnumType
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from numba import extending, njit
from numba.core import caching, event
from numba.core.serialize import dumps
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable)

_OPTIONS: dict = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_INNER_OPTIONS: dict = _OPTIONS | {"no_cpython_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls. It releases the GIL, and is cached on disk."""
    return compiled(nogil=True, **_OPTIONS)(function)


def inner(function: Function) -> Function:
    """Compile a loop that only kernels may call, which takes less time."""
    return cast(Function, njit(**_INNER_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Like `inner`, for the body of a loop, where a call would cost more than the work."""
    return cast(Function, njit(forceinline=True, **_INNER_OPTIONS)(function))


def summing(function: Function) -> Function:
    """Like `inner`, and free to add up in any order, which lets it use vector instructions."""
    return cast(Function, njit(fastmath={"reassoc", "contract"}, **_INNER_OPTIONS)(function))


def compiled(**options: Any) -> Callable[[Function], Function]:
    """In place of `njit(cache=True, **options)`, for a loop that allocates."""

    def decorate(function: Function) -> Function:
        dispatcher = njit(**options)(function)
        # numba raises this when it finds no folder to write to.
        with suppress(RuntimeError):
            dispatcher._cache = _Cache(function)
        return cast(Function, dispatcher)

    return decorate


def intrinsic(definition: Callable) -> Callable[..., Any]:
    """An instruction for kernels. Given its arguments' types, it says how to generate its code."""
    return extending.intrinsic(definition)


@intrinsic
def claim(_: Any, counter: Any, amount: Any) -> Any:
    """Add to `counter[0]` and return what it was, as one step however many threads do so."""

    def generate(context: Any, builder: Any, _: Any, values: list) -> Any:
        first = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", first, values[1], "monotonic")

    return counter.dtype(counter, counter.dtype), generate


class _TemporaryFolder(caching.UserWideCacheLocator):
    """The last resort, for a read-only install with no home. Others must not put code in it."""

    def get_cache_path(self) -> str:
        root = f"{tempfile.gettempdir()}/gridrisk-{os.getuid()}"
        os.makedirs(root, 0o700, exist_ok=True)  # noqa: PTH103
        if (found := os.lstat(root)).st_uid != os.getuid() or found.st_mode & 0o077:
            raise PermissionError(root)
        return f"{root}/{self.get_suitable_cache_subpath(self._py_file)}"

    @classmethod
    def from_function(cls, py_func: Callable, py_file: str) -> Any:
        found = super().from_function(py_func, py_file) if hasattr(os, "getuid") else None
        if found is None:
            _warn_once("no folder to keep compiled code in; name one in NUMBA_CACHE_DIR")
        return found


class _Checksummed(caching.CompileResultCacheImpl):
    """Machine code with a hole in it would load, and then crash or give wrong numbers."""

    _locator_classes = [*caching.CompileResultCacheImpl._locator_classes, _TemporaryFolder]  # noqa: RUF012

    def reduce(self, cres: Any) -> tuple[bytes, bytes]:
        code = dumps(super().reduce(cres))
        return hashlib.sha256(code).digest(), code

    def rebuild(self, target_context: Any, payload: tuple[bytes, bytes]) -> Any:
        checksum, code = payload
        if hashlib.sha256(code).digest() != checksum:
            raise ValueError("wrong checksum")
        return super().rebuild(target_context, pickle.loads(code))


class _Cache(caching.FunctionCache):
    """numba watches only a kernel's own file. This watches the loops and numbers it imports."""

    _impl_class = _Checksummed

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        modules = sorted(_modules_with_loops(function, {__name__}))
        parts = [(_source(name), _constants(name)) for name in modules]
        self._digest = hashlib.sha256(repr(parts).encode()).hexdigest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # A damaged file fails in many ways.
            _warn_once(f"the compiled code in {self.cache_path} is damaged, and will be rebuilt")
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            cause = getattr(error, "strerror", None) or type(error).__name__
            _warn_once(f"compiled code cannot be kept in {self.cache_path}: {cause}")

    def _index_key(self, sig: object, codegen: object) -> tuple:
        return *super()._index_key(sig, codegen), self._digest


def _modules_with_loops(function: Callable, found: set[str]) -> set[str]:
    """Adds the function's module, and those of the loops that it can reach."""
    found.add(function.__module__)
    visible = list(function.__globals__.values())
    ours = (x for x in visible if inspect.ismodule(x) and x.__name__.startswith("models."))
    for each in visible + [loop for module in ours for loop in vars(module).values()]:
        loop = getattr(each, "__wrapped__", each)
        if (is_jitted(each) or _is_jitable(loop)) and loop.__module__ not in found:
            _modules_with_loops(loop, found)
    return found


def _is_jitable(value: Any) -> bool:
    """By what its module has imported, since `register_jitable` leaves no mark on a function."""
    names = value.__globals__ if inspect.isfunction(value) else ()
    return "register_jitable" in names or "intrinsic" in names


def _constants(module: str) -> list[Any]:
    """The numbers that a module has or imports, since its loops are compiled with them built in."""
    values = vars(sys.modules[module]).values()
    numbers: list[Any] = [
        each for each in values if isinstance(each, int | float | tuple | np.ndarray)
    ]
    numbers += [list(each) for each in values if isinstance(each, EnumType)]
    return [each.tolist() if isinstance(each, np.ndarray) else each for each in numbers]


@cache
def _source(module: str) -> str:
    return inspect.getsource(sys.modules[module])


class _Notice(event.Listener):
    def on_start(self, _: event.Event) -> None:
        _warn_once("compiling for this machine: once only, about a minute")

    def on_end(self, _: event.Event) -> None:
        pass


@cache
def _warn_once(text: str) -> None:
    logging.getLogger(__name__).warning(text)


event.register("numba:compile", _Notice())

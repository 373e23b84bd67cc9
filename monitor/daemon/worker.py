"""An object in a process of its own, so that a crash or a hang in a solver costs only that."""

import gc
import multiprocessing
import os
import signal
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pkgutil import resolve_name
from typing import Any

from models.errors import InputError
from monitor.daemon import logs

# HiGHS hangs after a fork.
_CONTEXT = multiprocessing.get_context("spawn")
# The first start on a machine compiles the kernels.
_START_SECONDS = 900.0


class WorkerLostError(Exception):
    """The process died, or was killed for not answering in time."""


class WorkFailedError(Exception):
    """The call raised, and the process lives. Its arguments are a summary and the traceback."""


class GaveWay(Exception):
    """The call was abandoned for something more urgent."""


class Worker:
    """Calls come from one thread at a time. Any thread may interrupt or kill it."""

    def __init__(
        self, factory: str, *arguments: Any, niceness: int = 0, idle_seconds: float | None = None
    ) -> None:
        """`factory` is `module:name`, imported only over there, and called with a clock first."""
        self._recipe = factory, arguments
        self._niceness, self._idle_seconds = niceness, idle_seconds
        self._urgent = _CONTEXT.RawValue("b", 0)
        self._process: BaseProcess | None = None
        self._pipe: Connection | None = None
        self._closed = False

    @property
    def alive(self) -> bool:
        return self._process is not None and self._process.is_alive()

    def start(self) -> None:
        self.discard()
        if self._closed:
            raise WorkerLostError("the daemon is stopping")
        self._pipe, theirs = _CONTEXT.Pipe()
        arguments = theirs, self._urgent, self._niceness, self._idle_seconds, logs.configuration()
        process = _CONTEXT.Process(target=_serve, args=arguments, daemon=True)
        with theirs, _terminal_signals_held():
            process.start()
        self._process = process
        try:
            self._exchange(self._recipe, _START_SECONDS)
        except (WorkFailedError, InputError):
            self.discard()
            raise

    def call(self, method: str, *arguments: Any, timeout: float, gives_way: bool = False) -> Any:
        """With `gives_way`, it raises GaveWay as soon as it reads the clock while interrupted."""
        return self._exchange((method, arguments, gives_way), timeout)

    def interrupt(self, wanted: bool = True) -> None:
        self._urgent.value = wanted

    def close(self) -> None:
        self._closed = True
        if process := self._process:
            process.kill()

    def _exchange(self, request: Any, timeout: float) -> Any:
        pipe, process = self._pipe, self._process
        if pipe is None or process is None:
            raise WorkerLostError("the worker is not running")
        # Killing it also frees a send that a frozen process will never read.
        watchdog, start = threading.Timer(timeout, process.kill), time.monotonic()
        watchdog.daemon = True
        watchdog.start()
        try:
            pipe.send(request)
            answer = pipe.recv()
        except (EOFError, OSError):
            self.discard()
            if time.monotonic() - start >= timeout:
                raise WorkerLostError(f"the worker hung for {timeout:.0f} s") from None
            raise WorkerLostError(f"the worker died (exit code {process.exitcode})") from None
        finally:
            watchdog.cancel()
        if isinstance(answer, Exception):
            raise answer
        return answer

    def discard(self) -> None:
        """Ends the process. Another may be started."""
        if self._process and self._pipe:
            self._process.kill()
            self._process.join()
            self._pipe.close()
        self._process = self._pipe = None


class _Clock:
    """Long computations read the clock often, which makes it the place to break off."""

    def __init__(self, urgent: Any) -> None:
        self._urgent, self.gives_way = urgent, False

    def __call__(self) -> float:
        if self.gives_way and self._urgent.value:
            raise GaveWay
        return time.perf_counter()


def _serve(
    pipe: Connection, urgent: Any, niceness: int, idle_seconds: float | None, logging: Any
) -> None:
    _follow_parent()
    logs.configure(*logging)
    if hasattr(os, "nice"):
        os.nice(niceness)
    clock, target = _Clock(urgent), None
    with suppress(EOFError, OSError):
        while pipe.poll(idle_seconds):
            request = pipe.recv()
            answer: Any = None
            try:
                if target is None:
                    target = resolve_name(request[0])(clock, *request[1])
                    # Searching the compiler's objects for cycles would take 50 ms of some budget.
                    gc.freeze()
                else:
                    method, arguments, clock.gives_way = request
                    answer = getattr(target, method)(*arguments)
            except GaveWay:
                answer = GaveWay()
            except InputError as error:
                answer = InputError(str(error))
            except Exception as error:
                answer = WorkFailedError(repr(error)[:300], traceback.format_exc())
            pipe.send(answer)


@contextmanager
def _terminal_signals_held() -> Iterator[None]:
    """They are the daemon's to act on. A process started now inherits the hold, and keeps it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # Starting the tracker would release the hold, so it goes first.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _follow_parent() -> None:
    """However the daemon ends, this ends with it."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    threading.Thread(target=wait, daemon=True).start()

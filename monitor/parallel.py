"""Runs independent pieces of work in this process, in several, or on a Dask cluster."""

import logging
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

from adapters.extras import require
from models.errors import InputError

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
"""Like `map`: lazy and in order, so the items may be endless."""

_CONNECT_SECONDS = 10


def add_options(parser: ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=_count, metavar="N", help="run on N local Dask processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


@contextmanager
def mapper(args: Namespace) -> Iterator[Mapper]:
    if args.scheduler is None and args.workers in (None, 1):
        yield map
        return
    distributed = require("distributed", "dask", "Running on several workers")
    if args.scheduler:
        try:
            client = distributed.Client(args.scheduler, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {args.scheduler}: {error}") from None
    else:
        client = distributed.Client(
            n_workers=args.workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=logging.CRITICAL,
        )
    with client:
        yield partial(_map_on, client)


def _map_on(client: Any, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """Keeps every worker fed. The scheduler runs a lost worker's pieces again elsewhere."""
    items, running = iter(items), deque[Any]()
    try:
        while True:
            room = 2 * max(sum(client.nthreads().values()), 1) - len(running)
            running.extend(
                client.submit(function, item, pure=False) for item in islice(items, max(room, 0))
            )
            if not running:
                return
            yield running.popleft().result()
    finally:
        if client.status == "running":
            client.cancel(list(running))


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"{text!r} is not a whole number above zero")
    return int(text)

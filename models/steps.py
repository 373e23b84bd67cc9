"""Long computations as generators, so that whoever holds the clock can pause them."""

from collections.abc import Generator
from typing import TypeAlias, TypeVar

T = TypeVar("T")

Steps: TypeAlias = Generator[None, None, T]
"""Yields every few milliseconds, and returns a T."""


def finish(steps: Steps[T]) -> T:
    """Run to the end with no deadline."""
    while True:
        try:
            next(steps)
        except StopIteration as stop:
            return stop.value

"""Loss-of-load risk for power grids: what `monitor` exports, under the project's own name."""

from monitor import (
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

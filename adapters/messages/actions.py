"""An action of a result message in words, for the tables and the report."""

from collections.abc import Callable

from adapters.messages.results import Message
from models.errors import listing


def deed(action: Message, label: Callable[[str], str] = str) -> str:
    """What to do. `label` names a component. Records of earlier releases lack some fields."""
    names = listing([label(name) for name in action["components"]])
    moves = listing([f"{name} {mw:+.0f}" for name, mw in action["moves_mw"].items()], 6)
    wait = f" (takes {action['lead_minutes']:g} minutes)" if action["lead_minutes"] else ""
    wait += f", to be ordered by {action['order_by']}" if "order_by" in action else ""
    parts = [*action.get("switching", ()), *[f"{action['kind']} {names}{wait}"] * bool(names)]
    parts += [f"redispatch {action['moved_mw']:.0f} MW ({moves})"] * bool(moves)
    return " and ".join(parts)

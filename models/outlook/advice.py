"""An explanation's actions as orders for a period, each with its deadline."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta
from typing import Any, TypeVar

from models.explanation.explanation import Action, Effect
from models.outlook.outlook import Order
from models.outlook.schedule import Plan

Measured = TypeVar("Measured", bound=Effect)


def orders(plan: Plan, actions: Iterable[Action]) -> tuple[Order, ...]:
    """Without the recall of a live outage, which no update to a period could end."""
    return tuple(_order(plan, x) for x in actions if not plan.carried.intersection(x.components))


def _order(plan: Plan, action: Action) -> Order:
    action, time = _of_the_period(plan, action), plan.period.timestamp
    action = replace(
        action,
        update=_to_the_period(plan, action.update),
        also_lowers=tuple(_of_the_period(plan, each) for each in action.also_lowers),
        worsens=tuple(_of_the_period(plan, each) for each in action.worsens),
    )
    return Order(
        **vars(action), period=time, order_by=time - timedelta(minutes=action.lead_minutes)
    )


def _of_the_period(plan: Plan, effect: Measured) -> Measured:
    """A period holds its risk at the top, not under a horizon."""
    return replace(effect, measure=effect.measure.removeprefix(f"horizons.{plan.lead}."))


def _to_the_period(plan: Plan, update: dict[str, Any]) -> dict[str, Any]:
    """The period lacks the live outages, and the balancing for them."""
    given_mw, found = plan.period.dispatch_mw, dict(update)
    balanced = {x: mw for x, mw in plan.snapshot.dispatch_mw.items() if given_mw.get(x) != mw}
    if dispatch_mw := balanced | update.get("dispatch_mw", {}):
        found["dispatch_mw"] = dispatch_mw
    if "outages" in update:
        found["outages"] = [each for each in update["outages"] if each["id"] not in plan.carried]
    return found

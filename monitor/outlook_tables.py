"""An outlook as tables for people."""

from itertools import groupby

from adapters.messages.plain import plain
from models.grid.grid import Grid
from models.outlook.outlook import Outlook, Period, Request
from monitor.operating_tables import print_actions
from monitor.output import print_table, say
from monitor.risk_tables import figure, print_explanation

_LEVELS = {"ok": "ok", "near": "near", "over": "OVER"}


def print_outlook(name: str, grid: Grid, outlook: Outlook) -> None:
    above = [f"above {mw} MW" for period in outlook.periods[:1] for mw in period.lolp_above]
    risk, operating = ["LOLP", "EDNS (MW)", *above], ["reserve (MW)", "response LOLP", "overloads"]
    headers = ["period", "limit", "load (MW)", *risk, *operating, "converged"]
    title = f"{name} as seen from {plain(outlook.timestamp)}"
    print_table(headers, map(_row, outlook.periods), title)
    print("Intervals are 95%. Overloads are counted now + after a trip.")
    if not all(period.operating for period in outlook.periods):
        print("Reserve, response risk and overloads need the period's dispatch_mw.")
    if outlook.worst:
        print(f"The risk is highest at {plain(outlook.worst)}.")
    each_period = (said for period in outlook.periods for said in period.assumptions)
    for said in dict.fromkeys([*outlook.assumptions, *each_period]):
        say(f"Assumed: {said}")
    for time, orders in groupby(outlook.actions, lambda order: order.period):
        print_actions(grid, list(orders), f" at {plain(time)}")
    for request in outlook.requests:
        _print_request(request)
    for period in outlook.periods:
        if period.explanation and (period.level != "ok" or period.timestamp == outlook.worst):
            print(f"\nWhy, at {plain(period.timestamp)}:")
            print_explanation(period.explanation)


def _row(period: Period) -> list[object]:
    operating = period.operating
    response = operating.response if operating else None
    return [
        plain(period.timestamp),
        _LEVELS[period.level],
        f"{period.total_load_mw:.0f}",
        *(figure(each, period.provisional) for each in (period.lolp, period.edns_mw)),
        *(figure(each, each.provisional) for each in period.lolp_above.values()),
        f"{response.reserve_mw:.0f}" if response else "",
        figure(response.lolp, response.provisional) if response else "",
        f"{operating.overloads_now_count} + {operating.overloads_after_trip_count}"
        if operating
        else "",
        "yes" if period.converged else "NO",
    ]


def _print_request(request: Request) -> None:
    title = f"{request.component} out for {request.hours:g} h"
    print()
    if not request.windows:
        say(f"{title}: the schedule is too short for that.")
        return
    rows = [
        [
            plain(each.start),
            f"{each.added_risk:.2g}",
            f"{each.added_overload_mwh:.0f}",
            "; ".join(map(str, each.why)),
        ]
        for each in request.windows
    ]
    headers = ["start", "added risk (h)", "added overload (MWh)", "against it"]
    print_table(headers, rows, f"{title}, the best start first")

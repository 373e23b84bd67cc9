"""The operating point, relief and actions as tables for people."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from adapters.messages.actions import deed
from adapters.messages.plain import plain
from models.errors import listing
from models.explanation.explanation import Action, Effect
from models.grid.grid import Grid
from models.operating.operating import Operating, Overload, OverloadAfterTrip, Overloads, Remedy
from models.operating.operating_point import OperatingPoint
from models.operating.relief import Relief
from monitor.output import named, print_table, printable
from monitor.risk_tables import figure

_MOST_ROWS = 20


def print_operating(grid: Grid, operating: Operating | None) -> None:
    if operating is None:
        return
    print()
    if response := operating.response:
        late = "" if response.converged else ", not converged"
        lolp, edns_mw = (figure(x, response.provisional) for x in (response.lolp, response.edns_mw))
        print(
            f"Within {response.minutes:g} minutes: reserve {response.reserve_mw:.0f} MW, "
            f"LOLP {lolp}, EDNS {edns_mw} MW{late}."
        )
        for mw, above in response.lolp_above.items():
            print(f"Of more than {mw} MW: LOLP {figure(above, above.provisional)}.")
    print_overloads(grid, operating)


def print_flows(point: OperatingPoint) -> None:
    grid, (flow_mw, size_mw), rating_mw = point.grid, point.flows, point.rating_mw
    order = np.lexsort([-size_mw, -size_mw / rating_mw])[:_MOST_ROWS]
    rows = [
        [_label(grid, grid.branches.ids[k]), f"{flow_mw[k]:.1f}"]
        + (
            [f"{rating_mw[k]:.0f}", f"{size_mw[k] / rating_mw[k]:.0%}"]
            if np.isfinite(rating_mw[k])
            else ["unlimited", ""]
        )
        for k in order
    ]
    title = f"{grid.name}: the most loaded branches"
    _print_first(["branch", "flow (MW)", "rating (MW)", "loading"], rows, title, len(flow_mw))
    print(f"Supply less demand, before balancing: {point.imbalance_mw:+.2f} MW.")


def print_overloads(grid: Grid, found: Overloads) -> None:
    total = found.overloads_now_count + found.overloads_after_trip_count
    _print_pairs(grid, found.overloads_now + found.overloads_after_trip, "Overloads", total)
    probability = found.overload_probability
    chance = f"; such a trip within the hour: {probability:.3g}" if probability else ""
    print(
        f"Overloads: {found.overloads_now_count or 'none'} now, "
        f"{found.overloads_after_trip_count or 'none'} after a trip{chance}."
    )
    if found.power_flow == "ac":
        _print_voltages(grid, found, "Voltages outside their limits")
        print(
            f"Under AC: losses {found.losses_mw:.1f} MW; voltages outside their limits: "
            f"{found.voltage_violations_now_count or 'none'} now, "
            f"{found.voltage_violations_after_trip_count or 'none'} after a trip."
        )
        _print_unsolved(grid, found)


def print_busbar_faults(grid: Grid, found: Overloads) -> None:
    print()
    _print_pairs(grid, found.overloads_after_trip, "Overloads after a busbar fault", 0)
    print(f"Overloads after a busbar fault: {found.overloads_after_trip_count or 'none'}.")
    _print_voltages(grid, found, "Voltages after a busbar fault")
    _print_unsolved(grid, found)


def print_remedies(grid: Grid, remedies: Sequence[Remedy]) -> None:
    print("\nRemedies (advice only):" if remedies else "\nNo trip needs a remedy.")
    for each in remedies:
        steps = ", and ".join(each.steps) or "no switching helps"
        outcome = "clears it" if each.clears else "does NOT clear it"
        outcome = (
            f"; that {outcome}" * bool(each.steps) + f" ({each.worst_loading:.1%} of a rating)"
        )
        print(printable(f"  If {_label(grid, each.trip)} trips: {steps}{outcome}."))


def _print_voltages(grid: Grid, found: Overloads, title: str) -> None:
    """Those now do not crowd out those after a trip."""
    now = [each for each in found.voltage_violations if not each.trip][: _MOST_ROWS // 2]
    after = [each for each in found.voltage_violations if each.trip][: _MOST_ROWS - len(now)]
    rows = [
        [
            _label(grid, each.trip) if each.trip else "(now)",
            _label_of_bus(grid, each.bus),
            f"{each.voltage_pu:.3f}",
            f"{each.limit_pu:.3f}",
        ]
        for each in now + after
    ]
    headers = ["if this trips", "bus", "voltage (pu)", "limit (pu)"]
    _print_first(headers, rows, title, len(found.voltage_violations))


def _print_unsolved(grid: Grid, found: Overloads) -> None:
    if names := [_label(grid, name) for name in found.unsolved_trips]:
        print(printable(f"No AC solution, so perhaps voltage collapse, after: {listing(names)}."))


def print_relief(point: OperatingPoint, relief: Relief) -> None:
    grid, output_mw = point.grid, point.injections.output_mw
    rows = [
        [_label(grid, name), f"{mw:+.2f}", f"{output_mw[grid.component(name)] + mw:.2f}"]
        for name, mw in relief.moves_mw.items()
    ]
    print()
    title = f"Relief: {relief.moved_mw:.2f} MW moved"
    _print_first(["unit", "move (MW)", "new output (MW)"], rows, title)
    _print_pairs(grid, relief.remaining, "What relief leaves", 0)
    if not relief.remaining:
        print("That clears every overload." if rows else "No relief is needed.")
    elif not rows:
        print("No redispatch lowers the overloads now or after a branch trip in a loop.")


def print_actions(grid: Grid, actions: Sequence[Action], when: str = "") -> None:
    if actions:
        print(f"\nWhat would help{when} (advice only):")
    for number, action in enumerate(actions, 1):
        words = deed(plain(action), partial(_label, grid))
        print(printable(f"  {number}. {words}: {_change(action)}"))
        for effect in action.worsens:
            print(f"     But it raises {_change(effect)}")


def _change(effect: Effect) -> str:
    return f"{effect.measure} from {effect.before:.3g} to {effect.after:.3g}"


def _print_pairs(
    grid: Grid, pairs: Sequence[Overload | OverloadAfterTrip], title: str, total: int
) -> None:
    rows = []
    for pair in pairs[:_MOST_ROWS]:
        trip, chance = "(now)", ""
        if isinstance(pair, OverloadAfterTrip):
            trip = _label(grid, pair.trip)
            chance = "unknown" if pair.probability is None else f"{pair.probability:.2g}"
        load = f"{pair.flow_mw:.1f}", f"{pair.loading:.1%}"
        rows.append([trip, _label(grid, pair.branch), *load, chance])
    headers = ["if this trips", "branch", "flow (MW)", "loading", "trip in 1 h"]
    _print_first(headers, rows, title, max(total, len(pairs)))


def _print_first(headers: list[str], rows: list[list[str]], title: str, total: int = 0) -> None:
    if rows:
        more = f" (first {len(rows)} of {total})" if total > len(rows) else ""
        print_table(headers, rows, title + more)


def _label_of_bus(grid: Grid, bus: str) -> str:
    return named(bus, grid.detailed.buses.name[grid.detailed.bus_index[bus]])


def _label(grid: Grid, component: str) -> str:
    """A branch that has no name of its own is told by the names of its buses."""
    if component not in grid.component_index and component in grid.detailed.bus_index:
        return _label_of_bus(grid, component)
    name = grid.component_names[at := grid.component(component)]
    if not name and 0 <= (branch := at - grid.branch_slice.start) < len(grid.branches.ids):
        ends = [grid.buses.name[x[branch]] for x in (grid.branches.from_bus, grid.branches.to_bus)]
        name = " - ".join(ends) if all(ends) else ""
    return named(component, name)

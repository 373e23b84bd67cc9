"""A branch's rating and temporary limits, from the sets of limits at its ends."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from adapters.cases.draft import Branch, Bus, Draft, TemporaryLimit
from adapters.cases.placeholders import PASSED_OVER, is_unknown_emergency
from adapters.cases.powsybl.cgmes import Model
from adapters.cases.powsybl.elements import Element, Elements, rows
from adapters.cases.powsybl.profiles import key
from adapters.cases.topology import UNENFORCED_SWITCH_RATINGS

_PERMANENT = -1
_DROPPED = "DROPPED"
"""In place of a side, for the CGMES limits that pypowsybl does not import."""
_BRANCHES = "LINE", "TWO_WINDINGS_TRANSFORMER", "THREE_WINDINGS_TRANSFORMER", "BOUNDARY_LINE"
_LEAST_DIFFERENCE = 0.01
"""Between permanent limits, for one end to count as the weaker."""
_CGMES_KINDS = "CurrentLimit", "ApparentPowerLimit", "ActivePowerLimit"
# With the words for each in the names of sets. North of the equator, winter begins in December.
_SEASONS = {
    "winter": "winter win hiver invierno inverno vinter",
    "spring": "spring printemps primavera frühling",
    "summer": "summer sum été ete sommer verano estate zomer",
    "autumn": "autumn fall automne herbst otoño autunno",
}


class End(NamedTuple):
    """Of a branch, or of one half of a tie line."""

    element: Element
    side: str
    bus: Bus


@dataclass
class _Set:
    """Limits of one kind, by how many seconds each may last."""

    name: str
    in_amperes: bool
    selected: bool = False
    base_kv: float | None = None
    """Where it is not that of the end."""
    values: dict[float, float] = field(default_factory=dict)

    @property
    def seasons(self) -> list[str]:
        """Those that its name holds."""
        words = re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", self.name).lower())
        return [x for x, names in _SEASONS.items() if not set(words).isdisjoint(names.split())]

    def add(self, seconds: float, value: float) -> None:
        if 0 < value < 1e30:
            self.values[seconds] = min(value, self.values.get(seconds, value))

    def in_mw(self, bus: Bus) -> dict[float, float]:
        """A current counts at nominal voltage."""
        scale = math.sqrt(3) * (self.base_kv or bus.base_kv) / 1000 if self.in_amperes else 1
        return {seconds: float(f"{value * scale:.9g}") for seconds, value in self.values.items()}


class Limits:
    """All the limits of a network. It needs the draft's date and buses, to know the season."""

    def __init__(self, elements: Elements, model: Model, draft: Draft) -> None:
        self._model, self._draft, self._season = model, draft, _season(draft)
        self._sets: dict[tuple[str, str], dict[tuple[str, str], _Set]] = defaultdict(dict)
        """By element and side, and then by group and kind."""
        table = elements.network.get_loading_limits(all_attributes=True, show_inactive_sets=True)
        for row in rows(table):
            group, kind = row["group_name"], row["type"]
            new = _Set(model.name(group), kind == "CURRENT", row["selected"])
            found = self._sets[row["element_id"], row["side"]].setdefault((group, kind), new)
            found.add(row["acceptable_duration"], row["value"])
        self._add_dropped(elements)
        if self._sets:
            draft.note("ratings are the permanent limits, as MW at nominal voltage")

    def rate(self, branch: Branch, *ends: End) -> None:
        """Every set in force must hold, so each has temporary limits under a number of its own."""
        wholes = {end.element["id"]: end._replace(side=_DROPPED) for end in ends}
        by_set = [each for end in (*ends, *wholes.values()) for each in self._in_mw(branch, end)]
        branch.rating_mw = min((mw for mw, _ in by_set if mw < math.inf), default=0.0)
        relieved_mw = max((mw for mw, temporary in by_set if temporary), default=0.0)
        limits = []
        for number, (permanent_mw, temporary) in enumerate(by_set):
            limits += [TemporaryLimit(number, *limit) for limit in temporary.items()]
            # A weaker end stays at its permanent limit when it has no temporary one. An equal end
            # does not, since many operators state a branch's temporary limits at one end only.
            if permanent_mw < (1 - _LEAST_DIFFERENCE) * relieved_mw:
                limits.append(TemporaryLimit(number, math.inf, permanent_mw))
        branch.temporary_limits = tuple(limits)

    def _in_mw(self, branch: Branch, end: End) -> Iterator[tuple[float, dict[float, float]]]:
        """The permanent limit of each set in force, and its temporary ones."""
        sets = [self._without_placeholders(branch, each) for each in self._in_force(branch, end)]
        by_set = [each.in_mw(end.bus) for each in sets]
        least_mw = min((each.get(_PERMANENT, math.inf) for each in by_set), default=math.inf)
        for temporary in by_set:
            permanent_mw = temporary.pop(_PERMANENT, None)
            # pypowsybl gives a set with no permanent limit its lowest temporary one.
            if permanent_mw is None or permanent_mw == min(temporary.values(), default=None):
                permanent_mw = least_mw
            yield permanent_mw, temporary

    def _in_force(self, branch: Branch, end: End) -> list[_Set]:
        """The file's own choice. Without one, all but those for another season."""
        at_end = self._sets.get((end.element["id"], end.side), {})
        sets = [each for each in at_end.values() if each.values]
        if selected := [each for each in at_end.values() if each.selected]:
            return [each for each in selected if each.values]
        if self._season and any(self._season in each.seasons for each in sets):
            self._draft.remark(branch, f"of several limit sets, that for {self._season} is taken")
            return [each for each in sets if self._season in each.seasons or not each.seasons]
        if len(sets) > 1 or (sets and end.side != _DROPPED):
            self._draft.remark(branch, "where no limit set is selected, the least is taken")
        return sets

    def _without_placeholders(self, branch: Branch, limits: _Set) -> _Set:
        permanent = limits.values.get(_PERMANENT, math.inf)
        for seconds, value in list(limits.values.items()):
            if is_unknown_emergency(value, permanent):
                del limits.values[seconds]
                self._draft.remark(branch, PASSED_OVER)
        return limits

    def _add_dropped(self, elements: Elements) -> None:
        """Such as those of a whole transformer, of a border terminal and of a switch."""
        model, kept = self._model, {key(x) for sets in self._sets.values() for x, _ in sets}
        if not (limits := model.of_class(*_CGMES_KINDS)):
            return
        imported = {key(each["id"]): each for each in elements["identifiables"]}
        for name, limit in limits.items():
            group, kind = limit.get("OperationalLimit.OperationalLimitSet", ""), limit["class"]
            value = model.value(name, f"{kind}.value") or model.value(name, f"{kind}.normalValue")
            if group in kept or not value:
                continue
            terminal = model[model[group].get("OperationalLimitSet.Terminal", "")]
            whole = model[group].get("OperationalLimitSet.Equipment", "")
            equipment = terminal.get("Terminal.ConductingEquipment", whole)
            element = imported.get(equipment, {"type": ""})
            seconds = _seconds(model, limit.get("OperationalLimit.OperationalLimitType", ""))
            if element["type"] == "SWITCH":
                self._draft.assume(UNENFORCED_SWITCH_RATINGS, model.name(equipment))
            elif element["type"] not in _BRANCHES or seconds is None:
                what = "limits that are on no branch, or of no known type, are not enforced"
                self._draft.assume(what, model.name(equipment or name))
            else:
                # A current that is given for a whole transformer is that of its highest voltage.
                terminals = [terminal] if terminal else model.terminals(equipment)
                base_kv = max(filter(None, map(model.nominal_kv, terminals)), default=None)
                new = _Set(model.name(group), kind == "CurrentLimit", base_kv=base_kv)
                sets = self._sets[element["id"], _DROPPED]
                sets.setdefault((group, kind), new).add(seconds, value)


def _seconds(model: Model, limit_type: str) -> float | None:
    """For how long a CGMES limit of this type may last. None for a trip level or the like."""
    fields = model[limit_type]
    named = fields.get("OperationalLimitType.limitType", fields.get("OperationalLimitType.kind"))
    kind = (named or model.name(limit_type)).rpartition(".")[2].lower()
    if kind == "patl" or fields.get("OperationalLimitType.isInfiniteDuration") == "true":
        return _PERMANENT
    if named and kind != "tatl":
        return None
    return model.value(limit_type, "OperationalLimitType.acceptableDuration") or None


def _season(draft: Draft) -> str | None:
    """A grid with no coordinates is taken to lie north of the equator."""
    if not draft.dated:
        return None
    is_south = sum(bus.latitude < 0 for bus in draft.buses) > sum(
        bus.latitude > 0 for bus in draft.buses
    )
    return list(_SEASONS)[(draft.dated.month + 6 * is_south) % 12 // 3]

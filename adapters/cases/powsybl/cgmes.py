"""A CGMES model's own objects, against which its import is checked.

pypowsybl passes over an object that lacks a required attribute, or whose class it does not know.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from functools import cached_property

from adapters.cases.draft import Draft
from adapters.cases.powsybl.elements import Element, Elements
from adapters.cases.powsybl.profiles import SSH, Profile, in_force, key
from models.errors import InputError, listing

# Equipment with terminals that draws and carries no real power.
_PASSIVE = {
    *("BusbarSection", "Junction", "Ground", "GroundDisconnector", "GroundingImpedance"),
    *("PetersenCoil", "SurgeArrester", "WaveTrap", "FaultIndicator", "Clamp"),
    *("CurrentTransformer", "PotentialTransformer", "PostLineSensor", "StaticVarCompensator"),
}
_POWERS = "EnergyConsumer.p", "RotatingMachine.p", "ExternalNetworkInjection.p"
_FALSE = "false", "False", "0"
_SIZES = "ratedNetMaxP", "ratedGrossMaxP", "nominalP"
_UNIT = re.compile(
    rb"<(\w+):(?!ControlArea)\w*GeneratingUnit\s[^>]*?ID\s*=\s*[\"']([^\"']*)[^>]*(?<!/)>"
)


class Model:
    """The objects of the profiles in force. For a file in another format it is empty."""

    def __init__(self, files: dict[str, bytes], draft: Draft) -> None:
        self._draft = draft
        self._profiles = in_force([Profile(*each, draft.place) for each in files.items()], draft)
        self._objects: dict[str, dict[str, str]] = defaultdict(dict)
        self._boundary = {
            x for each in self._profiles if each.is_a("Boundary") for x in each.objects
        }
        # A limit or a state in the SSH takes the place of that in the equipment profile.
        for profile in sorted(self._profiles, key=lambda each: each.is_a(SSH)):
            for name, fields in profile.objects.items():
                self._objects[name].update(fields)
        for profile in self._profiles:
            for name, kind in profile.classes.items():
                self._objects[name]["class"] = kind
        self._terminals: dict[str, list[dict[str, str]]] = defaultdict(list)
        for each in self._objects.values():
            if equipment := each.get("Terminal.ConductingEquipment"):
                self._terminals[equipment].append(each)

    def __getitem__(self, name: str) -> dict[str, str]:
        """An object's fields, by its id here or in pypowsybl. Empty if there is none."""
        if not (name and self._objects):
            return {}
        return self._objects.get(name) or self._objects.get(key(name), {})

    def of_class(self, *kinds: str) -> dict[str, dict[str, str]]:
        return {name: each for name, each in self._objects.items() if each["class"] in kinds}

    def name(self, name: str) -> str:
        """What people call the object with this id."""
        return self[name].get("IdentifiedObject.name") or name

    def dated(self, otherwise: datetime | None) -> datetime | None:
        """The time of the state, which the other profiles may be months older than."""
        if not any(each.is_a(SSH) for each in self._profiles):
            return otherwise
        for kind in SSH, "StateVariables":
            if times := [time for x in self._profiles if x.is_a(kind) and (time := x.time())]:
                return max(times)
        return None

    def in_service(self, name: str) -> bool:
        """By CGMES 3's flag, which pypowsybl ignores. A machine needs its generating unit too."""
        found = self[name]
        return all(
            each.get("Equipment.inService", each.get("Equipment.normallyInService")) not in _FALSE
            for each in (found, self[found.get("RotatingMachine.GeneratingUnit", "")])
        )

    def nominal_kv(self, terminal: dict[str, str]) -> float | None:
        node = self[terminal.get("Terminal.ConnectivityNode", "")]
        bus = terminal.get("Terminal.TopologicalNode", node.get("ConnectivityNode.TopologicalNode"))
        level = self[node.get("ConnectivityNode.ConnectivityNodeContainer", "")]
        base = self[bus or ""].get(
            "TopologicalNode.BaseVoltage", level.get("VoltageLevel.BaseVoltage")
        )
        return self.value(base or "", "BaseVoltage.nominalVoltage")

    def terminals(self, equipment: str) -> list[dict[str, str]]:
        return self._terminals.get(equipment, [])

    def exchange_mva(self, border_terminal: str) -> complex | None:
        """What the equivalent injections at its node draw. pypowsybl takes none of several."""
        if not (injections := self._injections.get(_node(self[border_terminal]))):
            return None
        return sum(
            (
                complex(*(self.value(name, f"EquivalentInjection.{x}") or 0.0 for x in "pq"))
                for name, terminal in injections
                if self.in_service(name) and _is_connected(terminal)
            ),
            0j,
        )

    @cached_property
    def _injections(self) -> dict[str | None, list[tuple[str, dict[str, str]]]]:
        """By node, with their terminals."""
        found = defaultdict(list)
        for name in self.of_class("EquivalentInjection"):
            for terminal in filter(_node, self.terminals(name)):
                found[_node(terminal)].append((name, terminal))
        return found

    def completed(self) -> dict[str, bytes]:
        """The files, with the operating limits added that generating units lack."""

        def complete(start: re.Match[bytes]) -> bytes:
            unit, prefix = self[start[2].decode()], start[1].decode()
            tags = {f"{prefix}:{field}": value for field, value in self._missing_limits(unit)}
            return start[0] + "".join(f"<{x}>{value}</{x}>" for x, value in tags.items()).encode()

        return {each.name: _UNIT.sub(complete, each.data) for each in self._profiles}

    def value(self, name: str, field: str) -> float | None:
        """A number of the object with this id."""
        try:
            return float(self[name][field])
        except (KeyError, ValueError):
            return None

    def positions(self) -> dict[str, Element]:
        """By substation, from the geographical location profile."""
        positions = {}
        for name, point in self._objects.items():
            if location := self._objects.get(point.get("PositionPoint.Location", "")):
                positions[location.get("Location.PowerSystemResources", "")] = {
                    "longitude": self.value(name, "PositionPoint.xPosition"),
                    "latitude": self.value(name, "PositionPoint.yPosition"),
                }
        return {name: at for name, at in positions.items() if None not in at.values()}

    def reconcile(self, elements: Elements) -> None:
        """Refuse the model if live equipment did not come through, or came with another power."""
        imported = {each["id"] for each in elements["identifiables"]}
        imported.update(each["alias"] for each in elements["aliases"])
        # The halves of a tie line that were lines are joined in its id.
        imported = {key(part) for name in imported for part in (name, *name.split(" + "))}
        lost = [name for name in self._terminals if name not in imported and self._matters(name)]
        if lost:
            shown = listing(list(map(self._shown, lost)), 4)
            raise InputError(
                f"{self._draft.place}: pypowsybl leaves out {shown}. "
                "A required attribute may be missing, or the class not supported; correct it, or "
                "replace it with a load, a machine or a line"
            )
        for kind, column, sign in (("loads", "p0", 1), ("generators", "target_p", -1)):
            for each in elements[kind]:
                for stated_mw in filter(None, (self.value(each["id"], x) for x in _POWERS)):
                    if not abs(sign * stated_mw - each[column]) < 1e-3:
                        raise InputError(
                            f"{self._draft.place}: {self._shown(each['id'])} has p = "
                            f"{stated_mw:g}, but {sign * each[column]:g} was read"
                        )

    def _missing_limits(self, unit: dict[str, str]) -> Iterator[tuple[str, float]]:
        name = unit.get("IdentifiedObject.name", "")
        if "GeneratingUnit.minOperatingP" not in unit:
            yield "GeneratingUnit.minOperatingP", 0.0
        if "GeneratingUnit.maxOperatingP" not in unit:
            size = next((x for x in _SIZES if f"GeneratingUnit.{x}" in unit), None)
            try:
                yield "GeneratingUnit.maxOperatingP", float(unit[f"GeneratingUnit.{size}"])
            except (KeyError, ValueError):
                raise InputError(
                    f"{self._draft.place}: the generating unit {name!r} has no operating limit: "
                    f"give it a maxOperatingP"
                ) from None
            self._draft.assume(f"units with no maxOperatingP can give their {size}", name)

    def _matters(self, name: str) -> bool:
        """Not if it is switched off, leads nowhere, or is the exchange at a border."""
        equipment, terminals = self._objects.get(name, {}), self._terminals[name]
        nodes = list(map(_node, terminals))
        return not (
            equipment.get("class") in _PASSIVE
            or not self.in_service(name)
            or sum(map(_is_connected, terminals)) < min(len(terminals), 2)
            or self._boundary.issuperset(nodes)
            or (len(nodes) > 1 and nodes[0] is not None and len(set(nodes)) == 1)
        )

    def _shown(self, name: str) -> str:
        return f"the {self[name].get('class', 'equipment')} {self.name(name)!r}"


def _node(terminal: dict[str, str]) -> str | None:
    return terminal.get("Terminal.ConnectivityNode", terminal.get("Terminal.TopologicalNode"))


def _is_connected(terminal: dict[str, str]) -> bool:
    return terminal.get("ACDCTerminal.connected") not in _FALSE

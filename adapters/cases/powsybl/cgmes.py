"""A CGMES model's own objects, against which its import is checked.

pypowsybl passes over an object that lacks a required attribute, or whose class it does not know.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from urllib.parse import unquote
from xml.etree import ElementTree

from adapters.cases.draft import Draft
from adapters.cases.powsybl.elements import Element, Elements
from models.errors import InputError, listing

_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
# Equipment with terminals that draws and carries no real power.
_PASSIVE = {
    *("BusbarSection", "Junction", "Ground", "GroundDisconnector", "GroundingImpedance"),
    *("PetersenCoil", "SurgeArrester", "WaveTrap", "FaultIndicator", "Clamp"),
    *("CurrentTransformer", "PotentialTransformer", "PostLineSensor", "StaticVarCompensator"),
}
_POWERS = "EnergyConsumer.p", "RotatingMachine.p", "ExternalNetworkInjection.p"
_SIZES = "ratedNetMaxP", "ratedGrossMaxP", "nominalP"
_UNIT = re.compile(
    rb"<(\w+):(?!ControlArea)\w*GeneratingUnit\s[^>]*?ID\s*=\s*[\"']([^\"']*)[^>]*(?<!/)>"
)


def is_cgmes(data: bytes) -> bool:
    return b"22-rdf-syntax-ns" in data[:5000]


class Model:
    def __init__(self, files: dict[str, bytes], draft: Draft) -> None:
        self._files, self._draft = files, draft
        self._objects: dict[str, dict[str, str]] = defaultdict(dict)
        self._boundary: set[str] = set()
        for name, data in files.items():
            try:
                self._read(ElementTree.fromstring(data))
            except (ElementTree.ParseError, LookupError, ValueError) as error:
                raise InputError(f"{draft.place}: {name}: {error}; is it cut short?") from None
        self._terminals: dict[str, list[dict[str, str]]] = defaultdict(list)
        for each in self._objects.values():
            if equipment := each.get("Terminal.ConductingEquipment"):
                self._terminals[equipment].append(each)

    def completed(self) -> dict[str, bytes]:
        """The files, with the operating limits added that generating units lack."""

        def complete(start: re.Match[bytes]) -> bytes:
            unit, prefix = self._objects[_key(start[2].decode())], start[1].decode()
            tags = {f"{prefix}:{field}": value for field, value in self._missing_limits(unit)}
            return start[0] + "".join(f"<{x}>{value}</{x}>" for x, value in tags.items()).encode()

        return {name: _UNIT.sub(complete, data) for name, data in self._files.items()}

    def value(self, name: str, field: str, of: str | None = None) -> float | None:
        """A number of the object with this id, or of the one that its field `of` refers to."""
        found = self._objects.get(_key(name), {})
        found = self._objects.get(found.get(of, ""), {}) if of else found
        try:
            return float(found[field])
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
        imported = {_key(part) for name in imported for part in name.split(" + ")}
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
                            f"{self._draft.place}: {self._shown(_key(each['id']))} has p = "
                            f"{stated_mw:g}, but {sign * each[column]:g} was read"
                        )

    def _read(self, root: ElementTree.Element) -> None:
        is_boundary = False
        for element in root:
            name = _key(element.get(_RDF + "ID") or element.get(_RDF + "about", ""))
            found, kind = self._objects[name], element.tag.rpartition("}")[2]
            if kind == "FullModel":
                profiles = [x.text or "" for x in element if x.tag.endswith("Model.profile")]
                is_boundary = any("Boundary" in profile for profile in profiles)
            if _RDF + "ID" in element.attrib or "class" not in found:
                found["class"] = kind
            if is_boundary:
                self._boundary.add(name)
            for child in element:
                refers_to = child.get(_RDF + "resource")
                text = _key(refers_to) if refers_to else (child.text or "").strip()
                found[child.tag.rpartition("}")[2]] = text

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
        nodes = [
            x.get("Terminal.ConnectivityNode", x.get("Terminal.TopologicalNode")) for x in terminals
        ]
        connected = [x.get("ACDCTerminal.connected") != "false" for x in terminals]
        return not (
            equipment.get("class") in _PASSIVE
            or equipment.get("Equipment.inService") == "false"
            or sum(connected) < min(len(terminals), 2)
            or self._boundary.issuperset(nodes)
            or (len(nodes) > 1 and nodes[0] is not None and len(set(nodes)) == 1)
        )

    def _shown(self, name: str) -> str:
        found = self._objects.get(name, {})
        return f"the {found.get('class', 'equipment')} {found.get('IdentifiedObject.name', name)!r}"


def _key(reference: str) -> str:
    """`#_a`, `_a` and `urn:uuid:a` are all the object a."""
    name = unquote(re.sub(r"^(\w+://[^#]*)?#", "", reference)).replace("+", " ")
    return name.removeprefix("urn:uuid:").removeprefix("_")

"""The tables of a pypowsybl network as plain rows."""

import re
from typing import Any

from adapters.cases.topology import choose_ids

Element = dict[str, Any]

_UUID = re.compile(r"[0-9a-f]{8}(-?[0-9a-f]{4}){4}[0-9a-f]{8}", re.IGNORECASE)


class Elements(dict[str, list[Element]]):
    """By pypowsybl's name for the table, each fetched once."""

    def __init__(self, network: Any) -> None:
        self.network = network
        self._by_id: dict[str, dict[str, Element]] = {}

    def __missing__(self, kind: str) -> list[Element]:
        return self.setdefault(
            kind, rows(getattr(self.network, f"get_{kind}")(all_attributes=True))
        )

    def by_id(self, kind: str) -> dict[str, Element]:
        if kind not in self._by_id:
            self._by_id[kind] = {each["id"]: each for each in self[kind]}
        return self._by_id[kind]

    def extension(self, name: str) -> dict[str, Element]:
        return {row["id"]: row for row in rows(self.network.get_extensions(name))}


def rows(frame: Any) -> list[Element]:
    frame = frame.reset_index()
    names = list(frame.columns)
    columns = (column.tolist() for _, column in frame.items())
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def naming(element: Element) -> tuple[str, str]:
    """The id, unless it is a UUID as in CGMES, where people go by the name."""
    is_opaque = element["name"] and _UUID.search(element["id"])
    return element["name"] if is_opaque else element["id"], element["id"]


def own_ids(elements: list[Element]) -> dict[str, str]:
    """The file's ids to the letter, but for UUIDs, which give way to names that are unique."""
    opaque = {each["id"]: naming(each) for each in elements if _UUID.search(each["id"])}
    return {each["id"]: each["id"] for each in elements} | choose_ids(opaque)


def label(element: Element) -> str:
    """UCTE's names come as properties."""
    return element["name"] or element.get("elementName") or element.get("geographicalName") or ""


def given_or(value: float, otherwise: float) -> float:
    """NaN means that a value is not given, and the largest float that it has no limit."""
    return value if abs(value) < 1e9 else otherwise

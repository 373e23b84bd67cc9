"""The files of a CGMES model, and which of them count where a profile comes more than once."""

import re
from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime
from itertools import combinations
from urllib.parse import unquote
from xml.etree import ElementTree

from adapters.cases.draft import Draft
from adapters.text.times import parse_time
from models.errors import InputError

SSH = "SteadyStateHypothesis"
_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
_LONG_AGO = datetime.min.replace(tzinfo=UTC)


def is_cgmes(data: bytes) -> bool:
    return b"22-rdf-syntax-ns" in data[:5000]


def key(reference: str) -> str:
    """`#_a`, `_a` and `urn:uuid:a` are all the object a."""
    name = unquote(re.sub(r"^(\w+://[^#]*)?#", "", reference)).replace("+", " ")
    return name.removeprefix("urn:uuid:").removeprefix("_")


class Profile:
    """One file: its header, and by id the fields that it gives each object."""

    def __init__(self, name: str, data: bytes, place: str) -> None:
        self.name, self.data, self.id = name, data, ""
        self.header: dict[str, list[str]] = defaultdict(list)
        self.objects: dict[str, dict[str, str]] = defaultdict(dict)
        self.classes: dict[str, str] = {}
        """Of the objects that it defines, rather than adds to."""
        try:
            root = ElementTree.fromstring(data)
        except (ElementTree.ParseError, LookupError, ValueError) as error:
            raise InputError(f"{place}: {name}: {error}; is it cut short?") from None
        for element in root:
            if _tag(element) == "DifferenceModel":
                raise InputError(f"{place}: {name} holds only differences; export the full model")
            self._read(element)

    def is_a(self, kind: str) -> bool:
        return any(kind in profile for profile in self.header["Model.profile"])

    def time(self, field: str = "Model.scenarioTime") -> datetime | None:
        with suppress(IndexError, InputError):
            return parse_time(self.header[field][0], UTC)
        return None

    @property
    def recency(self) -> tuple[datetime, int, datetime]:
        version = "".join(self.header["Model.version"])
        number = int(version) if re.fullmatch("[0-9]{1,18}", version) else 0
        return self.time() or _LONG_AGO, number, self.time("Model.created") or _LONG_AGO

    def is_version_of(self, other: "Profile") -> bool:
        """Those of different operators, or the parts of one file, describe different objects."""
        if set(self.header["Model.profile"]).isdisjoint(other.header["Model.profile"]):
            return False
        shared = len(self.objects.keys() & other.objects.keys())
        return 2 * shared > max(len(self.objects), len(other.objects))

    def _read(self, element: ElementTree.Element) -> None:
        name = key(element.get(_RDF + "ID") or element.get(_RDF + "about", ""))
        fields = [(_tag(child), _value(child)) for child in element]
        if (kind := _tag(element)) == "FullModel":
            self.id = name
            for field, text in fields:
                self.header[field].append(text)
            return
        self.objects[name].update(fields, **{"class": kind})
        if _RDF + "ID" in element.attrib:
            self.classes[name] = kind


def in_force(profiles: list[Profile], draft: Draft) -> list[Profile]:
    """Without those that another supersedes, or is a later version of."""
    superseded = {x for each in profiles for x in each.header["Model.Supersedes"] if x != each.id}
    passed_over = [each for each in profiles if each.id in superseded]
    for pair in combinations([each for each in profiles if each not in passed_over], 2):
        older, newer = sorted(pair, key=lambda each: each.recency)
        if not older.is_version_of(newer) or older.objects == newer.objects:
            continue
        both = f"{older.name} and {newer.name}"
        if older.is_a(SSH) and older.time() != newer.time():
            raise InputError(
                f"{draft.place}: it holds several SSH profiles for different times, such as "
                f"{both}; give each time a folder or archive of its own"
            )
        if older.recency == newer.recency:
            raise InputError(
                f"{draft.place}: it holds two versions of one profile, {both}, "
                "and neither supersedes the other or is later; keep one"
            )
        passed_over.append(older)
    for each in passed_over:
        draft.assume("profiles that a later version supersedes are not read", each.name)
    return [each for each in profiles if each not in passed_over]


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _value(element: ElementTree.Element) -> str:
    refers_to = element.get(_RDF + "resource")
    return key(refers_to) if refers_to else (element.text or "").strip()

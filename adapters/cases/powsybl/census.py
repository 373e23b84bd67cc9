"""What an XIIDM or UCTE file holds, counted without pypowsybl."""

import re
from pathlib import Path
from xml.parsers import expat

from adapters.cases.reconciliation import Census
from adapters.text.decoding import text_of
from models.errors import InputError

_IIDM_ELEMENT = re.compile(r".*/schema/iidm/(?:equipment/)?\d+_\d+ (\w+)")
_BRANCHES = "line", "twoWindingsTransformer", "threeWindingsTransformer", "tieLine", "switch"


def count_xiidm(data: bytes, path: Path) -> Census:
    """Like pypowsybl, it reads no further than the end of the network."""
    census, open_tags = Census(), list[str]()

    def count(tag: str, attributes: dict[str, str]) -> None:
        open_tags.append(tag)
        if "id" not in attributes or not (element := _IIDM_ELEMENT.fullmatch(tag)):
            return
        kind = element[1]
        census.buses += kind == "bus"
        census.branches += kind in _BRANCHES
        if kind == "load":
            census.load_mw += _number(attributes.get("p0", ""))
        elif kind in ("generator", "battery"):
            census.generators += 1
            census.generation_mw += _number(attributes.get("targetP", attributes.get("p0", "")))

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartElementHandler = count
    parser.EndElementHandler = lambda _: open_tags.pop()
    try:
        parser.Parse(text_of(data, path, "latin-1"), True)
    except expat.ExpatError as error:
        if open_tags or census == Census():
            raise InputError(f"{path}: {error}") from None
    return census


def count_ucte(data: bytes) -> Census:
    """X nodes are the borders. What reaches one may be half of a tie line, so it is not counted."""
    census, block = Census(), ""
    for line in data.decode("utf-8", "replace").splitlines():
        if line.startswith("##"):
            block = line[2:].partition(" ")[0].strip()
        elif not line.strip() or line.startswith("X"):
            continue
        elif block.startswith("Z"):
            census.buses += 1
            census.load_mw += _number(line[33:40])
            census.generation_mw -= (output_mw := _number(line[49:56]))
            census.generators += output_mw != 0
        elif block in ("L", "T"):
            census.branches += line[9:10] != "X"
    return census


def _number(text: str) -> float:
    return float(text) if text.strip() not in ("", "NaN") else 0.0

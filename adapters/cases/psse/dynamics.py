"""The inertia and transient reactance of a PSS/E case's machines, from its .dyr file."""

import re
from collections.abc import Iterator
from pathlib import Path

from adapters.cases.draft import Draft
from adapters.cases.psse.records import Record, split_fields
from adapters.text import read_text
from models.errors import InputError
from models.grid.grid import BASE_MVA

_ROUND_ROTOR = "_ _ _ _ h d _ _ x'd"
_SALIENT_POLE = "_ _ _ h d _ _ x'd"
# The constants of each model, as far as the last that is read.
_MODELS = {
    "GENCLS": "h d",
    "GENTRA": "_ h d _ _ x'd",
    **dict.fromkeys(("GENROU", "GENROE", "GENDCO", "GENTPF", "GENTPJ", "GENTPJ1"), _ROUND_ROTOR),
    "GENQEC": _ROUND_ROTOR,
    **dict.fromkeys(("GENSAL", "GENSAE"), _SALIENT_POLE),
}
# What stands in for the infinite inertia that H = 0 means in the classical model.
_INFINITE_BUS_S = 1e6


def apply_dynamics(draft: Draft, path: Path) -> None:
    """H and D are multiplied, and X'd divided, by the machine's base over 100 MVA."""
    units = {unit.machine.key: unit for unit in draft.generators if unit.machine}
    if not units:
        raise InputError(f"{path}: a .dyr file needs a PSS/E case, which gives each machine's base")
    seen: dict[str, str] = {}
    for place, cells in _records(path):
        record = Record(place, dict(zip(("ibus", "model", "id"), cells, strict=False)))
        if (model := record.text("model").strip().upper()) not in _MODELS:
            continue
        record.cells.update(zip(_MODELS[model].split(), cells[3:], strict=False))
        number, name = abs(record.whole("ibus", None)), record.text("id").strip().upper()
        unit = units.get((number, name))
        if unit is None or unit.machine is None:
            draft.note(f"machines of {path.name} that the case lacks", f"B{number}-G{name}")
            continue
        if seen.setdefault(unit.id, place) != place:
            raise record.error(f"{unit.id} also has a machine model at {seen[unit.id]}")
        size = unit.machine.base_mva / BASE_MVA
        is_classical = model == "GENCLS"
        x_pu = unit.machine.source_x_pu if is_classical else record.number("x'd", None)
        unit.inertia_s = record.number("h", None) * size or _INFINITE_BUS_S * is_classical
        unit.damping_pu = record.number("d", None) * size
        unit.xd_transient_pu = (x_pu + unit.machine.step_up_x_pu) / size
        unit.place = f"{unit.place} with {place}"
        if not is_classical:
            draft.note("machines reduced to the classical model", unit.id)
    if not seen:
        raise InputError(f"{path}: no machine of the case has a {', '.join(_MODELS)} record")
    if others := [unit.id for unit in draft.generators if unit.in_service and unit.id not in seen]:
        draft.note(f"units with no synchronous machine model in {path.name}", *others)


def _records(path: Path) -> Iterator[tuple[str, list[str]]]:
    """A record runs on over lines until a slash."""
    place, cells = "", list[str]()
    for number, line in enumerate(read_text(path, fallback="latin-1").split("\n"), 1):
        if line.lstrip().startswith("@!"):
            continue
        place = place if cells else f"{path}, line {number}"
        # Quotes here hold no blanks that matter, and are often written with none between them.
        data, slash, _ = re.sub(r"'[^']*'", lambda x: f" {x[0].replace('/', '')} ", line).partition(
            "/"
        )
        cells += split_fields(data.strip().strip(","), place)
        if slash and cells:
            yield place, cells
            cells = []
    if cells and cells != ["Q"]:
        raise InputError(f"{place}: the record has no closing slash; is the file cut short?")

"""A MATPOWER case as a draft. Generators are G1… and branches L1…, by row."""

import io
import math
import re
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from adapters.cases.draft import Branch, Bus, CurvePoint, Draft, Generator, Link, Record
from adapters.cases.matpower import columns
from adapters.cases.matpower.arithmetic import Matrix
from adapters.cases.matpower.script import TEXT_FIELDS, Contents, read_script
from adapters.cases.placeholders import rate_for_emergency
from adapters.cases.topology import (
    add_converter,
    isolate,
    plausible_pu,
    retire_loops,
    settle_consumers,
)
from adapters.text.archives import Allowance
from adapters.text.decoding import read_bytes
from adapters.text.names import tidy
from models.errors import InputError
from models.grid.grid import BASE_MVA

# The columns that are read, and so the least width, of each matrix.
_MATRICES = {
    "bus": (columns.BUS, "VMIN"),
    "gen": (columns.GEN, "PMIN"),
    "branch": (columns.BRANCH, "BR_STATUS"),
    "dcline": (columns.DC_LINE, "PMAX"),
    **dict.fromkeys(("busdc", "dcbus"), (columns.DC_BUS, "PD")),
    **dict.fromkeys(("convdc", "dcconv"), (columns.CONVERTER, "PMIN")),
    **dict.fromkeys(("branchdc", "dcbranch"), (columns.DC_BRANCH, "STATUS")),
}
# Columns that are read where a matrix is wide enough to have them, with the minutes they are for.
_RAMP_MINUTES = {"RAMP_AGC": 1, "RAMP_10": 10, "RAMP_30": 30}
_REACTIVE = "PC1", "PC2", "QC1MIN", "QC1MAX", "QC2MIN", "QC2MAX", "QMINF", "QMAXF", "QMINT", "QMAXT"
_FIELDS = ("baseMVA", *_MATRICES)
_NO_BEARING_ON_SHED = re.compile(r"version|areas|gentype|genfuel|\w+(cost|_name)")
_CONSTRAINTS = re.compile(r"if\b.*|iflims|reserves\b.*|softlims\b.*|contab|nlconstr.*|[ANlu]")
_INTERMITTENT = {"genfuel": re.compile("wind|solar"), "gentype": re.compile("pv|w[ts1-4]")}
_LOAD_BUS, _ISOLATED = 1, 4
_MAT_HEADER_BYTES, _MAT_COMPRESSED = 128, 15


def read_matpower(path: Path) -> Draft:
    contents = _read_mat(path) if path.suffix.lower() == ".mat" else read_script(path, _FIELDS)
    for name in ("baseMVA", "bus", "gen", "branch"):
        if name not in contents.fields:
            raise InputError(f"{path}: it has no mpc.{name}, so it is not a MATPOWER case")
    base_mva = contents.fields["baseMVA"]
    if isinstance(base_mva, Matrix) and base_mva.values.size == 1:
        base_mva = base_mva.values.item()
    if not isinstance(base_mva, float) or not 0 < base_mva < math.inf:
        raise InputError(f"{path}: baseMVA is not a number above zero")

    draft = Draft(path.stem, str(path))
    if contents.converted_lines:
        draft.note("unit conversions applied, on lines", *map(str, contents.converted_lines))
    if unused := [name for name in contents.unused if not _NO_BEARING_ON_SHED.fullmatch(name)]:
        draft.note("fields not used", *unused)
    if constraints := list(filter(_CONSTRAINTS.fullmatch, unused)):
        draft.assume("the constraints in these fields are not enforced", *constraints)
    isolated = _add_buses(draft, contents)
    _add_generators(draft, contents)
    _add_branches(draft, contents, BASE_MVA / base_mva)
    _add_dc_lines(draft, contents)
    _add_dc_grid(draft, contents)
    _add_names(draft, contents)
    _mark_wind_and_solar(draft, contents)
    isolate(draft, isolated)
    retire_loops(draft)
    settle_consumers(draft)
    return draft


def _read_mat(path: Path) -> Contents:
    from scipy.io import loadmat

    data = read_bytes(path)
    try:
        _measure_mat(data, Allowance(path))
        variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # A damaged file fails in many ways, none of them documented.
        raise InputError(
            f"{path}: not a readable MAT-file ({error}); in MATLAB or Octave, save it with -v7"
        ) from None
    cases = [each for each in variables.values() if isinstance(each, dict) and "bus" in each]
    if len(cases) > 1:
        raise InputError(f"{path}: it holds {len(cases)} cases; save one to a file of its own")
    case = cases[0] if cases else variables
    contents = Contents({}, [name for name in case if name not in _FIELDS and name[0] != "_"])
    for name in (name for name in case if name.endswith(TEXT_FIELDS) and np.size(case[name])):
        contents.names[name] = [
            str(np.ravel(row)[:1].tolist()[0]) if np.size(row) else ""
            for row in np.atleast_1d(case[name])
        ]
    for name in set(_FIELDS) & set(case):
        try:
            values = np.atleast_2d(np.asarray(case[name], float))
        except (TypeError, ValueError):
            raise InputError(f"{path}: {name} is not a matrix of numbers") from None
        places = [f"{path}, {name} row {row}" for row in range(1, len(values) + 1)]
        contents.fields[name] = Matrix(values, places if values.size else [])
    return contents


def _measure_mat(data: bytes, allowance: Allowance) -> None:
    """Each variable follows a tag of its type and size, and may be compressed."""
    at = _MAT_HEADER_BYTES
    tag = struct.Struct("<II" if data[at - 2 : at] == b"IM" else ">II")
    while at + tag.size <= len(data):
        kind, size = tag.unpack_from(data, at)
        at += tag.size + size
        if kind == _MAT_COMPRESSED:
            allowance.take_zlib(data[at - size : at])
        elif not size:
            return


def _rows(contents: Contents, *names: str) -> Iterator[tuple[int, str, dict[str, float]]]:
    """The number, place and named values of each row of the matrix with one of these names."""
    for name in names:
        if not isinstance(matrix := contents.fields.get(name), Matrix) or not matrix.places:
            continue
        named, last = _MATRICES[name]
        if matrix.values.ndim != 2 or matrix.values.shape[1] < named[last]:
            raise InputError(f"{matrix.places[0]}: mpc.{name} needs {named[last]} columns")
        used = {column: at - 1 for column, at in named.items() if at <= named[last]}
        used |= {
            x: named[x] - 1
            for x in (*_RAMP_MINUTES, *_REACTIVE)
            if named.get(x, math.inf) <= matrix.values.shape[1]
        }
        for number, row in enumerate(matrix.values.tolist(), 1):
            place, values = matrix.places[number - 1], {key: row[at] for key, at in used.items()}
            if any(math.isnan(values[key]) for key in values if key.endswith("STATUS")):
                raise InputError(f"{place}: the status is NaN")
            yield number, place, values


def _id(number: float) -> str:
    return f"{number:.15g}"


def _add_buses(draft: Draft, contents: Contents) -> set[str]:
    """Gives the ids of those that are isolated."""
    isolated = set()
    for _, place, row in _rows(contents, "bus"):
        bus = Bus(
            id=_id(row["BUS_I"]),
            place=place,
            area=_id(row["BUS_AREA"]),
            base_kv=row["BASE_KV"],
            load_mw=row["PD"],
            load_mvar=row["QD"],
            shunt_mw=row["GS"],
            shunt_mvar=row["BS"],
            v_min_pu=row["VMIN"],
            v_max_pu=row["VMAX"],
        )
        draft.buses.append(bus)
        if row["BUS_TYPE"] == _ISOLATED:
            isolated.add(bus.id)
    return isolated


def _add_generators(draft: Draft, contents: Contents) -> None:
    buses = {bus.id: bus for bus in draft.buses}
    kinds = {row["BUS_I"]: row["BUS_TYPE"] for _, _, row in _rows(contents, "bus")}
    for number, place, row in _rows(contents, "gen"):
        unit = Generator(
            id=f"G{number}",
            place=place,
            bus=_id(row["GEN_BUS"]),
            p_max_mw=row["PMAX"],
            p_min_mw=row["PMIN"],
            p_mw=row["PG"],
            q_min_mvar=row["QMIN"],
            q_max_mvar=row["QMAX"],
            v_set_pu=row["VG"],
            in_service=row["GEN_STATUS"] > 0,
            ramp_mw_per_minute=_ramp_mw_per_minute(row),
        )
        if kinds.get(row["GEN_BUS"]) == _LOAD_BUS:
            unit.q_set_mvar = row["QG"] if math.isfinite(row["QG"]) else 0.0
        unit.curve = _curve(row)
        draft.generators.append(unit)
        if unit.p_min_mw < 0 == unit.p_max_mw and unit.in_service and unit.bus in buses:
            draft.assume("dispatchable loads are counted in full as load at their buses", unit.id)
            buses[unit.bus].load_mw -= unit.p_min_mw
            buses[unit.bus].load_mvar -= unit.q_min_mvar or unit.q_max_mvar
            unit.p_min_mw = unit.p_mw = unit.q_min_mvar = unit.q_max_mvar = 0.0
            unit.in_service = False


def _curve(row: dict[str, float]) -> tuple[CurvePoint, ...]:
    """The sloping sides through PC1 and PC2, where they cut into the range from QMIN to QMAX."""
    sides = np.array([row.get(column, math.nan) for column in _REACTIVE[:6]])
    if not (np.isfinite([*sides, row["PMIN"], row["PMAX"]]).all() and sides[0] != sides[1]):
        return ()
    p_mw = np.linspace(row["PMIN"], row["PMAX"], 9)
    along = (p_mw[:, None] - sides[0]) / (sides[1] - sides[0])
    range_mvar = (sides[2:4] + along * (sides[4:] - sides[2:4])).clip(row["QMIN"], row["QMAX"])
    return tuple(map(CurvePoint._make, np.column_stack([p_mw, range_mvar]).tolist()))


def _ramp_mw_per_minute(row: dict[str, float]) -> float:
    """The first that is given. 0 is what cases write for none."""
    rates = (row.get(column, 0) / minutes for column, minutes in _RAMP_MINUTES.items())
    return next((rate for rate in rates if rate > 0), math.nan)


def _add_names(draft: Draft, contents: Contents) -> None:
    tables: dict[str, Sequence[Record]] = {
        "bus_name": [bus for bus in draft.buses if not bus.id.startswith("dc")],
        "gen_name": draft.generators,
        "branch_name": draft.branches,
    }
    for field, records in tables.items():
        if len(names := contents.names.get(field, [])) == len(records):
            for record, name in zip(records, names, strict=True):
                record.name = tidy(name)
        elif names:
            draft.note("fields not used", field)


def _mark_wind_and_solar(draft: Draft, contents: Contents) -> None:
    for field, kinds in _INTERMITTENT.items():
        if len(texts := contents.names.get(field, [])) == len(draft.generators):
            for unit, text in zip(draft.generators, texts, strict=True):
                unit.intermittent |= bool(kinds.fullmatch(text.strip().lower()))


def _add_branches(draft: Draft, contents: Contents, rebase: float) -> None:
    for number, place, row in _rows(contents, "branch"):
        ends = _id(row["F_BUS"]), _id(row["T_BUS"])
        draft.branches.append(
            Branch(
                id=f"L{number}",
                place=place,
                from_bus=ends[0],
                to_bus=ends[1],
                r_pu=row["BR_R"] * rebase,
                x_pu=row["BR_X"] * rebase,
                b_pu=row["BR_B"] / rebase,
                tap_ratio=row["TAP"],
                shift_deg=row["SHIFT"],
                rating_mw=row["RATE_A"],
                in_service=row["BR_STATUS"] > 0,
            )
        )
        rate_for_emergency(draft, draft.branches[-1], row["RATE_C"], row["RATE_B"])


def _add_dc_lines(draft: Draft, contents: Contents) -> None:
    for number, place, row in _rows(contents, "dcline"):
        ends = _id(row["F_BUS"]), _id(row["T_BUS"])
        live = row["BR_STATUS"] > 0
        draft.links.append(_link(f"DC{number}", place, ends, row["PMIN"], row["PMAX"], live))
        draft.links[-1].p_mw = row["PF"] if math.isfinite(row["PF"]) else 0.0
        draft.remark(draft.links[-1], "DC lines are taken as lossless")
        for end, side in enumerate("FT" if "QMAXT" in row else ""):
            least, most = row[f"QMIN{side}"], row[f"QMAX{side}"]
            if least < most:
                control = {"q_min_mvar": least, "q_max_mvar": most}
                add_converter(
                    draft, draft.links[-1], end, v_set_pu=plausible_pu(row[f"V{side}"]), **control
                )


def _add_dc_grid(draft: Draft, contents: Contents) -> None:
    """A DC bus becomes a bus that only links reach."""
    for _, place, row in _rows(contents, "busdc", "dcbus"):
        draft.buses.append(Bus(id=f"dc{_id(row['BUS_I'])}", place=place, load_mw=row["PD"]))
        draft.assume("the DC grid is taken as lossless, with every flow controllable")
    for number, place, row in _rows(contents, "convdc", "dcconv"):
        ends = _id(row["AC_BUS"]), f"dc{_id(row['DC_BUS'])}"
        live = row["STATUS"] > 0
        draft.links.append(_link(f"CONV{number}", place, ends, row["PMIN"], row["PMAX"], live))
    for number, place, row in _rows(contents, "branchdc", "dcbranch"):
        ends = f"dc{_id(row['F_BUS'])}", f"dc{_id(row['T_BUS'])}"
        limit = row["RATE_A"] or math.inf
        draft.links.append(_link(f"DCL{number}", place, ends, -limit, limit, row["STATUS"] > 0))


def _link(
    name: str, place: str, ends: tuple[str, str], min_mw: float, max_mw: float, in_service: bool
) -> Link:
    return Link(
        id=name,
        place=place,
        from_bus=ends[0],
        to_bus=ends[1],
        min_mw=min_mw,
        max_mw=max_mw,
        in_service=in_service,
    )

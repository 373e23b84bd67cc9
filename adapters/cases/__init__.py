"""Grids from the files people have. Each reader fills a draft, and one assembly checks it."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from adapters.cases import rts_gmlc
from adapters.cases.assembly import assemble
from adapters.cases.draft import Draft
from adapters.cases.folders import cgmes_files, refuse_unless_tables
from adapters.cases.matpower.case import read_matpower
from adapters.cases.pandapower.network import read_pandapower
from adapters.cases.powsybl.files import SUFFIXES
from adapters.cases.powsybl.network import read_powsybl
from adapters.cases.psse.case import read_psse
from adapters.cases.psse.dynamics import apply_dynamics
from adapters.cases.tables import (
    apply_case_data,
    apply_machine_data,
    apply_outage_data,
    read_case_tables,
    read_lengths_km,
)
from adapters.text.archives import unpacked
from models.errors import InputError
from models.grid.grid import Grid
from models.grid.merging import merged
from models.grid.typical import with_typical_outage_data

BUILT_IN = "rbts", "rts79", "wscc9"
BUILT_IN_FOLDER = Path(__file__).parent / "builtin"
_PSSE = ".raw", ".rawx"
NETWORK_SUFFIXES = (".m", ".mat", ".json", *_PSSE, *SUFFIXES)


@contextmanager
def _no_cycle_collection() -> Iterator[None]:
    """Records form no cycles, and searching a large case for some is a good part of reading it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_no_cycle_collection()
def load_case(
    case: str | Path,
    outage_data: Path | None = None,
    typical_outage_data: bool = False,
    machine_data: Path | None = None,
    case_data: Path | None = None,
) -> Grid:
    """The grid that `case` names: a built-in, a folder of tables or a network file.

    `case_data` holds tables that change or add rows. `outage_data` and `machine_data` are single
    tables, applied after it. `typical_outage_data` fills whatever outage data is still missing.
    """
    try:
        draft = _read(case)
    except ArithmeticError as error:
        raise InputError(
            f"{case}: a voltage, base or ratio is 0 or far too large ({error})"
        ) from None
    except MemoryError:
        raise InputError(f"{case}: there is not enough memory to read it") from None
    if case_data is not None:
        apply_case_data(draft, Path(case_data))
    if outage_data is not None:
        apply_outage_data(draft, Path(outage_data))
    if machine_data is not None:
        is_psse = Path(machine_data).suffix.lower() == ".dyr"
        (apply_dynamics if is_psse else apply_machine_data)(draft, Path(machine_data))
    detailed = assemble(draft)
    return merged(with_typical_outage_data(detailed) if typical_outage_data else detailed)


def line_lengths_km(case: str | Path, case_data: Path | None = None) -> dict[str, float]:
    """By branch, the lengths in a case's own tables and in those that add to it."""
    path = BUILT_IN_FOLDER / case if case in BUILT_IN else Path(case)
    has_tables = path.is_dir() or path.suffix.lower() in (".xlsx", ".xlsm")
    lengths = read_lengths_km(path) if has_tables else {}
    return lengths | (read_lengths_km(Path(case_data)) if case_data else {})


def _read(case: str | Path) -> Draft:
    path = Path(case)
    if isinstance(case, str) and case in BUILT_IN:
        return read_case_tables(BUILT_IN_FOLDER / case)
    if not str(case) or not path.exists():
        if str(case).casefold() in BUILT_IN:
            return read_case_tables(BUILT_IN_FOLDER / str(case).casefold())
        raise InputError(
            f"{case}: no such file or folder, and not a built-in case ({', '.join(BUILT_IN)})"
        )
    if path.is_dir():
        if source_data := rts_gmlc.find_source_data(path):
            return rts_gmlc.read_rts_gmlc(source_data)
        if files := cgmes_files(path):
            return read_powsybl(path, files)
        refuse_unless_tables(path, NETWORK_SUFFIXES)
        return read_case_tables(path)
    suffix = path.suffix.lower()
    if suffix in (".xlsx", ".xlsm", ".xls", ".ods"):
        return read_case_tables(path)
    if suffix not in NETWORK_SUFFIXES:
        raise InputError(
            f"{path}: a case is a folder of tables, or a file ending in .xlsx, "
            + ", ".join(NETWORK_SUFFIXES)
        )
    if suffix in (".m", ".mat"):
        return read_matpower(path)
    if suffix == ".json":
        return read_pandapower(path)
    files = unpacked(path, [path])
    if len(psse := [name for name in files if name.lower().endswith(_PSSE)]) > 1:
        raise InputError(f"{path}: it holds {len(psse)} PSS/E cases; unpack the one you want")
    return read_psse(path, psse[0], files) if psse else read_powsybl(path, files)

"""Grids from the files people have. Each reader fills a draft, and one assembly checks it."""

from pathlib import Path

from adapters.cases import rts_gmlc
from adapters.cases.assembly import assemble
from adapters.cases.draft import Draft
from adapters.cases.matpower.case import read_matpower
from adapters.cases.outage_data import assume_typical
from adapters.cases.pandapower import read_pandapower
from adapters.cases.powsybl.files import SUFFIXES, cgmes_profiles
from adapters.cases.powsybl.network import read_powsybl
from adapters.cases.tables import (
    apply_case_data,
    apply_machine_data,
    apply_outage_data,
    read_case_tables,
)
from models.errors import InputError
from models.grid.grid import Grid

BUILT_IN = "rbts", "rts79", "wscc9"
BUILT_IN_FOLDER = Path(__file__).parent / "builtin"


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
    draft = _read(case)
    if case_data is not None:
        apply_case_data(draft, Path(case_data))
    if outage_data is not None:
        apply_outage_data(draft, Path(outage_data))
    if machine_data is not None:
        apply_machine_data(draft, Path(machine_data))
    if typical_outage_data:
        assume_typical(draft)
    return assemble(draft)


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
        return read_powsybl(path) if cgmes_profiles(path) else read_case_tables(path)
    suffix = path.suffix.lower()
    if suffix in (".m", ".mat"):
        return read_matpower(path)
    if suffix in (".xlsx", ".xlsm", ".xls", ".ods"):
        return read_case_tables(path)
    if suffix == ".json":
        return read_pandapower(path)
    if suffix in SUFFIXES:
        return read_powsybl(path)
    raise InputError(
        f"{path}: a case is a folder of tables, or a file ending in .xlsx, .m, .mat, .json, "
        + ", ".join(SUFFIXES)
    )

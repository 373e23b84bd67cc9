"""What kind of case a folder is."""

from collections.abc import Collection
from pathlib import Path

from adapters.cases.powsybl.profiles import is_cgmes
from adapters.text.archives import unpacked
from models.errors import InputError, listing

_PROFILE_SUFFIXES = ".xml", ".zip", ".xml.gz", ".xml.bz2"
_ONLY_PYPSA_HAS = {"network.csv", "snapshots.csv", "lines.csv", "loads.csv", "transformers.csv"}


def cgmes_files(folder: Path) -> dict[str, bytes]:
    """The profiles of a CGMES model in it, each plain or packed. Empty if it is not one."""
    paths = [path for path in _files(folder) if path.name.lower().endswith(_PROFILE_SUFFIXES)]
    if _has_table(folder, "buses") and not any("EQ" in path.stem.upper() for path in paths):
        return {}
    return {name: data for name, data in unpacked(folder, paths).items() if is_cgmes(data)}


def refuse_unless_tables(folder: Path, network_suffixes: Collection[str]) -> None:
    """Say what it is, where that would not be clear from the tables that it lacks."""
    names = [path.name for path in _files(folder)]
    has_buses, folded = _has_table(folder, "buses"), set(map(str.casefold, names))
    if has_buses and not _has_table(folder, "branches") and folded & _ONLY_PYPSA_HAS:
        raise InputError(
            f"{folder}: these look like PyPSA's tables, which are not read. A folder of tables "
            "has buses.csv, generators.csv and branches.csv, in MW and per unit on 100 MVA"
        )
    networks = [name for name in names if Path(name).suffix.lower() in network_suffixes]
    if networks and not has_buses:
        raise InputError(
            f"{folder}: it is a folder of network files ({listing(networks, 3)}), and not one "
            "case. Name one of them, or publish them all with `gridrisk feed`"
        )


def _files(folder: Path) -> list[Path]:
    try:
        return [x for x in sorted(folder.iterdir()) if x.is_file() and not x.name.startswith(".")]
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None


def _has_table(folder: Path, name: str) -> bool:
    return any(path.stem.strip().casefold() == name for path in _files(folder))

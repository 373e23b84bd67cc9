"""Opening a file with pandapower, and its tables as plain rows."""

import json
import re
import warnings
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from adapters.extras import require
from adapters.text import read_text
from models.errors import InputError
from models.grid.grid import BASE_MVA

BRANCHES = "line", "trafo", "trafo3w", "impedance"
# Version 1 saved a plain dictionary of tables.
_SIGNATURE = re.compile(r'pandapowerNet|"ext_grid"\s*:')


class Element(dict[str, Any]):
    """A row, without the values that are not given."""

    def __init__(self, kind: str, index: int, values: dict[str, Any], path: Path) -> None:
        super().__init__({key: value for key, value in values.items() if value is not None})
        self.kind, self.index, self.place = kind, index, f"{path}, {kind} {index}"

    def __missing__(self, column: str) -> None:
        raise InputError(f"{self.place}: {column} is missing")

    def text(self, column: str = "name") -> str:
        value = self.get(column, "")
        return f"{value:.15g}" if isinstance(value, float) else str(value)

    def limit(self, column: str, otherwise: float) -> float:
        return self[column] if column in self and abs(self[column]) < 1e9 else otherwise


class Net(dict[str, list[Element]]):
    """By the name of the table."""

    def __init__(self, path: Path) -> None:
        text = read_text(path)
        if not _SIGNATURE.search(text):
            raise InputError(f"{path}: this JSON is not a pandapower network")
        self._path = path
        self._pandapower = require("pandapower", "pandapower", f"{path}: reading this format")
        try:
            with warnings.catch_warnings(action="ignore"):
                self._net = self._pandapower.from_json_string(_equipment(text), convert=True)
                self.is_solved = bool(self._net.get("converged"))
                self.frequency_hz = float(self._net.f_hz)
        except Exception as error:  # It raises whatever its parts do.
            raise InputError(f"{path}: pandapower cannot read it: {error}") from None

    def __missing__(self, kind: str) -> list[Element]:
        if kind not in self._net:
            return []
        table = self._net[kind].astype(object)
        if not table.index.is_unique:
            raise InputError(f"{self._path}: the table {kind} has an index twice")
        rows = table.where(table.notna(), None).to_dict("index")
        return self.setdefault(kind, [Element(kind, at, rows[at], self._path) for at in rows])

    def element_tables(self) -> list[str]:
        """All that this version of pandapower has for equipment."""
        from pandapower.network_structure import get_structure_dict

        tables = get_structure_dict().items()
        return [name for name, table in tables if isinstance(table, dict) and "in_service" in table]

    def per_unit_branches(self) -> list[list[float]]:
        """MATPOWER's first ten columns and then G, so that taps mean what they do in pandapower."""
        try:
            with warnings.catch_warnings(action="ignore"):
                return _per_unit_branches(self._pandapower, self._net)
        except Exception as error:
            raise InputError(f"{self._path}: pandapower cannot model it: {error}") from None


def _equipment(text: str) -> str:
    """Without controllers, which are not run, and may be of classes that only their author has."""
    saved = json.loads(text)
    tables = saved.get("_object", saved)
    is_quoted = isinstance(tables, str)
    tables = json.loads(tables) if is_quoted else tables
    for name in ("controller", "output_writer"):
        tables.pop(name, None)
    return json.dumps(saved | {"_object": json.dumps(tables)} if is_quoted else saved)


def _per_unit_branches(pandapower: ModuleType, net: Any) -> list[list[float]]:
    """They are worked out on a bare copy with everything in service, which keeps them in order."""
    from pandapower.converter.pypower.to_ppc import to_ppc

    bare = pandapower.create_empty_network(f_hz=net.f_hz, sn_mva=BASE_MVA, add_stdtypes=False)
    for kind in ("bus", *BRANCHES):
        bare[kind] = net[kind].assign(in_service=True)
    # Tables of tap steps replaced the splines of version 2, which count only without them.
    for name in ("trafo_characteristic_table", "characteristic"):
        if name in net:
            bare[name] = net[name]
    pandapower.create_ext_grid(bare, bare.bus.index[0])
    case = to_ppc(bare, trafo_model="t", check_connectivity=False, init="flat", mode="pf")
    rows = case["branch"].real
    return np.column_stack([rows[:, :10], case.get("branch_g", 0 * rows[:, 0]).real]).tolist()

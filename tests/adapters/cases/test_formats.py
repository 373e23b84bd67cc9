"""One grid in every format sheds the same load."""

import zipfile
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.io import savemat

from adapters.cases import load_case
from models.curtailment.dc.dc_curtailment import DcCurtailment
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from tests.exports import matpower_case, matpower_text, psse_text


@pytest.fixture(scope="module")
def original():
    """RTS-79, with ratings tight enough that every reactance and a phase shift matter."""
    grid = load_case("rts79")
    shift_deg = np.where(np.array(grid.branches.ids) == "L7", -6.0, 0.0)
    branches = replace(grid.branches, rating_mw=0.55 * grid.branches.rating_mw, shift_deg=shift_deg)
    return replace(grid, branches=branches)


def export(grid, form, folder):
    case = matpower_case(grid)
    path = folder / f"grid.{form}"
    savemat(folder / "grid.mat", {"mpc": case})
    if form in ("m", "raw"):
        path.write_text(matpower_text(case) if form == "m" else psse_text(case))
    elif form == "json":
        pandapower = pytest.importorskip("pandapower")
        from pandapower.converter.pypower import from_ppc

        net = from_ppc(low_sides_last(case))
        net.bus["name"] = net.bus.index
        pandapower.to_json(net, str(path))
    elif form == "cgmes":
        # CGMES 2.4, unpacked. Its exporter keeps only limits in amperes, which come from PSS/E.
        network = pytest.importorskip("pypowsybl").network.load(str(export(grid, "raw", folder)))
        network.save(str(folder / "grid.zip"), "CGMES")
        zipfile.ZipFile(folder / "grid.zip").extractall(path)
    elif form != "mat":
        keep_kv = {"matpower.import.ignore-base-voltage": "false"}
        network = pytest.importorskip("pypowsybl").network.load(str(folder / "grid.mat"), keep_kv)
        cgmes_3 = "CGMES", {"iidm.export.cgmes.cim-version": "100"}
        network.save(str(path), *(cgmes_3 if form == "zip" else ["XIIDM"]))
    return path


def low_sides_last(case):
    """The same transformers seen from their high sides, as pandapower's converter needs them."""
    branch = case["branch"].copy()
    base_kv = dict(case["bus"][:, [0, 9]])
    for row in branch:
        if base_kv[row[0]] < base_kv[row[1]]:
            tap = row[8] or 1
            row[[0, 1, 2, 3, 8, 9]] = *row[[1, 0]], *row[2:4] * tap**2, 1 / tap, -row[9]
    return case | {"branch": branch}


def in_common_order(grid):
    """Components by where they are and their size, since each format has names of its own."""
    number = np.array([int("".join(filter(str.isdigit, name))) for name in grid.buses.ids])
    ends = np.sort([number[grid.branches.from_bus], number[grid.branches.to_bus]], axis=0)
    units = np.lexsort((grid.generators.p_max_mw, number[grid.generators.bus]))
    return np.concatenate([units, len(units) + np.lexsort(ends)])


def sheds_mw(grid):
    order, solver = in_common_order(grid), DcCurtailment(grid)
    loading = loading_at(grid, Snapshot(datetime.now(UTC)))
    states = np.random.default_rng(1).random((60, len(order))) < 0.06
    return np.array([solver.solve(loading, down[np.argsort(order)]).shed_mw for down in states])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", ["m", "mat", "raw", "zip", "cgmes", "xiidm", "json"])
def test_the_shed_is_the_same(original, form, tmp_path):
    if form == "raw":
        pytest.importorskip("pypowsybl")
    expected = sheds_mw(original)
    assert np.count_nonzero(expected > 1) > 30
    assert sheds_mw(load_case(export(original, form, tmp_path))) == pytest.approx(
        expected, abs=0.01
    )


def test_the_comparison_would_notice_a_reversed_phase_shift(original):
    reverse = replace(original.branches, shift_deg=-original.branches.shift_deg)
    assert np.abs(sheds_mw(replace(original, branches=reverse)) - sheds_mw(original)).max() > 1

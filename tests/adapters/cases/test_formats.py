"""One grid in every format sheds the same load."""

import zipfile
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

from adapters.cases import load_case
from models.curtailment.dc.dc_curtailment import DcCurtailment
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from tests.exports import matpower_case, matpower_text, psse_text, ucte_text, xiidm_text
from tests.random_grids import NOW, plain_shed_mw, random_grid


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
    loading = loading_at(grid, Snapshot(NOW))
    states = np.random.default_rng(1).random((60, len(order))) < 0.06
    return np.array([solver.solve(loading, down[np.argsort(order)]).shed_mw for down in states])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", ["m", "mat", "raw", "zip", "cgmes", "xiidm", "json"])
def test_the_shed_is_the_same(original, form, tmp_path):
    expected = sheds_mw(original)
    assert np.count_nonzero(expected > 1) > 30
    assert sheds_mw(load_case(export(original, form, tmp_path))) == pytest.approx(
        expected, abs=0.01
    )


def test_the_comparison_would_notice_a_reversed_phase_shift(original):
    reverse = replace(original.branches, shift_deg=-original.branches.shift_deg)
    assert np.abs(sheds_mw(replace(original, branches=reverse)) - sheds_mw(original)).max() > 1


def random_case(seed, lines_only=False):
    """A random grid with only what every format can hold, and its source of random spellings."""
    grid = random_grid(seed, buses=5, units=4, lines=8, awkward=False)
    rng, branches = np.random.default_rng(seed), grid.branches
    shift_deg = rng.choice([0.0, 0.0, 0.0, 2.0], 8)
    branches = replace(branches, rating_mw=(0.5 * branches.rating_mw).round(), shift_deg=shift_deg)
    if lines_only:
        # UCTE's columns hold whole amperes and five digits of ohms.
        ampere_mw = 3**0.5 * 0.220
        branches = replace(
            branches,
            tap_ratio=np.ones(8),
            shift_deg=np.zeros(8),
            x_pu=(branches.x_pu * 484).round(2) / 484,
            rating_mw=(branches.rating_mw / ampere_mw).round() * ampere_mw,
        )
    return replace(grid, branches=branches), rng


def assert_same_shed(grid, read):
    """With nothing out and each unit out, and over all single branch outages, in any order."""

    def sheds(case, solve):
        loading, size = loading_at(case, Snapshot(NOW)), len(case.component_ids)
        found = [solve(loading, down) for down in np.eye(size + 1, size, dtype=bool)]
        return [found[-1], *np.sort(found[:4]), *np.sort(found[4:-1])]

    def solved(loading, down):
        solution = solver.solve(loading, down)
        return solution.shed_mw if solution else np.nan

    solver = DcCurtailment(read)
    expected = sheds(grid, lambda loading, down: plain_shed_mw(grid, loading, down))
    assert sheds(read, solved) == pytest.approx(expected, abs=0.01, nan_ok=True)
    return np.nanmax(expected)


@pytest.mark.parametrize("version", range(29, 37))
def test_random_psse_files_in_every_spelling(version, tmp_path):
    most_mw = []
    for seed in range(10 * version, 10 * version + 6):
        grid, rng = random_case(seed)
        text = psse_text(matpower_case(grid), version, rng)
        (tmp_path / "grid.raw").write_text(text, newline=["\n", "\r\n"][seed % 2])
        most_mw.append(assert_same_shed(grid, load_case(tmp_path / "grid.raw")))
    assert np.median(most_mw) > 1


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", ["m", "mat", "rawx", "xiidm", "cgmes", "uct", "json"])
def test_random_grids_in_the_other_formats(form, seed, tmp_path):
    grid, rng = random_case(seed, lines_only=form == "uct")
    path = tmp_path / f"random.{form}"
    if form in ("m", "mat", "json"):
        path = export(grid, form, tmp_path)
    else:
        powsybl = pytest.importorskip("pypowsybl")
        path.write_text(ucte_text(grid) if form == "uct" else xiidm_text(grid, rng))
    if form in ("rawx", "cgmes"):
        network = powsybl.network.load_from_string("random.xiidm", path.read_text())
        path = path.with_suffix(".zip" if form == "cgmes" else ".rawx")
        as_json = "PSS/E", {"psse.export.raw-format": "false"}
        network.save(str(path), *(["CGMES"] if form == "cgmes" else as_json))
    assert assert_same_shed(grid, load_case(path)) > 1

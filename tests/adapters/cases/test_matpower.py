import math
import random

import numpy as np
import pytest
from scipy.io import savemat

from adapters.cases import load_case
from models.errors import InputError
from tests.exports import matpower_case

CASE = """\
function mpc = small
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1  3 0  0  0 0 1 1 0 10 1 1.1 0.9;
  20 1 50 10 0 0 1 1 0 10 1 1.1 0.9;
  35 1 30 5  0 0 2 1 0 10 1 1.1 0.9;
];
mpc.gen = [
  1  0 0 9 -9 1 100 1 70 0;
  35 0 0 9 -9 1 100 1 40 0;
];
mpc.branch = [
  1  20 0.01 0.1 0.5 60 0 0 0 0 1;
  20 35 0.02 0.2 0   45 0 0 0 0 1;
];
"""


@pytest.fixture
def load(tmp_path):
    def load(old="", new="", then="", encoding="utf-8"):
        assert old in CASE
        (tmp_path / "small.m").write_bytes((CASE.replace(old, new) + then).encode(encoding))
        return load_case(tmp_path / "small.m")

    return load


def test_ids_go_by_row_and_bus_number(load):
    grid = load()
    assert grid.buses.ids == ("1", "20", "35")
    assert grid.component_ids == ("G1", "G2", "L1", "L2")
    assert grid.branches.tap_ratio.tolist() == [1, 1]
    with pytest.raises(InputError, match="no outage data for G1, G2, L1, L2"):
        grid.require_outage_data()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("  ", "\t"),
        ("\n", "\r\n"),
        ("\n", "\r"),
        (";\n", "\n"),
        (";\n  ", "; "),
        (";\n", "; % it's 100% [a] comment; ...\n"),
        ("20 1 50 10 0 0", "20, 1,50 ,10,0,0,"),
        ("20 1 50 10", "20 1 ... the rest ];\n 50 10"),
        ("20 1 50 10", "20 1 100 / 2 +1d1"),
        ("20 1 50 10", "20 1 60 - 10 sqrt(100)"),
        ("  35 1", "%  30 1 99 0 0 0 1 1 0 10 1 1.1 0.9;\n  35 1"),
        ("mpc.gen =", "%{\nmpc.bus = [];\n%}\nmpc.gen ="),
        ("mpc.gen =", "mpc.bus_name = {\n'a % ];';\n 'O''Hare }'; \"x\"\n};\nmpc.gen ="),
        ("mpc.gen =", "mpc.gencost = [2 0 0 2 1 0; 1 0];\nmpc.gen ="),
        ("mpc.gen =", "off = 0;\nif off\n for k = 1:2\n mpc.bus(k, 3) = 9;\n end\nend\nmpc.gen ="),
        ("mpc.baseMVA = 100;", "mpc.baseMVA = 200/2, disp('loading')"),
        ("mpc", "ppc"),
        ("function mpc = small\n", ""),
        ("45 0 0 0 0 1;\n];", "45 0 0 0 0 1];\nreturn;\nmpc.bus = [];\nend"),
    ],
)
def test_spelling_does_not_matter(load, old, new):
    for spelt, plain in zip(load(old, new).tables, load().tables, strict=True):
        np.testing.assert_equal(*(x.columns(optional_too=False) for x in (spelt, plain)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1251", "gb18030"])
def test_comments_in_any_encoding(load, encoding):
    assert load(then="% Москва\n", encoding=encoding).fingerprint == load().fingerprint


def test_the_older_format_of_separate_matrices(load, tmp_path):
    text = CASE.replace("mpc = small", "[baseMVA, bus, gen, branch] = small").replace("mpc.", "")
    (tmp_path / "old.m").write_text(text)
    assert load_case(tmp_path / "old.m").fingerprint == load().fingerprint


def test_unit_conversions_are_applied(load):
    grid = load(
        then="""
        [PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
            VA, BASE_KV] = idx_bus;
        define_constants;
        Vbase = mpc.bus(1, BASE_KV) * 1e3;  Sbase = mpc.baseMVA * 1e5;
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
        mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) ./ 1e3;
        pf = 0.8;
        mpc.bus(:, QD) = mpc.bus(:, PD) * sin(acos(pf));
        mpc.bus(:, PD) = pf * mpc.bus(:, PD);
        """
    )
    assert grid.branches.x_pu == pytest.approx([0.01, 0.02])
    assert grid.buses.load_mw == pytest.approx([0, 0.04, 0.024])
    assert grid.buses.load_mvar == pytest.approx([0, 0.03, 0.018])


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.bus(2, 3) = 999;",
        "mpc.gen(1, :) = [];",
        "mpc.branch(:, 6) = 0;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) + 1;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) / 0;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * 2^3^2;",
        "mpc.bus(:, 3) *= 2;",
        "mpc.gen = [mpc.gen; 1 0 0 9 -9 1 100 1 70 0];",
        "mpc.gen = mpc.gen';",
        "mpc.gen = 5;",
        "mpc = scale_load(2, mpc);",
        "x = 1; eval('mpc.bus(2, 3) = 0');",
        "x = [evalc('mpc.bus(2, 3) = 0')];",
        "x = __import__('os').getpid();",
        "for k = 1:3, mpc.bus(k, 3) = 0; end",
        "if 1, mpc.bus(2, 3) = 0; end",
        "more_changes",
        "mpc.gen = [1 0 0",
    ],
)
def test_any_other_statement_is_refused_by_line(load, statement):
    with pytest.raises(InputError, match=r"small\.m, line 17: "):
        load(then=statement)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("20 1 50 10", "20 1 50", "line 6: 12 values, where other rows have 13"),
        ("20 1 50", "20 1 5o", "line 6: '5o' is not a number"),
        ("20 1 50", "20 1 NaN", "line 6: 20: load_mw nan"),
        ("35 1 30", "20 1 30", "line 7: the id '20' is also used at .*line 6"),
        ("20 35", "20 36", "line 15: L2: unknown bus '36'"),
        (" 0 0 1;", " 1;", "line 14: mpc.branch needs 11 columns"),
        ("mpc.gen", "mpc.gens", "no mpc.gen"),
    ],
)
def test_bad_data_is_refused_by_line(load, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load(old, new)


def test_impedances_move_to_100_mva(load):
    branches = load("baseMVA = 100", "baseMVA = 10").branches
    assert (branches.x_pu[0], branches.b_pu[0]) == pytest.approx((1.0, 0.05))


def test_an_isolated_bus_takes_everything_at_it_out(load):
    grid = load("35 1 30", "35 4 30")
    assert grid.buses.load_mw.sum() == 50
    assert grid.reliability.in_service.tolist() == [True, False, True, False]


def test_odd_branches_pass_through(load):
    grid = load("0.1 0.5 60 0 0 0 0 1", "-0.1 0 Inf 0 0 1.05 -3 0")
    first = [getattr(grid.branches, x)[0] for x in ("x_pu", "rating_mw", "tap_ratio", "shift_deg")]
    assert first == [-0.1, 0, 1.05, -3]
    assert not grid.reliability.in_service[grid.component("L1")]


def test_negative_load_and_shunt_conductance(load):
    buses = load("35 1 30 5  0", "35 1 -30 5 2").buses
    assert (buses.load_mw[2], buses.shunt_mw[2]) == (-30, 2)


def test_a_dispatchable_load_is_load(load):
    grid = load("100 1 40 0", "100 1 0 -25")
    assert grid.buses.load_mw.tolist() == [0, 50, 55]
    assert not grid.reliability.in_service[1]
    assert "G2" in grid.assumptions[0]


def test_unlimited_capacity_is_finite_and_ample(load):
    grid = load("9 -9 1 100 1 70 0", "Inf -Inf 1 100 1 Inf -Inf")
    assert (grid.generators.p_max_mw[0], grid.generators.q_max_mvar[0]) == (160, math.inf)
    assert "G1" in grid.assumptions[0]


def test_a_dc_line_includes_zero_in_its_range(load):
    grid = load(then="mpc.dcline = [1 35 1 10 9 0 0 1 1 5 15 0 0 0 0 1 0.01];")
    assert (grid.links.ids, grid.links.min_mw[0], grid.links.max_mw[0]) == (("DC1",), 0, 15)


def test_a_meshed_dc_grid_becomes_links(load):
    converter = "{} {} " + "0 " * 19 + "1 " + "0 " * 8 + "20 -20"
    grid = load(
        then=f"""mpc.busdc = [1 1 0; 2 1 0];
        mpc.convdc = {{{converter.format(1, 1)}; {converter.format(2, 35)}}};
        mpc.branchdc = [1 2 0.05 0 0 12 0 0 1];"""
    )
    assert [grid.buses.ids[bus] for bus in grid.links.from_bus] == ["1", "35", "dc1"]
    assert grid.links.max_mw.tolist() == [20, 20, 12]


@pytest.mark.parametrize("nested", [True, False])
def test_mat_files_with_single_rows(load, tmp_path, nested):
    case = matpower_case(load())
    case["gen"] = case["gen"][:1]
    savemat(tmp_path / "small.mat", {"anything": case} if nested else case)
    grid = load_case(tmp_path / "small.mat")
    assert (grid.buses.load_mw.sum(), grid.generators.p_max_mw.tolist()) == (80, [70])


def test_a_damaged_mat_file(tmp_path):
    (tmp_path / "small.mat").write_text("# Created by Octave\n" * 20)
    with pytest.raises(InputError, match="save it with -v7"):
        load_case(tmp_path / "small.mat")


def test_damage_is_read_or_refused_but_never_crashes(tmp_path):
    rng, refused = random.Random(0), 0
    whole = CASE + "mpc.bus(:, [3 4]) = mpc.bus(:, [3 4]) / (2^2 * mpc.bus(1, 10));\n"
    for _ in range(600):
        at = rng.randrange(len(whole))
        junk = rng.choice([*"[]{}();,'\"%=.-^:\n", "", "...", "NaN", "Inf", "1e999", "end", "if "])
        (tmp_path / "x.m").write_text(whole[:at] + junk + whole[at + rng.randrange(6) :])
        try:
            assert np.isfinite(load_case(tmp_path / "x.m").buses.load_mw).all()
        except InputError:
            refused += 1
    assert 300 < refused < 600


def test_published_cases(test_data):
    folder = test_data / "data" / "matpower"
    feeder = load_case(folder / "case69.m")
    assert feeder.buses.load_mw.sum() == pytest.approx(3.8021)
    assert feeder.branches.x_pu[0] == pytest.approx(0.0012 / (12.66**2 / 100))
    texas = load_case(folder / "case_ACTIVSg2000.m", folder / "case_ACTIVSg2000_outages.csv")
    texas.require_outage_data()
    assert (len(texas.buses.ids), texas.buses.load_mw.sum()) == (2000, pytest.approx(67109.21))


def test_names_ramp_rates_and_set_points(load):
    names = "mpc.bus_name = {'A';\n'O''Hare'; \"C\"};"
    grid = load(then=f"{names}\nmpc.dcline = [1 35 1 10 9 0 0 1 1 5 15 0 0 0 0 1 0.01];")
    assert (grid.buses.name, grid.links.p_mw[0]) == (("A", "O'Hare", "C"), 10)
    assert np.isnan(grid.generators.ramp_mw_per_minute).all()

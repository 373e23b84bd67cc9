import json
import shutil

import pytest

from adapters.cases import BUILT_IN_FOLDER
from tests.random_grids import agrees

CONVOLUTION = "study", "--case", "rts79", "--method", "convolution"


def means(result, *names):
    return [result[name]["mean"] for name in names]


def test_convolution_gives_the_exact_rts79_figures(gridrisk_json, tmp_path):
    found = means(gridrisk_json(*CONVOLUTION), "lolp", "edns_mw", "lolf_per_year")
    assert found == pytest.approx([0.0845781, 14.69368, 19.566], rel=3e-6)

    (path := tmp_path / "s.json").write_text('{"timestamp": 1768500000, "total_load_mw": 2365}')
    found = means(gridrisk_json(*CONVOLUTION, "--snapshot", path), "lolp", "edns_mw")
    assert found == pytest.approx([0.00325455, 0.401517], rel=3e-6)

    year = gridrisk_json(*CONVOLUTION, "--load-model", "rts79")
    found = means(year, "lole_hours_per_year", "eens_mwh_per_year", "lole_days_per_year")
    assert found == pytest.approx([9.39418, 1176.30, 1.36886], rel=5e-6)


@pytest.mark.parametrize("method", ["crude", "ce", "ce-elm", "mcmc", "sequential"])
@pytest.mark.parametrize(
    ("case", "lolp", "edns_mw"), [("rts79", 0.0846422, 14.7008), ("rbts", 0.00976131, 0.120008)]
)
def test_every_method_agrees_with_the_published_peaks(gridrisk_json, method, case, lolp, edns_mw):
    found = gridrisk_json("study", "--case", case, "--method", method, "--cov", 0.03, "--seed", 1)
    assert found["converged"] and agrees(found["lolp"], lolp) and agrees(found["edns_mw"], edns_mw)


def test_sequential_counts_losses_and_can_seed_a_chain(gridrisk_json, tmp_path):
    found = gridrisk_json(
        *("study", "--case", "rts79", "--method", "sequential", "--network", "none"),
        *("--counts", tmp_path / "counts.csv", "--step", "30m", "--seed", 1),
    )
    assert agrees(found["lolf_per_year"], 19.566)
    chain = gridrisk_json("markov", "--counts", tmp_path / "counts.csv")
    assert chain["steady_state"][2] == pytest.approx(found["lolp"]["mean"], rel=0.01)


def test_rts_gmlc_uses_its_series(gridrisk_json, test_data):
    folder = test_data / "data/rts-gmlc/SourceData"
    flags = "study", "--case", folder, "--load-model", folder, "--network", "none", "--seed", 1
    exact = gridrisk_json(*flags, "--method", "convolution")["lolp"]["mean"]
    assert agrees(gridrisk_json(*flags, "--method", "ce", "--cov", 0.05)["lolp"], exact)


def test_the_report_stands_alone_and_keeps_names_as_text(gridrisk, tmp_path):
    case = shutil.copytree(BUILT_IN_FOLDER / "rbts", tmp_path / "<script>")
    code, out, _ = gridrisk(
        "study", "--case", case, "--report", tmp_path / "r.html", "--cov", 0.005
    )
    page = (tmp_path / "r.html").read_text()
    assert code == 0 and "Severity" in out and "Severity" in page
    assert page.count("<svg") == 2 and "<script" not in page and "src=" not in page


def test_out_of_time_it_says_so(gridrisk):
    _, out, _ = gridrisk("study", "--case", "rbts", "--cov", 1e-5, "--budget", 0.01, "--json")
    assert json.loads(out)["converged"] is False


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--method", "convolution", "--network", "dc"], "convolution has no network"),
        (["--counts", "c.csv"], "only --method sequential"),
        (["--report", "nowhere/r.html"], "there is no folder nowhere"),
        (["--load-model", "missing.csv"], "missing.csv"),
    ],
)
def test_bad_flags(gridrisk, flags, message):
    code, _, err = gridrisk("study", "--case", "rbts", *flags)
    assert code == 2 and message in err

"""RTE's network as it was switched on two evenings."""

import json
from itertools import count

import numpy as np
import pytest

from adapters.cases import load_case
from adapters.text.names import tidy
from models.curtailment.dc.dc_evaluator import DcEvaluator
from models.curtailment.evaluator import States, shed_after_each_mw
from models.grid.loading import loading_at
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import distribution_at, down_now
from models.grid.switching import switched
from models.grid.unsupplied import island_of_bus
from models.steps import finish
from tests.random_grids import NOW, agrees, assessor


def reference(test_data, number):
    expected = json.loads((test_data / "reference/france.jsonl").read_text().splitlines()[number])
    return test_data / "data/france" / expected["file"], expected


def sheds_mw(grid, snapshot):
    """The load that is not served now, and by id what each trip adds."""
    evaluator, loading, down = (
        DcEvaluator(grid),
        loading_at(grid, snapshot),
        down_now(grid, snapshot),
    )
    (now_mw,), trips = evaluator.shed_mw(loading, States.of(down)), np.flatnonzero(~down)
    more_mw = finish(shed_after_each_mw(evaluator, loading, down, trips)) - now_mw
    found = {grid.component_ids[k]: mw for k, mw in zip(trips, more_mw, strict=True) if mw > 0.005}
    return now_mw + loading.unsupplied_mw, found


@pytest.mark.parametrize("number", [0, 1])
def test_the_reference_answers(gridrisk_json, test_data, number):
    """The reference takes the sheds of outages to add, which is good to 3%."""
    path, expected = reference(test_data, number)
    result = gridrisk_json(
        *("assess", "--case", path, "--typical-outage-data", "--above", 100, "--horizons", "1h"),
        *("--seed", 1, "--budget", 600),
    )
    risk, above = result["horizons"]["1h"], result["horizons"]["1h"]["lolp_above"]["100"]
    assert result["unsupplied_mw"] == pytest.approx(expected["unsupplied_mw"], abs=0.01)
    assert (result["shed_mw"], risk["converged"], above["converged"]) == (0, True, True)
    truths = expected["lolp"], expected["edns_mw"], expected["lolp_above"]["100"]
    for found, truth in zip((risk["lolp"], risk["edns_mw"], above), truths, strict=True):
        assert agrees(found, truth, 0.015 * truth, errors=2)

    _, singles = sheds_mw(load_case(path), Snapshot(NOW))
    truth = {tidy(name): mw for name, mw in expected["single_outage_shed_mw"].items()}
    assert singles == pytest.approx(truth, abs=0.011)


def test_a_severe_loss_is_the_same_when_the_work_is_paused(test_data):
    """Above 300 MW it takes two outages, mostly ones that each shed by themselves."""
    grid = load_case(reference(test_data, 0)[0], typical_outage_data=True)
    settings = {"above": ("300",), "cov": 0.02}
    whole = assessor(grid, "1h", **settings).assess(Snapshot(NOW)).horizons["1h"].lolp_above["300"]
    paused = assessor(grid, "1h", clock=count().__next__, **settings).begin(Snapshot(NOW))
    assert not paused.run(2).converged
    found = paused.run().horizons["1h"].lolp_above["300"]
    assert found.converged and agrees(found, whole.mean, whole.stderr, errors=3)

    shed_mw = sheds_mw(grid, Snapshot(NOW))[1]
    p = distribution_at(grid, Snapshot(NOW), 1).down_probability[list(map(grid.component, shed_mw))]
    mw = np.array([*shed_mw.values()])
    assert found.high > np.triu(np.outer(p, p) * (mw + mw[:, None] > 300), 1).sum()


def test_couplers_opened_by_a_snapshot_give_the_shed_of_the_file_switched_so(test_data, tmp_path):
    pypowsybl = pytest.importorskip("pypowsybl")
    path, _ = reference(test_data, 0)
    case, network = load_case(path), pypowsybl.network.load(path)
    closed = network.get_switches().query("kind == 'BREAKER' and not open").index
    couplers = closed[closed.str.contains("COUPL")][::3].tolist()
    network.update_switches(id=couplers, open=[True] * len(couplers))
    network.save(tmp_path / "opened.xiidm", "XIIDM")

    snapshot = Snapshot(NOW, switches=dict.fromkeys(couplers, "open"))
    now_mw, singles = sheds_mw(grid := switched(case, snapshot), snapshot)
    filed_mw, filed = sheds_mw(load_case(tmp_path / "opened.xiidm"), Snapshot(NOW))
    assert now_mw == pytest.approx(filed_mw, abs=1e-3)

    # What an island lacks is shed in the one and unsupplied in the other, so trips in it differ.
    island = island_of_bus(grid)[np.append(grid.generators.bus, grid.branches.from_bus)]
    main = [grid.component_ids[k] for k in np.flatnonzero(island == np.bincount(island).argmax())]
    assert [singles.get(x, 0) for x in main] == pytest.approx(
        [filed.get(x, 0) for x in main], abs=0.01
    )
    assert len(couplers) > 100 and len(singles) > len(sheds_mw(case, Snapshot(NOW))[1]) + 10

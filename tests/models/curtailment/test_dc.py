from dataclasses import replace

import numpy as np
import pytest

from adapters.cases import load_case
from models.curtailment.dc.dc_curtailment import DcCurtailment
from models.curtailment.dc.dc_evaluator import DcEvaluator
from models.curtailment.evaluator import States, new_shares
from models.grid.loading import Drivers, loading_at
from models.grid.snapshot import Snapshot
from tests.random_grids import NOW, make_grid, plain_shed_mw, random_grid


def as_it_stands(grid):
    return loading_at(grid, Snapshot(NOW))


def by_highs(grid, loading, down):
    solver = DcCurtailment(grid)
    solutions = (solver.solve(loading, state) for state in grid.with_members_down(down))
    return np.array([solution.shed_mw if solution else np.nan for solution in solutions])


@pytest.mark.parametrize("seed", range(40))
def test_the_fast_evaluator_and_warm_highs_equal_a_plain_cold_lp(seed):
    rng = np.random.default_rng(seed)
    grid = random_grid(seed, buses=3 + seed % 8, units=5, lines=4 + seed % 8 + seed % 5)
    loading = as_it_stands(grid)
    states = States(
        rng.random((12, len(grid.component_ids))) < 0.25, rng.uniform(-0.3, 0.3, (12, 1))
    )
    loadings = [loading.with_error(error) for error in states.error]
    plain = [plain_shed_mw(grid, *each) for each in zip(loadings, states.down, strict=True)]
    assert DcEvaluator(grid).shed_mw(loading, states) == pytest.approx(plain, abs=1e-4, nan_ok=True)
    first = by_highs(grid, loadings[0], states.down[::-1])[-1]
    assert first == pytest.approx(plain[0], abs=1e-4, nan_ok=True)


@pytest.mark.parametrize("seed", range(10))
def test_an_error_moves_the_loads_and_capacities_that_its_drivers_name(seed):
    rng, grid = np.random.default_rng(seed), random_grid(seed, buses=6, units=5, lines=9)
    drivers = Drivers(rng.integers(1, 4, 11), rng.uniform(0, 30, 11), grid.generators.p_max_mw)
    loading, down = (
        replace(as_it_stands(grid), drivers=drivers),
        rng.random((12, len(grid.component_ids))) < 0.2,
    )
    states, plain = States(down, rng.uniform(-1, 1, (12, 4)) * [0.1, 1, 1, 1]), []
    for out, error in zip(down, states.error, strict=True):
        harder_mw = drivers.mw * error[drivers.entry]
        load_mw, capacity_mw = (
            loading.load_mw * (1 + error[0]) + harder_mw[:6],
            loading.capacity_mw - harder_mw[6:],
        )
        plain.append(
            plain_shed_mw(
                grid, replace(loading, load_mw=load_mw, capacity_mw=capacity_mw.clip(0)), out
            )
        )
    assert DcEvaluator(grid).shed_mw(loading, states) == pytest.approx(plain, abs=1e-4, nan_ok=True)


def with_odd_reactances(seed, rng):
    grid = random_grid(seed, buses=9, units=5, lines=16)
    x_pu = grid.branches.x_pu * rng.choice([1, 1, 1, 0, 1e-4, -0.3, 50], 16)
    to_bus = np.append(grid.branches.to_bus[:-1], grid.branches.from_bus[-1])
    return replace(
        grid, branches=replace(grid.branches, x_pu=x_pu, to_bus=to_bus, shift_deg=0 * x_pu)
    )


@pytest.mark.parametrize("seed", range(20))
def test_couplers_series_capacitors_and_loops_are_no_trouble(seed):
    grid = with_odd_reactances(seed, rng := np.random.default_rng(seed))
    loading, down = as_it_stands(grid), rng.random((60, len(grid.component_ids))) < 0.2
    found = DcEvaluator(grid).shed_mw(loading, States.of(down))
    assert found == pytest.approx(by_highs(grid, loading, down), abs=1e-3)


@pytest.mark.parametrize("seed", range(30))
def test_single_precision_clears_no_probe_that_only_just_sheds(seed):
    """Each state's load is brought to within a millionth of the most that it can serve."""
    rng = np.random.default_rng(seed)
    grid = with_odd_reactances(seed, rng) if seed % 2 else random_grid(seed, 9, 5, 16)
    loading, evaluator = as_it_stands(grid), DcEvaluator(grid)
    down = rng.random((40, len(grid.component_ids))) < 0.1
    low, high, dispatch = np.full(40, -1.0), np.full(40, 3.0), new_shares(grid, 40)
    for _ in range(22):
        states = States(down, (low + high)[:, None] / 2)
        exact = evaluator.shed_mw(loading, states)
        probed = evaluator.probed(loading, states, dispatch)
        assert probed == pytest.approx(exact, abs=2e-4, nan_ok=True)
        low, high = np.where(exact == 0, (states.error[:, 0], high), (low, states.error[:, 0]))


def test_a_kept_dispatch_has_a_margin_and_saves_the_next_repair():
    """With G2 out, G1 takes up too much for its line. Held 5% below it, it can take more."""
    lines = [(0, 1, 0.1, 45), (1, 2, 0.1, 0)]
    grid = make_grid([0, 100, 0], [(0, 300), (1, 60), (2, 70)], lines, 1, 10)
    evaluator, dispatch, loading = DcEvaluator(grid), new_shares(grid, 1), as_it_stands(grid)
    evaluator.shed_mw(loading, States.of(np.zeros(5, bool)))
    down = np.arange(5)[None] == 1
    for error in 0.0, 0.01, -0.02, 0.015:
        assert evaluator.probed(loading, States(down, np.array([[error]])), dispatch) == 0
    assert evaluator.decided["redispatch"] == 1


def test_reactances_that_cancel_go_to_highs():
    lines = [(0, 1, 0.1, 30), (1, 2, -0.1, 0), (0, 2, 0.2, 0), (2, 3, 0.1, 0), (0, 3, 0.1, 0)]
    grid = make_grid([0, 0, 50, 10], [(0, 100)], lines, 1, 10)
    evaluator, down = DcEvaluator(grid), np.zeros(6, bool)
    found = evaluator.shed_mw(as_it_stands(grid), States.of(down))
    assert found == pytest.approx(plain_shed_mw(grid, as_it_stands(grid), down))
    assert evaluator.decided["lp"] == 1


def test_a_state_with_no_solution_is_not_zero_shed():
    grid = make_grid([0, 5], [(0, 50)], [(0, 1, 0.1, 10)] * 2, 1, 10, shift_deg=np.array([0, 20]))
    evaluator = DcEvaluator(grid)
    assert np.isnan(evaluator.shed_mw(as_it_stands(grid), States.of(np.zeros(3, bool))))
    assert evaluator.decided["unresolved"] == 1


@pytest.mark.parametrize("seed", range(10))
def test_prices_bound_the_shed_of_other_states(seed):
    grid, rng = (
        random_grid(seed, buses=6, units=6, lines=8, awkward=False),
        np.random.default_rng(1),
    )
    loading, down = as_it_stands(grid), np.zeros((30, 14), bool)
    down[:, :6], down[:, 6 + seed % 8] = rng.random((30, 6)) < 0.4, True
    shed_mw, price = DcEvaluator(grid).priced(loading, States.of(down))
    weight = price.clip(0)[:, grid.generators.bus] * loading.capacity_mw
    bound = shed_mw[:, None] + weight @ down[:, :6].T - (weight * down[:, :6]).sum(1)[:, None]
    assert shed_mw.any() and (bound <= shed_mw + 1e-4).all()


def test_a_congested_real_size_grid_matches_highs_on_any_number_of_threads(test_data):
    grid = load_case(test_data / "data/matpower/case_ACTIVSg500.m")
    loading = replace(as_it_stands(grid), rating_mw=0.8 * as_it_stands(grid).rating_mw)
    chance = np.linspace(0, 0.06, 150)[:, None]
    down = np.random.default_rng(0).random((150, len(grid.component_ids))) < chance
    down |= ~grid.reliability.in_service
    one, two = (DcEvaluator(grid, threads).shed_mw(loading, States.of(down)) for threads in (1, 2))
    assert one == pytest.approx(by_highs(grid, loading, down), abs=1e-3)
    backwards = DcEvaluator(grid)
    backwards.shed_mw(loading, States.of(down))
    assert (backwards.shed_mw(loading, States.of(down[::-1]))[::-1] == one).all()
    assert (one == two).all() and np.ptp(one) > 100

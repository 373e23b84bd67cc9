"""The catalogue, the search and the estimator, on a grid small enough to work by hand.

G1 and G2, of 60 MW each, feed the 100 MW at bus 2 over L1 and L2, of 70 MW each. G3, of 50 MW, is
at bus 2. So load is lost with two units out, with both lines out, or with G3 and a line out.
"""

from dataclasses import replace

import numpy as np
import pytest

from models.assessment.preparation import prepare
from models.curtailment.evaluator import States
from models.failure_modes.catalogue import Catalogue
from models.failure_modes.failure_modes import greatest_mw
from models.failure_modes.goal import Goal
from models.failure_modes.inequalities import BranchLimits, Inequalities
from models.failure_modes.mode_probabilities import ModeProbabilities
from models.failure_modes.roles import Roles
from models.failure_modes.search import Search
from models.failure_modes.significance import Significance
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import distribution_at
from models.sampling.estimator import Estimator
from models.sampling.mixture import Mixture
from models.steps import finish
from tests.random_grids import NOW, agrees, every_state, make_grid

GRID = make_grid([0, 100], [(0, 60), (0, 60), (1, 50)], [(0, 1, 0.1, 70)] * 2, 1, 10)
ENGINE, P = prepare(GRID, threads=1), 0.01


def distribution(load_mw=100):
    at = distribution_at(GRID, Snapshot(NOW, total_load_mw=load_mw), 1)
    return replace(at, down_probability=np.full(5, P))


def catalogue(load_mw=100, inequalities=None):
    at = distribution(load_mw)
    p = at.down_probability
    roles = Roles(p[None], ENGINE.coupling.lead_branch >= 0, p)
    known = Inequalities.blank(GRID) if inequalities is None else inequalities
    return Catalogue(GRID, ENGINE.evaluator, at.loading, roles, known)


def states(*outages):
    return States.of(np.array([np.isin(GRID.component_ids, x.split()) for x in outages]))


def taught(*outages):
    known, seen = catalogue(), states(*outages)
    finish(known.learn(seen, known.evaluator.shed_mw(known.loading, seen)))
    return known


def searched(known, load_mw=100, earlier=None):
    measured = [ModeProbabilities(distribution(load_mw))]
    search = Search(known, measured, ENGINE.coupling, Goal(0.02), np.random.default_rng(0))
    finish(search.begin(None))
    return finish(search.complete(earlier))


def missed(known):
    every = States.of(every_state(GRID))
    losing = known.evaluator.shed_mw(known.loading, every) > 0
    return np.count_nonzero(losing != (greatest_mw(known.modes, every) > 0))


def test_one_deficit_stands_for_them_all():
    known = taught("G1 G2")
    found = greatest_mw(known.modes, states("G1", "G1 G2", "G1 G3", "G1 G2 G3", "L1 G3"))
    assert len(known) == 1 and found == pytest.approx([0, 50, 40, 100, 0])


def test_a_losing_state_is_reduced_to_what_the_loss_needs():
    known = taught("L1 L2 G1")
    assert (known.examples.down == states("L1 L2").down).all()
    assert greatest_mw(known.modes, states("L1 L2", "L1 L2 G3", "L1")) == pytest.approx(
        [50, 100, 0]
    )


def test_what_is_known_or_safe_adds_nothing():
    assert len(taught("G1 G2", "G2 G3", "G1", "L1")) == 1


def test_a_mode_holds_at_another_load():
    lighter = catalogue(80, taught("L1 G3").inequalities)
    assert greatest_mw(lighter.modes, states("L1 G3", "L1")) == pytest.approx([10, 0])


def test_a_new_rating_outdates_only_the_modes_that_it_binds_in():
    known, none = taught("G1 G2", "L1 G3"), np.zeros(5, bool)
    old, new = BranchLimits(np.array([70.0, 70]), none), BranchLimits(np.array([70.0, 90]), none)
    held, again = known.inequalities.carried(GRID, old, new)
    assert (held.examples.down == states("G1 G2").down).all()
    assert (again.down == states("L1 G3").down).all()


def test_the_probability_of_a_mode_is_exact():
    measured = ModeProbabilities(distribution())
    measured.follow(taught("G1 G2").modes)
    assert measured.masses[0] == pytest.approx([3 * P**2 * (1 - P) + P**3])


def test_the_search_finds_every_way():
    known = catalogue()
    assert missed(known) == 22
    searched(known)
    assert missed(known) == 0


def test_the_next_search_finds_the_cuts_that_more_load_opens():
    """At 69 MW one line carries everything. At 71 MW it needs G3."""
    earlier = searched(before := catalogue(69), 69)
    after = catalogue(71, before.inequalities)
    assert greatest_mw(after.modes, states("L1 G3")) == 0
    searched(after, 71, earlier)
    assert greatest_mw(after.modes, states("L1 G3", "L2 G3")) == pytest.approx([1, 1])


def test_probes_are_solved_again_only_where_the_load_is_not_an_earlier_one_scaled_down():
    known, decided, solved = catalogue(), ENGINE.evaluator.decided, []
    earlier = searched(known)
    for load_mw in 101, 69, 68, 100.5, 102:
        before = decided.total()
        earlier = searched(catalogue(load_mw, known.inequalities), load_mw, earlier)
        solved.append(decided.total() - before)
    assert min(solved[0], solved[4]) > len(earlier[0]) / 2 > max(solved[1:4])
    assert solved[2] < solved[1] / 5


def test_a_lone_branch_is_no_sign_of_modes_that_were_missed():
    def novelty(outage):
        known, seen = catalogue(130), states(outage)
        finish(known.learn(seen, known.evaluator.shed_mw(known.loading, seen)))
        return Significance(known, [ModeProbabilities(distribution(130))], Goal(0.02)).novelty(0)

    assert novelty("L1") == 0 and novelty("G1") == pytest.approx(1)


@pytest.mark.parametrize("with_search", [True, False])
def test_the_estimator_is_right_whether_or_not_the_modes_are_known(with_search):
    known, q = catalogue(), 1 - P
    if with_search:
        searched(known)
    estimator = Estimator(
        known, Mixture(distribution()), None, Goal(0.02), np.random.default_rng(0)
    )
    while not estimator.finished:
        finish(estimator.advance())
    # Safe: all units and a line; one of G1 and G2 out, and a line; G3 out, and both lines.
    safe = (q**3 + 2 * P * q**2) * (1 - P**2) + P * q**4
    found = estimator.indices().lolp
    assert estimator.converged and found.cov <= 0.02 and agrees(found, 1 - safe)

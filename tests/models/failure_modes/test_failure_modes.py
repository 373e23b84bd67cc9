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
from models.failure_modes.convolution import ModeProbabilities
from models.failure_modes.failure_modes import known_shed_mw
from models.failure_modes.goal import Goal
from models.failure_modes.inequalities import Inequalities
from models.failure_modes.probes import Status
from models.failure_modes.roles import Roles
from models.failure_modes.significance import Significance
from models.failure_modes.tracing import learn
from models.grid.causes import Causes
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import distribution_at
from models.sampling.estimation import Estimation
from models.sampling.learned_state import LearnedState
from models.steps import finish
from tests.random_grids import NOW, agrees, every_state, make_grid

GRID = make_grid([0, 100], [(0, 60), (0, 60), (1, 50)], [(0, 1, 0.1, 70)] * 2, 1, 10)
ENGINE, P = prepare(GRID, threads=1), 0.01


def distribution(load_mw=100):
    at = distribution_at(GRID, Snapshot(NOW, total_load_mw=load_mw), 1)
    return replace(at, causes=Causes.of(np.full(5, P)))


def catalogue(load_mw=100, inequalities=None):
    at = distribution(load_mw)
    roles = Roles([at.causes], ENGINE.coupling.lead_branch >= 0)
    known = Inequalities.blank(GRID) if inequalities is None else inequalities
    return Catalogue(GRID, ENGINE.evaluator, at.loading, roles, known)


def states(*outages):
    return States.of(np.array([np.isin(GRID.component_ids, x.split()) for x in outages]))


def greatest_mw(modes, states):
    return known_shed_mw(modes, states)[1]


def taught(*outages, load_mw=100):
    """The first mode of any catalogue is the blank one."""
    known, seen = catalogue(load_mw), states(*outages)
    finish(learn(known, seen, known.evaluator.shed_mw(known.loading, seen), [0]))
    return known


def estimation(load_mw=100, learned=None, goal=None):
    given = {"": distribution(load_mw)}, learned or LearnedState.blank(5), goal or Goal(0.02)
    return Estimation(ENGINE, *given, np.random.default_rng(0))


def searched(*given):
    finish((done := estimation(*given)).search())
    return done.estimators[""].catalogue


def missed(known):
    every = States.of(every_state(GRID))
    losing = known.evaluator.shed_mw(known.loading, every) > 0
    return np.count_nonzero(losing != (greatest_mw(known.modes, every) > 0))


def test_one_deficit_stands_for_them_all():
    known = taught("G1 G2")
    found = greatest_mw(known.modes, states("G1", "G1 G2", "G1 G3", "G1 G2 G3", "L1 G3"))
    assert len(known) == 2 and found == pytest.approx([0, 50, 40, 100, 0])


def test_a_losing_state_is_reduced_to_what_the_loss_needs():
    known = taught("L1 L2 G1")
    assert (known.inequalities.examples.down[1:] == states("L1 L2").down).all()
    assert greatest_mw(known.modes, states("L1 L2", "L1 L2 G3", "L1")) == pytest.approx(
        [50, 100, 0]
    )


def test_what_is_known_or_safe_adds_nothing():
    assert len(taught("G1 G2", "G2 G3", "G1", "L1")) == 2


def test_a_mode_holds_at_another_load():
    lighter = catalogue(80, taught("L1 G3").inequalities)
    assert greatest_mw(lighter.modes, states("L1 G3", "L1")) == pytest.approx([10, 0])


def test_a_new_rating_outdates_only_the_modes_that_it_binds_in():
    outdated = taught("G1 G2", "L1 G3").inequalities.outdated_by(GRID, states("L2").down[0])
    assert outdated.tolist() == [False, False, True]


def test_the_probability_of_a_mode_is_exact():
    found = ModeProbabilities(distribution()).follow(taught("G1 G2").modes).probability
    assert found == pytest.approx([0, 3 * P**2 * (1 - P) + P**3])


def test_the_search_finds_every_way():
    assert missed(catalogue()) == 22
    assert missed(searched()) == 0


def test_the_audit_alone_finds_every_way(monkeypatch):
    monkeypatch.setattr("models.failure_modes.search.Search._solve_waiting", lambda _: iter(()))
    assert missed(searched()) == 0


def test_the_next_search_finds_the_cuts_that_more_load_opens():
    """At 69 MW one line carries everything. At 71 MW it needs G3."""
    before = searched(69, learned := LearnedState.blank(5))
    assert greatest_mw(catalogue(71, before.inequalities).modes, states("L1 G3")) == 0
    after = searched(71, learned)
    assert greatest_mw(after.modes, states("L1 G3", "L2 G3")) == pytest.approx([1, 1])


def test_probes_are_solved_again_only_where_the_load_is_not_the_last_one_scaled_down(monkeypatch):
    monkeypatch.setattr("models.failure_modes.search.audit", lambda *_: iter(()))
    decided, solved, learned = ENGINE.evaluator.decided, [], LearnedState.blank(5)
    for load_mw in 100, 101, 100.5, 100.2, 102:
        before = decided.total()
        searched(load_mw, learned)
        solved.append(decided.total() - before)
    status = learned.memories["horizons"].probes.status
    assert min(solved[1], solved[4]) > len(status) / 4 > 10 * max(solved[2:4])
    assert Status.WAITING not in status


def test_a_lone_branch_is_no_sign_of_modes_that_were_missed():
    def novelty(outage):
        known = taught(outage, load_mw=130)
        return Significance(known, [distribution(130)], Goal(0.02, edns=False)).novelty(0)

    assert novelty("L1") == 0 and novelty("G1") == pytest.approx(1 / 0.02)


@pytest.mark.parametrize("with_search", [True, False])
def test_the_estimator_is_right_whether_or_not_the_modes_are_known(with_search):
    done, q = estimation(goal=Goal(0.02, (45.0,))), 1 - P
    finish(done.steps() if with_search else done.sample())
    # Safe: all units and a line; one of G1 and G2 out, and a line; G3 out, and both lines.
    safe = (q**3 + 2 * P * q**2) * (1 - P**2) + P * q**4
    # Over 45 MW: both lines out, or else G1 and G2.
    found = done.estimators[""].indices()
    assert found.lolp.cov <= 0.02 and agrees(found.lolp, 1 - safe)
    assert agrees(found.lolp_above[45], 1 - (1 - P**2) ** 2)
    assert done.searched("") == with_search

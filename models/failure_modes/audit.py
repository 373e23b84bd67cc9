"""The check on a search: random states far worse than is likely, drawn without regard to any mode.

In a storm, a cut of six lines that are each down with probability 0.1 comes up once in a million
draws. With those lines down half of the time, it comes up once in 64. So a component with
probability p is drawn down with

    q = 1 − (1 − p)·exp(−k·w),    where w is p^1.5, scaled to sum to 1.

That adds about k outages to a state, mostly among the likely components, and k runs from 2 up to
30 in a large storm. Each state is solved, and the losses that no mode explains are traced
to minimal cuts. The audit *agrees* when a whole round of this adds less than the tolerance to the
risk at every level. Until then there is another round, and no figure is called converged.
"""

import numpy as np

from models.arrays import Floats
from models.curtailment.evaluator import States, shed_mw
from models.failure_modes.catalogue import Catalogue
from models.failure_modes.failure_modes import known_shed_mw
from models.failure_modes.roles import Roles
from models.failure_modes.significance import Significance
from models.failure_modes.tracing import learn
from models.grid.outage_rows import draw_outages
from models.steps import Steps

_WORK_IF_CALM, _STRENGTHS, _MOST_STORM_LINES = 6000, 6, 60
_HARDEST_MEMBERS = 100
_LIKE_CUTS = 1000
"""A cut is kept if this many like it would add up to the tolerance."""


def storm_lines(roles: Roles) -> int:
    """How many branches have an outage probability above 0.005, or above 5 times the median.

    Only those that can trip and are up in the likeliest state count.
    """
    p = roles.highest[roles.switching & roles.failing & ~roles.background]
    return int(np.count_nonzero(p > min(5 * np.median(p), 0.005))) if len(p) else 0


def audit(
    known: Catalogue, significance: Significance, again: bool, rng: np.random.Generator
) -> Steps[None]:
    """Draw, solve and trace in rounds, until a round's new modes add less than the tolerance.

    `again` says that an earlier audit agreed in similar weather. In a storm, the first round is
    then smaller.
    """
    roles, lines = known.roles, min(storm_lines(known.roles), _MOST_STORM_LINES)
    if_calm = np.clip(_WORK_IF_CALM / known.evaluator.state_work, 30, 120)
    draws = if_calm * (1 + lines**2 / (400 if again else 50))
    extremes = [_extremes(roles, x.uncertainty.members) for x in significance.distributions]
    while np.isfinite(tolerance := significance.levels()[1].min(axis=1)).any():
        parts, extremes = [each for each in extremes if each is not None], []
        for extra in np.geomspace(2, np.clip(2 * lines, 6, 30), _STRENGTHS):
            drawn = significance.distributions[rng.choice(np.flatnonzero(np.isfinite(tolerance)))]
            p, size = drawn.down_probability, int(draws / _STRENGTHS)
            of_branches = p * (roles.switching & ~roles.background)
            hazard = max(extra - of_branches.sum(), 1) * _weights(of_branches)
            hazard += rng.uniform(0, min(extra, 4)) * _weights(
                p * (~roles.switching & roles.failing)
            )
            down = draw_outages(1 - (1 - p) * np.exp(-hazard.clip(max=2)), size, rng)
            parts.append(States(down, drawn.uncertainty.error(rng.normal(1, 1, size))))
        states, first = States.joined(parts), len(known)
        shed = yield from shed_mw(known.evaluator, known.loading, states)
        if lines <= 2 and significance.wanted_mw() == [0.0]:
            # On a calm day, a known loss that is larger in so bad a state is no news.
            shed[known_shed_mw(known.modes, states)[0] > significance.levels()[0][-1]] = 0.0
        yield from learn(
            known, states, shed, significance.wanted_mw(), draws / 8, tolerance.min() / _LIKE_CUTS
        )
        if significance.novelty(first) < 1:
            return
        draws = if_calm * (1 + lines**2 / 50)


def _extremes(roles: Roles, members: Floats | None) -> States | None:
    """States for the hardest ensemble members: overall, and for each area and unit.

    Each has only the outages of the likeliest state. Without an ensemble, this is None.
    """
    if members is None:
        return None
    hardest = np.arange(len(members))[-_HARDEST_MEMBERS:]
    rows = np.union1d(hardest, members.argmax(axis=0)[:_HARDEST_MEMBERS])
    return States(np.tile(roles.background, (len(rows), 1)), members[rows])


def _weights(p: Floats) -> Floats:
    return p**1.5 / ((p**1.5).sum() or 1.0)

"""Sequential simulation by state duration sampling.

After Cheng and Guo, "Multiple fault assessment algorithm for reliability evaluation": outages of
any order, one change at a time, and each distinct state solved once. Every year starts from a state
drawn from the steady state, so years are independent and unbiased.
"""

from dataclasses import dataclass

import numpy as np

from models.arrays import Bools, Floats, Ints
from models.curtailment.evaluator import States
from models.curtailment.solution import LOSS_MW
from models.statistics.loss_of_load import LOST, SHED, UNRESOLVED
from models.statistics.moments import Moments
from models.study.batches import Batch, states_per_batch
from models.study.indices import AT_PEAK, INTERRUPTED, ONSETS, TERMS
from models.study.subject import Subject


@dataclass(frozen=True, eq=False)
class Path:
    """Intervals in which neither the outages nor the load change."""

    start_hours: Floats
    shed_mw: Floats
    """NaN where unresolved."""
    system_state: Ints
    """0, 1 or 2: normal, contingency or risk."""
    new_state: Bools
    """Whether it begins with a failure or a repair."""

    def system_state_at(self, hours: Floats) -> Ints:
        return self.system_state[np.searchsorted(self.start_hours, hours, "right") - 1]


class Simulator:
    """Follows a grid's failures and repairs through time."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        self._at_peak_mw: dict[bytes, float] = {}
        self.visits = 0

    @property
    def distinct(self) -> list[bytes]:
        return list(self._at_peak_mw)

    def path(self, first: Bools, hours: float, rng: np.random.Generator) -> Path:
        """`first` has the causes that are down at the start."""
        subject = self._subject
        times, down = self._outages(first, hours, rng)
        self.visits += len(times)
        shed_mw, state = self._shed_at_peak(down), np.arange(len(times))
        if len(subject.hourly_error) > 1:
            start = np.union1d(times, np.arange(hours))
            state, times = np.searchsorted(times, start, "right") - 1, start
            # Less load sheds no more, so only what loses at the peak is followed hour by hour.
            exposed = ~(shed_mw[state] <= LOSS_MW) | bool(subject.distribution.loading.drivers)
            error = subject.hourly_error[times[exposed].astype(int) % len(subject.hourly_error)]
            shed_mw = np.zeros(len(times))
            shed_mw[exposed] = self._shed_mw(States(down[state[exposed]], error))
        forced = (down @ ~subject.distribution.planned)[state]
        lost = ~(shed_mw <= LOSS_MW)
        return Path(
            times,
            np.where(lost, shed_mw, 0.0),
            np.where(lost, 2, forced),
            np.diff(state, prepend=0) > 0,
        )

    def _outages(
        self, first: Bools, hours: float, rng: np.random.Generator
    ) -> tuple[Floats, Bools]:
        """When each state begins, and the states. Each differs from the last by one cause."""
        subject, causes = self._subject, self._subject.distribution.causes
        moving = np.flatnonzero(subject.failure_per_hour)
        now, down = np.zeros(len(moving)), first[moving]
        times, changed, steps = [np.zeros(1)], [np.zeros(0, int)], [np.zeros(0, int)]
        while len(moving):
            rates = np.stack([subject.failure_per_hour[moving], subject.repair_per_hour[moving]], 1)
            rates[down] = rates[down, ::-1]
            ends = now[:, None] + np.cumsum(rng.exponential(np.tile(1 / rates, 8)), axis=1)
            row, turn = np.nonzero(ends < hours)
            times.append(ends[row, turn])
            changed.append(moving[row])
            steps.append(np.where(down[row] == turn % 2, 1, -1))
            going = ends[:, -1] < hours
            moving, now, down = moving[going], ends[going, -1], down[going]
        order, members = np.argsort(np.concatenate(times)), causes.members
        cause, step = (np.concatenate(each)[order[1:] - 1] for each in (changed, steps))
        # A component is down while any of its causes is, so those are counted.
        counts = np.zeros((len(order), causes.components), np.int8)
        counts[0] = np.add.reduceat(first[causes.touching], causes.start[:-1], dtype=np.int8)
        counts[np.arange(1, len(order)), members[cause].T] = step
        return np.concatenate(times)[order], np.cumsum(counts, axis=0, out=counts) > 0

    def _shed_at_peak(self, down: Bools) -> Floats:
        keys = [row.tobytes() for row in np.packbits(down, axis=1)]
        new = {key: row for row, key in enumerate(keys) if key not in self._at_peak_mw}
        found = self._shed_mw(States.of(down[list(new.values())]))
        self._at_peak_mw.update(zip(new, found, strict=True))
        return np.array([self._at_peak_mw[key] for key in keys])

    def _shed_mw(self, states: States) -> Floats:
        return self._subject.engine.evaluator.shed_mw(self._subject.distribution.loading, states)


@dataclass(frozen=True)
class Sequential:
    """Draws batches of simulated years."""

    subject: Subject
    step_hours: float = 1.0
    """Of the transition counts."""

    def batch(self, rng: np.random.Generator) -> Batch:
        subject, p = self.subject, self.subject.distribution.causes.p
        cycle = len(subject.hourly_error)
        hours = cycle * max(round(subject.hours_per_year / cycle), 1)
        states = 2 * hours * (p @ subject.repair_per_hour) + (hours if cycle > 1 else 0) + 100
        years = int(np.clip(states_per_batch(subject) // states, 1, 200))
        simulator, counts, largest_mw = Simulator(subject), np.zeros(9), 0.0
        terms = np.zeros((years, TERMS))
        for year in range(years):
            # One more instant, so that the change of load into the next year is counted.
            path = simulator.path(rng.random(len(p)) < p, hours + 1e-6, rng)
            terms[year] = self._terms(path, hours)
            largest_mw = max(largest_mw, float(np.nanmax(path.shed_mw, initial=0.0)))
            seen = path.system_state_at(np.arange(0, hours + 1e-9, self.step_hours))
            counts += np.bincount(3 * seen[:-1] + seen[1:], minlength=9)
        return Batch(
            Moments.of(terms, largest_mw, years),
            {"years": years, "states": simulator.visits, "transitions": counts.reshape(3, 3)},
            simulator.distinct,
        )

    def _terms(self, path: Path, hours: float) -> Floats:
        lasting = np.diff(path.start_hours.clip(max=hours), append=hours)
        lost, shed_mw = (path.system_state == 2) * 1.0, np.nan_to_num(path.shed_mw)
        peak = self.subject.daily_peak
        terms = np.empty(TERMS)
        terms[LOST], terms[SHED] = lasting @ lost, lasting @ shed_mw
        terms[ONSETS], terms[INTERRUPTED] = np.diff(lost).clip(0).sum(), shed_mw @ path.new_state
        terms[AT_PEAK] = lasting @ (lost * peak[path.start_hours.astype(int) % len(peak)])
        terms[UNRESOLVED] = lasting @ np.isnan(path.shed_mw)
        return terms / hours

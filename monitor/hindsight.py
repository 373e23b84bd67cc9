"""Verifies and fits one grid from its stored history, for the commands and for the daemon."""

import time
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from adapters.cases import line_lengths_km
from adapters.history.archive import Archive
from adapters.history.database import Database
from adapters.history.past import Past, TooLittleHistoryError
from adapters.messages.exports import unamended_case
from adapters.messages.plain import plain
from models.arrays import Floats
from models.assessment.assessor import Assessor
from models.errors import InputError
from models.fitting.outages import OutageFit, fit_outages
from models.fitting.powers import errors_in_feed
from models.fitting.refit import Refit, refitted_in, trusted
from models.fitting.watch import Watch, watch
from models.grid.forecast_errors import ForecastErrors
from models.grid.grid import Grid
from models.markov.learning import prior_counts
from models.steps import finish
from models.verification.chains import past_chains
from models.verification.forecasts import verify_forecasts
from models.verification.states import Forecaster, Model, verify_states
from models.verification.trips import verify_trips
from models.verification.verification import Verification, verification
from monitor.daemon.grid_setup import GridSetup, load_setup
from monitor.settings.schema import GridSettings

_FEWEST_DAYS_FOR_ERRORS, _MOST_UNITS_FOR_ERRORS = 28, 100
_MOST_PRIOR_SAMPLES, _COMPONENTS_IN_PRIOR_SAMPLES = 24, 2000
"""For each mode. A sample of a national grid takes a second, so that gets only one."""


def verify(
    database: Database, settings: GridSettings, start: datetime | None, end: datetime | None
) -> Verification:
    setup = load_setup(replace(settings, stability=False, schedule=None))
    return Hindsight(database, setup, start, end).verify()


def for_fitting(
    database: Database,
    settings: GridSettings,
    case: Grid,
    start: datetime | None,
    end: datetime | None,
) -> "Hindsight":
    """The case may lack outage data."""
    setup = GridSetup(settings, case, {}, None, unamended_case(settings.case, settings.case_data))
    return Hindsight(database, setup, start, end)


class Hindsight:
    """The history from `start` to `end`, seen with the grid's present data and settings."""

    def __init__(
        self,
        database: Database,
        setup: GridSetup,
        start: datetime | None = None,
        end: datetime | None = None,
    ) -> None:
        self._setup, self._case, self._settings = setup, setup.grid, setup.settings
        archive = Archive(database, setup.name, setup.settings.counting)
        self.past = Past(archive, setup.grid, setup.unamended, start, end)

    @cached_property
    def seen(self) -> Watch:
        return watch(self._case, self.past.feed, self.past.changes())

    @property
    def notes(self) -> list[str]:
        """What limits this history as a record of outages."""
        return self.past.notes + self.seen.notes

    def verify(self) -> Verification:
        past, settings, feed = self.past, self._settings, self.past.feed
        counted = past.transitions()
        chains = past_chains(
            feed, past.modes, past.states, self._prior, counted, settings.markov_step
        )
        models: dict[Model, Forecaster] = {"component": past.shown_states, "markov": chains}
        notes = self.notes
        refit = self._setup.refit
        if refit and refitted_in(self._case) and refit.last > feed.span[0]:
            notes.append(
                f"the refit in use was made from the history until {refit.last:%Y-%m-%d}, so only "
                "what came after that is a fair test of it"
            )
        if not counted:
            notes.append(
                "the Markov chains have counted no transition, so they are their priors: "
                "snapshots must come within markov_max_gap"
            )
        return verification(
            self._setup.name,
            self.seen,
            verify_trips(self.seen, settings.dependent_trip_share),
            verify_forecasts(self._case, settings.method, feed, past.snapshots),
            verify_states(feed, past.states, settings.horizons, models),
            notes,
        )

    def fit_outages(self) -> OutageFit:
        """A rate is fitted for a factor of 1, so that a storm's trips do not count twice."""
        return fit_outages(
            self._case,
            self.seen.trips,
            self.past.feed.watched_hours[-1],
            line_lengths_km(self._settings.case, self._settings.case_data),
            years_at_risk=self.seen.exposure_years.sum(axis=0),
        )

    def fit_errors(self) -> ForecastErrors:
        return errors_in_feed(self._case, self.past.feed, self.past.snapshots)

    def refit(self) -> Refit:
        feed, fit = self.past.feed, self.fit_outages()
        (outage_data, notes), errors = trusted(fit, self.seen), None
        try:
            errors = self._errors_for_a_refit()
        except InputError as error:
            notes.append(f"forecast errors are not refitted: {error}")
        if not (outage_data or errors):
            raise TooLittleHistoryError("; ".join(notes))
        share = plain(fit.dependent_trip_share)
        return Refit(datetime.now(UTC), *feed.span, outage_data, share, errors, self.notes + notes)

    def _errors_for_a_refit(self) -> ForecastErrors:
        if self.past.feed.watched_hours[-1] < 24 * _FEWEST_DAYS_FOR_ERRORS:
            raise InputError(f"{_FEWEST_DAYS_FOR_ERRORS} days of history are needed")
        if (units := self._case.generators.intermittent.sum()) > _MOST_UNITS_FOR_ERRORS:
            raise InputError(
                f"those of {units} wind and solar units would slow every assessment; "
                "`gridrisk fit errors` fits them on request"
            )
        return self.fit_errors()

    def _prior(self, mode: str) -> Floats | None:
        """As the daemon makes it, from snapshots spread over the mode's history."""
        most = _COMPONENTS_IN_PRIOR_SAMPLES // len(self._case.component_ids)
        rows = np.random.default_rng(0).permutation(
            [row for row, each in enumerate(self.past.modes) if each == mode]
        )
        snapshots = self.past.snapshots(sorted(rows[: np.clip(most, 1, _MOST_PRIOR_SAMPLES)]))
        rates = [finish(self._assessor.transition_rates(x)) for _, x in snapshots if x]
        if not rates:
            return None
        prior = prior_counts(np.mean(rates, axis=0), self._settings.markov_step)
        return prior + self._setup.seed_counts.get(mode, 0.0)

    @cached_property
    def _assessor(self) -> Assessor:
        method = replace(self._settings.method, power_flow="dc")
        return Assessor(self._case, method, time.process_time, threads=1)

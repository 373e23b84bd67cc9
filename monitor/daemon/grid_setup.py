"""A grid's settings with every file they name read and checked: all that can be wrong with them."""

import hashlib
import logging
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np

from adapters.messages.exports import Exports, unamended_case
from adapters.messages.files import read_schedule
from adapters.messages.plain import plain
from adapters.messages.schedules import Periods, checked_periods
from adapters.transition_counts import are_probabilities, read_counts
from models.arrays import Floats
from models.errors import InputError
from models.fitting.refit import Refit
from models.grid.grid import Grid, digest
from models.markov.learning import at_step
from models.steps import finish
from monitor.given import Given
from monitor.settings import values
from monitor.settings.schema import GridSettings, Settings

log = logging.getLogger(__name__)

MOST_GRIDS = 50
"""paho waits with select(), which fails once a process has 1024 files open."""


@dataclass(frozen=True, eq=False)
class GridSetup:
    """All that one grid's monitor and workers start from."""

    settings: GridSettings
    grid: Grid
    seed_counts: dict[str, Floats]
    """By mode, on the chain's own step."""
    fault_model: Any
    """None if there is to be no stability scheduler."""
    unamended: Grid | None = None
    """The case without its `case_data`, to tell what that does to an export."""
    schedule: Periods = field(default_factory=lambda: Periods({}, {}))
    """Those of the schedule file."""
    given: Given | None = None
    """What a refit starts from. None if there are to be none."""
    refit: Refit | None = None
    """The last one, which `grid` has as far as it is used."""

    @property
    def name(self) -> str:
        return self.settings.grid

    @cached_property
    def basis(self) -> str:
        """A digest of all that a result depends on besides its snapshot."""
        errors = [self.grid.forecast_errors.digest] if self.grid.forecast_errors else []
        return _digest(self.grid.fingerprint, self.grid.assumptions, self.settings.method, *errors)

    @cached_property
    def provenance(self) -> dict[str, Any]:
        """The basis as each record states it."""
        settings, data = self.settings, self.grid.detailed.reliability
        method = plain(settings.method) | {"focus": settings.method.focus_horizon}
        outage_data = self.grid.component_ids, data.failure_rate_per_year, data.mean_repair_hours
        return {
            "digest": self.basis[:16],
            "release": version("gridrisk"),
            "case": settings.case,
            "outage_data": {
                "file": settings.outage_data and str(settings.outage_data),
                "typical": settings.typical_outage_data,
                "digest": digest(outage_data)[:16],
            },
            "settings": method,
        }

    @cached_property
    def stability_basis(self) -> str:
        return _digest(self.grid.fingerprint, self.grid.frequency_hz, plain(self.fault_model))

    def with_refit(self, refit: Refit) -> "GridSetup":
        assert self.given
        return replace(self, grid=self.given.in_use(refit), refit=refit)

    def same_as(self, other: "GridSetup") -> bool:
        mine, theirs = (
            (setup.settings, setup.basis, setup.stability_basis, plain(setup.seed_counts))
            for setup in (self, other)
        )
        return mine == theirs and self.schedule == other.schedule


def load_setups(settings: Settings) -> dict[str, GridSetup]:
    if len(settings.grids) > MOST_GRIDS:
        raise InputError(f"grids: the limit is {MOST_GRIDS} in one daemon; run several daemons")
    setups = [load_setup(each) for each in settings.grids]
    # Each has a folder of its own, and some file systems ignore case.
    if len({setup.name.casefold() for setup in setups}) < len(setups):
        raise InputError("grids: two have names that differ only in case")
    return {setup.name: setup for setup in setups}


def load_setup(settings: GridSettings) -> GridSetup:
    if not settings.case:
        raise InputError(
            f"{settings.grid or 'no grid'}: give a case, with --case or as `case` in the settings"
        )
    given = Given.load(settings)
    grid = given.in_use(refit := given.last_refit())
    grid.require_outage_data()
    if settings.never_switch:
        # Imported late, since it brings the compiler into a process that has no other use for it.
        from models.operating.sections import require_switchable

        with values.at("never_switch"):
            require_switchable(grid, settings.never_switch)
    with values.at("name the grid with --grid"):
        settings = replace(settings, grid=settings.grid or values.name(grid.name))
    if grid.notes:
        log.warning("%s: `gridrisk check` lists what was converted or left out", settings.case)
    unamended = unamended_case(settings.case, settings.case_data)
    periods = read_schedule(settings.schedule) if settings.schedule else ()
    schedule = finish(checked_periods(periods, Exports(grid, unamended), settings.timezone))
    models = grid, _seed_counts(settings), _fault_model(settings, grid), unamended
    return GridSetup(settings, *models, schedule, given if settings.refit_every else None, refit)


def _seed_counts(settings: GridSettings) -> dict[str, Floats]:
    seeds, step_seconds = {}, settings.counting.step_seconds
    for mode, path in settings.markov_counts.items():
        if are_probabilities(counts := read_counts(path)):
            raise InputError(f"{path}: markov_counts needs counts; probabilities carry no weight")
        seeds[mode] = at_step(counts, settings.markov_counts_step or step_seconds, step_seconds)
    return seeds


def _fault_model(settings: GridSettings, grid: Grid) -> Any:
    if not settings.stability:
        return None
    if not (settings.fault_model or np.isfinite(grid.generators.inertia_s).any()):
        return None
    # Imported late, since it brings the compiler into a process that otherwise has no use for it.
    from adapters.stability.fault_model import read_fault_model
    from models.stability.prefault import has_machine_data

    if has_machine_data(grid):
        return read_fault_model(settings.fault_model, grid)
    if settings.fault_model:
        raise InputError(f"{settings.grid}: fault_model needs machine data, which the case lacks")
    return None


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()

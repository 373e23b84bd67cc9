"""A grid's case as its settings give it, and as the daemon's last refit completes it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from adapters.cases import load_case
from adapters.forecast_errors import with_errors
from adapters.history.refits import read_refit
from models.fitting.refit import Refit, case_in_use
from models.grid.grid import Grid
from monitor.settings.schema import GridSettings


@dataclass(frozen=True, eq=False)
class Given:
    """What the user's own files say. `case` has no typical values."""

    settings: GridSettings
    case: Grid

    @classmethod
    def load(cls, settings: GridSettings) -> Self:
        tables = settings.machine_data, settings.case_data
        case = load_case(settings.case, settings.outage_data, False, *tables)
        return cls(settings, with_errors(case, settings.forecast_errors))

    @property
    def refit_path(self) -> Path:
        return self.settings.state_folder / (self.settings.grid or self.case.name) / "refit.json"

    def last_refit(self) -> Refit | None:
        return read_refit(self.refit_path, self.case) if self.settings.refit_every else None

    def in_use(self, refit: Refit | None) -> Grid:
        flags = self.settings.refit_replaces_given, self.settings.typical_outage_data
        return case_in_use(self.case, refit, *flags)

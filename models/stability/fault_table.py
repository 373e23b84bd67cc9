"""A fault model laid out as arrays over one grid's sites."""

import numpy as np

from models.arrays import Floats, Ints
from models.grid.grid import Grid
from models.stability.faults import FAILED, NOT_RECLOSED, SUCCESSFUL, Faults, Site, can_reclose


class FaultTable:
    """The rates and odds of faults at each site, to draw from."""

    def __init__(self, grid: Grid, sites: list[Site], faults_per_year: Floats) -> None:
        self.sites, self.faults_per_year = sites, faults_per_year
        types = np.array([site.types for site in sites], float)
        recloses = can_reclose(grid, sites)
        failure = np.array([site.reclosing_failure for site in sites])
        reclosing = np.zeros((len(sites), 3))
        reclosing[:, NOT_RECLOSED] = ~recloses
        reclosing[:, SUCCESSFUL], reclosing[:, FAILED] = recloses * [1 - failure, failure]
        rate = faults_per_year / (faults_per_year.sum() or 1.0) / types.sum(axis=1)
        self.share = rate[:, None, None] * types[:, :, None] * reclosing[:, None, :]
        """Of all faults, by site, type and reclosing."""
        self._mean = np.array([site.clearing_mean_seconds for site in sites])
        self._sd = np.array([site.clearing_sd_seconds for site in sites])

    def faults(
        self, site: Ints, quantile: Floats, kind: Ints, reclosing: Ints, deviation: Floats | float
    ) -> Faults:
        """At quantiles of position, and cleared some standard deviations after the mean."""
        position = np.zeros(len(site))
        for each in np.unique(site):
            position[site == each] = self.sites[each].position_at(quantile[site == each])
        return Faults.of(
            site, position, kind, reclosing, self._mean[site] + deviation * self._sd[site]
        )

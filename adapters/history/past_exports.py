"""Reads a long run of stored exports quickly, for their switching, loads and outputs alone."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adapters.messages.exports import Exports
from adapters.messages.network import NAMES, STATE, unpack, with_state
from models.grid.grid import Grid
from models.grid.switching import merged
from models.grid.typical import with_typical_outage_data

EQUIPMENT = tuple(name for name in NAMES if name.endswith((".ids", "bus", ".area", ".members")))
"""The columns that say what equipment there is, and where."""


class _Model(NamedTuple):
    equipment: list[bytes | None]
    export: Grid
    completed: Grid


class PastExports(Exports):
    """An export with the same equipment as the last is not completed from the case again.

    That takes half a second on a national grid. Such an export has the last one's ratings and taps.
    """

    _model: _Model | None = None

    def grid_from(self, packed: Mapping[str, bytes]) -> Grid:
        equipment, model = [packed.get(name) for name in EQUIPMENT], self._model
        if model is None or model.equipment != equipment:
            grid = super().grid_from(packed)
            self._model = _Model(equipment, unpack(packed), grid.detailed)
            return grid
        export, grid = with_state(model.export, packed), model.completed
        components = [grid.component_index[name] for name in model.export.component_ids]
        for table, column in (name.split(".") for name in STATE):
            new, old = (getattr(getattr(x, table), column) for x in (export, model.export))
            values = getattr(getattr(grid, table), column).copy()
            # The case adds its rows at the end of each table, and what it amended stands.
            rows = np.array(components) if table == "reliability" else np.arange(len(new))
            values[rows[new != old]] = new[new != old]
            grid = replace(grid, **{table: replace(getattr(grid, table), **{column: values})})
        return merged(with_typical_outage_data(grid))

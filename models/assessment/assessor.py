"""Assesses one grid's snapshots, and keeps what each operating mode teaches."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from models.arrays import Floats
from models.assessment.assessment import Assessment, Clock, Foresight, present_state
from models.assessment.method import Method
from models.assessment.preparation import prepare, start_up_ac, topology_key
from models.assessment.rates import transition_rates
from models.assessment.results import Result, State
from models.cache import Cache
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot
from models.grid.state_distribution import distribution_at
from models.grid.switching import switched
from models.sampling.engine import Engine
from models.sampling.learned_state import LearnedState
from models.steps import Steps

_KEPT_MODES = 32
_KEPT_TOPOLOGIES = 2
"""The present one, and the one before or that of a what-if."""


class Assessor:
    """Begins the assessment of each snapshot of one grid. It is not for two threads at once."""

    def __init__(
        self, grid: Grid, method: Method, clock: Clock, threads: int | None = None
    ) -> None:
        grid.require_outage_data()
        self.case, self.method, self.clock, self._threads = grid, method, clock, threads
        self._seed = np.random.SeedSequence(method.seed)
        self._engines = Cache[Engine](_KEPT_TOPOLOGIES)
        self._by_mode: dict[str, LearnedState] = {}
        self._ids = grid.component_ids
        """The components that what has been learned is numbered by."""
        self._identity = f"1 {method.network} {_identity(grid)}"
        self._engine_of(grid)
        if method.power_flow == "ac":
            start_up_ac()

    def assess(self, snapshot: Snapshot, budget_seconds: float = np.inf) -> Result:
        return self.begin(snapshot).run(budget_seconds)

    def begin(self, snapshot: Snapshot, period: tuple[str, Foresight] | None = None) -> Assessment:
        """For a period of a schedule, give how far off it is, as a duration, and its foresight."""
        engine, snapshot = self._engine(snapshot), self._with_model(snapshot)
        self._by_mode, self._ids = self._renumbered(engine.grid), engine.grid.component_ids
        learned = self._learned(snapshot)
        if self._by_mode and (last := next(reversed(self._by_mode.values()))) is not learned:
            # Memories are large, and of the grid rather than the mode, so they are handed on.
            learned.memories, last.memories = last.memories, {}
        others = [each for each in self._by_mode.items() if each[1] is not learned]
        self._by_mode = dict([*others[1 - _KEPT_MODES :], (snapshot.mode or "", learned)])
        seed, method, foresight = self._seed.spawn(1)[0], self.method, None
        if period:
            method, foresight = replace(method, horizons=period[:1], focus=None), period[1]
        return Assessment(engine, method, snapshot, learned, seed, self.clock, foresight)

    def what_if(self, snapshot: Snapshot) -> Assessment:
        """Like `begin`, but it leaves no trace."""
        engine, seed = self._engine(snapshot), np.random.SeedSequence(self._seed.entropy)
        learned = self._learned(snapshot).copy().renumbered(self._ids, engine.grid.component_ids)
        return Assessment(
            engine, self.method, self._with_model(snapshot), learned, seed, self.clock
        )

    def present(self, snapshot: Snapshot) -> tuple[State, float | None]:
        engine = self._engine(snapshot)
        now = distribution_at(engine.grid, snapshot, 0.0)
        return present_state(engine, now, snapshot, self.method.threshold_mw)

    def transition_rates(self, snapshot: Snapshot) -> Steps[Floats]:
        """Per hour, among normal, contingency and risk. The same for the same snapshot."""
        return transition_rates(self._engine(snapshot), self._with_model(snapshot))

    def learned(self) -> dict[str, np.ndarray]:
        """Plain arrays, for `restore`."""
        arrays = {"identity": np.array(self._identity), "modes": np.array(list(self._by_mode), str)}
        for number, learned in enumerate(self._renumbered(self.case).values()):
            arrays |= {f"{number}_{key}": value for key, value in learned.arrays().items()}
        return arrays

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Raises ValueError, and changes nothing, if they are damaged or for another grid."""
        by_mode, ids = {}, self.case.component_ids
        try:
            if str(arrays["identity"]) != self._identity:
                raise ValueError("it was learned on another grid or network model")
            for number, mode in enumerate(arrays["modes"].tolist()):
                prefix = f"{number}_"
                own = {k.removeprefix(prefix): arrays[k] for k in arrays if k.startswith(prefix)}
                by_mode[mode] = LearnedState.from_arrays(own, len(ids))
        except (KeyError, TypeError) as error:
            raise ValueError(f"it is damaged: {error!r}") from error
        self._by_mode, self._ids = by_mode, ids

    def _with_model(self, snapshot: Snapshot) -> Snapshot:
        errors, share = self.case.forecast_errors, self.method.dependent_trip_share
        if not (errors or share):
            return snapshot
        return replace(snapshot, forecast_errors=errors, dependent_trip_share=share)

    def _engine(self, snapshot: Snapshot) -> Engine:
        return self._engine_of(switched(self.case, snapshot))

    def _engine_of(self, grid: Grid) -> Engine:
        network = self.method.network
        if (key := grid.cache.get(network)) is None:
            key = grid.cache[network] = topology_key(grid, network)
        engine = self._engines.get(key, lambda: prepare(grid, network, self._threads))
        return replace(engine, grid=grid)

    def _learned(self, snapshot: Snapshot) -> LearnedState:
        """A new mode starts from the losing states of the last one used."""
        if learned := self._by_mode.get(snapshot.mode or ""):
            return learned
        if self._by_mode:
            return LearnedState(next(reversed(self._by_mode.values())).examples)
        return LearnedState.blank(len(self._ids))

    def _renumbered(self, grid: Grid) -> dict[str, LearnedState]:
        ids = grid.component_ids
        return {mode: each.renumbered(self._ids, ids) for mode, each in self._by_mode.items()}


def _identity(grid: Grid) -> str:
    """Ties stored learning to its grid. It is part of the file's format, so it must not change."""
    columns = (column for table in grid.tables for column in table.columns(optional_too=False))
    text = "".join(repr(x.tolist() if isinstance(x, np.ndarray) else x) for x in columns)
    return hashlib.sha256(text.encode()).hexdigest()

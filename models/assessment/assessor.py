"""Assesses one grid's snapshots, and keeps what each operating mode teaches."""

import hashlib
from collections.abc import Mapping

import numpy as np

from models.arrays import Floats
from models.assessment.assessment import Assessment, Clock, present_state
from models.assessment.method import Method
from models.assessment.preparation import prepare
from models.assessment.rates import transition_rates
from models.assessment.results import Result, State
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot
from models.sampling.learned_state import LearnedState

_KEPT_MODES = 32


class Assessor:
    """Not for two threads at once."""

    def __init__(
        self, grid: Grid, method: Method, clock: Clock, threads: int | None = None
    ) -> None:
        grid.require_outage_data()
        self._engine = prepare(grid, method.network, threads)
        self._method, self._clock = method, clock
        self._seed = np.random.SeedSequence(method.seed)
        self._learned_by_mode: dict[str, LearnedState] = {}
        self._identity = f"1 {method.network} {_identity(grid)}"

    def assess(self, snapshot: Snapshot, budget_seconds: float = np.inf) -> Result:
        return self.begin(snapshot).run(budget_seconds)

    def begin(self, snapshot: Snapshot) -> Assessment:
        mode, learned = snapshot.mode or "", self._learned(snapshot)
        self._learned_by_mode.pop(mode, None)
        self._learned_by_mode[mode] = learned
        if len(self._learned_by_mode) > _KEPT_MODES:
            del self._learned_by_mode[next(iter(self._learned_by_mode))]
        seed = self._seed.spawn(1)[0]
        return Assessment(self._engine, self._method, snapshot, learned, seed, self._clock)

    def what_if(self, snapshot: Snapshot) -> Assessment:
        """Like `begin`, but it leaves no trace."""
        learned, seed = self._learned(snapshot).copy(), np.random.SeedSequence(self._seed.entropy)
        return Assessment(self._engine, self._method, snapshot, learned, seed, self._clock)

    def present(self, snapshot: Snapshot) -> tuple[State, float | None]:
        return present_state(self._engine, snapshot)

    def transition_rates(self, snapshot: Snapshot) -> Floats:
        """Per hour, among normal, contingency and risk. The same for the same snapshot."""
        return transition_rates(self._engine, snapshot)

    def learned(self) -> dict[str, np.ndarray]:
        """Plain arrays, for `restore`."""
        arrays = {
            "identity": np.array(self._identity),
            "modes": np.array(list(self._learned_by_mode), str),
        }
        for number, learned in enumerate(self._learned_by_mode.values()):
            arrays |= {f"{number}_{key}": value for key, value in learned.arrays().items()}
        return arrays

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Raises ValueError, and changes nothing, if they are damaged or for another grid."""
        learned_by_mode, components = {}, len(self._engine.grid.component_ids)
        try:
            if str(arrays["identity"]) != self._identity:
                raise ValueError("it was learned on another grid or network model")
            for number, mode in enumerate(arrays["modes"].tolist()):
                prefix = f"{number}_"
                own = {k.removeprefix(prefix): arrays[k] for k in arrays if k.startswith(prefix)}
                learned_by_mode[mode] = LearnedState.from_arrays(own, components)
        except (KeyError, TypeError) as error:
            raise ValueError(f"it is damaged: {error!r}") from error
        self._learned_by_mode = learned_by_mode

    def _learned(self, snapshot: Snapshot) -> LearnedState:
        """A new mode starts from the losing states of the last one used."""
        if learned := self._learned_by_mode.get(snapshot.mode or ""):
            return learned
        if self._learned_by_mode:
            return LearnedState(next(reversed(self._learned_by_mode.values())).examples)
        return LearnedState.blank(len(self._engine.grid.component_ids))


def _identity(grid: Grid) -> str:
    """Ties stored learning to its grid. It is part of the file's format, so it must not change."""
    columns = (column for table in grid.tables for column in table.columns(optional_too=False))
    text = "".join(repr(x.tolist() if isinstance(x, np.ndarray) else x) for x in columns)
    return hashlib.sha256(text.encode()).hexdigest()

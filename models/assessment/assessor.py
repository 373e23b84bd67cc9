"""Assesses one grid's snapshots, and keeps what each operating mode teaches."""

from collections.abc import Mapping

import numpy as np

from models.arrays import Floats
from models.assessment.assessment import Assessment, Clock, present
from models.assessment.engine import prepare
from models.assessment.method import Method
from models.assessment.rates import transition_rates
from models.assessment.results import Result, State
from models.grid.grid import Grid
from models.grid.snapshot import Snapshot
from models.sampling.memory import Memory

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
        self._memories: dict[str, Memory] = {}
        self._identity = f"1 {method.network} {grid.fingerprint}"

    def assess(self, snapshot: Snapshot, budget_seconds: float = np.inf) -> Result:
        return self.begin(snapshot).run(budget_seconds)

    def begin(self, snapshot: Snapshot) -> Assessment:
        mode, memory = snapshot.mode or "", self._memory(snapshot)
        self._memories.pop(mode, None)
        self._memories[mode] = memory
        if len(self._memories) > _KEPT_MODES:
            del self._memories[next(iter(self._memories))]
        seed = self._seed.spawn(1)[0]
        return Assessment(self._engine, self._method, snapshot, memory, seed, self._clock)

    def what_if(self, snapshot: Snapshot) -> Assessment:
        """Like `begin`, but it leaves no trace."""
        memory, seed = self._memory(snapshot).copy(), np.random.SeedSequence(self._seed.entropy)
        return Assessment(self._engine, self._method, snapshot, memory, seed, self._clock)

    def present(self, snapshot: Snapshot) -> tuple[State, float | None]:
        return present(self._engine, snapshot)

    def transition_rates(self, snapshot: Snapshot) -> Floats:
        """Per hour, among normal, contingency and risk. The same for the same snapshot."""
        return transition_rates(self._engine, snapshot)

    def learned(self) -> dict[str, np.ndarray]:
        """Plain arrays, for `restore`."""
        arrays = {
            "identity": np.array(self._identity),
            "modes": np.array(list(self._memories), str),
        }
        for number, memory in enumerate(self._memories.values()):
            arrays |= {f"{number}_{key}": value for key, value in memory.arrays().items()}
        return arrays

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Raises ValueError, and changes nothing, if they are damaged or for another grid."""
        memories, components = {}, len(self._engine.grid.component_ids)
        try:
            if str(arrays["identity"]) != self._identity:
                raise ValueError("it was learned on another grid or network model")
            for number, mode in enumerate(arrays["modes"].tolist()):
                prefix = f"{number}_"
                own = {k.removeprefix(prefix): arrays[k] for k in arrays if k.startswith(prefix)}
                memories[mode] = Memory.from_arrays(own, components)
        except (KeyError, TypeError) as error:
            raise ValueError(f"it is damaged: {error!r}") from error
        self._memories = memories

    def _memory(self, snapshot: Snapshot) -> Memory:
        """A new mode starts from the losing states of the last one used."""
        if memory := self._memories.get(snapshot.mode or ""):
            return memory
        if self._memories:
            return Memory(next(reversed(self._memories.values())).witnesses)
        return Memory.blank(len(self._engine.grid.component_ids))

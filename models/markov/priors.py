"""Each mode's transition rates under the component model, averaged over the loads it has seen."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from models.arrays import Floats
from models.grid.snapshot import Snapshot

_SAMPLE_EVERY_SECONDS = 3600
_MEMORY_SAMPLES = 168


class _Average(NamedTuple):
    rates_per_hour: Floats
    samples: float
    sampled_at: float


@dataclass
class Priors:
    """A mode that began at night would otherwise keep the night's rates for ever."""

    modes: dict[str, _Average] = field(default_factory=dict)
    cost_seconds: float = 0.0
    """Of working out the last sample."""

    def is_due(self, snapshot: Snapshot) -> bool:
        known = self.modes.get(snapshot.mode or "")
        since = snapshot.timestamp.timestamp() - known.sampled_at if known else np.inf
        return since >= _SAMPLE_EVERY_SECONDS

    def add(self, snapshot: Snapshot, rates_per_hour: Floats, cost_seconds: float) -> None:
        """A plain mean for the first week of samples, and a moving one from then on."""
        mode = snapshot.mode or ""
        mean, samples, _ = self.modes.pop(mode, (rates_per_hour, 0, 0))
        samples = min(samples + 1, _MEMORY_SAMPLES)
        mean = mean + (rates_per_hour - mean) / samples
        self.modes[mode] = _Average(mean, samples, snapshot.timestamp.timestamp())
        self.cost_seconds = cost_seconds

    def rates(self, mode: str | None) -> Floats:
        """A mode with none yet borrows those of the last one sampled."""
        return self.modes.get(mode or "", next(reversed(self.modes.values()))).rates_per_hour

    def arrays(self) -> dict[str, np.ndarray]:
        rows = [[*rates.flat, samples, at] for rates, samples, at in self.modes.values()]
        return {
            "prior_modes": np.array(list(self.modes), str),
            "prior_averages": np.array(rows),
            "prior_cost_seconds": np.array(self.cost_seconds),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        """Raises ValueError or KeyError if they are not what `arrays` gave."""
        names = arrays["prior_modes"].tolist()
        rows = arrays["prior_averages"].astype(float).reshape(len(names), 11)
        if not np.isfinite(rows).all():
            raise ValueError("the Markov priors are not finite")
        averages = (_Average(row[:9].reshape(3, 3), *row[9:].tolist()) for row in rows)
        return cls(dict(zip(names, averages, strict=True)), float(arrays["prior_cost_seconds"]))

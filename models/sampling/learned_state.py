"""What one operating mode carries from snapshot to snapshot."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np

from models.curtailment.evaluator import States
from models.failure_modes.goal import Subject
from models.failure_modes.memory import Memory
from models.sampling.mixture import Tuning
from models.sampling.surrogate import Surrogate

MOST_EXAMPLES = 1500


@dataclass(eq=False)
class LearnedState:
    """What earlier snapshots taught. It steers the search and the sampler, but is no result."""

    examples: States
    """States that have lost load, the weightiest first."""
    tunings: dict[str, Tuning] = field(default_factory=dict)
    """By horizon."""
    surrogate: Surrogate = field(default_factory=Surrogate)
    memories: dict[Subject, Memory] = field(default_factory=dict)
    """Of the last search on each subject. They are not stored."""
    headroom_load_mw: float | None = None
    """The total load at which LOLP last met its limit."""

    @classmethod
    def blank(cls, components: int) -> "LearnedState":
        return cls(States.of(np.zeros((0, components), bool)))

    def copy(self) -> "LearnedState":
        tunings, surrogate = dict(self.tunings), copy(self.surrogate)
        return replace(self, tunings=tunings, surrogate=surrogate, memories=dict(self.memories))

    def renumbered(self, old: Sequence[str], new: Sequence[str]) -> "LearnedState":
        """For a grid whose components have the `new` ids. The ELM starts again."""
        if old == new:
            return self
        index = {name: k for k, name in enumerate(old)}
        source = np.array([index.get(name, -1) for name in new])
        kept = source >= 0
        examples = States(self.examples.down[:, source] & kept, self.examples.error)
        tunings = {
            name: replace(tuning, log_odds=tuning.log_odds[source] * kept)
            for name, tuning in self.tunings.items()
        }
        return LearnedState(examples, tunings)

    def arrays(self) -> dict[str, np.ndarray]:
        tunings, surrogate = self.tunings.values(), self.surrogate
        return {
            "down": np.packbits(self.examples.down, axis=1),
            "load_error": self.examples.error[:, 0],
            "horizons": np.array(list(self.tunings), str),
            "log_odds": np.array([tuning.log_odds for tuning in tunings]),
            "load_shift": np.array([tuning.load_shift for tuning in tunings]),
            "elm_inputs": surrogate.x,
            "elm_shed_mw": surrogate.y_mw,
            "elm_checks": surrogate.checks,
            "elm_solve_work": np.array(surrogate.solve_work),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], components: int) -> "LearnedState":
        """Raises ValueError, KeyError or TypeError if they are not what `arrays` gave."""
        names, packed = arrays["horizons"].tolist(), arrays["down"]

        def numbers(key: str, *shape: int) -> np.ndarray:
            values = arrays[key].astype(float).reshape(shape)
            if not np.isfinite(values).all():
                raise ValueError(f"{key} is not finite")
            return values

        packed = packed.reshape(len(packed), -(-components // 8))
        down = np.unpackbits(packed, axis=1, count=components).astype(bool)
        log_odds = numbers("log_odds", len(names), components)
        tunings = map(Tuning, log_odds, numbers("load_shift", len(names)).clip(-7, 7))
        shed_mw = numbers("elm_shed_mw", -1)
        surrogate = Surrogate(
            x=numbers("elm_inputs", len(shed_mw), Surrogate.INPUTS),
            y_mw=shed_mw,
            checks=numbers("elm_checks", -1, 3),
            solve_work=float(numbers("elm_solve_work")),
        )
        surrogate.train()
        examples = States(down, numbers("load_error", len(down), 1))
        return cls(examples, dict(zip(names, tunings, strict=True)), surrogate)

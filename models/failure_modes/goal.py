"""What a search and its sample are for."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Goal:
    cov: float
    """The relative standard error to reach for LOLP."""
    edns: bool = True
    """Whether EDNS is wanted too."""
    threshold_mw: float = 0.0
    """Only a shed of more than this counts as a loss."""
    floor: float = 1e-30
    """A LOLP below this need not be told from it."""
    side_only: bool = False
    """Whether it is enough to know which side of the floor LOLP is on."""
    subject: str = ""
    """A search takes up from the last one on the same subject."""
    near_trips: bool = False
    """Whether to look only around what has tripped since then, and take the rest as it was."""

"""Names for the array types used throughout."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.uint32]
"""For the tightest loops: they are small, and need no test for negative ones."""
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Complexes: TypeAlias = NDArray[np.complex128]


def sum_by(label: Ints, values: Floats, labels: int = 0) -> Floats:
    """The total of the values with each label, for at least so many `labels`."""
    return np.bincount(label, values, labels).astype(np.float64, copy=False)

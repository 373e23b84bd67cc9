"""A number with its uncertainty."""

import math
from dataclasses import dataclass, replace
from typing import Self

Z_95 = 1.959964


@dataclass(frozen=True)
class Estimate:
    """A mean, its standard error and a 95% interval."""

    mean: float
    stderr: float
    low: float
    high: float

    @classmethod
    def exact(cls, value: float) -> Self:
        return cls(float(value), 0.0, float(value), float(value))

    @classmethod
    def normal(cls, mean: float, stderr: float, most: float = math.inf) -> Self:
        """With the normal interval, for a quantity that lies between 0 and `most`."""
        mean, margin = min(max(float(mean), 0.0), most), Z_95 * float(stderr)
        return cls(mean, float(stderr), max(mean - margin, 0.0), min(mean + margin, most))

    @classmethod
    def of_sums(cls, total: float, squares: float, count: int) -> Self:
        """The mean of independent terms. Rounding does not make a constant look uncertain."""
        mean = total / count
        variance = squares / count - mean**2
        return cls.normal(mean, math.sqrt(variance / count) if variance > 1e-12 * mean**2 else 0)

    @property
    def cov(self) -> float:
        """The coefficient of variation; infinite for an uncertain zero."""
        if self.mean > 0:
            return self.stderr / self.mean
        return math.inf if self.high > 0 else 0.0

    def scaled(self, factor: float) -> Self:
        return type(self)(
            *(float(factor * x) for x in (self.mean, self.stderr, self.low, self.high))
        )

    def raised(self, by: float) -> Self:
        """With room above for what may have been missed, and an error to match."""
        if by <= 0:
            return self
        high = self.high + float(by)
        return replace(self, stderr=max(self.stderr, (high - self.mean) / Z_95), high=high)

    def times(self, other: "Estimate") -> "Estimate":
        """The product of two independent estimates."""
        stderr = math.hypot(self.stderr * other.mean, self.mean * other.stderr)
        return Estimate.normal(self.mean * other.mean, stderr)

    def __str__(self) -> str:
        """Only the digits that mean something, as in `8.34e-06 ±3.1%` or `17 (15 to 22)`."""
        if self.mean == 0:
            return f"< {self.high:.1e}" if self.high > 0 else "0"
        narrow, spread = sorted(abs(end / self.mean - 1) for end in (self.low, self.high))
        if spread == 0:
            return f"{self.mean:.6g}"
        digits = min(6, 1 + math.ceil(-math.log10(narrow or spread)))
        if spread < 0.5 and narrow > 0.8 * spread:
            return f"{self.mean:#.{digits}g}".rstrip(".") + f" ±{100 * spread:.2g}%"
        digits = max(digits, 2)
        mean, low, high = (float(f"{x:.{digits}g}") for x in (self.mean, self.low, self.high))
        return f"{mean:g} ({low:g} to {high:g})"

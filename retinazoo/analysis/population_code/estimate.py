"""A number of bits, with its interval."""

from dataclasses import dataclass

import numpy as np
from scipy import stats


@dataclass(frozen=True)
class Estimate:
    """Bits per bin, with the standard error of sampling and a 95% interval."""

    value: float
    error: float
    low: float
    high: float
    valid: bool = True
    """False if the method gave an information that no cells could have."""

    @classmethod
    def of_nats(cls, value: float, variance: float, freedom: int, bias: float = 0.0) -> "Estimate":
        """The interval allows for sampling, and for a `bias` of either sign."""
        error = np.sqrt(variance)
        reach = error * stats.t.ppf(0.975, freedom) + abs(bias)
        value, error, reach = (float(x / np.log(2)) for x in (value, error, reach))
        return cls(value, error, value - reach, value + reach)

    def within(self, low: float, high: float) -> "Estimate":
        """Cut to a range that is known to hold the truth."""
        value, low, high = np.clip([self.value, self.low, self.high], min(low, high), high).tolist()
        return Estimate(value, self.error, low, high, self.valid)


def variance_from_halves(by_half: np.ndarray) -> float:
    """Of a statistic of all repeats, from its values in (split, side) halves of them."""
    return float(np.mean(np.diff(by_half) ** 2) / 4)

"""Price sensitivity from a stated prior and changes of price, where no jump in calls at the peak's end shows it."""

from dataclasses import dataclass, replace

import numpy as np

from subs_platform.estimation.uncertainty import Z_95
from subs_platform.models.bill_shock.repricing import Response

NAME = "price_sensitivity"
_READING_ERROR = 0.1  # in logs: a change in usage is read through the other parameters, which are estimates too
_USUAL_RANGE = (0.3, 1.5)  # over the mean overage price. The paper's estimate is about 1
_SHAPE_ERROR = 0.5  # in logs, of an estimate that rests on the assumed shape of tastes


@dataclass(frozen=True)
class Belief:
    """A lognormal distribution."""

    median: float
    log_sd: float
    source: str = "rests mostly on a prior"
    conflict: float = 0.0  # between the prior and a change of price, in standard errors

    @classmethod
    def stated(cls, ends: tuple[float, float] | None, overage_price: float) -> "Belief":
        low, high = ends or (end / overage_price for end in _USUAL_RANGE)
        return cls(float(np.sqrt(low * high)), float(np.log(high / low) / (2 * Z_95)))

    def updated(self, estimate: float, log_error: float) -> "Belief":
        """By the likelihood's own estimate, which counts for little however many customers are behind it."""
        share = self.log_sd**2 / (self.log_sd**2 + log_error**2 + _SHAPE_ERROR**2)
        return Belief(self.median * (estimate / self.median) ** share, self.log_sd * float(np.sqrt(1 - share)))

    def after(self, response: Response) -> "Belief":
        """By Bayes' rule. The result has the posterior's 95% range, which may be far from lognormal in between."""
        z = np.linspace(-8, 8, 3201)
        values = self.median * np.exp(self.log_sd * z)
        squares = z**2 + response.misses(values) ** 2
        mass = np.cumsum(np.exp((squares.min() - squares) / 2))
        low, high = np.interp([0.025, 0.975], mass / mass[-1], values)
        found = Belief.stated((low, high), 1.0)
        found = replace(found, log_sd=min(float(np.hypot(found.log_sd, _READING_ERROR)), self.log_sd))
        is_telling = found.log_sd < self.log_sd / np.sqrt(2)
        source = f"comes mostly from {response}" if is_telling else f"rests on a prior and {response}"
        return replace(found, source=source, conflict=float(np.sqrt(squares.min())))

    def __str__(self) -> str:
        low, high = self.median * np.exp([-Z_95 * self.log_sd, Z_95 * self.log_sd])
        return f"{low:.3g} to {high:.3g}"

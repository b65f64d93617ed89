"""The result of the usage stage, whichever route leads to it."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from subs_platform.estimation.arrays import Floats, Ints

LOWEST_SHARE = 0.05  # of a customer's usual leisure; a linear fit can go below zero


@dataclass(frozen=True, eq=False)
class Leisure:
    """A customer's expected leisure on a day is `level * (1 + effect @ Z)`, with Z the standardised shifters."""

    level: Floats
    effect: Floats  # by customer and shifter
    controls: dict[str, Floats]  # what tastes may correlate with (Assumption 3); the first is reported
    level_matters: bool  # whether levels compare across customers, and so enter willingness to pay
    parameters: dict[str, float] = field(default_factory=dict)
    carried: Floats | float = 0.0  # by row of `Months`: Appendix E's term, in days of usual leisure

    def days(self, customer: Ints, length: Ints, shifter_sums: Floats, carried: Floats | float = 0.0) -> Floats:
        """Equation 5 in days of the customer's usual leisure."""
        total = length + np.einsum("rk,rk->r", self.effect.take(customer, axis=0), shifter_sums) + carried
        return np.maximum(total, LOWEST_SHARE * length)


class UsageModel(Protocol):
    def estimate(self, weights: Floats) -> Leisure:
        """`weights` counts each customer, as a bootstrap draw does."""
        ...

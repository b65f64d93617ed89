"""What usage cannot tell, as stated priors. The estimate takes their medians, and each draw has its own values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # which loads the slow scipy.stats on first use
from scipy import special

from subs_platform.estimation.arrays import Floats

_LOGIT_SCALES = (0.015, 0.12)  # over the typical fee, log-uniform
_FEE_COEFFICIENT_SD = 0.25  # of its log, around 1
_NO_RIVAL = 0.25  # the chance that no unlisted rival matters
_RIVAL_ELASTICITY = {False: 0.45, True: 0.15}  # otherwise an exponential's mean, by whether any rivals are listed
_FEWEST_DRAWS = 20
DESCRIPTIONS = {
    "pooling": "how alike a plan's subscribers are in their time cost",
    "logit_scale": "how closely subscribers compare plans",
    "fee_coefficient": "how much a fee weighs against usage",
    "rival_elasticity": "how many would leave for an unlisted rival",
}


def logit_scale(typical_fee: float, quantile: Any = 0.5) -> Any:
    low, high = _LOGIT_SCALES
    return typical_fee * low * (high / low) ** quantile


@dataclass(frozen=True, eq=False)
class Priors:
    """Each has the estimate's value, and then one per draw.

    pooling: from 0 to 1, how strongly a plan's types are drawn to one time cost and curvature.
    logit_scale: the scale of lasting tastes for plans, in money.
    fee_coefficient: the weight of a fee in plan choice, which is 1 for a rational subscriber.
    rival_elasticity: the share who leave for an unlisted rival, per loss of surplus as a share of their bill.
    """

    pooling: Floats
    logit_scale: Floats
    fee_coefficient: Floats
    rival_elasticity: Floats

    @classmethod
    def drawn(
        cls, typical_fee: float, lists_rivals: bool, fixed: Mapping[str, float], pooling: Sequence[float], seed: int
    ) -> "Priors":
        """For draws of the weights with this `pooling`. Any first few span the other priors evenly."""
        draws = len(pooling)
        sequence = scipy.stats.qmc.Halton(3, rng=np.random.default_rng([seed, 8]))
        rival, fee, scale = np.vstack([np.full(3, 0.5), sequence.random(draws)]).T
        values = {
            "pooling": np.array([0.5, *pooling]),
            "logit_scale": logit_scale(typical_fee, scale),
            "fee_coefficient": np.exp(_FEE_COEFFICIENT_SD * special.ndtri(fee)),
            "rival_elasticity": _RIVAL_ELASTICITY[lists_rivals] * np.log((1 - _NO_RIVAL) / (1 - rival)).clip(0),
        }
        return cls(**{name: np.full(draws + 1, fixed[name]) if name in fixed else own for name, own in values.items()})

    @classmethod
    def of_the_paper(cls, draws: int) -> "Priors":
        """Everyone takes their best plan, and there is no other rival."""
        return cls(*(np.full(draws + 1, value) for value in (0.0, 0.0, 1.0, 0.0)))

    def take(self, rows: slice | np.ndarray) -> "Priors":
        return Priors(*(values[rows] for values in vars(self).values()))

    def effect(self, name: str, answer: Floats) -> tuple[float, float, bool]:
        """An answer at the low and high end of a prior, by a line through its draws, and whether that matters.

        It does if the prior explains a fifth of the answer's variance, and moves it by a tenth.
        """
        prior, draws = getattr(self, name)[1:], answer[1:]
        if len(draws) < _FEWEST_DRAWS or not np.ptp(prior) or not np.isfinite(draws).all() or not np.ptp(draws):
            return np.nan, np.nan, False
        low, high = np.polyval(np.polyfit(prior, draws, 1), np.quantile(prior, [0.025, 0.975]))
        explained = np.corrcoef(prior, draws)[0, 1] ** 2
        return low, high, bool(explained > 0.2 and abs(high - low) > abs(answer[0]) / 10)

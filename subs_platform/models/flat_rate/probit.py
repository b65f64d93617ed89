"""A weighted probit by Newton's method, whose first regressor may bend with further parameters."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from subs_platform.models.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Choices:
    """Equation 10 and section 5: the index is b (log_leisure - ln(price + costs @ δ)) + controls @ a."""

    subscribed: np.ndarray
    log_leisure: Floats
    price: Floats
    costs: Floats
    controls: Floats

    def index(self, theta: Floats) -> tuple[Floats, Floats]:
        """The index and its derivatives. `theta` is b, then δ, then a."""
        split = 1 + self.costs.shape[1]
        cost = self.price + self.costs @ theta[1:split]
        with np.errstate(invalid="ignore", divide="ignore"):
            value = self.log_leisure - np.log(cost)
        slopes = np.column_stack([value, -theta[0] * self.costs / cost[:, None], self.controls])
        return theta[0] * value + self.controls @ theta[split:], slopes


@dataclass(frozen=True, eq=False)
class Probit:
    theta: Floats
    converged: bool
    scores: Floats  # by row
    inverse_information: Floats

    def covariance(self, customer: Ints) -> Floats:
        """Clustered by customer, as tastes persist (the paper's partial likelihood)."""
        scores = np.add.reduceat(self.scores, np.flatnonzero(np.diff(customer, prepend=-1)))
        return self.inverse_information @ scores.T @ scores @ self.inverse_information


def fit_probit(choices: Choices, weights: Floats, start: Floats | None = None, slope: float | None = None) -> Probit:
    """With `slope`, b is held there. Columns that predict perfectly get large but finite coefficients."""
    sign, costs = 2.0 * choices.subscribed - 1, choices.costs.shape[1]
    theta = np.zeros(1 + costs + choices.controls.shape[1]) if start is None else start.copy()
    theta[0] = theta[0] if slope is None else slope
    free = np.ones(len(theta), bool)
    free[0], free[1 : 1 + costs] = slope is None, start is not None  # δ means nothing until b is away from 0

    def evaluate(trial: Floats) -> tuple[float, Floats, Floats, Floats]:
        index, slopes = choices.index(trial)
        log_chance = special.log_ndtr(sign * index)
        return float(weights @ log_chance), index, slopes, log_chance

    value, index, slopes, log_chance = evaluate(theta)
    converged, inverse = False, np.zeros((len(theta),) * 2)
    for _ in range(200):
        mills = sign * np.exp(-(index**2) / 2 - log_chance) / np.sqrt(2 * np.pi)
        gradient = (weights * mills) @ slopes
        rooted = slopes * np.sqrt(np.maximum(weights * mills * (mills + index), 0))[:, None]
        information = (rooted.T @ rooted)[np.ix_(free, free)]
        if not np.isfinite(information).all():
            break
        scale = np.outer(*[1 / np.sqrt(np.diag(information) + 1e-300)] * 2)
        inverse[np.ix_(free, free)] = np.linalg.pinv(information * scale, rtol=1e-12, hermitian=True) * scale
        step = inverse @ gradient
        if gradient @ step < (1e-5 if costs else 1e-11):
            if converged := bool(free[1:].all()):
                break
            free[1:] = True
            continue
        for _ in range(40):
            if (trial := evaluate(theta + step))[0] >= value - 1e-12 * abs(value):
                break
            step = step / 2
        else:
            break
        theta, (value, index, slopes, log_chance) = theta + step, trial
    return Probit(theta, converged, slopes * (weights * mills)[:, None], inverse)

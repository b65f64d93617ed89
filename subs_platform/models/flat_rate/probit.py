"""A weighted probit by Newton's method, whose first regressor may bend with further parameters."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from subs_platform.estimation.arrays import Floats, Ints
from subs_platform.estimation.uncertainty import robust_covariance
from subs_platform.models.flat_rate.choice_kernels import NORMAL, probit_terms
from subs_platform.models.flat_rate.controls import Controls, Rows

_CHUNK = 4096


@dataclass(frozen=True, eq=False)
class Choices:
    """Equation 10 and section 5: the index is b (log_leisure - ln(price + costs @ δ)) + controls @ a."""

    subscribed: np.ndarray
    log_leisure: Floats
    price: Floats
    costs: Floats
    controls: Controls
    memory: float = 0.0  # the weight of earlier months in `log_leisure` and `price`

    def slopes(self, theta: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """The index's derivatives by b and δ, a row for each. `theta` is b, then δ, then a."""
        costs = self.costs[rows].T
        cost = self.price[rows] + theta[1 : 1 + len(costs)] @ costs if len(costs) else self.price[rows]
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.vstack([self.log_leisure[rows] - np.log(cost), -theta[0] * costs / cost])


def cross_products(weights: Floats, *blocks: Floats) -> Floats:
    """X'WX for the blocks side by side, without a copy of them all."""
    total = np.zeros((sum(block.shape[1] for block in blocks),) * 2)
    for first in range(0, len(weights), _CHUNK):
        rows = slice(first, first + _CHUNK)
        rooted = np.hstack([block[rows] for block in blocks]) * np.sqrt(weights[rows, None])
        total += rooted.T @ rooted
    return total


def totals_by(group: Ints, weights: Floats, *blocks: Floats) -> Floats:
    summing = sparse.csr_array((weights, (group, np.arange(len(group)))))
    return np.hstack([summing @ block for block in blocks])


@dataclass(frozen=True, eq=False)
class Probit:
    """A row's score is its `residual` times its `regressors`."""

    choices: Choices
    theta: Floats
    converged: bool
    residual: Floats
    inverse_information: Floats
    log_likelihood: float

    def regressors(self) -> tuple[Floats, Floats]:
        return self.choices.slopes(self.theta).T, self.choices.controls.matrix()

    def covariance(self, customer: Ints) -> Floats:
        """Clustered by customer, as tastes persist (the paper's partial likelihood)."""
        scores = totals_by(customer, self.residual, *self.regressors())
        return robust_covariance(scores, self.inverse_information)


def fit_probit(choices: Choices, weights: Floats, start: Floats | None = None, slope: float | None = None) -> Probit:
    """With `slope`, b is held there. Columns that predict perfectly get large but finite coefficients."""
    costs = choices.costs.shape[1]
    theta = np.zeros(1 + costs + choices.controls.width) if start is None else start.copy()
    theta[0] = theta[0] if slope is None else slope
    free = np.ones(len(theta), bool)
    free[0], free[1 : 1 + costs] = slope is None, start is not None  # δ means nothing until b is away from 0

    rows = Rows(choices.controls, weights, leading=1 + costs)
    sign = 2.0 * choices.subscribed.take(rows.kept) - 1
    is_linear = np.repeat([True, False, True], [1, costs, choices.controls.width])
    rows.columns[: 1 + costs] = choices.slopes(theta, rows.kept)

    def evaluate(trial: Floats) -> tuple[float, Floats, Floats]:
        """It leaves the trial's slopes in `rows`."""
        residual, curvature = np.zeros((2, len(sign)))
        if costs:
            slopes = choices.slopes(trial)
            if not np.isfinite(slopes).all():  # rows without weight need a positive cost too
                return np.nan, residual, curvature + np.nan
            rows.columns[: 1 + costs] = slopes[:, rows.kept]
        value = probit_terms(rows @ (trial * is_linear), sign, rows.weights, NORMAL, residual, curvature)
        return value, residual, curvature

    value, residual, curvature = evaluate(theta)
    converged, inverse = False, np.zeros((len(theta),) * 2)
    for _ in range(200):
        gradient, information = rows.totals(residual), rows.cross_products(curvature)[np.ix_(free, free)]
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
        theta, (value, residual, curvature) = theta + step, trial
    by_row = np.zeros(len(weights))
    by_row[rows.kept] = residual
    return Probit(choices, theta, converged, by_row, inverse, value)

"""The three earlier models of the paper's Table 4, fitted by least squares with quarterly effects.

They follow the paper's short descriptions, as its appendix with the exact forms is not available.
Each takes [subscribers, adds, losses] by quarter since launch (NaN where unknown), and forecasts them.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

Path = Callable[[np.ndarray, int], np.ndarray]


def _least_squares(path: Path, starts: list[list[float]], history: np.ndarray, steps: int) -> np.ndarray:
    seen, unit = history.shape[1], np.nanmax(history[0])

    def residuals(theta: np.ndarray) -> np.ndarray:
        gaps = (path(theta, seen) - history)[np.isfinite(history)] / unit
        return np.append(np.nan_to_num(gaps, nan=1e3, posinf=1e3, neginf=-1e3), 1e-4 * theta)

    with np.errstate(all="ignore"):
        fits = [optimize.least_squares(residuals, [*start, *[0.0] * 6], max_nfev=60) for start in starts]
        return path(min(fits, key=lambda found: found.cost).x, seen + steps)[:, seen:]


def _seasons(theta: np.ndarray, quarters: int) -> np.ndarray:
    return np.exp(np.column_stack([theta[-6:].reshape(2, 3), np.zeros(2)]))[:, np.arange(quarters) % 4]


def _s_curve(theta: np.ndarray, quarters: int, history: np.ndarray) -> np.ndarray:
    time = np.arange(quarters + 1) / history.shape[1]
    return np.diff(np.nanmax(history[0]) * np.exp(theta[0]) * special.expit(theta[1] + theta[2] * time))


def _with_constant_churn(history: np.ndarray, steps: int, curve_is_net: bool) -> np.ndarray:
    def path(theta: np.ndarray, quarters: int) -> np.ndarray:
        joining, leaving = _seasons(theta, quarters)
        base, rows = 0.0, []
        for growth, churn in zip(
            _s_curve(theta, quarters, history) * joining, special.expit(theta[3]) * leaving, strict=True
        ):
            losses = churn * base
            adds = growth + losses * curve_is_net
            rows.append((base := base + adds - losses, adds, losses))
        return np.array(rows).T

    return _least_squares(path, [[0.5, -3, 6, -3], [1.5, -2, 2, -3]], history, steps)


def gls(history: np.ndarray, steps: int, population: np.ndarray) -> np.ndarray:
    """Gupta, Lehmann and Stuart (2004): customers ever acquired follow an S-curve, and churn is constant."""
    return _with_constant_churn(history, steps, curve_is_net=False)


def ssw(history: np.ndarray, steps: int, population: np.ndarray) -> np.ndarray:
    """Schulze, Skiera and Wiesel (2012): the base itself follows an S-curve, and churn is constant."""
    return _with_constant_churn(history, steps, curve_is_net=True)


def mfh(history: np.ndarray, steps: int, population: np.ndarray) -> np.ndarray:
    """McCarthy, Fader and Hardie (2017): Weibull waits with gamma rates, and leavers become prospects again."""

    def timing(theta: np.ndarray, season: np.ndarray) -> np.ndarray:
        scale, shape, mixing = np.exp(theta)
        age = np.maximum(np.arange(len(season)) - np.arange(len(season))[:, None] + 1, 0) / 40
        exposure = np.cumsum(np.diff(age**shape, prepend=0) * season, axis=1)
        return -np.diff((1 + scale * exposure / mixing) ** -mixing, prepend=1)

    def path(theta: np.ndarray, quarters: int) -> np.ndarray:
        joining, leaving = _seasons(theta, quarters)
        acquired, churned = special.expit(theta[6]) * timing(theta[:3], joining), timing(theta[3:6], leaving)
        prospects = np.diff(np.maximum.accumulate(population[:quarters]), prepend=0)
        adds, losses = np.zeros((2, quarters + 1))
        for quarter in range(quarters):
            adds[:quarters] += (prospects[quarter] + losses[quarter - 1]) * acquired[quarter]
            if quarter + 1 < quarters:
                losses[:quarters] += adds[quarter] * churned[quarter + 1]
        return np.array([np.cumsum(adds - losses), adds, losses])[:, :quarters]

    return _least_squares(path, [[-1, 0.5, 0, 0.7, 0, 1, 0], [0, 0, 1, 1, 0, 0, -1]], history, steps)

"""Standard errors from formulas: the delta method, and sandwiches clustered by customer."""

from collections.abc import Callable

import numpy as np
from scipy import special

from subs_platform.estimation.arrays import Floats, Ints
from subs_platform.estimation.optimise import jacobian

Z_95 = float(special.ndtri(0.975))


def normal_density(z: Floats) -> Floats:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def delta_method(function: Callable[[Floats], Floats], theta: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """A function of the estimate, and its standard errors."""
    value, slopes = jacobian(function, theta)
    return value, np.sqrt(np.sum(slopes @ covariance * slopes, axis=1))


def robust_covariance(scores: Floats, inverse_information: np.ndarray, clusters: Ints | None = None) -> Floats:
    """The sandwich, with no correction for small samples. Without `clusters`, each row of `scores` is one."""
    from statsmodels.stats import sandwich_covariance  # slow, so not at start-up

    if clusters is None:
        return sandwich_covariance.cov_white_simple((scores, inverse_information), use_correction=False)
    return sandwich_covariance.cov_cluster((scores, inverse_information), clusters, use_correction=False)


def clustered_ratio(numerators: np.ndarray, denominators: np.ndarray) -> tuple[float, float]:
    """The ratio of two totals and its standard error, from each cluster's part of them."""
    ratio = numerators.sum() / denominators.sum()
    return ratio, np.linalg.norm(numerators - ratio * denominators) / denominators.sum()

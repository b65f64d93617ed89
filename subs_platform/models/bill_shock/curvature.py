"""The likelihood's curvature at its peak: the bread of the sandwich, whose meat is the scores' outer product."""

import numpy as np

from subs_platform.estimation.arrays import Floats
from subs_platform.models.bill_shock.climbing import outer_product
from subs_platform.models.bill_shock.estimation import Estimate
from subs_platform.models.bill_shock.likelihood import OF_TYPES_ONLY, Likelihood

_MOST_DRAWS = 64  # it takes an evaluation for each pair of parameters
_STEP = 0.7  # standard errors
_RATIOS = (0.4, 2.0)  # the least and most curvature believed, over the outer product


def expected(found: Estimate) -> Floats:
    """If the model is right: the outer product, less the part that is the simulation's error."""
    root = np.linalg.cholesky(outer_product(found.peak.scores, found.space))
    noise = np.linalg.solve(root, found.peak.noise.T)
    return _bounded(np.eye(len(root)) - noise @ noise.T, root)


def measured(found: Estimate, seed: int) -> Floats:
    """By second differences, which hold for a wrong model too. Parameters at a limit keep the `expected` curvature."""
    space, full = found.space, found.likelihood
    outer, information = outer_product(found.peak.scores, space), expected(found)
    at, (low, high) = space.coordinates(found.parameters), space.limits()
    reach = 2 * _STEP * np.sqrt(np.diag(np.linalg.inv(outer)))
    inside = np.flatnonzero((at - reach > low) & (at + reach < high))
    likelihood = Likelihood(full.panel, full.proposal, min(full.normals.shape[-1], _MOST_DRAWS), seed, full.map)
    # Steps in the cheap parameters come first and stay apart, so that they can reuse the paths of the others.
    is_cheap = np.isin(space.free, list(OF_TYPES_ONLY))[inside]
    inside, cheap = np.append(inside[is_cheap], inside[~is_cheap]), int(is_cheap.sum())
    apart = np.equal.outer(*[np.arange(len(inside)) < cheap] * 2)
    root = np.linalg.cholesky(outer[np.ix_(inside, inside)] * apart)
    steps = np.zeros((len(inside), len(at)))
    steps[:, inside] = _STEP * np.tril(np.linalg.inv(root)) * apart  # along which the scores are about uncorrelated

    def value(move: Floats) -> float:
        return float(likelihood.by_customer(space.parameters(at + move)).sum())

    centre, ahead, bend = value(np.zeros(len(at))), np.zeros(len(steps)), np.zeros((len(steps),) * 2)
    for one, step in enumerate(steps):
        behind, ahead[one] = value(-step), value(step)
        bend[one, one] = 2 * centre - ahead[one] - behind
        for other in range(one):
            bend[one, other] = bend[other, one] = ahead[one] + ahead[other] - centre - value(step + steps[other])
    if not np.isfinite(bend).all():
        return information
    information[np.ix_(inside, inside)] = root @ bend @ root.T / _STEP**2
    root = np.linalg.cholesky(outer)
    return _bounded(np.linalg.solve(root, np.linalg.solve(root, information).T), root)


def _bounded(whitened: Floats, root: np.ndarray) -> Floats:
    ratios, axes = np.linalg.eigh(whitened)
    return root @ (axes * np.clip(ratios, *_RATIOS)) @ axes.T @ root.T

"""Maximise the simulated likelihood within limits, by BHHH steps on customers' scores."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from subs_platform.estimation.arrays import Floats
from subs_platform.models.bill_shock.likelihood import Likelihood, whole
from subs_platform.models.bill_shock.parameters import NAMES, Parameters, Space

_STEP = 1e-5
_REACH = 0.7  # the longest move of a coordinate in one step
_MEMORY = 6
_LAST_STEP = 0.5  # a step that promises and gains less moves no estimate by a standard error


@dataclass(frozen=True, eq=False)
class Peak:
    """`gain` is what the last step promised. `noise` is half the gap between the scores of the draws' two halves."""

    parameters: Parameters
    value: float
    gain: float
    scores: Floats
    noise: Floats


def _scores(likelihood: Likelihood, space: Space, at: Floats) -> tuple[float, Floats, Floats]:
    centre, (_, high) = likelihood.halves(space.parameters(at)), space.limits()
    scores, noise = np.zeros((2, len(centre), len(at)))
    for index in np.argsort([-NAMES.index(name) for name in space.free]):  # the cheap ones reuse the centre's paths
        step = _STEP if at[index] + _STEP < high[index] else -_STEP
        moved = likelihood.halves(space.parameters(at + step * np.eye(len(at))[index]))
        scores[:, index] = (whole(moved) - whole(centre)) / step
        noise[:, index] = (moved - centre) @ [0.5, -0.5] / step
    return (
        float(whole(centre).sum()),
        np.nan_to_num(scores, posinf=0, neginf=0),
        np.nan_to_num(noise, posinf=0, neginf=0),
    )


def outer_product(scores: Floats, space: Space) -> Floats:
    """With the information of knowing only each coordinate's limits."""
    low, high = space.limits()
    return scores.T @ scores + np.diag(4 / (high - low) ** 2)


def _move(information: Floats, gradient: Floats, low: Floats, high: Floats) -> tuple[Floats, float]:
    """The best step within limits on the quadratic model, and what it gains."""
    root = np.linalg.cholesky(information)
    move = optimize.lsq_linear(root.T, np.linalg.solve(root, gradient), (low - 1e-12, high + 1e-12), method="bvls").x
    return move, float(gradient @ move - move @ information @ move / 2)


def _corrected(information: Floats, pairs: list[tuple[Floats, Floats]]) -> Floats:
    """BFGS updates, as the scores' outer product is the curvature only where the model is right."""
    bfgs = optimize.BFGS(min_curvature=0.05, init_scale=(information + information.T) / 2)
    bfgs.initialize(len(information), "hess")
    for move, change in pairs[-_MEMORY:]:
        if change.any():  # SciPy warns of none
            bfgs.update(move, change)
    return information if bfgs.first_iteration else bfgs.get_matrix()


def climb(likelihood: Likelihood, space: Space, start: Parameters, tolerance: float, steps: int) -> Peak:
    """It stops when a step would gain less than `tolerance` in log-likelihood, which no change of units affects."""
    at, (low, high) = space.coordinates(start), space.limits()
    pairs: list[tuple[Floats, Floats]] = []
    last: tuple[Floats, Floats] | None = None
    for steps_left in range(steps, -1, -1):
        value, scores, noise = _scores(likelihood, space, at)
        gradient, information = scores.sum(0), outer_product(scores, space)
        if not len(at) or not np.isfinite(value):
            return Peak(space.parameters(at), value, np.inf if len(at) else 0.0, scores, noise)
        if last:
            pairs.append((at - last[0], last[1] - gradient))
        limits = np.maximum(low - at, -_REACH), np.minimum(high - at, _REACH)
        move, gain = _move(_corrected(information, pairs), gradient, *limits)
        peak = Peak(space.parameters(at), value, gain, scores, noise)
        if gain < tolerance or not steps_left:
            break
        found, best = _search(likelihood, space, at, move, value, gradient @ move)
        if best <= value and not pairs:
            break
        if gain / 2 < best - value and max(gain, best - value) < _LAST_STEP:  # new scores would be dear and alike
            return Peak(space.parameters(found), best, gain, scores, noise)
        last, at = (at, gradient), found
        if best <= value or best - value > 30:  # far from the peak, old proposals and curvature mislead
            pairs, last = [], None
        if best - value > 30:
            likelihood.adapt(space.parameters(at))
    return peak


def _search(
    likelihood: Likelihood, space: Space, at: Floats, move: Floats, value: float, slope: float
) -> tuple[Floats, float]:
    """The best point found along a move, which is `at` itself if none is better."""
    found, best, length = at, value, 1.0
    for _ in range(6):
        trial = np.clip(at + length * move, *space.limits())
        tried = float(likelihood.by_customer(space.parameters(trial)).sum())
        if tried > best:
            found, best = trial, tried
        elif best > value:
            break
        bend = 2 * (slope * length - (tried - value)) / length**2 if np.isfinite(tried) else np.inf
        wanted = np.clip(slope / bend if bend > 0 else np.inf, 0.2 * length, 2.5 * length)
        wanted = min(wanted, 2 * _REACH / np.abs(move).max())
        if best > value and 0.6 < wanted / length < 1.6:
            break
        length = wanted
    return found, best

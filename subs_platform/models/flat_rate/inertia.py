"""Switching costs: a choice depends on last month's, so a lasting price does more than one good month does.

Runs of like choices cannot show this, as lasting tastes make them too. A response to earlier months' leisure and
prices can (Chamberlain's test). So the probit takes a geometric lag of them, and its slope is the long-run one.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import optimize, special

from subs_platform.estimation.arrays import Floats
from subs_platform.models.flat_rate.leisure import Leisure
from subs_platform.models.flat_rate.probit import Choices
from subs_platform.models.flat_rate.subscription import Equation

MOST_MEMORY = 0.9
_STEP = 0.01


def short_run_persistence(equation: Equation) -> float:
    """The z of how much more alike choices are one month apart than three. Without that, there is no inertia."""
    months = equation.specification.sample.months
    surprise = (months.subscribed - special.ndtr(equation.index(equation.choices.price))) * months.is_choice
    has_both = (months.age > 3) & np.roll(months.is_choice, 1) & np.roll(months.is_choice, 3)
    excess = np.bincount(months.customer, surprise * (np.roll(surprise, 1) - np.roll(surprise, 3)) * has_both)
    return float(excess.sum() / (np.linalg.norm(excess) + 1e-300))


def with_memory(equation: Equation, leisure: Leisure) -> Equation:
    """The equation at the most likely memory, with what that estimate adds to the slope's variance."""
    spec, everyone = equation.specification, np.ones(equation.specification.sample.customers)
    choices = spec.by_memory(leisure)

    def at(memory: float) -> Equation:
        return spec.fit(choices(memory), everyone, equation.probit.theta)

    def loss(memory: float) -> float:
        return -at(memory).probit.log_likelihood

    found = optimize.minimize_scalar(loss, bounds=(0, MOST_MEMORY), method="bounded", options={"xatol": _STEP / 2})
    best = at(found.x)
    freed, _ = _freed(best, choices, everyone)
    return replace(best, memory_variance=max(float(freed.covariance[0, 0] - best.covariance[0, 0]), 0.0))


def with_memory_renewed(equation: Equation, leisure: Leisure, weights: Floats) -> Equation:
    """For a bootstrap draw: one Gauss-Newton step from the estimate's memory, and a refit there."""
    spec = equation.specification
    choices = spec.by_memory(leisure)
    freed, scale = _freed(equation, choices, weights)
    step = freed.probit.theta[-1] / scale / freed.slope if freed.slope > 0 else 0.0
    # The step is taken in 1 / (1 - memory), to which the long-run slope is about proportional.
    left = 1 - equation.choices.memory
    memory = 1 - 1 / np.clip(1 / left + step / left**2, 1, 1 / (1 - MOST_MEMORY))
    return spec.fit(choices(memory), weights, freed.probit.theta[:-1])


def _freed(equation: Equation, choices: Callable[[float], Choices], weights: Floats) -> tuple[Equation, float]:
    """The equation with the derivative of ln(L / P) by memory as its last control, and that column's scale."""
    spec, memory = equation.specification, equation.choices.memory
    now, more = choices(memory), choices(memory + _STEP)
    derivative = (more.log_leisure - now.log_leisure - np.log(more.price / now.price)) / _STEP
    scale = max(float(derivative[spec.rows].std()), 1e-12)
    wider = replace(now, controls=now.controls.widened(derivative / scale))
    return spec.fit(wider, weights, np.append(equation.probit.theta, 0)), scale


def first_year_share(memory: float) -> float:
    """The share of the long-run response that has come in the mean month of the first year."""
    return float(1 - np.mean(memory ** np.arange(1, 13)))

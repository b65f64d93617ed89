"""The likelihood of panel histories, and its adjoint. The last axis of every array is a block of draws.

A history is a list of factors: how the member entered, then each wait. `waits` has a row (process,
first month at risk, stop month, ended) for each distinct wait, sorted, so neighbours share their survival.
"""

import numpy as np

from subs_platform.estimation.arrays import Floats, Ints, kernel
from subs_platform.models.customer_base.flow_kernels import REPEAT_ADD


@kernel
def wait_chances(hazard: Floats, levels: Ints, ever_back: float, waits: Ints, chance: Floats) -> None:
    """Fill `chance` with the probability of each wait, by equation 1."""
    draws = hazard.shape[3]
    survival, month = np.ones(draws), 0
    for row in range(waits.shape[0]):
        process, first, stop, ended = waits[row]
        if row == 0 or process != waits[row - 1, 0] or first != waits[row - 1, 1]:
            survival[:], month = 1.0, first
        # Rows are taken out of the inner loops, or the compiler does not vectorise them.
        while month < stop:
            ends = hazard[process, levels[month], month - first]
            for k in range(draws):
                survival[k] *= 1 - ends[k]
            month += 1
        ever, own = ever_back if process == REPEAT_ADD else 1.0, chance[row]
        if ended:
            ends = hazard[process, levels[stop], stop - first]
            for k in range(draws):
                own[k] = ever * survival[k] * ends[k]
        else:
            for k in range(draws):
                own[k] = (1 - ever) + ever * survival[k]


@kernel
def wait_chances_adjoint(
    hazard: Floats, levels: Ints, ever_back: float, waits: Ints, chance: Floats, count: Floats, by_exposure: Floats
) -> float:
    """Add the derivative of Σ count × log chance to `by_exposure`. Returns that by `ever_back`."""
    draws = hazard.shape[3]
    at_risk, by_ever_back = np.zeros(draws), 0.0
    for row in range(waits.shape[0] - 1, -1, -1):
        process, first, stop, ended = waits[row]
        members = count[row]
        if ended:
            ends, slope = hazard[process, levels[stop], stop - first], by_exposure[process, levels[stop], stop - first]
            for k in range(draws):
                slope[k] += members[k] * (1 - ends[k]) / ends[k] if members[k] else 0.0
        if process == REPEAT_ADD:
            for k in range(draws):
                if members[k]:
                    may_return = 1.0 if ended else 1 - (1 - ever_back) / chance[row, k]
                    by_ever_back += members[k] * (may_return / ever_back - (1 - may_return) / (1 - ever_back))
                    at_risk[k] += members[k] * may_return
        else:
            for k in range(draws):
                at_risk[k] += members[k]
        shortest = row == 0 or process != waits[row - 1, 0] or first != waits[row - 1, 1]
        for month in range(first if shortest else waits[row - 1, 2], stop):
            slope = by_exposure[process, levels[month], month - first]
            for k in range(draws):
                slope[k] -= at_risk[k]
        if shortest:
            at_risk[:] = 0.0
    return by_ever_back


@kernel
def history_chances(chance: Floats, offsets: Ints, factors: Ints) -> Floats:
    """Each history's probability, summed over the draws (ℓ_y in Algorithm 1, before the logarithm)."""
    total, product = np.empty(offsets.size - 1), np.empty(chance.shape[1])
    for history in range(total.size):
        product[:] = 1.0
        for at in range(offsets[history], offsets[history + 1]):
            factor = chance[factors[at]]
            for k in range(product.size):
                product[k] *= factor[k]
        summed = 0.0
        for k in range(product.size):
            summed += product[k]
        total[history] = summed
    return total


@kernel
def posterior_counts(chance: Floats, offsets: Ints, factors: Ints, weight: Floats) -> Floats:
    """Expected members by factor and draw, where `weight` is a history's members over its probability."""
    count, product = np.zeros(chance.shape), np.empty(chance.shape[1])
    for history in range(weight.size):
        product[:] = weight[history]
        for at in range(offsets[history], offsets[history + 1]):
            factor = chance[factors[at]]
            for k in range(product.size):
                product[k] *= factor[k]
        for at in range(offsets[history], offsets[history + 1]):
            members = count[factors[at]]
            for k in range(product.size):
                members[k] += product[k]
    return count

"""The chance of holding each plan in each month along a path (equations 29 and 30, and section E).

A path does not depend on choices, so these are exact: nothing but tastes is simulated.
"""

import math

import numpy as np
from numpy.typing import NDArray

from subs_platform.estimation.arrays import Floats, Ints, kernel
from subs_platform.models.bill_shock.choice_kernels import odds
from subs_platform.models.bill_shock.compiling import inlined
from subs_platform.models.bill_shock.parameters import Parameters


@inlined
def _depart(
    mass: float, least: float, outside: float, rivals: Floats, best: Ints, weight: float, gone: Floats
) -> float:
    """Of `mass` who choose, those who stay with us. The others are added to `gone`, whose last place is for none."""
    none, stays = odds(weight * (least - outside)), 0.0
    if not len(rivals):
        gone[-1] += mass * none / (1 + none)
        return mass / (1 + none)
    for firm in range(len(rivals)):
        rival = odds(weight * (least - rivals[firm]))
        ours = mass / len(rivals) / (1 + none + rival)
        gone[best[firm]] += ours * rival
        gone[-1] += ours * none
        stays += ours
    return stays


@kernel
def holdings(
    cost: Floats,
    twin: Ints,
    is_familiar: NDArray[np.bool_],
    rival_cost: Floats,
    firm: Ints,
    outside_cost: Floats,
    p: Parameters,
    are_new: bool,
    are_woken: bool,
) -> tuple[Floats, Floats]:
    """The chances by slot, person and month, and of having left by the end, by person and rival's plan.

    Slot 0 is the plan held, at an infinite cost if it is withdrawn. While they hold it, a customer cannot take
    its `twin`, the version on sale. New customers start by choosing among our plans. Mistaken choices go only
    to familiar plans, or any plan that is added would earn its fee from them, however high. The woken all
    reconsider in the first month.
    """
    slots, people, months = cost.shape
    held, gone, firms = np.zeros(cost.shape), np.zeros((people, len(firm) + 1)), firm.max() + 1 if len(firm) else 0
    now, rivals, best = np.empty(slots), np.empty(firms), np.zeros(firms, np.int64)
    for i in range(people):
        now.fill(0.0)
        now[0], left = 1.0, gone[i]
        for t in range(months):
            is_joining = are_new and t == 0
            rivals.fill(np.inf)
            for plan in range(len(firm)):
                if rival_cost[plan, i, t] < rivals[firm[plan]]:
                    rivals[firm[plan]], best[firm[plan]] = rival_cost[plan, i, t], plan
            lasts, moved = 1.0 if is_joining else 1 - p.exit_rate, 0.0
            for slot in range(slots):
                left[-1] += (1 - lasts) * now[slot]
                now[slot] *= lasts
                if slot:
                    moved += p.consideration * now[slot]
                    now[slot] *= 1 - p.consideration
            keepers = now[0] * (1.0 if cost[0, i, t] == np.inf or (are_woken and t == 0) else p.consideration)
            now[0] -= keepers
            for mass, first, barred in ((keepers, int(cost[0, i, t] == np.inf), twin[i]), (moved, 1, -1)):
                if mass > 0:
                    choice, count = -1, 0
                    for slot in range(first, slots):
                        if slot != barred:
                            choice = slot if choice < 0 or cost[slot, i, t] < cost[choice, i, t] else choice
                            count += is_familiar[slot]
                    stays = mass
                    if not is_joining and outside_cost[i, t] < np.inf:
                        stays = _depart(
                            mass, cost[choice, i, t], outside_cost[i, t], rivals, best, p.logit_weight, left
                        )
                    mistaken = p.mistakes * stays if count else 0.0
                    now[choice] += stays - mistaken
                    for slot in range(first, slots):
                        if slot != barred and is_familiar[slot]:
                            now[slot] += mistaken / count
            for slot in range(slots):
                held[slot, i, t] = now[slot]
    return held, gone


@kernel
def best_plans(cost: Floats, blur: float) -> tuple[Floats, Floats]:
    """A firm's least cost, and each plan's chance of being taken. Near ties are shared, which smooths profit."""
    least, chance = np.empty(cost.shape[1:]), np.empty(cost.shape)
    for i in range(cost.shape[1]):
        for t in range(cost.shape[2]):
            low, total = np.inf, 0.0
            for plan in range(len(cost)):
                low = min(low, cost[plan, i, t])
            for plan in range(len(cost)):
                gap = (cost[plan, i, t] - low) / blur
                chance[plan, i, t] = 1.0 if gap == 0 else math.exp(-gap) if gap < 18 else 0.0
                total += chance[plan, i, t]
            least[i, t] = low
            for plan in range(len(cost)):
                chance[plan, i, t] /= total
    return least, chance


@kernel
def market_holdings(own: Floats, chance: Floats, other: Floats, firms: int, consideration: float) -> Floats:
    """The chance of holding each of one firm's plans, while all other firms have one menu (section E).

    `own` and `other` are the odds of a firm against the outside option. Everyone first weighs all firms, and
    later their own and one other. Those with no plan then weigh one firm.
    """
    held, rest = np.empty(chance.shape), firms - 1
    for i in range(own.shape[0]):
        total = 1 + own[i, 0] + rest * other[i, 0]
        ours, theirs = own[i, 0] / total, rest * other[i, 0] / total
        for plan in range(len(chance)):
            held[plan, i, 0] = ours * chance[plan, i, 0]
        for t in range(1, own.shape[1]):
            a, b, none = own[i, t], other[i, t], 1 - ours - theirs
            compare = (ours + theirs / rest) / (1 + a + b)
            to_ours = compare * a + none / firms * a / (1 + a)
            to_theirs = compare * b + theirs * (1 - 1 / rest) * 2 * b / (1 + 2 * b) + none * rest / firms * b / (1 + b)
            ours += consideration * (to_ours - ours)
            theirs += consideration * (to_theirs - theirs)
            for plan in range(len(chance)):
                held[plan, i, t] = (1 - consideration) * held[plan, i, t - 1] + consideration * to_ours * chance[
                    plan, i, t
                ]
    return held

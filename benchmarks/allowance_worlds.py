"""Simulated broadband markets and their true response to a menu. Only `Data` and `Plan` come from the product.

Subscribers behave as in Nevo, Turner and Williams (2015), solved here by quadrature on an endogenous grid.
"""

from dataclasses import dataclass, field

import numba
import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from subs_platform.estimation.metered import Data
from subs_platform.tariffs import Plan

DAYS, KEPT = 30, 0.995
PLANS = (
    Plan(plan_id="lite", fee=30, allowance=20, overage_price=4, speed=8),
    Plan(plan_id="standard", fee=45, allowance=50, overage_price=3, speed=14),
    Plan(plan_id="plus", fee=65, allowance=100, overage_price=3, speed=22),
    Plan(plan_id="max", fee=100, allowance=200, overage_price=2, speed=35),
    Plan(plan_id="legacy", fee=45, speed=6, is_on_sale=False),
)
RIVAL = Plan(provider="Cable", plan_id="cable", fee=60, allowance=90, overage_price=3, speed=16)
# The paper's Table 13: mu, sigma, kappa1, kappa2, beta and weight.
PAPER = np.array([
    (1, .85, 4.75, 9, .2375, .281), (1, .85, 4.75, .5, .2375, .150), (1, .85, 2.625, 13.25, .2375, .095),
    (1, .85, .5, 13.25, .7625, .063), (1.25, .85, 9, 6.875, .2375, .063), (1, .6, 2.625, .5, .325, .038),
    (1.25, .725, .5, 13.25, .675, .027), (1.25, .725, 2.625, 11.125, .325, .024), (.25, .85, 9, 13.25, .7625, .022),
    (1.25, .85, .5, 13.25, .4125, .019), (1, .85, 2.625, 11.125, .2375, .016), (-.25, .85, 2.625, .5, .675, .014),
    (-.25, .85, 2.625, 6.875, .7625, .014), (1.25, .35, .5, 4.75, .675, .013), (.25, .35, .5, .5, .4125, .012),
    (-.25, .725, 4.75, .5, .7625, .011), (1.25, .85, 2.625, 4.75, .325, .010), (.75, .475, 2.625, .5, .4125, .010),
    (-.25, .725, .5, 2.625, .675, .008), (.25, .475, .5, .5, .5, .007),
])  # fmt: skip
_CUTS = np.array([-np.inf, *np.linspace(-2.4, ndtri(KEPT), 32)])
_CHANCES = np.diff(ndtr(_CUTS)) / KEPT
_NODES = np.array([0, 1e-7, *np.linspace(0, 1, 91)[1:] ** 1.7])


@numba.njit(cache=True)
def _solve(appetites, beta, cost, price, left):
    """Shadow prices by days to go, then the usage and overage to come. Usage is appetite / (cost + shadow)^(1/beta)."""
    shadow = np.zeros((DAYS + 1, len(left)))
    shadow[:, 0] = price
    usage, overage = np.zeros(len(left)), np.zeros(len(left))
    for day in range(1, DAYS + 1):
        later, later_usage, later_overage = shadow[day - 1], usage, overage
        usage, overage, share = np.zeros(len(left)), np.zeros(len(left)), (cost + later) ** (-1 / beta)
        shadow[day] = 0.0
        for shock, appetite in enumerate(appetites):
            chance, cell, starts = _CHANCES[shock], 0, left + appetite * share
            for node, rest in enumerate(left):
                if rest <= starts[0]:
                    shadow[day, node] += chance * price
                    usage[node] += chance * (starts[0] + later_usage[0])
                    overage[node] += chance * (starts[0] - rest + later_overage[0])
                    continue
                while cell < len(left) - 2 and starts[cell + 1] < rest:
                    cell += 1
                high = (rest - starts[cell]) / (starts[cell + 1] - starts[cell])
                low = 1 - high
                used = appetite * (low * share[cell] + high * share[cell + 1])
                worth = low * later[cell] + high * later[cell + 1] if cell else (appetite / used) ** beta - cost
                shadow[day, node] += chance * worth
                usage[node] += chance * (used + low * later_usage[cell] + high * later_usage[cell + 1])
                overage[node] += chance * (low * later_overage[cell] + high * later_overage[cell + 1])
    return shadow, usage[-1], overage[-1]


class Subscriber:
    """A type on a plan, with its expected `value` before the fee, `usage` and `overage` in a cycle."""

    def __init__(self, tastes, plan):
        self.mu, self.sigma, kappa1, kappa2, self.beta = tastes
        self.plan, self.cost = plan, kappa1 + kappa2 / np.log(plan.speed)
        spread = self.sigma / self.beta
        appetites = np.exp(self.mu / self.beta + spread**2 / 2) * np.diff(ndtr(_CUTS - spread)) / KEPT / _CHANCES
        self.appetite = DAYS * appetites @ _CHANCES
        if np.isinf(plan.allowance):
            self.value, self.usage, self.overage = self._value_at(0), self.usage_at(0), 0.0
            return
        self.left = plan.allowance * _NODES
        self.shadow, self.usage, self.overage = _solve(appetites, self.beta, self.cost, plan.overage_price, self.left)
        self.value = self._value_at(plan.overage_price) + np.trapezoid(self.shadow[-1], self.left)

    def usage_at(self, price):
        return self.appetite * (self.cost + price) ** (-1 / self.beta)

    def _value_at(self, price):
        return self.usage_at(price) * (self.cost + price) * self.beta / (1 - self.beta)

    def cycles(self, count, rng, responds):
        """Daily usage."""
        appetites = np.exp((self.mu + self.sigma * ndtri(KEPT * rng.random((count, DAYS)))) / self.beta)
        if np.isinf(self.plan.allowance) or not responds:
            return appetites * self.cost ** (-1 / self.beta)
        return _spend(appetites, (self.cost + self.shadow) ** (-1 / self.beta), self.left)


@numba.njit(cache=True)
def _spend(appetites, shares, left):
    daily = np.empty(appetites.shape)
    for cycle in range(len(daily)):
        rest = left[-1]
        for day in range(DAYS):
            wanted = appetites[cycle, day] * shares[DAYS - day - 1]
            daily[cycle, day] = np.interp(rest, left + wanted, wanted)
            rest = max(rest - daily[cycle, day], 0.0)
    return daily


@dataclass
class Market:
    """`liking` is each subscriber's lasting taste for each of `plans` and then for none, in money."""

    types: np.ndarray
    plans: tuple
    responds: bool
    kind: np.ndarray = None
    liking: np.ndarray = None
    data: Data = None
    _solved: dict = field(default_factory=dict)

    def outcomes(self, plan):
        """By type: value, usage and overage."""
        if (key := (plan.allowance, plan.overage_price, plan.speed)) not in self._solved:
            users = (Subscriber(tastes, plan) for tastes in self.types)
            self._solved[key] = np.array([(each.value, each.usage, each.overage) for each in users])
        return self._solved[key]

    def choices(self, plans):
        net = [self.outcomes(plan)[self.kind, 0] - plan.fee for plan in plans]
        return (np.column_stack([*net, np.zeros(len(self.kind))]) + self.liking).argmax(axis=1)

    def truth(self, changes):
        """Usage and revenue per subscriber, with the terms in `changes` by plan."""
        plans = [plan.model_copy(update=changes.get(plan.plan_id, {})) for plan in self.plans]
        chosen, totals = self.choices(plans), np.zeros(2)
        for at, plan in enumerate(plans):
            _, usage, overage = self.outcomes(plan)[self.kind[chosen == at]].T
            totals += (not plan.provider) * np.array([usage.sum(), (plan.fee + plan.overage_price * overage).sum()])
        return pd.Series(totals / len(self.kind), ["usage", "revenue"])

    def elasticity(self, price):
        """Of total usage, at one price per unit and each subscriber's own speed."""
        pairs, counts = np.unique([self.kind, self.choices(self.plans)], axis=1, return_counts=True)
        users = [Subscriber(self.types[kind], self.plans[at]) for kind, at in pairs.T]
        low, high = (counts @ [each.usage_at(price * by) for each in users] for by in (0.999, 1.001))
        return np.log(high / low) / np.log(1.001 / 0.999)


def drawn_types(shape, rng, count):
    table = PAPER if shape == "paper" else rng.uniform([0.8, 0.35, 0.7, 1, 0.3, 1], [1.3, 0.85, 3, 10, 0.7, 3], (8, 6))
    rows = rng.choice(len(table), count, p=table[:, 5] / table[:, 5].sum())
    if shape == "sharp":
        return table[:, :5], rows
    moves = (0.12 if shape == "paper" else 0.2) * rng.normal(size=(count, 5)) * [1, 0.5, 1, 1, 0.5]
    types = np.column_stack([table[rows, 0] + moves[:, 0], table[rows, 1:5] * np.exp(moves[:, 1:])])
    types[:, 4] = np.minimum(types[:, 4], 0.95)
    return types, np.arange(count)


def market(shape, seed, subscribers=3000, *, variants=400, has_rival=False, choice_noise=0.0, responds=True):
    """One cycle of "paper", "smooth" or "sharp" types. The rival is not in the data. `choice_noise` is in money."""
    rng = np.random.default_rng([seed, 17])
    types, rows = drawn_types(shape, rng, variants)
    world = Market(types, PLANS + (RIVAL,) * has_rival, responds, rng.choice(rows, 20 * subscribers))
    world.liking = choice_noise * rng.gumbel(size=(len(world.kind), len(world.plans) + 1))
    world.liking[rng.random(len(world.kind)) >= 0.3 * (shape != "sharp"), 4] = -np.inf  # never had the legacy plan
    ours = np.flatnonzero(world.choices(world.plans) < len(PLANS))[:subscribers]
    world.kind, world.liking = world.kind[ours], world.liking[ours]
    held, daily = world.choices(world.plans), np.zeros((len(ours), 31))
    world.liking[held != 4, 4] = -np.inf  # whoever gave it up cannot return
    for (kind, at), own in pd.DataFrame({"kind": world.kind, "at": held}).groupby(["kind", "at"]).indices.items():
        daily[own, :DAYS] = Subscriber(types[kind], PLANS[at]).cycles(len(own), rng, responds)
    start = np.datetime64("2024-05-01") + rng.integers(28, size=len(ours))
    cycles = pd.DataFrame({"customer_id": np.arange(len(ours)), "cycle_start": start, "cycle_end": start + DAYS})
    cycles["plan_id"] = [PLANS[at].plan_id for at in held]
    world.data = Data(cycles, daily, {plan.plan_id: plan for plan in PLANS})
    return world

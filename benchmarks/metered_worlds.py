"""Whole broadband and mobile businesses, with sign-ups and returns, on this folder's own solvers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from benchmarks import allowance_worlds, quota_worlds
from benchmarks.allowance_worlds import Subscriber
from benchmarks.turnover import AS_OF, CYCLES, DAYS, Turnover, usage_table

_HOUSEHOLDS, _TYPES, _PLAN_TASTE = 15_000, 800, 2.0
_USERS, _LOGGED_CYCLES, _PATHS = 150, 6, 160
_PAINS = np.geomspace(0.08, 5, 10)


class Tariff(NamedTuple):
    plan_id: str
    fee: float
    allowance: float
    overage_price: float
    speed: float | None = None

    @classmethod
    def of(cls, plan):
        return cls(*(getattr(plan, name) for name in cls._fields))


def _plans_table(tariffs):
    return pd.DataFrame(tariffs).dropna(axis=1).assign(cycle=str(DAYS))


@dataclass(frozen=True)
class Broadband:
    """Subscribers choose again as soon as fees change. Others do when they next enter the market."""

    seed: int
    turnover: Turnover
    types: np.ndarray
    kind: np.ndarray  # by person, the row of `types`
    tariffs: tuple[Tariff, ...]  # ours, and then any rival's, at a price level of 1
    worth: np.ndarray  # by person and tariff, before the fee and beyond having none
    overage: np.ndarray  # the same, in money
    price_level: float = 1.0

    as_of = AS_OF
    ours = 4

    @property
    def fees(self):
        return {each.plan_id: round(self.price_level * each.fee, 2) for each in self.tariffs[: self.ours]}

    def _choices(self, fees):
        """By person, the tariff taken and what it pays us. One past the last tariff is none."""
        fees = self.fees | fees
        prices = np.array([fees.get(each.plan_id, self.price_level * each.fee) for each in self.tariffs])
        chosen = np.pad(self.worth - prices, [(0, 0), (0, 1)]).argmax(axis=1)
        bills = (prices + self.overage)[np.arange(len(chosen)), chosen.clip(max=self.ours - 1)]
        return chosen, bills * (chosen < self.ours)

    def long_run(self, fees):
        unbroken, later = self.turnover.cycles_ahead()
        return float(self._choices(fees)[1] @ (unbroken * (self._choices({})[0] < self.ours) + later))

    @property
    def tables(self):
        rng, held = np.random.default_rng([self.seed, 20]), self._choices({})[0]
        who = np.flatnonzero((held < self.ours) & self.turnover.is_in_market[:, -1])
        daily = np.zeros((len(who), DAYS))
        groups = pd.DataFrame({"kind": self.kind[who], "held": held[who]}).groupby(["kind", "held"])
        for (kind, at), rows in groups.indices.items():
            daily[rows] = Subscriber(self.types[kind], self.tariffs[at]).cycles(len(rows), rng, True)
        return {
            "billing": self.turnover.billing(np.array([*self.fees, ""])[held.clip(max=self.ours)]),
            "plans": _plans_table(self.tariffs[: self.ours]).assign(fee=list(self.fees.values())),
            "usage": usage_table(who, np.full(len(who), CYCLES - 1), daily),
        }


def broadband(seed, has_rival):
    """The rival is not in the data."""
    rng = np.random.default_rng([seed, 19])
    types = allowance_worlds.drawn_types(rng.choice(["paper", "smooth"]), rng, _TYPES)[0]
    plans = (*allowance_worlds.PLANS[: Broadband.ours], *[allowance_worlds.RIVAL] * has_rival)
    tariffs, kind = tuple(map(Tariff.of, plans)), rng.integers(_TYPES, size=_HOUSEHOLDS)
    solved = [[Subscriber(tastes, tariff) for tariff in tariffs] for tastes in types]
    value = np.array([[each.value for each in row] for row in solved])
    overage = np.array([[each.overage * each.plan.overage_price for each in row] for row in solved])
    liking = _PLAN_TASTE * rng.gumbel(size=(_HOUSEHOLDS, len(tariffs) + 1))
    worth = value[kind] + liking[:, 1:] - liking[:, :1]
    return Broadband(seed, Turnover.drawn(_HOUSEHOLDS, rng), types, kind, tariffs, worth, overage[kind])


@dataclass(frozen=True)
class Carrier:
    """Three people share each row of `users`. Nobody changes plan."""

    seed: int
    turnover: Turnover
    users: pd.DataFrame  # at a pain of 1
    excess: CubicSpline  # by user, a cycle's usage beyond the quota, over the log of pain
    signup_elasticity: float  # to the bill at unchanged usage
    pain: float = 1.0  # the median of ηp over σ, today

    as_of = AS_OF

    @property
    def fees(self):
        """The prices that may change are those of overage."""
        return {name: plan.overage_price for name, plan in quota_worlds.PLANS.items()}

    def long_run(self, prices):
        plan_ids = self.users["plan_id"]
        fee = plan_ids.map({name: plan.fee for name, plan in quota_worlds.PLANS.items()}).to_numpy()
        old, new = (plan_ids.map(each).to_numpy() for each in (self.fees, self.fees | prices))
        before, after = (self.excess(np.log(self.pain * price / old)).diagonal().clip(0) for price in (old, new))
        joining = ((fee + new * before) / (fee + old * before)) ** self.signup_elasticity
        unbroken, later = (each.reshape(-1, _USERS).sum(axis=0) for each in self.turnover.cycles_ahead())
        return float((fee + new * after) @ (unbroken + later * joining))

    @property
    def tables(self):
        rng, users = np.random.default_rng([self.seed, 22]), self.users.assign(eta=self.pain * self.users["eta"])
        people = users.iloc[np.arange(len(self.turnover.is_in_market)) % _USERS]
        is_logged = self.turnover.is_in_market & (np.arange(CYCLES) >= CYCLES - _LOGGED_CYCLES)
        daily = [
            quota_worlds.months(user, _tariff(user), rng.normal(size=(cycles, DAYS)))[0]
            for user, cycles in zip(people.itertuples(), is_logged.sum(axis=1), strict=True)
            if cycles
        ]
        return {
            "billing": self.turnover.billing(people["plan_id"].to_numpy()),
            "plans": _plans_table(map(Tariff.of, quota_worlds.PLANS.values())),
            "usage": usage_table(*np.nonzero(is_logged), np.concatenate(daily)),
        }


def _tariff(user):
    return Tariff.of(quota_worlds.PLANS[user.plan_id])


def carrier(seed, is_broken):
    """In a broken one, users differ in skew, and a dearer bill puts off sign-ups."""
    rng = np.random.default_rng([seed, 21])
    skew = (0.2, 0.7) if is_broken else (rng.uniform(0.2, 0.7),) * 2
    users = quota_worlds.carrier(seed, _USERS, skew=skew, pain=1.0, cycles=1).users
    excess = []
    for user in users.itertuples():
        tariff, scores = _tariff(user), rng.normal(size=(_PATHS // 2, DAYS))
        played = (
            quota_worlds.months(user._replace(eta=pain * user.eta), tariff, np.vstack([scores, -scores]))
            for pain in _PAINS
        )
        excess.append([(bills.mean() - tariff.fee) / tariff.overage_price for _, bills in played])
    curves = CubicSpline(np.log(_PAINS), np.transpose(excess))
    return Carrier(seed, Turnover.drawn(3 * _USERS, rng), users, curves, -0.5 * is_broken)

"""Simulated flat-rate services that meet or break one assumption each. No code is the product's.

The truth is what a lasting change of fee does to today's subscribers in the year from their next renewal, in the mean
of many futures.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

AHEAD, FUTURES, REGIONS, FEE = 12, 20, 30, 20.0
PLUS_FEE, LONG_DISCOUNT = 32.0, 0.15


@dataclass(frozen=True)
class Case:
    customers: int = 1500
    months: int = 18
    rain_effect: float = 1.2  # the share that a wet day adds to leisure
    spread: float = 0.7  # of log tastes
    permanent: float = 0.4  # the share of their variance that never changes
    drift: float = 0.0  # the correlation of the rest from month to month
    has_heavy_tails: bool = False
    switching_cost: float = 0.0  # the log worth of doing as last month
    has_three_offers: bool = False  # a dearer plan for teams, and the first plan in euros
    prices_follow_demand: bool = False  # they also follow a cost, which is in the shifters
    joining_premium: float = 0.0  # half are offered this much more, and join only if it is worth it
    long_cycle: int = 1  # the months for which four in ten pay at a time, at a discount. A few more go over to that
    foresight: int = 1  # the months whose tastes a renewal takes in
    habit: float = 0.0  # the share of those renewals that go through unexamined
    has_plus: bool = False  # a dearer plan, worth more by a share that differs between people
    review: float = 0.0  # the monthly chance of weighing both plans, which the flexible have
    flexible: float = 1.0  # their share
    need: float = 0.0  # the monthly chance of needing the other plan, whatever it costs


@dataclass
class Service:
    case: Case
    tables: dict[str, pd.DataFrame]  # choices, usage, shifters and customers
    plan: np.ndarray
    price: np.ndarray  # today's, by customer
    pays: np.ndarray  # today
    log_worth: np.ndarray  # by month ahead, future and customer

    def revenue_change(self, plan: str, fee: float) -> float:
        """As a share, among the plan's subscribers today. Its price in euros moves in proportion."""
        today = {"solo": FEE, "team": 2.5 * FEE}[plan]
        new = self.price * fee / today if self.case.has_three_offers else np.full(len(self.price), fee)
        revenues = []
        for price in (self.price, new):
            pays = _choices(self.case, self.log_worth - np.log(price), self.pays)
            revenues.append((pays * price)[..., self.pays & (self.plan == plan)].sum())
        return revenues[1] / revenues[0] - 1


@dataclass
class CycleService(Service):
    """Its tables also have long_cycles."""

    is_long: np.ndarray  # today
    renewal_worth: np.ndarray  # its log, by renewal ahead, future and customer

    def revenue_change(self, plan: str, fee: float, only_long: bool = False) -> float:
        revenues = []
        for price in (FEE, fee):
            discounted = price * (1 - LONG_DISCOUNT)
            long = discounted * (self.renewal_worth > np.log(discounted)).mean(axis=(0, 1))
            monthly = price * (self.log_worth > np.log(price)).mean(axis=(0, 1)) * (not only_long)
            revenues.append(np.where(self.is_long, long, monthly)[self.pays].sum())
        return revenues[1] / revenues[0] - 1


@dataclass
class TierService(Service):
    extra: np.ndarray  # what plus is worth over solo, as a factor
    events: np.ndarray  # by month ahead: who reviews and whose needs change, by future and customer

    def revenue_change(self, plan: str, fee: float) -> float:
        """As a share, among all of today's subscribers."""
        revenues, today = [], {"solo": FEE, "plus": PLUS_FEE}
        for fees in (today, today | {plan: fee}):
            prices = np.array(list(fees.values()))
            is_plus, pays = _tiers(self.log_worth, self.extra, prices, self.plan == "plus", self.events)
            revenues.append((pays * prices[1 * is_plus])[..., self.pays].sum())
        return revenues[1] / revenues[0] - 1

    def subscriber_change(self, plus_fee: float) -> float:
        before, after = (
            _tiers(self.log_worth, self.extra, np.array([FEE, fee]), self.plan == "plus", self.events)[1]
            for fee in (PLUS_FEE, plus_fee)
        )
        return after[..., self.pays].sum() / before[..., self.pays].sum() - 1


def _tiers(
    log_worth: np.ndarray, extra: np.ndarray, prices: np.ndarray, is_plus: np.ndarray, events: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """By month: who has plus in mind, and who pays."""
    found = []
    for worth, (reviews, needs) in zip(np.exp(log_worth), events, strict=True):
        solo, plus = worth - prices[0], worth * extra - prices[1]
        is_plus = np.where(reviews & (np.maximum(solo, plus) > 0), plus > solo, is_plus ^ needs)
        found.append((is_plus, np.where(is_plus, plus, solo) > 0))
    return tuple(np.swapaxes(found, 0, 1))


def _renewal_worth(case: Case, tastes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The log worth of a month of the cycle that begins with these `tastes`. Its weather is not foreseen."""
    worth = np.log(FEE * np.exp(tastes[: case.foresight]).mean(axis=0)) + 0.3
    return np.where(rng.random(worth.shape) < case.habit, np.inf, worth)


def _long_cycles(
    case: Case, tastes: np.ndarray, pays: np.ndarray, starts: pd.DatetimeIndex, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """By month, who is on the long cycle and who then pays, and those cycles. Lapsed ones reconsider once a cycle."""
    length, (past, count) = case.long_cycle, pays.shape
    is_worth_it = np.array([_renewal_worth(case, tastes[month:], rng) for month in range(past)])
    is_worth_it = is_worth_it > np.log(FEE * (1 - LONG_DISCOUNT))
    is_direct = rng.random(count) < 0.4
    begins = np.where(is_direct, rng.integers(length, size=count), rng.geometric(0.01, count))
    age, first = np.arange(past)[:, None] - begins, (begins.clip(max=past - 1), np.arange(count))
    takes = is_worth_it[first] & (is_direct | pays[first])
    is_long = is_direct | (takes & (age >= 0))
    paid = takes & (age >= 0) & np.take_along_axis(is_worth_it, (np.arange(past)[:, None] - age % length).clip(0), 0)
    month, who = np.nonzero(paid & (age % length == 0))
    cycles = {"customer_id": who, "start_date": starts[month], "end_date": starts[month] + pd.DateOffset(months=length)}
    cycles |= {"plan_id": "solo", "list_price": FEE * length * (1 - LONG_DISCOUNT)}
    cycles["renewed"] = np.where(month + length < past, paid[(month + length).clip(max=past - 1), who], np.nan)
    return is_long, paid, pd.DataFrame(cycles)


def _choices(case: Case, surplus: np.ndarray, before: np.ndarray) -> np.ndarray:
    return np.array([before := month + case.switching_cost * (before - 0.5) > 0 for month in surplus])


def _tastes(case: Case, rng: np.random.Generator) -> np.ndarray:
    """The past, and then one future after another. Each future starts from the last month of the past."""
    shape = case.months + AHEAD * FUTURES, case.customers
    passing = rng.standard_t(4, shape) / np.sqrt(2) if case.has_heavy_tails else rng.normal(size=shape)
    for month in range(1, len(passing)):
        starts_a_future = month >= case.months and (month - case.months) % AHEAD == 0
        before = passing[case.months - 1 if starts_a_future else month - 1]
        passing[month] = case.drift * before + np.sqrt(1 - case.drift**2) * passing[month]
    return case.spread * (np.sqrt(case.permanent) * rng.normal(size=shape[1]) + np.sqrt(1 - case.permanent) * passing)


def service(case: Case, seed: int) -> Service:
    rng, past, people = np.random.default_rng(seed), case.months, np.arange(case.customers)
    starts = pd.date_range("2022-01-01", periods=past + 1, freq="MS")
    days = pd.date_range(starts[0], starts[-1], inclusive="left")
    month_of, region = starts.searchsorted(days, "right") - 1, people % REGIONS
    rain = rng.random((len(days), REGIONS)) < rng.beta(1, 1.5, (past, REGIONS))[month_of]
    leisure = 1 + case.rain_effect * rain
    monthly = np.add.reduceat(leisure, days.searchsorted(starts[:-1]))
    monthly = np.vstack([monthly, rng.choice(monthly.ravel(), (AHEAD * FUTURES, REGIONS))])

    offer = rng.choice(3, len(people), p=[0.5, 0.3, 0.2]) if case.has_three_offers else 0 * people
    usual = FEE * np.array([1, 2.5, 0.8])[offer]
    seats = np.where(offer == 1, rng.integers(2, 9, len(people)), 1)
    log_worth = np.log(usual * monthly[:, region] / monthly.mean()) + np.array([0.3, 0.5, 0.1])[offer]
    log_worth += (tastes := _tastes(case, rng)) + 0.1 * np.log(seats)
    price = np.tile(usual * (1 + case.joining_premium * (rng.random(len(people)) < 0.5)), (past, 1))
    cost, boom = rng.normal(size=(2, past))
    if case.prices_follow_demand:
        log_worth[: past - 1] += 0.15 * boom[: past - 1, None]
        price[:-1] *= np.exp(0.15 * cost + 0.1 * boom)[: past - 1, None]
        cost[past - 1] = 0
    has_joined = (log_worth[0] > np.log(price[0])) | (case.joining_premium == 0)
    later = _choices(case, log_worth[1:past] - np.log(price[1:]), has_joined)
    pays = np.vstack([has_joined, later]) & has_joined

    plan, is_monthly = np.tile(np.where(offer == 1, "team", "solo"), (past, 1)), np.tile(has_joined, (past, 1))
    if case.has_plus:
        is_plus = rng.random(len(people)) < 0.4
        extra = np.where(case.need > 0, PLUS_FEE / FEE, 1 + rng.lognormal(np.log(0.4), 0.3, len(people)))
        chances = np.array([case.review * (rng.random(len(people)) < case.flexible), case.need + 0 * people])
        events = rng.random((len(log_worth), *chances.shape)) < chances
        events[0, 0] = chances[0] > 0
        is_plus, pays = _tiers(log_worth[:past], extra, np.array([FEE, PLUS_FEE]), is_plus, events[:past])
        pays[0] = True
        last_paid = np.maximum.accumulate(np.arange(past)[:, None] * pays)
        plan = np.where(np.take_along_axis(is_plus, last_paid, 0), "plus", "solo")
        price = np.where(plan == "plus", PLUS_FEE, FEE)
    if case.long_cycle > 1:
        is_long, paid, long_cycles = _long_cycles(case, tastes, pays, starts, rng)
        pays, is_monthly = np.where(is_long, paid, pays), ~is_long

    month, who = np.nonzero(is_monthly)
    choices = {"customer_id": who, "start_date": starts[month], "end_date": starts[month + 1]}
    choices |= {"subscribed": pays[month, who], "list_price": price[month, who], "seats": seats[who]}
    choices |= {"plan_id": plan[month, who], "currency": np.where(offer == 2, "EUR", "USD")[who]}
    day, user = np.nonzero(pays[month_of] & (rng.random((len(days), len(people))) < 0.2))
    hours = (seats * rng.lognormal(0, 0.4, len(people)))[user] * leisure[day, region[user]]
    shifters = {"date": days.repeat(REGIONS), "region": np.tile(np.arange(REGIONS), len(days))}
    shifters |= {"rain": 1.0 * rain.ravel()}
    if case.prices_follow_demand:
        shifters["cost"] = cost[month_of].repeat(REGIONS)
    tables = {
        "choices": pd.DataFrame(choices),
        "usage": pd.DataFrame(
            {"customer_id": user, "date": days[day], "quantity": hours * rng.gamma(4, 0.25, len(day))}
        ),
        "shifters": pd.DataFrame(shifters),
        "customers": pd.DataFrame({"customer_id": people, "region": region}),
    }

    def ahead(values: np.ndarray) -> np.ndarray:
        return np.moveaxis(values[past:].reshape(FUTURES, AHEAD, *values.shape[1:]), 0, -2)

    known = case, tables, plan[-1], price[-1], pays[-1], ahead(log_worth)
    if case.long_cycle > 1:
        tables["long_cycles"] = long_cycles
        renewals = [_renewal_worth(case, ahead(tastes)[month:], rng) for month in range(0, AHEAD, case.long_cycle)]
        return CycleService(*known, is_long[-1], np.array(renewals))
    return TierService(*known, extra, ahead(events)) if case.has_plus else Service(*known)

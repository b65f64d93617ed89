"""The tables as sorted arrays. Days count from `origin`, and customers are numbered in the order of their ids."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from subs_platform.errors import InputError
from subs_platform.estimation.arrays import Floats, Ints
from subs_platform.estimation.result import CannotFit, Status
from subs_platform.models.flat_rate import kernels
from subs_platform.models.flat_rate.choice_kernels import fill_lags
from subs_platform.models.flat_rate.covariates import Shifters, days_since, read_shifters, read_traits
from subs_platform.models.flat_rate.data import Data, Options
from subs_platform.models.flat_rate.offers import Offers, read_offers

_FEWEST_KNOWN_DAYS = 0.75


@dataclass(frozen=True, eq=False)
class Months:
    """A row per customer and month in which they could subscribe."""

    customer: Ints
    start: Ints
    stop: Ints
    served_until: Ints
    calendar: Ints  # the calendar month in which it starts, since 1970
    subscribed: np.ndarray
    price: Floats  # scaled so that every offer costs today what the main one does
    tenure: Floats
    age: Floats  # months since the customer's first
    is_choice: np.ndarray
    is_discounted: np.ndarray
    shifter_sums: Floats

    def __len__(self) -> int:
        return len(self.customer)

    @cached_property
    def follows(self) -> np.ndarray:
        """Whether the row before is the same customer's."""
        return np.diff(self.customer, prepend=-1) == 0

    def remembered(self, values: Floats, memory: float) -> Floats:
        """A geometric lag that sums to one in the long run. It starts from nothing, as the first month is no choice."""
        if not memory:
            return values
        lagged = np.empty(len(self))
        fill_lags(np.ascontiguousarray(values, float), self.follows, float(memory), lagged)
        return lagged

    @cached_property
    def pairs_within_a_year(self) -> tuple[Ints, Ints]:
        """Rows of two choices by one customer. Every other distance is enough."""
        made = np.flatnonzero(self.is_choice)
        first, second = (
            np.concatenate([made[cut] for cut in cuts])
            for cuts in zip(*((slice(-n), slice(n, None)) for n in range(1, 13, 2)), strict=True)
        )
        same = self.customer[first] == self.customer[second]
        return first[same], second[same]

    @cached_property
    def pairing(self) -> sparse.csr_array:
        """Those pairs as a matrix of ones."""
        first, second = self.pairs_within_a_year
        return sparse.csr_array((np.ones(len(first)), (first, second)), (len(self), len(self)))


@dataclass(frozen=True, eq=False)
class UsageLog:
    """Days with usage in a paid month, sorted by customer and day. Quantities are in `unit`."""

    month: np.ndarray  # the row of `Months`
    customer: np.ndarray
    day: np.ndarray
    quantity: Floats
    unit: float
    is_seen: np.ndarray  # by shifter group and day: the log covers it, and the shifters are known


@dataclass(frozen=True, eq=False)
class Sample:
    ids: pd.Index
    origin: np.datetime64
    today: int
    months: Months
    log: UsageLog
    shifters: Shifters
    traits: pd.DataFrame
    segments: dict[str, np.ndarray]
    notes: list[str]
    offers: Offers
    seats: Floats  # by customer, on joining
    price_instruments: Floats  # by row of `Months` and instrument

    @property
    def customers(self) -> int:
        return len(self.ids)

    @cached_property
    def current(self) -> Ints:
        """The rows of today's subscribers."""
        months = self.months
        return np.flatnonzero(months.subscribed & (months.start <= self.today) & (self.today < months.served_until))

    @property
    def price(self) -> float:
        """Today's commonest list price of the main offer."""
        return float(self.offers.prices[0])


def prepare(data: Data, options: Options, fitted_means: Mapping[str, float] | None = None) -> Sample:
    """With the shifters' `fitted_means`, the sample is laid out for predicting from an earlier fit."""
    for name, needed in (
        ("choices", "customer_id start_date end_date subscribed list_price"),
        ("usage", "customer_id date quantity"),
    ):
        if missing := [column for column in needed.split() if column not in getattr(data, name)]:
            raise InputError(name, f"it has no column {missing[0]}", "Add it")
    if data.choices.empty or data.usage.empty:
        raise CannotFit(
            Status.SKIPPED, "There are no paid months with usage.", "Check that both tables write ids alike."
        )
    origin = np.datetime64(pd.to_datetime(data.choices["start_date"]).min(), "D")
    today = int(days_since(pd.Series([data.as_of or data.usage["date"].max()]), origin)[0])
    choices = data.choices[days_since(data.choices["start_date"], origin) <= today]
    if not (choices["list_price"] > 0).all() or choices.empty:
        raise CannotFit(Status.NOT_IDENTIFIED, "Some months have no list price.", "Give billing a price, or add plans.")
    choices = choices.sort_values(["customer_id", "start_date"])
    customer, ids = pd.factorize(choices["customer_id"], sort=True)
    people = pd.DataFrame({"customer_id": ids})
    if data.customers is not None:
        people = people.merge(data.customers.drop_duplicates("customer_id"), how="left", on="customer_id")

    notes: list[str] = []
    start, stop = (days_since(choices[name], origin) for name in ("start_date", "end_date"))
    days, instruments = max(int(stop.max()), today) + 32, options.price_instruments or ()
    table = None if data.shifters is None else data.shifters.drop(columns=list(instruments), errors="ignore")
    shifters = read_shifters(table, people, origin, days, options.shifters, notes, fitted_means or {})
    shifters.is_known[:, today + 1 :] = False
    sums, known = shifters.sums(customer, start, stop)
    subscribed = choices["subscribed"].to_numpy(bool)
    age = choices.groupby(customer).cumcount().to_numpy(float)
    paid_before = pd.Series(subscribed).groupby(customer).cumsum().to_numpy() - subscribed
    # Everyone subscribes in their first month by construction, so that is no choice.
    is_over = (age > 0) & (stop <= today + 1) & np.asarray(choices.get("is_choice", True), bool)
    if unknown := int(np.sum(is_over & (known < _FEWEST_KNOWN_DAYS))):
        notes.append(f"{unknown:,} customer-months lack shifters on over a quarter of their days, and are left out.")
    if 0 < unknown == is_over.sum():
        reason = "The shifters miss over a quarter of the days in every month."
        raise CannotFit(Status.NOT_IDENTIFIED, reason, "Give them for every day, also where they are monthly or zero.")
    served_until = np.minimum(days_since(choices.get("served_until", choices["end_date"]), origin), stop)
    offers = read_offers(choices, customer, subscribed & (start <= today) & (today < served_until), data.plan_id)
    price = choices["list_price"].to_numpy(float) * (offers.prices[0] / offers.prices)[offers.of_month]
    if "first_plan_price" in choices:  # the price of a plan that was moved to depends on that choice
        first = (
            choices["first_plan_price"].to_numpy(float)
            * (offers.prices[0] / offers.prices)[offers.of_customer[customer]]
        )
        price = np.where(first > 0, first, price)
    months = Months(
        customer.astype(np.int64),
        start,
        stop,
        served_until,
        (origin + start).astype("datetime64[M]").astype(np.int64),
        subscribed,
        price,
        np.asarray(choices.get("tenure", paid_before), float),
        age,
        is_over & (known >= _FEWEST_KNOWN_DAYS),
        subscribed & np.asarray(choices.get("is_discounted", False), bool),
        sums,
    )
    log = _usage_log(data.usage, ids, origin, today, months, shifters)
    return Sample(
        ids,
        origin,
        today,
        months,
        log,
        shifters,
        *read_traits(people, options.traits, notes, bool(fitted_means)),
        notes,
        offers,
        choices.reindex(columns=["seats"])["seats"].astype(float).fillna(1).clip(lower=1).to_numpy()[~months.follows],
        _instrument_means(data.shifters, instruments, people, origin, months, notes),
    )


def _instrument_means(
    table: pd.DataFrame | None,
    names: tuple[str, ...],
    people: pd.DataFrame,
    origin: np.datetime64,
    months: Months,
    notes: list[str],
) -> Floats:
    for name in names:
        if table is None or name not in table or table[name].dtype.kind not in "fiub" or table[name].isna().all():
            cause = f"shifters has no numeric column {name!r}"
            raise InputError("setting flat_rate.price_instruments", cause, "Correct it")
    if not names:
        return np.zeros((len(months), 0))
    daily = read_shifters(table, people, origin, int(months.stop.max()), names, notes, {})
    sums, _ = daily.sums(months.customer, months.start, months.stop)
    return sums[:, daily.outside] / (months.stop - months.start)[:, None]


def _usage_log(
    usage: pd.DataFrame, ids: pd.Index, origin: np.datetime64, today: int, months: Months, shifters: Shifters
) -> UsageLog:
    customer, day = (
        ids.get_indexer(usage["customer_id"]).astype(np.int32),
        days_since(usage["date"], origin).astype(np.int32),
    )
    quantity, days = usage["quantity"].to_numpy(float), shifters.is_known.shape[1]
    inside = (day >= 0) & (day <= today)
    is_seen = shifters.is_known & (np.bincount(day[inside], minlength=days) > 0)
    kept = inside & (customer >= 0) & (quantity > 0)
    customer, day, quantity = customer[kept], day[kept], quantity[kept]
    if np.any(np.diff(key := customer.astype(np.int64) * days + day) < 0):
        order = np.argsort(key)
        customer, day, quantity = customer[order], day[order], quantity[order]
    del key
    paid = np.flatnonzero(months.subscribed).astype(np.int32)
    month = kernels.owning_months(customer, day, months.customer[paid], months.start[paid], months.served_until[paid])
    kept = (month >= 0) & is_seen[shifters.group.astype(np.int32)[customer], day]
    if not kept.any():
        reason = "No usage falls in a paid month on a day with known shifters."
        raise CannotFit(Status.NOT_IDENTIFIED, reason, "Check that the tables cover the same days and write ids alike.")
    unit = float(np.mean(quantity[kept]))
    return UsageLog(paid[month[kept]], customer[kept], day[kept], quantity[kept] / unit, unit, is_seen)

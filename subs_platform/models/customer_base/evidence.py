"""Decide what the tables can tell, and set up the matching version of the model."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from subs_platform.errors import InputError
from subs_platform.models.arrays import Floats
from subs_platform.models.customer_base import disclosures, histories, market
from subs_platform.models.customer_base.data import Data, Options
from subs_platform.models.customer_base.disclosures import Observed
from subs_platform.models.customer_base.histories import NEVER, OPENING, Histories, Spells
from subs_platform.models.customer_base.market import Market
from subs_platform.models.customer_base.months import Periods, first_days, month_name, month_of, months_of
from subs_platform.models.customer_base.parameters import Layout
from subs_platform.models.result import CannotFit, Status

LONGEST_HISTORY = 360  # months; the recursions cost the square of this
LONGEST_HORIZON = 132
_FEWEST_PERIODS, _FEWEST_CUSTOMERS = 4, 30
_NOMINAL_MARKET = 100  # times the customers seen; the share ever acquired then estimates the market


@dataclass(frozen=True, eq=False)
class Evidence:
    """`source` names whose totals are modelled. Only disclosed totals enter the likelihood."""

    source: Literal["disclosures", "billing", "panel"]
    periods: Periods
    observed: Observed
    brief: Floats  # by measure and period: adds and losses that cancel out between two month ends
    panel: Histories | None
    market: Market
    layout: Layout
    market_is_estimated: bool
    notes: tuple[str, ...]

    @property
    def months(self) -> int:
        """Months from launch to the end of the data."""
        return max(self.periods.stop - self.periods.launch, self.panel.stop if self.panel else 0)

    @property
    def actual(self) -> Floats:
        return self.observed.actual + self.brief

    @property
    def splits_flows(self) -> bool:
        """Whether anything tells adds from losses."""
        return self.panel is not None or bool(self.observed.used[1:].any())

    @property
    def periods_seen(self) -> int:
        return int(self.observed.used.any(axis=0).sum())

    def ahead(self, horizon_months: int) -> Periods:
        return self.periods.extended(self.periods.launch + self.months - self.periods.stop + horizon_months)


@dataclass(frozen=True, eq=False)
class _Records:
    """Individual records, and the calendar months for which they are complete."""

    spells: Spells
    window: range
    is_card: bool

    @property
    def at_month_ends(self) -> Spells:
        return self.spells if self.is_card else self.spells.where(self.spells.lost > self.spells.added).bridged(1)

    def subscribers(self, stops: np.ndarray) -> Floats:
        return np.array([np.sum((self.spells.added < stop) & (self.spells.lost >= stop)) for stop in stops], float)


def gather(data: Data, options: Options) -> Evidence:
    notes: list[str] = []
    data = _known_by_then(data)
    figures = disclosures.by_stop_month(data.disclosures) if data.disclosures is not None else pd.DataFrame()
    books = _billing_records(data, notes) if data.spells is not None else None
    if books and (figures.empty or _books_match(books, figures)):
        if data.panel is not None:
            notes.append("Billing covers every customer, so the card panel adds nothing and is not used.")
        return _from_records(books, figures, data, options, notes)
    cards = _card_records(data, options, notes) if data.panel is not None else None
    if not figures.empty:
        if books:
            use = "it is not used" if cards else "it is taken as a random sample of customers"
            notes.append(f"Billing does not add up to the disclosed subscribers, so {use}.")
        return _from_disclosures(figures, cards or books, data, options, notes)
    if cards:
        return _from_records(cards, figures, data, options, notes)
    reason = "There are no paid subscriptions, disclosed customer figures or card charges to model."
    raise CannotFit(Status.SKIPPED, reason, "Add a billing, disclosures or panel table with such rows.")


def _known_by_then(data: Data) -> Data:
    dated = {"disclosures": "period_end", "panel": "date", "spells": "start_date"}
    given = {name: frame for name in dated if (frame := getattr(data, name)) is not None and len(frame)}
    as_of = data.as_of or max((pd.to_datetime(f[dated[n]]).max().date() for n, f in given.items()), default=date.min)
    kept = {}
    for name, column in (dated | {"prospects": "date", "covariates": "date"}).items():
        frame = getattr(data, name)
        if frame is not None:
            frame = frame[pd.to_datetime(frame[column]) <= pd.Timestamp(as_of)]
        kept[name] = frame if frame is not None and len(frame) else None
    return Data(**kept, as_of=as_of, history_start=data.history_start)


def _billing_records(data: Data, notes: list[str]) -> _Records:
    assert data.spells is not None and data.as_of is not None
    stop, opening_day = month_of(data.as_of + timedelta(days=1)), data.history_start
    first = month_of(opening_day) if opening_day else int(months_of(data.spells["start_date"]).min())
    if first < stop - LONGEST_HISTORY:
        first = stop - LONGEST_HISTORY
        opening_day = pd.Timestamp(first_days([first])[0]).date()
        notes.append(f"Billing before {month_name(first)} enters only as an opening balance.")
    if "cycle_months" in data.spells and (locked := np.mean(data.spells["cycle_months"] > 1.5)) > 0.1:
        notes.append(
            f"{locked:.0%} of subscriptions renew less often than monthly. The model spreads their losses over "
            "the months between renewals, so trust its totals over a year more than single months."
        )
    return _Records(histories.billing_spells(data.spells, opening_day), range(first, stop), is_card=False)


def _card_records(data: Data, options: Options, notes: list[str]) -> _Records:
    assert data.panel is not None
    days = pd.to_datetime(data.panel["date"])
    first, last = month_of(options.panel_start or days.min()), days.max()
    last_is_whole = last.day >= min(days.dt.day.max(), 28)
    spells = histories.card_spells(data.panel, options.panel_trial_amount, options.panel_trial_months)
    joined = spells.added[spells.is_first] - first
    joined = np.bincount(joined[joined >= 0], minlength=7)
    if joined[:2].sum() > 6 * np.median(joined[2:7]) + 20 and first > month_of(options.launch or date.min):
        first += 2
        notes.append(
            "The panel's first two months hold a crowd of members who were probably subscribers already. They are "
            "left out, but earlier customers who return later still look new, so first-time figures may be too high."
        )
    # A missing charge in the last whole month may be a skip, so that month only settles the one before.
    window = range(max(first, month_of(last) - LONGEST_HISTORY), month_of(last) - (not last_is_whole))
    return _Records(spells.first_acquired_from(window.start), window, is_card=True)


def _books_match(books: _Records, figures: pd.DataFrame) -> bool:
    totals = figures["subscribers"].dropna()
    totals = totals[(totals.index > books.window.start) & (totals.index <= books.window.stop) & (totals > 0)]
    return len(totals) > 0 and abs(np.median(books.subscribers(totals.index) / totals) - 1) < 0.1


def _from_records(records: _Records, figures: pd.DataFrame, data: Data, options: Options, notes: list[str]) -> Evidence:
    window, spells = records.window, records.at_month_ends
    launch = _launch_setting(options, window.start, records.is_card)
    launch = max(window.start if launch is None else launch, window.stop - LONGEST_HISTORY)
    window = range(max(window.start, launch), window.stop)
    length, stop = 1, window.stop
    if not figures.empty:
        length = options.period_months or disclosures.period_length(figures.index.to_numpy())
        stop -= (stop - int(figures.index[-1])) % length
    _require_periods(len(range(stop, window.start, -length)), length)
    customers = len(np.unique(spells.member[spells.added < window.stop]))
    if customers < _FEWEST_CUSTOMERS:
        reason = f"Only {customers} customers have paid, too few to tell how customers come and go."
        raise CannotFit(Status.NOT_IDENTIFIED, reason, f"It takes at least {_FEWEST_CUSTOMERS}.")
    if not np.any(spells.lost < min(window.stop, NEVER)):
        raise _nobody_left()

    periods, opening = Periods(launch, stop, length), float(np.sum(spells.added == OPENING))
    observed = disclosures.counted(spells.flows(launch, stop), periods, window.start - launch, opening)
    every_event = disclosures.counted(records.spells.flows(launch, stop), periods, window.start - launch, opening)
    if records.is_card:
        size = _panel_size(options, customers)
        prospects = None if size is None else pd.DataFrame({"date": [data.as_of], "population": [size]})
        data = replace(data, prospects=prospects)
    pools, estimated = _market(data, options, periods, customers, len(window), notes)
    pools = replace(
        pools,
        panel_pools=len(pools.sizes),
        counted_from=window.start - launch,
        opening=opening,
        return_lag=2 if records.is_card else 1,
    )
    panel = histories.group_histories(spells, launch, window, pools.return_lag, pools.reach)
    layout = _layout(options, pools, periods, estimated, opening=opening > 0)
    brief = np.nan_to_num(every_event.actual - observed.actual)
    source: Literal["panel", "billing"] = "panel" if records.is_card else "billing"
    return Evidence(source, periods, observed, brief, panel, pools, layout, estimated, tuple(notes))


def _from_disclosures(
    figures: pd.DataFrame, records: _Records | None, data: Data, options: Options, notes: list[str]
) -> Evidence:
    stop = int(figures.index[-1])
    length = options.period_months or disclosures.period_length(figures.index.to_numpy())
    if off_grid := int(np.sum((stop - figures.index) % length != 0)):
        notes.append(
            f"{off_grid} rows of disclosures fall between the ends of {length}-month periods and are not used."
        )
        figures = figures[(stop - figures.index) % length == 0]
    launch = _launch(figures, length, records, options, notes)
    if launch < stop - LONGEST_HISTORY:
        launch = stop - LONGEST_HISTORY
        figures = figures[figures.index > launch + LONGEST_HISTORY // 3]
        notes.append("The history is very long, so only the last 20 years are fitted, after 10 years of build-up.")
    periods = Periods(launch, stop, length)
    observed = disclosures.observe(figures, periods)
    _require_periods(int(observed.used.any(axis=0).sum()), length)
    known = np.isfinite(observed.actual[:3]).any(axis=1)
    if not (known[0] or known[1:].all()) or not np.nanmax(observed.actual) > 0:
        reason = "The disclosures give neither subscriber totals nor both adds and losses."
        raise CannotFit(Status.NOT_IDENTIFIED, reason, "Add the subscribers column.")
    if known[2] and np.nanmax(observed.actual[2]) == 0:
        raise _nobody_left()

    customers = float(np.nanmax(observed.actual[:2]))
    pools, estimated = _market(data, options, periods, customers, observed.used.any(axis=0).sum() * length, notes)
    panel = _sample(records, launch, pools, options, notes) if records else None
    is_card = bool(panel and records and records.is_card)
    pools = replace(pools, return_lag=1 if panel and not is_card else 2, panel_pools=1 if is_card else len(pools.sizes))
    layout = _layout(options, pools, periods, estimated, tied=panel is None, selection=is_card)
    if panel is None and not observed.used[1:].any():
        plain = {f"churn_{name}": 0.0 for name in ("spread", *layout.covariates)} | {"churn_shape": 1.0}
        layout = replace(layout, fixed=plain | dict(layout.fixed))
    brief = np.zeros(observed.actual.shape)
    return Evidence("disclosures", periods, observed, brief, panel, pools, layout, estimated, tuple(notes))


def _sample(records: _Records, launch: int, pools: Market, options: Options, notes: list[str]) -> Histories | None:
    window = range(max(records.window.start, launch), min(records.window.stop, launch + pools.months - LONGEST_HORIZON))
    spells = records.at_month_ends.first_acquired_from(window.start)
    payers = int(np.sum(spells.is_first & (spells.added < window.stop)))
    if payers < _FEWEST_CUSTOMERS or len(window) < _FEWEST_PERIODS:
        notes.append(f"The individual records are too few to use: {payers} new customers in {len(window)} months.")
        return None
    size = _panel_size(options, payers) if records.is_card else None
    if records.is_card and size is None:
        notes.append("The panel's size is unknown, so only its payers are used. Set customer_base.panel_size.")
    if size is not None and size > pools.sizes[0]:
        notes.append("The panel is larger than the population at launch, so its size is not used.")
        size = None
    return histories.group_histories(spells, launch, window, 2 if records.is_card else 1, size)


def _panel_size(options: Options, payers: int) -> int | None:
    if options.panel_size is not None and options.panel_size < payers:
        cause = f"{options.panel_size:,} is fewer than the {payers:,} members who paid"
        raise InputError("setting customer_base.panel_size", cause, "Count all members, also those who never paid")
    return options.panel_size


def _launch_setting(options: Options, first_customers: int, may_be_later: bool = False) -> int | None:
    if options.launch and month_of(options.launch) > first_customers and not may_be_later:
        cause = f"{options.launch} is after the first customers, in {month_name(first_customers)}"
        raise InputError("setting customer_base.launch", cause, "Give the first day of sales, or leave it out")
    return month_of(options.launch) if options.launch else None


def _launch(figures: pd.DataFrame, length: int, records: _Records | None, options: Options, notes: list[str]) -> int:
    active = figures[(figures[["subscribers", "adds", "losses"]] > 0).any(axis=1)]
    first_stop = int((active if len(active) else figures).index[0])
    if (launch := _launch_setting(options, first_stop - 1)) is not None:
        return launch
    # Step back for as long as early growth would have taken to build the first disclosed total.
    totals = active["subscribers"].dropna().iloc[:5]
    months = 0.0 if len(active) < len(figures) else 120.0
    if months and len(totals) > 1 and totals.iloc[-1] > totals.iloc[0]:
        growth = (totals.iloc[-1] - totals.iloc[0]) / (totals.index[-1] - totals.index[0])
        months = min(2 * totals.iloc[0] / growth, months)
    if len(active) and active["adds"].iloc[0] >= active["subscribers"].iloc[0]:
        months = 0.0
    launch = first_stop - max(round(months), length)
    if records and len(records.spells.added):
        launch = min(launch, max(int(records.spells.added.min()), records.window.start))
    notes.append(f"No launch date is set, so {month_name(launch)} is assumed. Set customer_base.launch.")
    return launch


def _market(
    data: Data, options: Options, periods: Periods, customers: float, months_seen: int, notes: list[str]
) -> tuple[Market, bool]:
    """The market for as far ahead as any forecast may reach, and whether its size is left to estimate."""
    launch = periods.launch
    seen = min(max(month_of(data.as_of or date.min) + 1, periods.stop), periods.stop + 60) - launch
    months = seen + LONGEST_HORIZON
    covariates = market.monthly_covariates(data.covariates, options.covariates, launch, months)
    if options.seasonal or (options.seasonal is None and months_seen >= 24 and periods.length <= 3):
        fiscal_stop = periods.stop if periods.length > 1 else 0
        covariates = np.column_stack([covariates, market.season_dummies(launch, months, fiscal_stop)])
    if data.prospects is not None:
        births, sizes = market.prospect_pools(data.prospects, launch, months)
        if sizes[births < seen].sum() >= customers:
            return Market(covariates, births, sizes), False
        notes.append("The prospects table holds fewer people than there are customers. Check its scale.")
    notes.append("With no usable count of prospects, the size of the market is estimated from the pace of sign-ups.")
    return Market(covariates, np.array([0]), np.array([_NOMINAL_MARKET * float(customers)])), True


def _layout(options: Options, pools: Market, periods: Periods, estimated: bool, **structure: bool) -> Layout:
    names = (*options.covariates, *market.SEASONS)[: pools.covariates.shape[1]]
    ever_prior = (float(special.logit(5 / _NOMINAL_MARKET)), 1.5) if estimated else (0.0, 2.0)
    months = periods.stop - periods.launch
    return Layout(names, history_months=months, ever_prior=ever_prior, fixed=options.fixed, **structure)


def _require_periods(count: int, length: int) -> None:
    if count < _FEWEST_PERIODS:
        reason = f"The history has {count} whole {length}-month period(s), too few to show a trend."
        raise CannotFit(Status.NOT_IDENTIFIED, reason, f"It takes at least {_FEWEST_PERIODS}; two years is better.")


def _nobody_left() -> CannotFit:
    reason = "No customer has ever left, so the data cannot tell how long customers stay."
    return CannotFit(Status.NOT_IDENTIFIED, reason, "Check that cancellations are included, or wait for some.")

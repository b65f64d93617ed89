"""A desk's customers laid out over the months ahead, and one scenario's way through them."""

import itertools
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from subs_platform.estimation.arrays import Floats
from subs_platform.pricing import courses, metering
from subs_platform.pricing.advisers import Paced
from subs_platform.pricing.book import Book, month_number
from subs_platform.pricing.courses import Course
from subs_platform.pricing.lives import Lives
from subs_platform.pricing.rollout import Asked, ListSteps, Reaction, Timing
from subs_platform.tariffs import Menu, Scenario, rebill
from subs_platform.tariffs.plans import DAYS_A_MONTH, cycle_months
from subs_platform.tariffs.scenarios import CURRENT

TODAY = Scenario(name=CURRENT)
YEAR = 12
_DAY = pd.Timedelta(days=1)
_MOST_EXPOSED = 5
_SETTLED = 48.0  # months of tenure, where billing gives none


@dataclass(frozen=True, eq=False)
class Turnover:
    """How the base changes at today's prices."""

    as_of: pd.Timestamp = field(default_factory=lambda: pd.Timestamp("1999-12-31"))
    entrants: pd.DataFrame | None = None  # the last year's sign-ups at today's fees. Default: people like the base
    lives: Lives = field(default_factory=Lives.none)


@dataclass(frozen=True, eq=False)
class Projection:
    menu: Menu
    base: pd.DataFrame
    turnover: Turnover
    months: int
    _books: dict[float, tuple[Book, Asked]] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def bills(self) -> pd.DataFrame:
        """The base's, at today's prices."""
        return rebill(self.base, self.menu, TODAY)

    @cached_property
    def entrants(self) -> pd.DataFrame:
        given = self.turnover.entrants
        return given if given is not None and given["members"].sum() > 0 else self.base.assign(due=1.0)

    @cached_property
    def origin(self) -> float:
        return float(np.floor(month_number(self.turnover.as_of + _DAY)))

    def when(self, day: pd.Timestamp) -> float:
        return float(month_number(day)) - self.origin

    def _rows(self, rows: pd.DataFrame, is_new: bool) -> pd.DataFrame:
        cycle = rows["cycle"] if "cycle" in rows else rows["terms"].map(lambda plan: plan.cycle)
        months = cycle.map({name: cycle_months(name) for name in cycle.unique()}).astype(float)
        fee = rows["plan_id"].map({name: plan.fee for name, plan in self.menu.items()}).astype(float)
        standing = rows.get("list_fee", fee) / fee
        first: Floats | float = 0.0
        tenure = _SETTLED
        if is_new:
            first, tenure = months + 0.5, months
        elif "renews_on" in rows:
            first = month_number(pd.DatetimeIndex(rows["renews_on"])) - self.origin
            tenure = (rows["renews_on"] - rows["signed_up"]).dt.days / DAYS_A_MONTH
        members = rows["members"] if "members" in rows else 1 / rows.groupby("customer_id")["plan_id"].transform("size")
        columns = {"family": rows["plan_id"], "segment": 0, "due": 1.0, "weight": 1.0}
        return pd.DataFrame(
            {name: rows.get(name, default) for name, default in columns.items()}
            | {"plan_id": rows["plan_id"], "cycle": cycle, "months": months, "first": first, "tenure": tenure}
            | {"standing": standing.where((standing > 0) & np.isfinite(standing), 1.0), "members": members}
        )

    def _as_today(self, book: Book) -> Asked:
        sums = {name: book.groups[name].to_numpy() for name in ("mrr", "overage", "usage")}
        return Asked.of(book, self.turnover.lives, sums, np.zeros(len(book.groups), bool), ListSteps(), Timing())

    def present(self, split: float | None = None) -> tuple[Book, Asked]:
        """With what they are asked today. Those who renew before and after a `split` of the month are kept apart."""
        split = round(self.when(self.turnover.as_of + _DAY) if split is None else split, 9) % 1
        if split not in self._books:
            book = Book.of(self._rows(self.base, False), self.bills, self.turnover.lives, self.months, split=split)
            self._books[split] = book, self._as_today(book)
        return self._books[split]

    @cached_property
    def new(self) -> tuple[Book, Asked]:
        bills = rebill(self.entrants, self.menu, TODAY)
        book = Book.of(self._rows(self.entrants, True), bills, self.turnover.lives, self.months, is_new=True)
        return book, self._as_today(book)

    @cached_property
    def today(self) -> Course:
        return Course.unresponsive(self.present()[1], self.new[1], 0.0)


@dataclass(frozen=True, eq=False)
class Case:
    """A scenario, with its ids and moves resolved."""

    projection: Projection
    scenario: Scenario

    @cached_property
    def met(self) -> Scenario:
        """As today's customers meet it, in the end."""
        return self.scenario.for_existing(self.projection.menu)

    @cached_property
    def offered(self) -> Scenario:
        """As sign-ups meet it."""
        return self.scenario.model_copy(update={"keep_existing": False})

    def faced(self, adviser: Paced) -> Scenario:
        """It has keep_existing where the adviser need not know how today's customers respond.

        That is so if none is reached, and a cut can be weighed as if none stayed longer for it.
        """
        is_harmless = (
            not adviser.sees_leaving and not (self.replayed["revenue"] > self.projection.bills["revenue"] + 1e-9).any()
        )
        is_spared = self.scenario.keep_existing and not self.met.plans
        return self.scenario.model_copy(update={"keep_existing": is_spared or (is_harmless and adviser.knows_signups)})

    @cached_property
    def replayed(self) -> pd.DataFrame:
        return rebill(self.projection.base, self.projection.menu, self.met)

    @cached_property
    def timing(self) -> Timing:
        scenario, projection = self.scenario, self.projection
        start = projection.when(pd.Timestamp(scenario.start or projection.turnover.as_of + _DAY))
        return Timing(start, start + (scenario.keep_for_months or 0), scenario.max_step)

    @cached_property
    def list_steps(self) -> ListSteps:
        today = self.projection.menu
        changes = {c.plan_id: c.terms for c in self.scenario.plans if not c.provider and c.plan_id in today}
        menu, seats = self.scenario.menu(today), np.mean(self.projection.base.get("seats", 1.0))
        fees = {
            name: (today[name].list_price(seats), menu[name].list_price(seats))
            for name, terms in changes.items()
            if {"fee", "base_fee"} & set(terms)
        }
        return ListSteps(
            {name: float(np.log(new / old)) for name, (old, new) in fees.items() if old and new},
            {
                name: (
                    today[name].overage_price / today[name].overage_unit,
                    terms["overage_price"] / today[name].overage_unit,
                )
                for name, terms in changes.items()
                if "overage_price" in terms
            },
            frozenset(name for name in changes if name in menu and menu[name].is_hybrid),
        )

    def _is_named(self, book: Book, scenario: Scenario) -> np.ndarray:
        """By group. A new plan, a rival's move or a promotion may draw anyone."""
        is_for_all = any(change.provider or change.plan_id not in self.projection.menu for change in scenario.plans)
        is_for_all |= scenario.alerts or scenario.has_promotion
        return book.groups["plan_id"].isin({change.plan_id for change in scenario.plans}).to_numpy() | is_for_all

    def _asked(self, book: Book, scenario: Scenario, rows: pd.DataFrame, bills: pd.DataFrame) -> Asked:
        is_named, lives = self._is_named(book, scenario), self.projection.turnover.lives
        slopes = book.sums(metering.slopes(rows, self.projection.menu, scenario, bills))
        return Asked.of(book, lives, book.sums(bills), is_named, self.list_steps, self.timing, slopes)

    @cached_property
    def present(self) -> tuple[Asked, Asked]:
        """What today's customers are asked under it, and without it."""
        book, today = self.projection.present(self.timing.start)
        return self._asked(book, self.met, self.projection.base, self.replayed), today

    @cached_property
    def entrants(self) -> tuple[Asked, Asked]:
        book, today = self.projection.new
        bills = rebill(self.projection.entrants, self.projection.menu, self.offered)
        return self._asked(book, self.offered, self.projection.entrants, bills), today

    @cached_property
    def offsets(self) -> dict[str, Floats]:
        """By part of a course."""
        return {"present": courses.offsetting(*self.present), "cohort": courses.offsetting(*self.entrants)}

    @cached_property
    def unresponsive(self) -> Course:
        (then, today), start = self.present, self.timing.start
        found = Course.unresponsive(then, self.entrants[0], start)
        # Another split of the month regroups customers a little, which is no part of the change.
        present = self.projection.today.present + (found.present - today.totals())
        return Course(present, found.returning, found.cohort, start, self._exposure())

    def _exposure(self) -> float:
        def share(book: Book) -> float:
            money = np.nan_to_num(book.groups["mrr"])
            return float(self._is_named(book, self.offered) @ money / (money.sum() or 1))

        new, present = share(self.projection.new[0]), share(self.projection.present()[0])
        return min(new / present, _MOST_EXPOSED) if present else 1.0

    @cached_property
    def concerned(self) -> Course:
        """The part of the course with no response that comes from those whom the change has reached."""
        present, cohort = (asked.totals(None, 1.0 * asked.is_reached) for asked in (self.present[0], self.entrants[0]))
        return Course(present, np.zeros_like(present), cohort, self.timing.start)

    def first_renewals(self) -> pd.Series:
        """By row of the base, the day on which its bill changes."""
        base, projection = self.projection.base, self.projection
        change = self.replayed["revenue"] - projection.bills["revenue"]
        found = pd.Series(pd.NaT, base.index, "datetime64[us]")
        if "renews_on" not in base:
            return found
        start = pd.Timestamp(self.scenario.start or projection.turnover.as_of + _DAY)
        for (cycle, is_rise), days in base["renews_on"][change.abs() > 1e-9].groupby([base["cycle"], change > 0]):
            begins = start + pd.DateOffset(months=(self.scenario.keep_for_months or 0) * int(is_rise))
            step = (
                pd.DateOffset(days=int(cycle)) if cycle.isdigit() else pd.DateOffset(months=round(cycle_months(cycle)))
            )
            for count in itertools.count():
                due = days + step * count
                found[days.index[due >= begins]] = due[due >= begins]
                if (days := days[due < begins]).empty:
                    break
        return found

    def paced(self, adviser: Paced, draws: int) -> Floats:
        """Today's customers by measure, draw and month."""
        return np.maximum(self.unresponsive.present + courses.response(*self.present, adviser, None, draws), 0)

    def by_customer(self, adviser: Paced | None) -> tuple[pd.DataFrame, pd.DataFrame]:
        """By row of the base, means over the next year: today, and under the scenario."""
        then, today = self.present
        usual, plain = self._year(today, None), self._year(then, None)
        if adviser:
            plain += (
                self._year(then, adviser.react(then, 0)) - plain + usual - self._year(today, adviser.react(today, 0))
            )
        return usual, plain

    def _year(self, asked: Asked, reaction: Reaction | None) -> pd.DataFrame:
        book, bills = asked.book, self.projection.bills
        first, stop = (ends.clip(max=YEAR) for ends in book.spans)
        kept = asked.by_event(reaction)
        size = np.bincount(book.row_group, book.row_weight)
        groups = book.groups
        with np.errstate(all="ignore"):
            members, mrr, overage = (np.bincount(book.group, each[0] * (stop - first) / YEAR) for each in kept[:3])
            staying = (members / groups["members"].to_numpy())[book.row_group]
            fees = (bills["revenue"] - bills["overage_revenue"]) * np.nan_to_num(mrr / groups["mrr"].to_numpy())[
                book.row_group
            ]
            # A group's overage is shared out as its members' is, today and under the scenario together.
            own = bills["overage_revenue"] + self.replayed["overage_revenue"]
            share = np.nan_to_num(own / (np.bincount(book.row_group, book.row_weight * own) / size)[book.row_group])
        overage = share * (overage / size)[book.row_group]
        return pd.DataFrame(
            {"subscribers": staying, "revenue": fees + overage, "overage_revenue": overage}, bills.index
        )


def first_year(totals: Floats) -> pd.DataFrame:
    """The measures of scenario_results, by draw."""
    subscribers, mrr, overage, usage = totals[:, :, :YEAR].mean(axis=2)
    return pd.DataFrame(
        {"subscribers": subscribers, "usage": usage, "revenue": mrr + overage, "overage_revenue": overage}
    )

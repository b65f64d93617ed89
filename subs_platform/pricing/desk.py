"""Answer a scenario with `rebill`, with every model that can express it, and with the blend of those believed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from subs_platform.estimation.arrays import Floats
from subs_platform.estimation.bootstrap import interval
from subs_platform.estimation.result import Status
from subs_platform.pricing import courses, gaps, impact, outlook, responding, weighing
from subs_platform.pricing.advisers import REBILL, RECOMMENDED, Adviser, Answering, Evidence, Jolt, ModelError, Paced
from subs_platform.pricing.blending import per_customer
from subs_platform.pricing.courses import Course
from subs_platform.pricing.forecast import Forecast, months_needed
from subs_platform.pricing.options import Pricing
from subs_platform.pricing.projection import TODAY, YEAR, Case, Projection, Turnover, first_year
from subs_platform.pricing.spreading import DRAWS, recycled
from subs_platform.pricing.valuation import Effect, Valuation
from subs_platform.tariffs import Menu, Plan, Scenario, rebill

_LEAST_COVERED, _BEYOND = 2 / 3, "No model that is believed can express it."
_NO_RESPONSE = "With no response, nobody leaves over a change or is put off from joining, which flatters any rise."
_RANGE = ["estimate", "lower", "upper", "change", "change_lower", "change_upper"]


@dataclass(frozen=True, eq=False)
class Answer:
    """`tables` has this scenario's rows of the marts, by table name."""

    scenario: Scenario
    tables: Mapping[str, pd.DataFrame]

    @property
    def results(self) -> pd.DataFrame:
        return self.tables["scenario_results"]


@dataclass(frozen=True, eq=False)
class Outcome:
    """By model, the measures `today` and `then`: the estimate, and a row per draw. `gaps` says why one is missing."""

    scenario: Scenario  # as today's customers meet it
    replayed: pd.DataFrame
    today: dict[str, pd.DataFrame]
    then: dict[str, pd.DataFrame]
    weights: dict[str, float]
    gaps: dict[str, str]
    case: Case | None = field(default=None, repr=False)
    course: Course | None = field(default=None, repr=False)  # that of recommended
    signups: str = ""  # what it takes them to do


@dataclass(frozen=True, eq=False)
class Desk:
    """Today's menu and customers, with the stored fits. Use `subs_platform.open_desk` to get one."""

    menu: Menu
    rivals: list[Plan]
    base: pd.DataFrame = field(repr=False)
    segments: pd.DataFrame = field(repr=False)  # a column per trait, by row of the base
    advisers: Mapping[str, Adviser] = field(repr=False)
    weights: Mapping[str, float]  # among the models with the same kind of evidence
    reason: str  # for those weights
    pricing: Pricing
    forecast: Forecast | None = field(repr=False)
    _turnover: Turnover = field(default_factory=Turnover, repr=False)
    _evidence: Mapping[str, Evidence] = field(default_factory=dict, repr=False)  # where it is not the adviser's own
    _misses: Mapping[str, float] = field(default_factory=dict, repr=False)  # of a past change, as a share of it
    # A search works with quick answers, few draws and no more months than it needs.
    _answering: Mapping[str, Answering] = field(default_factory=dict, repr=False)
    _draws: int = field(default=DRAWS, repr=False)
    _months: int | None = field(default=None, repr=False)
    _today: dict[str, pd.DataFrame] = field(default_factory=dict, init=False, repr=False)
    _covered: dict[str, pd.DataFrame] = field(default_factory=dict, init=False, repr=False)

    def answer(self, scenario: Scenario) -> Answer:
        """Nothing is fitted again."""
        scenario.menu(self.menu)
        scenario.rivals(self.rivals)
        scenario.require_future(self._turnover.as_of.date())
        found = self.outcome(scenario)
        moves = {name: self.advisers[name].switching(found.scenario) for name in found.then if name in self.advisers}
        borrowed = {
            name: told for name in moves if (told := self.advisers[name].borrowing(scenario.resolved(self.menu)))
        }
        skipped = {name for name, adviser in self.advisers.items() if adviser.fit.status == Status.SKIPPED}
        reasons = {name: reason for name, reason in found.gaps.items() if name not in skipped}
        reasons |= borrowed | gaps.unwanted_plans(found.scenario, self.menu, moves)
        tables = {
            "scenario_results": pd.DataFrame(_summaries(found), columns=["model", "measure", *_RANGE]),
            "scenario_gaps": pd.DataFrame(reasons.items(), columns=["model", "reason"]),
            "scenario_payback": pd.DataFrame(
                _paybacks(found, scenario.capital_cost), columns=["model", "kind", "months", "lower", "upper"]
            ),
        }
        if moved := [rows.assign(model=name) for name, rows in moves.items() if rows is not None]:
            tables["plan_switching"] = pd.concat(moved, ignore_index=True)
        if scenario != TODAY and found.case:
            views = {name: self._view(name, found.case, rows is not None) for name, rows in moves.items()}
            replays = self._projection.bills, found.replayed
            views[REBILL] = impact.View(replays, replays, switches=False)
            dated = self.base.assign(changes_on=found.case.first_renewals())
            tables |= impact.tables(dated, self.segments, views, found.weights)
        tables |= self._outlook(scenario, found)
        return Answer(scenario, {name: table.assign(scenario=scenario.name) for name, table in tables.items()})

    def outcome(self, scenario: Scenario, only: list[str] | None = None) -> Outcome:
        """The draws behind `answer`, from all models or from `only` these."""
        if self.base.empty:
            return Outcome(scenario, self.base, {}, {}, {}, {REBILL: "Billing shows no running subscription."})
        case = Case(self._projection, scenario.resolved(self.menu))
        met, replayed = case.met, case.replayed
        today, then, reasons, totals = {REBILL: self._measures_today(REBILL)}, {}, {}, {}
        if not (met.alerts or met.month_end_pass):
            then[REBILL] = self._measures(REBILL, met, replayed)
        if reason := gaps.of_rebill(met, self.menu, replayed):
            reasons[REBILL] = reason
        for name in self.advisers if only is None else only:
            adviser = self.advisers[name]
            if reason := gaps.of_model(adviser, case):
                reasons[name] = reason
                continue
            today[name] = self._measures_today(name)
            if isinstance(adviser, Paced):
                totals[name] = case.paced(adviser, self._draws)
                then[name] = self._first_year(totals[name])
            else:
                is_today = not (met.plans or met.alerts or met.has_promotion)
                then[name] = today[name] if is_today else self._measures(name, met, replayed)
        blind = {name: reason for name in then if name != REBILL and (reason := self._doubt(name, case))}
        found = Outcome(met, replayed, today, then, self._best([n for n in then if n not in blind]), reasons, case)
        if found.weights:
            return self._with_recommended(found, case, totals)
        believed = [blind.get(name, _BEYOND) for name in self._believed]
        reasons[RECOMMENDED] = min(believed, key=_BEYOND.__eq__) if believed else self.reason
        return found

    def _with_recommended(self, found: Outcome, case: Case, totals: Mapping[str, Floats]) -> Outcome:
        weights, today, then = found.weights, found.today, found.then
        # Levels start from one and the same today, whichever of a kind's models can express the change.
        peers = self._best([name for name in self._believed if self._kind(name) >= self._kind(next(iter(weights)))])
        level = weighing.blend({name: self._measures_today(name) for name in peers}, peers)
        jolts = {name: self.advisers[name].jolt(case.met) for name in weights}
        change = weighing.blend({name: self._change(name, found, case, jolts[name]) for name in weights}, weights)
        rows = min(len(change), len(level))
        today[RECOMMENDED], then[RECOMMENDED] = level[:rows], with_change(level[:rows], change[:rows])

        draws = self._draws * (rows > 1)
        signups = responding.known_signups(case, (self.advisers[name] for name in self._believed), self.pricing, draws)
        if not (signups or any(self.advisers[name].sees_leaving or name in totals for name in weights)):
            signups = responding.unmeasured(0.0, draws)
        each = {}
        for name in weights:
            if isinstance(adviser := self.advisers[name], Paced):
                course = responding.paced(case, adviser, totals[name], signups, draws)
            elif years := adviser.years(case.met, case.offered, self._draws):
                course = responding.followed(case, years, (today[name], then[name]), signups, draws)
            else:
                course = responding.laid_out(case, self._means(name, case, then[name]), signups, draws)
            if jolt := jolts[name]:
                course = responding.jolted(case, course, jolt, today[name], draws)
            each[name] = courses.with_model_error(
                course.with_draws(draws), case.unresponsive, self._projection.today, self._error(name), case.offsets
            )
        default = responding.UNMEASURED if set(weights) & set(totals) else responding.AS_THE_BASE
        course = courses.blend(each, weights, weighing.chosen(weights, draws))
        return replace(found, course=course, signups=signups.source if signups else default)

    def _change(self, model: str, found: Outcome, case: Case, jolt: Jolt | None) -> pd.DataFrame:
        """In the first year's measures, with the doubt that lies beyond the model's own draws."""
        today, offset = found.today[model], case.offsets["present"][:YEAR].mean()
        is_paced = isinstance(self.advisers[model], Paced)
        usual = self._paced_change(case) if is_paced else self.unresponsive(found.replayed)
        change = weighing.with_model_error(
            difference(found.then[model], today), today, usual, self._error(model), offset
        )
        return change + self.with_profit(jolt.drawn(len(change) - 1)) if jolt else change

    def _means(self, model: str, case: Case, then: pd.DataFrame) -> responding.Means:
        adviser, today = self.advisers[model], self._measures_today(model)
        replayed, offered = case.replayed, then
        if case.met != case.offered:
            replayed = rebill(self.base, self.menu, case.offered)
            offered = self._measures(model, case.offered, replayed)
        after = adviser.market(case.offered, self.base, replayed, self._draws)
        if after is not None and f"{model} market" not in self._today:
            self._today[f"{model} market"] = adviser.market(TODAY, self.base, self._projection.bills, self._draws)
        billed = self._measures_today(REBILL), self._measures(REBILL, case.offered, replayed)
        market = None if after is None else (self._today[f"{model} market"], after)
        newcomers = adviser.newcomers(case.offered, self.base, self._draws)
        return responding.Means((today, then), (today, offered), market, billed, newcomers)

    def _kind(self, model: str) -> Evidence:
        return self._evidence.get(model, self.advisers[model].evidence)

    def _error(self, model: str) -> ModelError:
        usual = self.advisers[model].error
        return replace(usual, of_change=max(usual.of_change, self._misses.get(model, 0.0)))

    @cached_property
    def _believed(self) -> list[str]:
        """Best evidence first."""
        names = [name for name, weight in self.weights.items() if weight]
        return sorted(names, key=lambda name: (self._kind(name), -self.weights[name]))

    def _best(self, able: list[str]) -> dict[str, float]:
        """The weights of those with the best kind of evidence."""
        able = [name for name in self._believed if name in able]
        return weighing.among(self.weights, [name for name in able if self._kind(name) == self._kind(able[0])])

    def _doubt(self, model: str, case: Case) -> str | None:
        adviser = self.advisers[model]
        doubt = (
            adviser.doubt(case.faced(adviser), self.menu)
            if isinstance(adviser, Paced)
            else adviser.why_not(case.offered)
        )
        return doubt or self.blind_spot(model, case.offered)

    def unresponsive(self, replayed: pd.DataFrame) -> pd.Series:
        """The change in each measure if nobody responded."""
        return (self._measures(REBILL, TODAY, replayed) - self._measures_today(REBILL)).iloc[0]

    def _paced_change(self, case: Case) -> pd.Series:
        """The same over the next year, as the change reaches each customer."""
        then, today = (
            self.with_profit(first_year(each.present)) for each in (case.unresponsive, self._projection.today)
        )
        return (then - today).iloc[0]

    def blind_spot(self, model: str, scenario: Scenario) -> str | None:
        """A rise looks free for customers whom a model does not cover, so it must cover most of the changed plans."""
        if model not in self._covered:
            bills = self._projection.bills["revenue"].fillna(self.base["price"])
            parts = pd.DataFrame({"covered": bills * self.advisers[model].covers(self.base), "all": bills})
            self._covered[model] = parts.groupby(self.base["plan_id"]).sum()
        changed = [change.plan_id for change in scenario.plans if not change.provider]
        covered, every = self._covered[model].reindex(changed).sum()
        if covered < _LEAST_COVERED * every:
            return f"{model} knows the response of only {covered / every:.0%} of the revenue of {', '.join(changed)}."
        return None

    def _costs(self, bill: float | None = None) -> tuple[float, float] | None:
        """Per subscriber and month, and per unit. A gross margin is one on `bill`, by default today's."""
        per_customer, per_unit = self.pricing.cost_per_customer, self.pricing.cost_per_unit
        if per_customer is not None and per_unit is not None:
            return per_customer, per_unit
        margin = self.pricing.gross_margin
        return None if margin is None else ((1 - margin) * (bill or self.bill_today), 0.0)

    def with_profit(self, table: pd.DataFrame, bill: float | None = None) -> pd.DataFrame:
        """A gross margin is one on `bill`, by default today's."""
        if not (costs := self._costs(bill)):
            return table
        of_usage = costs[1] * table["usage"] if costs[1] else 0.0  # usage may be unknown
        return table.assign(profit=table["revenue"] - costs[0] * table["subscribers"] - of_usage)

    def largest_rise(self, replayed: pd.DataFrame) -> float:
        """In anyone's bill, as a share of it."""
        bills = self._projection.bills["revenue"]
        return max(float(np.nan_to_num((replayed["revenue"] / bills.where(bills > 0) - 1).max())), 0.0)

    @property
    def lead(self) -> Adviser:
        """The model with the best evidence and the most weight."""
        return self.advisers[self._believed[0]]

    @cached_property
    def bill_today(self) -> float:
        """The mean monthly bill."""
        return float(per_customer(self._projection.bills, self.base)["revenue"])

    def effect(self, today: pd.DataFrame, then: pd.DataFrame, replayed: pd.DataFrame) -> Effect:
        """One model's measures in an `outcome`, as ratios to today's."""
        bill_ratio = per_customer(replayed, self.base)["revenue"] / (self.bill_today or np.nan)
        return Effect.of(today, then, bill_ratio)

    @cached_property
    def _projection(self) -> Projection:
        return Projection(self.menu, self.base, self._turnover, self._months or months_needed(self.pricing))

    def _measures(self, model: str, scenario: Scenario, replayed: pd.DataFrame) -> pd.DataFrame:
        if model == REBILL:
            return self.with_profit(per_customer(replayed, self.base).to_frame().T)
        return self.with_profit(self._answering.get(model, self.advisers[model].answer)(scenario, self.base, replayed))

    def _first_year(self, totals: Floats) -> pd.DataFrame:
        """With the forecast's doubt about how many stay at any price."""
        if self.forecast and self.forecast.paths.now:
            present = recycled(self.forecast.paths.present, totals.shape[1] - 1)[:, : totals.shape[2]]
            totals = totals * present / np.maximum(present[0], 1e-300)
        return self.with_profit(first_year(totals))

    def _measures_today(self, model: str) -> pd.DataFrame:
        if model not in self._today:
            if isinstance(self.advisers.get(model), Paced):
                self._today[model] = self._first_year(recycled(self._projection.today.present, self._draws, 1))
            else:
                self._today[model] = self._measures(model, TODAY, self._projection.bills)
        return self._today[model]

    def _view(self, model: str, case: Case, switches: bool) -> impact.View:
        adviser, bills = self.advisers[model], self._projection.bills
        if isinstance(adviser, Paced):
            today, then = (each.div(each["subscribers"].clip(lower=1e-300), axis=0) for each in case.by_customer(None))
            return impact.View((today, then), case.by_customer(adviser), switches=True)
        if (key := f"{model} by customer") not in self._today:
            self._today[key] = adviser.by_customer(TODAY, self.base, bills)[impact.COLUMNS]
        then = adviser.by_customer(case.met, self.base, case.replayed)[impact.COLUMNS]
        return impact.View((bills, case.replayed), (self._today[key], then), switches)

    def _valued(self, course: Course | None = None) -> Valuation:
        """By default, today's menu."""
        assert self.forecast
        is_billed = len(self.base) and self.bill_today > 0
        today = self._projection.today if is_billed else Course.level(self.forecast.arpu, months_needed(self.pricing))
        draws = min(self._draws, max(len(self.forecast.paths.present) - 1, course.draws if course else 0))
        costs = None if self.forecast.cost is None else self._costs(self.forecast.arpu)
        return Valuation(self.forecast, self.pricing, costs, today, course or today, draws)

    def _outlook(self, scenario: Scenario, found: Outcome) -> dict[str, pd.DataFrame]:
        if self.forecast is None:
            return {}
        if scenario == TODAY:
            return outlook.tables(today := self._valued(), today, None, "")
        if not found.case or not (found.course or REBILL in found.then):
            return {}
        model, course = (RECOMMENDED, found.course) if found.course else (REBILL, found.case.unresponsive)
        if not np.isfinite(courses.revenue(course.present)[0] + courses.revenue(course.cohort)[0]).all():
            return {}
        then = self._valued(course)
        today = replace(then, course=then.today)
        tables = outlook.tables(then, today, model, found.signups or _NO_RESPONSE)
        evens, grid = outlook.break_evens(then, today, found.case.unresponsive, found.case.concerned, model)
        values = pd.concat([tables["company_value"], evens], ignore_index=True)
        values[["model", "basis", "assumptions"]] = values[["model", "basis", "assumptions"]].ffill()
        return tables | {"company_value": values, "scenario_grid": grid}


def difference(then: pd.DataFrame, today: pd.DataFrame) -> pd.DataFrame:
    return then - today.reindex(columns=then.columns, fill_value=0.0)  # today has no take-up


def with_change(today: pd.DataFrame, change: pd.DataFrame) -> pd.DataFrame:
    return today.reindex(columns=change.columns, fill_value=0.0) + change


def _summaries(found: Outcome) -> Iterator[tuple[object, ...]]:
    for model, table in found.then.items():
        changes = difference(table, found.today[model])
        for measure in table:
            pair = table[measure].to_numpy(float), changes[measure].to_numpy(float)
            if np.isfinite(pair[0][0]):
                level, change = ((each[0], *map(float, interval(each[0], each[1:]))) for each in pair)
                yield model, measure, *level, *change


def _paybacks(found: Outcome, cost: float | None) -> Iterator[tuple[object, ...]]:
    for model, table in found.then.items():
        if not cost or "consumer_surplus" not in table:
            continue
        change = difference(table, found.today[model])
        private = change["profit" if "profit" in table else "revenue"].to_numpy(float)
        for kind, gain in (("private", private), ("social", private + change["consumer_surplus"].to_numpy(float))):
            if np.isfinite(gain[0]):
                least, most = interval(gain[0], gain[1:])
                yield model, kind, *(cost / float(each) if each > 0 else None for each in (gain[0], most, least))

"""`flat_rate` answers for the customers of flat-rate plans, each in the year from their next renewal."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import interpolate

from subs_platform.estimation.answering import require_expressible
from subs_platform.estimation.arrays import Floats, Ints
from subs_platform.models import flat_rate
from subs_platform.models.flat_rate.outlook import (
    MEASURES,
    fees_of,
    monthly,
    monthly_columns,
    new_prices,
    offers_of,
    renewal_of,
)
from subs_platform.models.flat_rate.summaries import CURVE_PRICES
from subs_platform.pricing.advisers import Adviser, Answering
from subs_platform.pricing.blending import with_the_rest
from subs_platform.tariffs import Plan, Scenario
from subs_platform.tariffs.plans import cycle_months

_SAMPLED = 400  # customers on whom the draws are evaluated
_TODAY = Scenario(name="today")


def _log_share(curve: pd.DataFrame) -> interpolate.PchipInterpolator:
    return interpolate.PchipInterpolator(np.log(CURVE_PRICES), np.log(curve["share"].clip(lower=1e-12)))


def _months(base: pd.DataFrame) -> Floats:
    kind, cycles = pd.factorize(base["terms"].map(lambda plan: plan.cycle))
    return np.array([cycle_months(cycle) for cycle in cycles], float)[kind]


def _ratios(base: pd.DataFrame, replayed: pd.DataFrame) -> pd.Series:
    """Each row's new bill over today's."""
    return (replayed["revenue"] * _months(base) / base["price"].where(base["price"] > 0)).fillna(1.0).round(9)


def _paid_share(outcomes: pd.DataFrame) -> pd.Series:
    """What those who stay pay, over the price of the plan that they hold today."""
    return outcomes["revenue"] / (outcomes["subscribers"] * outcomes["list_price"]).clip(lower=1e-300)


def _means(outcomes: Floats) -> Floats:
    """Of each row's known values."""
    with np.errstate(invalid="ignore"):
        return np.nansum(outcomes, axis=-1) / np.sum(~np.isnan(outcomes), axis=-1)


class FlatRate(Adviser):
    caveat = "People are taken to mind a higher price as they mind a month with less use for the plan."

    @property
    def learnt_from_prices(self) -> bool:
        return bool(self.fit.diagnostics.get("has_price_variation"))

    def has_used_test(self, plan_id: str) -> bool:
        return self.fit.state["plan_id"] == plan_id

    def why_not(self, scenario: Scenario) -> str | None:
        return flat_rate.outlook.why_not(self.fit, scenario)

    def borrowing(self, scenario: Scenario) -> str | None:
        longer = {kind["plan_id"] for kind in self.fit.state.get("renewals", {}).get("kinds", ())}
        if not (plans := [change.plan_id for change in scenario.plans if change.plan_id in longer]):
            return None
        return (
            f"Those who pay for {', '.join(plans)} for more than a month at a time borrow the monthly customers' "
            "response, with a wider range. Nobody is taken to change their cycle over price."
        )

    def covers(self, base: pd.DataFrame) -> pd.Series:
        return self._is_monthly(base) | (self._kinds(base) >= 0)

    @cached_property
    def _modelled(self) -> pd.Index:
        """Looking ids up in it is far faster than `isin`."""
        return pd.Index(self.fit.state["base"]["customer_id"])

    def _places(self, base: pd.DataFrame) -> Ints:
        """By row, its customer's place among the modelled ones, or -1."""
        return self._modelled.get_indexer(base["customer_id"])

    def _is_monthly(self, base: pd.DataFrame) -> pd.Series:
        is_on_it = base["plan_id"].isin(offers_of(self.fit)["plan_id"]) & base["terms"].map(
            lambda plan: plan.cycle == "month"
        )
        return (is_on_it | (self._places(base) >= 0)) & (self._kinds(base) < 0)

    def _kinds(self, base: pd.DataFrame) -> Ints:
        """By row, its kind of longer cycle, or -1."""
        found = np.full(len(base), -1)
        if kinds := self.fit.state.get("renewals", {}).get("kinds"):
            months = _months(base)
            for at, kind in enumerate(kinds):
                found[(base["plan_id"] == kind["plan_id"]).to_numpy() & np.isclose(months, kind["months"])] = at
        return found

    def _renewing(self, base: pd.DataFrame, replayed: pd.DataFrame, draws: int) -> tuple[pd.DataFrame, Floats]:
        """For longer cycles, bills summed by kind and rise. Then by draw: who stays, who would have, and surplus."""
        kinds = self._kinds(base)
        bills = replayed.assign(paid=base["price"] / _months(base), kind=kinds, ratio=_ratios(base, replayed))
        bills = bills[kinds >= 0].fillna(bills.mean()).groupby(["kind", "ratio"]).sum(min_count=1)
        kind, ratio = (bills.index.get_level_values(name).to_numpy() for name in ("kind", "ratio"))
        found = np.zeros((3, draws + 1, len(bills)))
        for at in np.unique(kind):
            for row, draw in enumerate([None, *range(draws)]):
                stays, surplus = renewal_of(self.fit, at, draw).under(np.append(1.0, ratio[kind == at]))
                found[:, row, kind == at] = np.broadcast_arrays(stays[1:], stays[0], surplus[1:])
        return bills, found

    def answer(self, scenario: Scenario, base: pd.DataFrame, replayed: pd.DataFrame) -> pd.DataFrame:
        require_expressible(self.fit.model, scenario, self.why_not(scenario))
        changed, count = new_prices(offers_of(self.fit), scenario), len(self.fit.state["draws"])
        point, places = monthly_columns(self.fit, changed, None, 1), self._places(base)
        paid, every = np.full(len(self._modelled), np.nan), len(self._modelled) // _SAMPLED + 1
        paid[places[places >= 0]] = replayed["revenue"].to_numpy()[places >= 0]
        # Discounts and seats: what each would pay in full, over the list price that the model knows.
        factors = np.where(np.equal(MEASURES, "revenue")[:, None], paid / point["list_price"], 1.0)

        def sampled(draw: int) -> Floats:
            found = monthly_columns(self.fit, changed, draw, every)
            return _means(np.array([found[name] for name in MEASURES]) * factors[:, ::every])

        billed = np.array([point[name] for name in MEASURES]) * factors
        centre, of_sample = _means(billed), _means(billed[:, ::every])
        draws = [sampled(draw) - of_sample + centre for draw in range(count)]
        covered = pd.DataFrame([centre, *draws], columns=MEASURES)
        if (self._kinds(base) >= 0).any():
            bills, (stays, _, surplus) = self._renewing(base, replayed, count)
            totals = pd.DataFrame(stays @ bills.reindex(columns=MEASURES).to_numpy(), columns=MEASURES)
            totals["consumer_surplus"] = surplus @ bills["paid"].to_numpy()
            others = self._is_monthly(base).sum()
            covered = (totals + (covered * others if others else 0)) / self.covers(base).sum()
        return with_the_rest(covered, self.covers(base), base, replayed)

    @cached_property
    def _log_shares(self) -> list[interpolate.PchipInterpolator]:
        """By offer, the log share who subscribe, at a log price relative to today's."""
        curves = dict(iter(self.fit.tables["demand_curve"].groupby("segment")))
        return [_log_share(curves.get(segment, curves["all"])) for segment in offers_of(self.fit)["segment"]]

    @cached_property
    def _strengths(self) -> Floats:
        """The estimate's elasticity and each draw's, over the estimate's."""
        point = self.fit.estimates.query("parameter == 'elasticity' and segment == 'all'")["estimate"].iloc[0]
        return np.append(1.0, self.fit.draws.get("elasticity", pd.Series()) / point).astype(float)

    def market(self, scenario: Scenario, base: pd.DataFrame, replayed: pd.DataFrame, draws: int) -> pd.DataFrame:
        """Its demand curve is that of all who have ever subscribed, so a cut wins some back to monthly plans."""
        offers, strength = offers_of(self.fit), self._strengths[: draws + 1]
        prices, mix = self._after_moves(scenario, len(strength) - 1)
        logs = np.log(np.clip(prices, CURVE_PRICES[0], CURVE_PRICES[-1])).T
        responses = np.column_stack([curve(at) - curve(0.0) for curve, at in zip(self._log_shares, logs, strict=True)])
        is_monthly = self._is_monthly(base)
        is_covered = is_monthly | (self._kinds(base) >= 0)
        bills = replayed[is_monthly].fillna(replayed[is_monthly].mean())
        bills = bills.groupby(self._offers(base[is_monthly], offers)).sum().reindex(offers.index, fill_value=0.0)
        shares = np.exp(strength[:, None] * responses)
        totals = pd.DataFrame(shares @ bills.to_numpy(), columns=replayed.columns)
        totals["revenue"] = (shares * mix) @ bills["revenue"].to_numpy()
        if (is_covered & ~is_monthly).any():
            bills, (stays, usual, _) = self._renewing(base, replayed, len(strength) - 1)
            totals += stays / usual @ bills[replayed.columns].to_numpy()
        return with_the_rest((totals / is_covered.sum()).assign(consumer_surplus=np.nan), is_covered, base, replayed)

    @cached_property
    def _paid_today(self) -> dict[int | None, pd.Series]:
        """By draw. A search asks for them with every menu."""
        return {}

    def _after_moves(self, scenario: Scenario, draws: int) -> tuple[Floats, Floats]:
        """By draw and offer: the relative price that decides leaving, and the factor that moves put on bills."""
        prices = np.tile(np.nan_to_num(new_prices(offers_of(self.fit), scenario), nan=1), (draws + 1, 1))
        mix, every = np.ones(prices.shape), len(self.fit.state["base"]["value"]) // _SAMPLED + 1
        for row, draw in enumerate([None, *range(draws)] if "moves" in self.fit.state and scenario.plans else ()):
            if draw not in self._paid_today:
                self._paid_today[draw] = _paid_share(monthly(self.fit, _TODAY, draw, every))
            then = monthly(self.fit, scenario, draw, every)
            factor = (_paid_share(then) / self._paid_today[draw]).to_numpy()
            for offer in then["offer"][then["keeping"].notna()].unique():
                rows = (then["offer"] == offer).to_numpy()
                prices[row, offer], mix[row, offer] = np.exp(then["keeping"][rows].mean()), factor[rows].mean()
        return prices, mix

    def _offers(self, base: pd.DataFrame, offers: pd.DataFrame) -> np.ndarray:
        """By row. Customers whom the fit left out count under their plan's first offer."""
        stored = self.fit.state["base"].get("offer", [np.nan] * len(self._modelled))
        own = pd.Series(np.append(stored, np.nan)[self._places(base)], base.index)
        leading = {plan: at for at, plan in offers["plan_id"].drop_duplicates().items()}
        return own.fillna(base["plan_id"].map(leading)).fillna(0).to_numpy(int)

    def by_customer(self, scenario: Scenario, base: pd.DataFrame, replayed: pd.DataFrame) -> pd.DataFrame:
        require_expressible(self.fit.model, scenario, self.why_not(scenario))
        found, kinds = monthly(self.fit, scenario, None), self._kinds(base)
        own = base["customer_id"].map(found["subscribers"])
        usual = own.groupby(base["plan_id"]).transform("mean").fillna(found["subscribers"].mean())
        stays = own.fillna(usual).where(self._is_monthly(base), 1.0)
        for kind in np.unique(kinds[kinds >= 0]):
            ratios = _ratios(base, replayed)[kinds == kind].to_numpy()
            stays[kinds == kind] = renewal_of(self.fit, kind, None).under(ratios)[0]
        bills = replayed.mul(stays, axis=0)
        return bills.assign(revenue=bills["revenue"] * base["customer_id"].map(_paid_share(found)).fillna(1.0))

    def sketch(self, draws: int, base: pd.DataFrame) -> Answering:
        customers = pd.DataFrame(self.fit.state["base"])
        some = customers[customers["customer_id"].isin(base["customer_id"])].to_dict("list")
        state = {**self.fit.state, "base": some, "draws": self.fit.state["draws"][:draws]}
        return FlatRate(replace(self.fit, state=state)).answer

    def reach(self, today: Plan, term: str) -> tuple[float, float]:
        scale = fees_of(self.fit).get(today.plan_id, self.fit.state["price"]) / self.fit.state["price"]
        low, high = self.fit.diagnostics["supported_prices"]
        return low * scale, high * scale

"""The answers as tables, with bootstrap intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from subs_platform.estimation.arrays import Floats
from subs_platform.estimation.bootstrap import summary
from subs_platform.models.flat_rate.demand import Demand
from subs_platform.models.flat_rate.evidence import WEAKEST_SHIFTER, Evidence, has_price_variation
from subs_platform.models.flat_rate.instruments import WEAKEST_INSTRUMENT
from subs_platform.models.flat_rate.nonparametric import FULL_SUPPORT, Nonparametric
from subs_platform.models.flat_rate.sample import Sample
from subs_platform.models.flat_rate.subscription import Specification

CURVE_PRICES = np.concatenate([np.arange(2, 20) / 20, np.arange(20, 41) / 20, np.arange(9, 17) / 4])


@dataclass(frozen=True, eq=False)
class Answer:
    """Everything computed from the sample, or from one bootstrap draw."""

    parameters: dict[str, float]
    demand: Demand
    gain: Floats  # by segment: at the estimate's best price, as a share of today's revenue
    nonparametric: Floats
    base: list[float]
    moves: dict[str, Any] | None


def sources(specification: Specification, usage_strength: float) -> str:
    sample, prices = specification.sample, specification.price_equation
    shifters = [sample.shifters.names[at] for at in sample.shifters.outside if usage_strength >= WEAKEST_SHIFTER]
    uses_prices = has_price_variation(sample) and (prices is None or prices.strength >= WEAKEST_INSTRUMENT)
    return " and ".join([*shifters, *(["list prices"] if uses_prices else [])])


@dataclass(frozen=True, eq=False)
class Results:
    sample: Sample
    evidence: Evidence
    segments: list[str]
    point: Answer
    draws: list[Answer]
    search: tuple[float, float]
    recommends: bool

    def _summed_up(self, read: Callable[[Answer], Any]) -> dict[str, Floats]:
        estimate = np.ravel(read(self.point))
        draws = np.array([np.ravel(read(draw)) for draw in self.draws]).reshape(len(self.draws), len(estimate))
        return summary(estimate, draws)

    @property
    def _offers(self) -> list[int]:
        """By segment."""
        names = self.sample.offers.names
        return [names.index(segment) if segment in names else 0 for segment in self.segments]

    @property
    def _prices(self) -> Floats:
        """Today's, by segment."""
        return self.sample.offers.prices[self._offers]

    @property
    def supported(self) -> tuple[float, float]:
        """The prices, relative to today's, whose value for money the data have seen."""
        months = self.sample.months
        usual = np.mean(np.log(months.price[months.is_choice] / self.sample.price))
        low, high = np.exp(usual - np.quantile(self.evidence.equation.identifying, [0.99, 0.01]))
        return min(float(low), 1.0), max(float(high), 1.0)

    def _is_outside(self, prices: Floats) -> np.ndarray:
        return (prices < self.supported[0]) | (prices > self.supported[1])

    def _unless_at_a_limit(self, prices: Floats) -> Floats:
        """Where revenue still rises at the end of the search, the best price lies somewhere beyond."""
        low, high = self.search
        return np.where(prices >= high * (1 - 1e-9), np.inf, np.where(prices <= low * (1 + 1e-9), -np.inf, prices))

    def estimates(self, free_form: Nonparametric) -> pd.DataFrame:
        price = self.sample.price
        by_segment: dict[str, Callable[[Answer], Any]] = {
            "elasticity": lambda answer: answer.demand.elasticity,
            "median_wtp": lambda answer: answer.demand.median * self._prices,
            "share": lambda answer: answer.demand.share,
        }
        if self.recommends:
            by_segment["best_price"] = lambda answer: self._unless_at_a_limit(answer.demand.best_price) * self._prices
        parts = [
            pd.DataFrame({"parameter": name, "segment": self.segments} | self._summed_up(read))
            for name, read in by_segment.items()
        ]

        def overall(answer: Answer) -> dict[str, float]:
            values = answer.parameters | {"taste_persistence": answer.base[1]}
            if free_form.support >= FULL_SUPPORT:
                values |= {
                    "nonparametric_mean_log_wtp": answer.nonparametric[-2] + np.log(price),
                    "nonparametric_mean_wtp": answer.nonparametric[-1] * price,
                }
            return values

        names = {"parameter": list(overall(self.point)), "segment": "all"}
        parts.append(pd.DataFrame(names | self._summed_up(lambda answer: list(overall(answer).values()))))
        table = pd.concat(parts, ignore_index=True)
        return table[np.isfinite(table["estimate"]) | ~table["parameter"].isin(["median_wtp", "best_price"])]

    def _curve(self, keys: dict[str, Any], read: Callable[[Answer], Any]) -> pd.DataFrame:
        return (
            pd.DataFrame(keys | self._summed_up(read)).rename(columns={"estimate": "share"}).drop(columns="std_error")
        )

    def demand_curve(self) -> pd.DataFrame:
        prices = np.tile(CURVE_PRICES, len(self.segments))
        keys = {
            "segment": np.repeat(self.segments, len(CURVE_PRICES)),
            "price": np.outer(self._prices, CURVE_PRICES).ravel(),
        }
        return self._curve(keys, lambda answer: answer.demand.shares).assign(extrapolated=self._is_outside(prices))

    def nonparametric_demand(self, free_form: Nonparametric) -> pd.DataFrame:
        months = self.sample.months
        usual = np.exp(np.mean(np.log(months.price[months.is_choice])))
        return self._curve({"price": free_form.prices * usual}, lambda answer: answer.nonparametric[:-2]).dropna(
            subset="share"
        )

    def best_prices(self, fee_range: tuple[float, float] | None) -> pd.DataFrame:
        """Other offers are searched in proportion to the main one, and have no row if that leaves `fee_range`."""
        gain, best = self._summed_up(lambda answer: answer.gain * self._prices), self.point.demand.best_price
        plans = [self.sample.offers.plans[at] for at in self._offers]
        table = pd.DataFrame({"model": "flat_rate", "objective": "revenue", "segment": self.segments, "plan_id": plans})
        table = table.assign(
            fee=best * self._prices,
            allowance=np.inf,
            overage_price=0.0,
            gain=gain["estimate"],
            gain_lower=gain["lower"],
            gain_upper=gain["upper"],
            extrapolated=self._is_outside(best),
            is_at_limit=np.isinf(self._unless_at_a_limit(best)),
        )
        if fee_range:
            table = table[table["fee"].between(*fee_range) | np.equal(self._offers, 0)]
        return table if self.recommends else table[:0]

    def diagnostics(self) -> dict[str, Any]:
        equation, price = self.evidence.equation, self.sample.price
        return {
            "price": price,
            "customers": self.sample.customers,
            "plans": list(self.sample.offers.leading),
            "choices": len(equation.specification.rows),
            "has_price_variation": bool(has_price_variation(self.sample)),
            "time_effects": equation.specification.timing,
            "identifying_sd": float(np.std(equation.identifying)),
            "slope_z": equation.slope / equation.slope_error if 0 < equation.slope_error < np.inf else None,
            "supported_prices": [limit * price for limit in self.supported],
            "search_prices": [limit * price for limit in self.search],
        }

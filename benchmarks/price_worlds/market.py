"""What moves churn and sign-ups apart from price: growth, seasons, shocks and campaigns."""

from dataclasses import dataclass, replace

import numpy as np

from .timeline import HORIZON, LONG_RUN
from .traits import Traits

TIER_SHOCKS = 0.4  # their size, relative to the common ones


@dataclass(frozen=True)
class Market:
    """Conditions by month of the history."""

    traffic: np.ndarray  # prospects, relative to the launch
    usual_appeal: np.ndarray  # utility to prospects, by tier
    appeal: np.ndarray  # the same by month and tier, with shocks and campaigns
    steady_satisfaction: np.ndarray  # utility to customers by month and tier, through the horizon
    shocks: np.ndarray  # to that utility, by month: the common one, then each tier's

    def satisfaction(self, month: int) -> np.ndarray:
        """Utility to customers in a past month, by tier."""
        return self.steady_satisfaction[month] + _by_tier(self.shocks[month])

    def future_satisfaction(self, traits: Traits, paths: int, rng: np.random.Generator) -> np.ndarray:
        """Utility to customers by coming month, path and tier, with the shocks continued from today's."""
        start = np.tile(self.shocks[-1], (paths, 1))
        shocks = _autoregression(start, HORIZON, traits.churn_shocks, traits.shock_persistence, rng)
        return self.steady_satisfaction[traits.months : traits.months + HORIZON, None] + _by_tier(shocks)


def draw_market(traits: Traits, rng: np.random.Generator) -> Market:
    """Draw the history's conditions."""
    calm = np.zeros(1 + traits.tiers)
    churn_shocks = _autoregression(calm, traits.months, traits.churn_shocks, traits.shock_persistence, rng)
    signup_shocks = _autoregression(calm, traits.months, traits.signup_shocks, traits.shock_persistence, rng)
    campaigns = _campaigns(traits, rng)
    trend = traits.growth * np.arange(traits.months) / 12
    signup_season = traits.signup_season * _season(traits.months, rng)
    churn_season = traits.churn_season * _season(traits.months + LONG_RUN, rng)
    usual_appeal = rng.normal(-0.8, 0.25, traits.tiers) - 0.25 * np.arange(traits.tiers)
    return Market(
        traffic=np.exp(trend + signup_season + signup_shocks[:, 0] + campaigns[:, 0]),
        usual_appeal=usual_appeal,
        appeal=usual_appeal + TIER_SHOCKS * signup_shocks[:, 1:] + campaigns[:, 1:],
        steady_satisfaction=churn_season[:, None] + rng.normal(0, 0.15, traits.tiers),
        shocks=churn_shocks,
    )


def improved(market: Market, traits: Traits, log_fees: np.ndarray) -> Market:
    """The product got better with each rise, which hides part of the response. `log_fees` is by month and tier."""
    gain = traits.improvement * np.diff(log_fees, axis=0, prepend=log_fees[:1]).clip(0).cumsum(axis=0)
    return replace(
        market,
        usual_appeal=market.usual_appeal + gain[-1],
        appeal=market.appeal + gain[: traits.months],
        steady_satisfaction=market.steady_satisfaction + gain[: len(market.steady_satisfaction)],
    )


def _by_tier(shocks: np.ndarray) -> np.ndarray:
    return shocks[..., :1] + TIER_SHOCKS * shocks[..., 1:]


def _autoregression(
    start: np.ndarray, months: int, deviation: float, persistence: float, rng: np.random.Generator
) -> np.ndarray:
    series = rng.normal(0, deviation * np.sqrt(1 - persistence**2), (months, *start.shape))
    series[0] += persistence * start
    for month in range(1, months):
        series[month] += persistence * series[month - 1]
    return series


def _season(months: int, rng: np.random.Generator) -> np.ndarray:
    """A yearly wave, with bumps of their own for single months."""
    wave = np.cos(2 * np.pi * (np.arange(12) / 12 + rng.random()))
    return np.resize(wave + rng.normal(0, 0.35, 12), months)


def _campaigns(traits: Traits, rng: np.random.Generator) -> np.ndarray:
    """Lifts by month: to all traffic, then to each tier's appeal."""
    lifts = np.zeros((traits.months, 1 + traits.tiers))
    for _ in range(rng.poisson(traits.campaigns_per_year * traits.months / 12)):
        start = rng.integers(traits.months)
        length = rng.integers(1, 3)
        target = 0 if rng.random() < 0.75 else 1 + rng.integers(traits.tiers)
        lifts[start : start + length, target] += rng.uniform(0.15, 0.5)
    return lifts

"""What differs from one business to the next."""

from dataclasses import dataclass

import numpy as np

RECORDS = ("versions", "successors", "billing")
ROWS = ("invoices", "stretches")


@dataclass(frozen=True)
class Traits:
    """One business. Utilities are in units of the shock to the decision to renew."""

    subscribers: int  # the target for today's base, met to within a few percent
    months: int
    last_month: str
    tiers: int
    per_seat: bool
    annual_share: float  # of sign-ups; today's base has more, as they stay longer
    annual_ratio: float  # monthly fees paid for a year
    annual_plans: bool  # annual billing has plan ids of its own
    price_changes: int
    coupons_only: bool
    record: str
    rows: str
    response: float  # scales every reaction to price; 0 means that nobody minds it
    lasting: float  # utility lost at each renewal by paying twice the launch fee
    passing: float  # annoyance at a doubling of the price
    annoyance_kept: float  # the share left a month later
    signup_sensitivity: float  # utility that a prospect loses at twice the launch fee
    loyalty: float  # the surplus of a typical settled customer
    flighty_share: float  # of sign-ups: the hidden type that churns fast
    early_churn: float  # utility that a new customer lacks until the habit forms
    growth: float  # in log prospects, per year
    churn_season: float
    signup_season: float
    churn_shocks: float  # standard deviation, in utility
    signup_shocks: float  # standard deviation, in log prospects
    shock_persistence: float
    campaigns_per_year: float
    coupon_share: float  # of sign-ups; retention coupons scale with it
    returning_share: float  # of sign-ups
    improvement: float = 0.0  # utility that a tier gained with each past rise, per unit of it in logs

    def __post_init__(self) -> None:
        if self.record not in RECORDS:
            raise ValueError(f"record must be one of {RECORDS}, not {self.record!r}.")
        if self.rows not in ROWS:
            raise ValueError(f"rows must be one of {ROWS}, not {self.rows!r}.")
        if not 2 <= self.tiers <= 4:
            raise ValueError("tiers must be 2, 3 or 4.")
        if self.months < 18:
            raise ValueError("months must be at least 18, to leave room before and after a price change.")
        if self.subscribers < 100:
            raise ValueError("subscribers must be at least 100.")
        if self.response < 0:
            raise ValueError("response must be 0 or more.")


def draw_traits(rng: np.random.Generator) -> Traits:
    """Draw a business. No trait depends on another, so that any can be overridden alone."""
    return Traits(
        subscribers=round(_log_uniform(rng, 2_000, 20_000)),
        months=int(rng.integers(36, 61)),
        last_month=str(np.datetime64("2024-01") + rng.integers(24)),
        tiers=int(rng.integers(2, 5)),
        per_seat=rng.random() < 0.5,
        annual_share=rng.uniform(0.04, 0.26) * (rng.random() < 0.8),
        annual_ratio=float(rng.choice([9.6, 10.0, 10.8])),
        annual_plans=rng.random() < 0.5,
        price_changes=int(rng.integers(1, 5)),
        coupons_only=False,
        record=str(rng.choice(RECORDS)),
        rows="invoices" if rng.random() < 0.7 else "stretches",
        response=_log_uniform(rng, 0.35, 3.0),
        lasting=rng.uniform(0.3, 1.3),
        passing=rng.uniform(1.5, 4.0),
        annoyance_kept=rng.uniform(0.35, 0.7),
        signup_sensitivity=rng.uniform(0.8, 1.8),
        loyalty=rng.uniform(2.9, 3.9),
        flighty_share=rng.uniform(0.15, 0.4),
        early_churn=rng.uniform(0.3, 0.8),
        growth=rng.uniform(-0.05, 0.35),
        churn_season=rng.uniform(0.03, 0.2),
        signup_season=rng.uniform(0.03, 0.25),
        churn_shocks=rng.uniform(0.04, 0.12),
        signup_shocks=rng.uniform(0.04, 0.14),
        shock_persistence=rng.uniform(0.3, 0.8),
        campaigns_per_year=rng.uniform(0.3, 1.5),
        coupon_share=rng.uniform(0.03, 0.2),
        returning_share=rng.uniform(0.01, 0.06),
    )


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))

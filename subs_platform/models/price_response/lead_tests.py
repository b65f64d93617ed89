"""Randomised tests of the fee shown to leads: conversion, value per lead, and the elasticity of sign-ups."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy  # which loads the slow scipy.stats on first use

from subs_platform.estimation.arrays import Floats
from subs_platform.estimation.bootstrap import interval
from subs_platform.models.price_response import balance
from subs_platform.models.price_response.data import Data, Doubt
from subs_platform.models.price_response.findings import ALL, Finding, counted, judged, unknown
from subs_platform.pricing.options import Pricing
from subs_platform.pricing.spreading import DRAWS, normal, recycled
from subs_platform.pricing.valuation import discounts

_DRAWS, _FEWEST = 4000, 10
_MOST_TESTS = 10
_LONGER = "Let the test run on."


@dataclass(frozen=True, eq=False)
class LeadTests:
    arms: pd.DataFrame  # the rows of marts.signup_tests
    finding: Finding
    kinks: Floats | None  # by draw and fee, where the arms lie on no one line


def analyse(data: Data, pricing: Pricing, draws: int, rng: np.random.Generator) -> LeadTests | None:
    if data.leads.empty:
        return None
    tables, doubts = [], []
    for test, (family, leads) in enumerate(each for plan in data.leads.groupby("family") for each in _in_turn(*plan)):
        weights = _weights(leads)
        if not weights.any():
            reason = "The arms never ran at the same time, so whatever else changed is mixed up with the price."
            doubts.append((reason, "Show both fees in the same weeks, at random."))
            weights = weights + 1
        elif (weights == 1).all():
            doubts += balance.doubts(leads, data.traits)
        tables.append(_arms(leads.assign(weight=weights), pricing, rng).assign(family=family, test=test))
    arms = pd.concat(tables, ignore_index=True)
    finding = _finding(arms, list(dict.fromkeys(doubts)), draws)
    if (kinks := _kinks(arms, finding, rng) if finding.values else None) is not None:
        finding = replace(
            finding, reason=f"{finding.reason} No one elasticity fits them all, so scenarios follow each arm."
        )
    return LeadTests(arms, finding, kinks)


def _in_turn(family: str, leads: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """A later test may reuse the names of the arms. Each set of fees that they were shown is a test of its own."""
    counts = leads.groupby(["date", "arm", "fee"]).size().sort_values(kind="stable").reset_index(name="leads")
    usual = counts.drop_duplicates(["date", "arm"], keep="last")
    fees = usual.pivot(index="date", columns="arm", values="fee").ffill().bfill()
    turn = fees.groupby(list(fees)).ngroup()
    if usual["leads"].sum() < 0.95 * len(leads) or turn.max() >= _MOST_TESTS:
        return [(family, leads)]
    return [(family, own) for _, own in leads.groupby(leads["date"].map(turn))]


def _kinks(arms: pd.DataFrame, finding: Finding, rng: np.random.Generator) -> Floats | None:
    paid = arms[arms["fee"] > 0]
    if paid["test"].nunique() > 1 or len(paid) < 3 or not paid["fee"].is_unique:
        return None
    level, precision = _log_conversions(paid)
    slope, log_fee = finding.values["signup_elasticity", ALL], np.log(paid["fee"].to_numpy())
    off = level - slope[0] * log_fee
    if scipy.stats.chi2.sf(precision @ (off - np.average(off, weights=precision)) ** 2, len(paid) - 2) > 0.05:
        return None
    shocks = np.vstack([np.zeros(len(paid)), rng.normal(size=(len(slope) - 1, len(paid)))])
    return level + shocks / np.sqrt(precision) - np.outer(slope, log_fee)


def _log_conversions(arms: pd.DataFrame) -> tuple[Floats, Floats]:
    """With the inverse of each one's variance."""
    size = arms["size"].to_numpy()
    events = np.maximum(arms["conversion"].to_numpy() * size, 0.5)
    return np.log(events / size), 1 / np.maximum(1 / events - 1 / size, 0.25 / size**2)


def _weights(leads: pd.DataFrame) -> Floats:
    """Where the split changed over time, each arm is weighted to the same mix of weeks, as Mantel and Haenszel do."""
    week = (leads["date"] - leads["date"].min()).dt.days // 7
    week = week // (1 + week.nunique() * 40 * leads["arm"].nunique() // len(leads))  # longer, where leads are few
    spans = leads.groupby("arm")["date"].agg(["min", "max"])
    if spans["min"].max() > spans["max"].min():
        return np.zeros(len(leads))
    if balance.is_unrelated(leads["arm"], week):
        return np.ones(len(leads))
    sizes = pd.crosstab(week, leads["arm"])
    with np.errstate(divide="ignore"):
        shared = 1 / (1 / sizes).sum(axis=1)
    return (week.map(shared) / leads.groupby([week, "arm"])["fee"].transform("size")).to_numpy()


def _arms(leads: pd.DataFrame, pricing: Pricing, rng: np.random.Generator) -> pd.DataFrame:
    basis = (
        "lifetime"
        if leads.loc[leads["converted"], "mrr"].notna().mean() > 0.5
        else "so far"
        if leads["revenue"].notna().any()
        else "first fee"
    )
    rows, values = [], []
    for arm, own in leads.groupby("arm"):
        weight, fee = own["weight"], float(own["fee"].median())
        size = weight.sum() ** 2 / (weight**2).sum()
        rate = float(np.average(own["converted"], weights=weight))
        beta = scipy.stats.beta(rate * size + 0.5, (1 - rate) * size + 0.5)  # Jeffreys's
        each = _value_of_a_convert(own[own["converted"] & (weight > 0)], fee, basis, pricing, rng)
        values.append(each * np.append(rate, beta.rvs(_DRAWS, random_state=rng)))
        lower, upper = map(float, interval(values[-1][0], values[-1][1:]))
        rows.append(
            {"test_arm": arm, "fee": fee, "leads": len(own), "conversions": int(own["converted"].sum()), "size": size}
            | {
                "conversion": rate,
                "conversion_lower": min(beta.ppf(0.025), rate),
                "conversion_upper": max(beta.ppf(0.975), rate),
            }
            | {"value_per_lead": values[-1][0], "value_per_lead_lower": lower, "value_per_lead_upper": upper}
            | {"plan_id": next(iter(own["plan_id"].mode()), None), "began": own["date"].min()}
        )
    drawn = np.array(values)[:, 1:]
    is_best = drawn == drawn.max(axis=0)
    return (
        pd.DataFrame(rows)
        .assign(chance_best=(is_best / is_best.sum(axis=0)).mean(axis=1), basis=basis)
        .sort_values("fee")
    )


def _value_of_a_convert(
    converts: pd.DataFrame, fee: float, basis: str, pricing: Pricing, rng: np.random.Generator
) -> Floats:
    """What they have paid, and for those still there what they will, if they go on leaving at their arm's rate."""
    if basis == "first fee" or converts.empty:
        return np.full(_DRAWS + 1, fee)
    paid = converts["revenue"].fillna(converts["paid"]).fillna(0.0).to_numpy(float)
    running = (converts["mrr"].fillna(0.0) * ~converts["has_left"] * (basis == "lifetime")).to_numpy(float)
    leavers, months = converts["has_left"].sum() + 0.5, converts["months_paying"].sum() + 1
    hazard = np.append(leavers, rng.gamma(leavers, size=_DRAWS)) / months
    worth = discounts(pricing)[1 : max(12 * pricing.value_years - round(months / len(converts)), 1)]
    remaining = np.exp(-np.outer(hazard, 1 + np.arange(len(worth)))) @ worth
    weights = converts["weight"].to_numpy()
    mean = np.average(paid, weights=weights) + np.average(running, weights=weights) * remaining
    spread = np.std(paid + running * remaining[0]) * np.sqrt((weights**2).sum()) / weights.sum()
    return np.maximum(mean + np.append(0, rng.normal(0, spread, _DRAWS)), 0)


def _finding(arms: pd.DataFrame, doubts: list[Doubt], draws: int) -> Finding:
    """A weighted line through the logs of fee and conversion, with a level for each test."""
    paid = arms[arms["fee"] > 0]
    paid = paid[paid.groupby("test")["fee"].transform("nunique") > 1]
    if paid.empty:
        if (arms.groupby("test")["fee"].nunique() > 1).any():
            return unknown(
                "signups",
                ("The test sets one fee against none, and zero has no percent change.", "Add a second paid arm."),
            )
        return unknown("signups", ("All arms of the test were shown the same fee.", "Check the column fee of leads."))
    if not paid["conversions"].any():
        return unknown(
            "signups", ("Nobody in the test has paid.", "Let it run on, or check converted and the leads' ids.")
        )
    if len(few := paid[paid["conversions"] < _FEWEST]):
        arm = few.iloc[0]
        doubts = [
            *doubts,
            (f"The arm {arm['test_arm']} has {counted(arm['conversions'], 'conversion')}, too few to go by.", _LONGER),
        ]
    (level, precision), log_fee = _log_conversions(paid), np.log(paid["fee"])
    test = paid["test"].to_numpy()
    spread = log_fee - np.bincount(test, precision * log_fee)[test] / np.bincount(test, precision)[test]
    sums = pd.DataFrame({"information": precision * spread**2, "score": precision * spread * level})
    by_family = sums.groupby(paid["family"]).sum()
    shocks = recycled(normal(min(draws, DRAWS), 1), draws)

    def elasticity(own: pd.Series) -> Floats:
        return own["score"] / own["information"] + shocks / np.sqrt(own["information"])

    values = {("signup_elasticity", ALL): elasticity(by_family.sum())}
    values |= {
        ("signup_elasticity", f"plan_id={family}"): elasticity(own) for family, own in by_family.iterrows() if family
    }
    told = f"A randomised test of {paid['fee'].nunique()} fees on {paid['leads'].sum():,} leads."
    spans = log_fee.groupby(paid["test"]).agg(np.ptp)
    return Finding(
        *judged("signups", values["signup_elasticity", ALL], doubts, told),
        values,
        tuple(by_family.index),
        True,
        spans.max(),
        tested=(paid["fee"].min(), paid["fee"].max()),
    )

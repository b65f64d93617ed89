"""Simulated mobile providers whose customers misjudge their usage, with sign-ups, leavers and returns.

Beliefs and usage follow the tests' plain version of Grubb and Osborne's model. No code is the product's.
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from models.bill_shock import plain

MONTHS, AHEAD = 12, 60
_STARTS = pd.date_range("2023-07-01", periods=MONTHS + 1, freq="MS")
_EXITS, _RETURNS = 0.01, 0.01  # monthly chances: of leaving for other reasons, and that a leaver looks again
_WOKEN = 2.0  # the share who reconsider at once, per unit of a rise in log fees
_NAMES = np.array(list(plain.MENU))


@dataclass(frozen=True)
class Provider:
    """Arrays are by plan, visitor and months since the visit. Fees change none of them."""

    seed: int
    utility: np.ndarray  # as expected, before the fee
    usage: np.ndarray
    overage: np.ndarray  # in money
    consideration: float
    logit_weight: float
    rises_wake: bool
    outside_value: float = 0.0

    as_of = str((_STARTS[-1] - pd.Timedelta(days=1)).date())

    @property
    def fees(self):
        return {name: terms[0] for name, terms in plain.MENU.items()}

    def _choice(self, fees, ages):
        """By visitor, the plan that seems best, and the chance of preferring it to none."""
        net = self.utility[:, np.arange(len(ages)), ages] - fees[:, None]
        return net.argmax(axis=0), expit(self.logit_weight * (net.max(axis=0) - self.outside_value))

    def _history(self):
        """By visitor and past month, the plan held or -1. Then each one's month of visit."""
        rng, fees = np.random.default_rng([self.seed, 24]), np.array(list(self.fees.values()))
        visit = np.arange(MONTHS).repeat(self.usage.shape[1] // MONTHS)
        held = np.full((len(visit), MONTHS), -1)
        for month in range(MONTHS):
            looks, stays, exits = rng.random((3, len(visit)))
            best, chance = self._choice(fees, (month - visit).clip(0))
            before = held[:, month - 1]  # all -1 in the first month
            rate = np.where(before >= 0, self.consideration, _RETURNS * (held >= 0).any(axis=1))
            after = np.where((visit == month) | (looks < rate), np.where(stays < chance, best, -1), before)
            held[:, month] = np.where((before >= 0) & (exits < _EXITS), -1, after)
        return held, visit

    def _revenue(self, fees, holding, former, ages, months, woken=0.0):
        """By month, for visitors with these chances of holding each plan and of being former customers."""
        people, found = np.arange(len(ages)), []
        for month in range(months):
            best, chance = self._choice(fees, ages + month)
            rate = np.minimum(self.consideration + woken * (month == 0), 1)
            customers = holding.sum(axis=0) + former
            choosing = (1 - _EXITS) * rate * holding.sum(axis=0) + _RETURNS * former
            holding = (1 - _EXITS) * (1 - rate) * holding
            holding[best, people] += choosing * chance
            former = customers - holding.sum(axis=0)
            found.append((holding * (fees[:, None] + self.overage[:, people, ages + month])).sum())
        return np.array(found)

    def long_run(self, fees):
        """The sum of the next sixty months' revenue."""
        (held, visit), plans = self._history(), np.arange(len(_NAMES))[:, None]
        old, new = (np.array(list(each.values())) for each in (self.fees, self.fees | fees))
        holding, former = 1.0 * (held[:, -1] == plans), 1.0 * ((held >= 0).any(axis=1) & (held[:, -1] < 0))
        woken = self.rises_wake * _WOKEN * (np.log(new / old).clip(0) @ holding) / holding.sum(axis=0).clip(1)
        present = self._revenue(new, holding, former, MONTHS - visit, AHEAD, woken)
        best, chance = self._choice(new, 0 * visit)
        joined = (best == plans) * chance / MONTHS
        first = (joined * (new[:, None] + self.overage[:, :, 0])).sum()
        cohort = np.append(first, self._revenue(new, joined, 0 * chance, 0 * visit + 1, AHEAD - 1))
        return float(present.sum() + cohort.cumsum().sum())

    @property
    def tables(self):
        held, visit = self._history()
        who, month = np.nonzero(held >= 0)
        plan, start, end = held[who, month], _STARTS[month], _STARTS[month + 1]
        half = (self.usage[plan, who, month - visit[who]] / 2).round(2)
        inset = pd.to_timedelta(who % 16, "D")  # so that the log has every day
        days = (start + inset, end - inset - pd.Timedelta(days=1))
        terms = [(name, *each) for name, each in plain.MENU.items()]
        return {
            "billing": pd.DataFrame(
                {"customer_id": who, "start_date": start, "end_date": end, "plan_id": _NAMES[plan]}
            ),
            "plans": pd.DataFrame(terms, columns=["plan_id", "fee", "allowance", "overage_price"]),
            "usage": pd.concat(pd.DataFrame({"customer_id": who, "date": day, "quantity": half}) for day in days),
        }


def provider(seed, rises_wake, visitors):
    """`visitors` are a month's. The model takes a rise to prompt nobody to reconsider, which `rises_wake` breaks."""
    rng, p, count = np.random.default_rng([seed, 23]), plain.TRUTH, MONTHS * visitors
    sensitivity, overconfidence = rng.uniform(1.8, 2.8), rng.uniform(0.35, 0.7)
    consideration, logit_weight = rng.uniform(0.06, 0.14), rng.uniform(0.1, 0.2)
    link, signal, shock = p["belief_correlation"], p["signal_correlation"], p["shock_sd"]
    first, other = rng.standard_normal((2, count, 1))
    guess = p["belief_mean"] + p["belief_sd"] * first
    level = p["type_mean"] + p["type_sd"] * (link * first + np.sqrt(1 - link**2) * other)
    prior, noise, ages = p["type_sd"] ** 2 * (1 - link**2), shock**2 * (1 - signal**2), np.arange(MONTHS + AHEAD)
    pull = signal * shock * rng.standard_normal((count, len(ages)))
    seen = level + np.sqrt(noise) * rng.standard_normal(pull.shape)
    variance = 1 / (1 / prior + ages / noise)
    belief = variance * (guess / prior + (seen.cumsum(axis=1) - seen) / noise) + pull
    spread = overconfidence * np.sqrt(variance + noise)
    responses = [plain.respond(belief, spread, terms, sensitivity) for terms in plain.MENU.values()]
    taken, utility = np.swapaxes(responses, 0, 1)
    fee, allowance, price = np.transpose(list(plain.MENU.values()))[:, :, None, None]
    usage = taken * np.maximum(seen + pull, 0)
    overage = price * np.maximum(usage - allowance, 0)
    return Provider(seed, utility + fee, usage, overage, consideration, logit_weight, rises_wake)

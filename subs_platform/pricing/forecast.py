"""The one forecast behind every figure for the future: today's base and sign-ups by month, with draws."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy  # which loads the slow scipy.stats on first use
from scipy import fft, special

from subs_platform.estimation.arrays import Floats
from subs_platform.estimation.result import Fit, Status
from subs_platform.pricing.book import month_number
from subs_platform.pricing.options import Pricing
from subs_platform.pricing.spreading import DRAWS, normal

_Z = special.ndtri(0.975)
_JOINING, _LEAVING, _BILLS = 5, 6, 7  # streams of draws
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True, eq=False)
class Paths:
    """Arrays have a row for the estimate, then one per draw, and a column for each month that ends after `start`.

    `adds` and `retention` are by kind of customer. Retention starts at 1, in the month of joining.
    """

    start: pd.Timestamp  # the end of the data
    now: float  # subscribers
    present: Floats
    adds: dict[str, Floats]
    retention: dict[str, Floats]
    source: str
    level: Floats | None = None  # the factor that brings their total to the published forecast


@dataclass(frozen=True, eq=False)
class Forecast:
    paths: Paths
    arpu: float
    cost: float | None  # per subscriber and month
    cac: float | None
    drift: Floats | None = None  # a factor on all bills, by draw and month


def months_needed(pricing: Pricing) -> int:
    return max(12 * pricing.value_years, pricing.horizon_months, 12)


def month_ends(as_of: pd.Timestamp, months: int) -> pd.DatetimeIndex:
    return pd.date_range(as_of + _DAY, periods=months, freq="ME")


def joined(adds: Floats, retention: Floats) -> Floats:
    """Those who sign up from now on and are still there. Months are on the last axis."""
    months = adds.shape[-1]
    return fft.irfft(fft.rfft(adds, 2 * months) * fft.rfft(retention, 2 * months))[..., :months]


def _relative_error(rows: pd.DataFrame) -> Floats:
    errors = ((rows["upper"] - rows["estimate"]) / _Z / rows["estimate"]).to_numpy(float)
    return np.nan_to_num(errors, posinf=1).clip(0, 1)


def _carried_on(rows: pd.DataFrame, length: int, months: int, shock: Floats) -> Floats:
    """After the forecast, sign-ups stay at its last year's mean, and its error grows as a random walk's."""
    level, error = rows["estimate"].to_numpy().repeat(length) / length, _relative_error(rows).repeat(length)
    later = np.arange(len(level), max(months, len(level))) + 1
    # Single months' errors partly cancel in a sum.
    error = np.append(error, error[-12:].mean() * np.sqrt(later / len(level)))[:months] / np.sqrt(2)
    return np.append(level, np.full(len(later), level[-12:].mean()))[:months] * np.maximum(1 + error * shock, 0)


def _retention(curve: pd.DataFrame, months: int, shock: Floats) -> Floats:
    """After the curve, customers leave at its last year's rate."""
    middle, low, high = (
        special.logit(curve[n].clip(1e-9, 1 - 1e-9).to_numpy()) for n in ("estimate", "lower", "upper")
    )
    kept = np.minimum.accumulate(special.expit(middle - np.nan_to_num(high - low) / (2 * _Z) * shock), axis=1)
    rate = (kept[:, -1:] / kept[:, -13:-12]) ** (1 / 12)
    return np.column_stack([np.ones(len(kept)), kept, kept[:, -1:] * rate ** np.arange(1, months)])[:, :months]


def _staying_by_tenure(past_adds: Floats, curve: pd.DataFrame, months: int) -> Floats:
    """The share of today's subscribers who stay, from when they joined."""
    kept = _retention(curve, len(past_adds) + months + 1, np.zeros((1, 1)))[0]
    left = np.correlate(kept, past_adds[::-1] + 1e-9)
    return left[1 : months + 1] / left[0]


def from_the_model(fit: Fit, as_of: pd.Timestamp, months: int, staying: Floats | None) -> Paths | None:
    """Its total is `customer_base`'s published forecast. `staying` is billing's share of today's base, by month."""
    if "retention_curves" not in fit.tables:
        return None
    flows, length = fit.tables["customer_flows"], fit.diagnostics["period_months"]
    ahead, past = (dict(list(flows[flows["is_forecast"] == when].groupby("measure"))) for when in (True, False))
    if not {"subscribers", "adds", "losses"} <= set(ahead):
        return None
    last, counts = past["subscribers"].iloc[-1], ahead["subscribers"]
    draws = DRAWS * bool(counts["lower"].notna().any())
    joining, leaving = (normal(draws, stream)[:, None] for stream in (_JOINING, _LEAVING))
    # The model's months may begin before today.
    elapsed = max(float(month_number(as_of + _DAY) - month_number(last["period_end"] + _DAY)), 0.0)
    skipped, curves = int(elapsed), dict(list(fit.tables["retention_curves"].groupby("customers")))
    adds, kept = {}, {}
    is_split = "repeat" in curves and "repeat_adds" in ahead
    for kind, name in ({"first_time": "initial", "returning": "repeat"} if is_split else {"all": ""}).items():
        adds[kind] = _carried_on(ahead[f"{name}_adds".lstrip("_")], length, skipped + months, joining)[:, skipped:]
        adds[kind][:, 0] *= 1 - elapsed % 1
        kept[kind] = _retention(curves.get(name, next(iter(curves.values()))), months, leaving)
    if staying is None:
        past_adds = past["adds"]["estimate"].to_numpy().repeat(length)
        staying = _staying_by_tenure(past_adds, next(iter(curves.values())), months)

    knots = length * np.arange(len(counts) + 1)
    published = np.append(last["estimate"] if pd.isna(last["actual"]) else last["actual"], counts["estimate"])
    now = float(np.interp(elapsed, knots, published))
    present = now * staying ** np.exp(_relative_error(ahead["losses"]).mean() / np.sqrt(2) * leaving)
    total = present + sum(joined(adds[kind], kept[kind]) for kind in adds)
    ends = skipped + 1 + np.arange(months)
    margin = np.interp(ends, knots, np.append(0, np.nan_to_num(counts["upper"] - counts["estimate"])))
    # Draws keep their rank, so that a high total is one with many sign-ups and few leavers.
    span = max(min(int((ends <= knots[-1]).sum()), months), 1)
    shocks = np.append(0, np.sort(normal(draws, 0)[1:])[total[1:, span - 1].argsort().argsort()])[:, None]
    level = np.maximum(np.interp(ends, knots, published) + margin / _Z * shocks, 0) / np.maximum(total, 1e-9)
    level[:, span:] = level[:, span - 1 : span]
    source = "the customer_base forecast" + ", which is weak" * (fit.status == Status.WEAK)
    source += ", of panel members alone" * (fit.diagnostics["source"] == "panel")
    return Paths(max(as_of, last["period_end"]), now, present, adds, kept, source, level)


def from_billing(metrics: pd.DataFrame, as_of: pd.Timestamp, staying: Floats, retention: Floats) -> Paths | None:
    """Sign-ups and leaving as in the last twelve whole months. Without leavers, a lifetime cannot be told."""
    year = metrics[~metrics["is_partial"].astype(bool) & (metrics["opening_subscribers"] > 0)].tail(12)
    if len(year) < 3 or year["losses"].sum() < 10:
        return None
    joining, leaving = (normal(DRAWS, stream)[:, None] for stream in (_JOINING, _LEAVING))
    churn = year["losses"].sum() / year["opening_subscribers"].sum()
    error = max((year["losses"] / year["opening_subscribers"]).sem() / churn, year["losses"].sum() ** -0.5)
    pace, ahead = np.exp(error * leaving), 1 + np.arange(len(staying))
    adds = np.maximum(year["adds"].mean() + year["adds"].std() * np.sqrt(ahead / len(year)) * joining, 0)
    adds[:, 0] *= 1 - month_number(as_of + _DAY) % 1
    now = metrics["subscribers"].iloc[-1]
    source = f"the sign-ups and renewals of billing's last {len(year)} whole months"
    return Paths(as_of, now, now * staying**pace, {"all": adds}, {"all": retention**pace}, source)


def drift_of_bills(arpu: pd.Series, months: int) -> Floats | None:
    """The mean bill wanders as in the last two years, apart from its jumps, and its trend is known no better."""
    steps = np.diff(np.log(arpu[arpu > 0].tail(25).to_numpy(float)))
    if len(steps) < 6:
        return None
    ahead = 1 + np.arange(months)
    spread = scipy.stats.median_abs_deviation(steps, scale="normal") * np.sqrt(ahead + ahead**2 / 6)
    return np.exp(np.minimum(spread, 0.25) * normal(DRAWS, _BILLS)[:, None])

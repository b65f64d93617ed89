"""What usage shows without the model (section 2.2 and the appendix's section 1). Each also runs on simulated cycles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy  # which loads the slow scipy.stats on first use
from scipy import special

from subs_platform.estimation.arrays import Floats
from subs_platform.estimation.metered import LONGEST, Cycles
from subs_platform.estimation.uncertainty import robust_covariance
from subs_platform.tariffs import Plan

SHARES = np.array([0, 0.4, 0.6, 0.8, 1.0])  # where the ranges of allowance used begin
_DAYS = np.array([10, 15, 20, 25])
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_FEWEST = 10  # cycles behind a figure
_SHUFFLES = 16
Measured = tuple[float, float]  # with its standard error


def capped(cycles: Cycles) -> Cycles:
    return cycles.take(np.isfinite(cycles.allowance) & (cycles.allowance > 0) & cycles.daily.any(axis=1))


def is_day(cycles: Cycles) -> np.ndarray:
    return np.arange(LONGEST) < cycles.days[:, None]


def share_used(cycles: Cycles) -> Floats:
    """As each day begins. It is raised a little, so that stopping at the allowance counts as reaching it."""
    return (cycles.daily.cumsum(axis=1) - cycles.daily) / cycles.allowance[:, None] * (1 + 1e-7)


def share_range(shares: Floats) -> np.ndarray:
    return np.searchsorted(SHARES[1:], shares, "right")


def _logs(cycles: Cycles, usage: Floats) -> Floats:
    """A day of little or no usage counts as a hundredth of the cycle's mean."""
    return np.log(np.maximum(usage, (cycles.daily.sum(axis=1) / cycles.days / 100)[:, None]))


def _centred(values: Floats, inside: np.ndarray) -> Floats:
    return np.where(
        inside, values - (values * inside).sum(axis=1, keepdims=True) / inside.sum(axis=1, keepdims=True), 0
    )


def _mean(values: Floats) -> Measured:
    values = values[np.isfinite(values)]
    return (values.mean(), values.std() / np.sqrt(len(values))) if len(values) >= _FEWEST else (np.nan, np.nan)


def _random_order(cycles: Cycles, rng: np.random.Generator) -> np.ndarray:
    return np.argsort(np.where(is_day(cycles), rng.random(cycles.daily.shape), 2), axis=1)


def shuffled(cycles: Cycles, rng: np.random.Generator) -> Cycles:
    """The same days in another order. Without a response to price, that is as likely as the true one."""
    return replace(cycles, daily=np.take_along_axis(cycles.daily, _random_order(cycles, rng), axis=1))


@dataclass(frozen=True)
class WithinCycle:
    cells: pd.DataFrame
    near: Measured  # log usage with 60% to 100% used, against under 60% on the same days
    over: Measured


def within_cycle(cycles: Cycles) -> WithinCycle:
    """Equation (1), with weekdays, a trend, an effect for each cycle, and errors clustered by cycle."""
    inside, day = is_day(cycles), np.arange(1, LONGEST + 1)
    column = np.searchsorted(_DAYS, day, "right") - 1
    cell = np.where(inside & (column >= 0), share_range(share_used(cycles)) * len(_DAYS) + column, -1)
    cells = len(SHARES) * len(_DAYS)
    weekday = (cycles.start[:, None] + day) % 7
    terms = [*(cell == at for at in range(cells)), *(weekday == at for at in range(6)), day / LONGEST + 0 * cell]
    design = np.stack([_centred(term, inside) for term in terms], axis=-1)
    outcome, flat = _centred(_logs(cycles, cycles.daily), inside), design.reshape(-1, len(terms))
    bread = np.linalg.pinv(flat.T @ flat, 1e-10, hermitian=True)
    effects = bread @ (flat.T @ outcome.ravel())
    scores = np.einsum("cdk,cd->ck", design, outcome - design @ effects)
    covariance = robust_covariance(scores, bread)[:cells, :cells]
    seen = np.array([term.any(axis=1).sum() for term in terms[:cells]])

    def contrast(ranges: slice) -> Measured:
        counts, weights = seen.reshape(len(SHARES), -1).astype(float), np.zeros((len(SHARES), len(_DAYS)))
        weights[ranges] = counts[ranges] * (counts[:2].sum(axis=0) >= _FEWEST)
        if weights.sum(axis=0).max() < _FEWEST:
            return np.nan, np.nan
        weights[:2] = -counts[:2] / np.maximum(counts[:2].sum(axis=0), 1) * weights.sum(axis=0)
        flat = weights.ravel() / weights[ranges].sum()
        return flat @ effects[:cells], float(np.sqrt(max(flat @ covariance @ flat, 0)))

    table = pd.DataFrame({"share_used": SHARES.repeat(len(_DAYS)), "day": np.tile(_DAYS, len(SHARES)), "cycles": seen})
    table["effect"], table["std_error"] = np.where(
        seen >= _FEWEST, [effects[:cells], np.sqrt(np.diag(covariance).clip(0))], np.nan
    )
    return WithinCycle(table, contrast(slice(2, 4)), contrast(slice(4, 5)))


def _calendar(cycles: Cycles) -> Floats:
    """Each day's factor on usage from its weekday and a trend over the cycle. Steadier cycles tell more of these."""
    inside, day = is_day(cycles), np.arange(LONGEST)
    weekday = (cycles.start[:, None] + day) % 7
    terms = [day + 0 * weekday, *(weekday == at for at in range(6))]
    design = np.stack([_centred(term, inside) for term in terms], axis=-1)
    logs = _centred(_logs(cycles, cycles.daily), inside)
    weight = 1 / np.maximum(logs.std(axis=1, keepdims=True), 0.1)
    effects = np.linalg.lstsq((design * weight[..., None])[inside], (logs * weight)[inside], rcond=None)[0]
    return np.exp(design @ effects)


def response(cycles: Cycles, rng: np.random.Generator) -> float:
    """A z-score for lower-ranking days when overage is likelier, against shuffles of each cycle's days.

    The chance of overage stands in for the shadow price. Patterns by weekday or day of the cycle are taken out.
    """
    is_near = cycles.daily.sum(axis=1) > cycles.allowance / 2
    if is_near.sum() < _FEWEST:
        return 0.0
    calendar, cycles = _calendar(cycles)[is_near], cycles.take(is_near)
    inside, day, adjusted = is_day(cycles), np.arange(LONGEST), cycles.daily / calendar
    ranks = scipy.stats.rankdata(np.where(inside, adjusted, np.inf), axis=1)
    scores = _centred(special.ndtri(np.where(inside, ranks / (cycles.days[:, None] + 1), 0.5)), inside)
    scores = np.where(inside, scores - scores.sum(axis=0) / np.maximum(inside.sum(axis=0), 1), 0)  # and by day
    to_go = np.maximum(cycles.days[:, None] - day, 1)
    mean = adjusted.mean(axis=1, where=inside, keepdims=True)
    spread = np.maximum(adjusted.std(axis=1, where=inside, keepdims=True), 1e-6 * mean)

    def when_dear(order: np.ndarray) -> Floats:
        share = share_used(replace(cycles, daily=calendar * np.take_along_axis(adjusted, order, axis=1)))
        excess = (share - 1) * cycles.allowance[:, None] + to_go * mean
        chance = special.ndtr(excess / (spread * np.sqrt(to_go)))
        return (chance * np.take_along_axis(scores, order, axis=1)).sum(axis=1)

    by_chance = np.array([when_dear(_random_order(cycles, rng)) for _ in range(_SHUFFLES)])
    variance = by_chance.var(axis=0, ddof=1).sum() * (1 + 1 / _SHUFFLES)
    gap = (by_chance.mean(axis=0) - when_dear(day + 0 * inside)).sum()
    return float(gap / np.sqrt(variance)) if variance > 1e-12 else 0.0


def across_cycles(cycles: Cycles) -> pd.DataFrame:
    """Figures 2 and 7. The share used is taken before the last days, as their own luck would otherwise sort them."""
    rows, before, after, every = [], _logs(cycles, cycles.daily), _logs(cycles, cycles.after), np.arange(len(cycles))
    for window in (1, 2, 3):
        last = np.take_along_axis(before, cycles.days[:, None] - 1 - np.arange(window), axis=1)
        change = after[:, :window].mean(axis=1) - last.mean(axis=1)
        ranges = share_range(share_used(cycles)[every, cycles.days - window])
        rows += [(window, share, *_mean(change[ranges == at])) for at, share in enumerate(SHARES)]
    return pd.DataFrame(rows, columns=["window_days", "share_used", "change", "std_error"]).dropna()


def appendix_checks(cycles: Cycles, on_sale: Sequence[Plan]) -> dict[tuple[str, str], Measured]:
    used = cycles.take(cycles.daily.sum(axis=1) > 0)
    relative = np.where(is_day(used), used.daily / (used.daily.sum(axis=1) / used.days)[:, None], np.nan)
    weekday = (used.start[:, None] + np.arange(LONGEST) + 3) % 7
    found = {("weekday", name): _mean(relative[weekday == at]) for at, name in enumerate(_WEEKDAYS)}
    found["lumpiness", "days at over 4 times the cycle's mean"] = _mean((relative > 4).sum(axis=1) / used.days)

    metered = capped(cycles)
    share, inside = metered.daily.sum(axis=1) / metered.allowance, is_day(metered)
    logs, after = _centred(_logs(metered, metered.daily), inside), _logs(metered, metered.after)
    # The cycle's own mean lowers the correlation by about one over its days.
    correlation = (logs[:, 1:] * logs[:, :-1]).sum(axis=1) / (logs**2).sum(axis=1) + 1 / metered.days
    burst = after[:, :2].mean(axis=1) - after[:, 3:].mean(axis=1)
    for name, rows in (("under 40% used", share < 0.4), ("80% to 120% used", np.abs(share - 1) <= 0.2)):
        found["serial_correlation", name], found["shifting", name] = _mean(correlation[rows]), _mean(burst[rows])
    return found | _mistakes(cycles, on_sale)


def _mistakes(cycles: Cycles, on_sale: Sequence[Plan]) -> dict[tuple[str, str], Measured]:
    """Table 2: how often a plan that is no slower would have cost less, with usage held fixed."""
    totals = pd.DataFrame({"usage": cycles.daily.sum(axis=1)})
    bills = np.column_stack([plan.fee + plan.charges(totals)["overage"] for plan in (*cycles.tariffs, *on_sale)])
    speeds = np.array([plan.speed or 0 for plan in (*cycles.tariffs, *on_sale)])
    own, offered = bills[np.arange(len(cycles)), cycles.tariff], slice(len(cycles.tariffs), None)
    saving = pd.DataFrame(
        np.where(speeds[offered] >= speeds[cycles.tariff, None], 0.999 * own[:, None] - bills[:, offered], -1)
    )
    return {
        ("plan_mistakes", "in a cycle"): _mean((saving > 0).any(axis=1).to_numpy(float)),
        ("plan_mistakes", "over all their cycles"): _mean(
            (saving.groupby(cycles.customer).sum() > 0).any(axis=1).to_numpy(float)
        ),
    }

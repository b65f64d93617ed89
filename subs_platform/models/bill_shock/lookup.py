"""What each plan seems to cost, tabulated over beliefs once for a set of parameters (section D.4.3).

A plan's cost is its fee plus the utility that a customer expects to lose against free calls, so the plan of
least cost is that of the highest expected utility (equation 19).
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from subs_platform.estimation.arrays import Floats, Ints
from subs_platform.models.bill_shock.censored import share_centre
from subs_platform.models.bill_shock.compiling import inlined
from subs_platform.models.bill_shock.offers import Offer
from subs_platform.models.bill_shock.parameters import Parameters
from subs_platform.models.bill_shock.thresholds import TAIL, surplus, tabulate, worth

# Uncertainty falls ever more slowly with experience, so later months share a table.
TENURES = np.array([0.0, 1, 2, 3, 4, 6, 9, 14, 24, 48])
_SHARES = np.linspace(0, 1, 6)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(4)
FEE, ALLOWANCE, PRICE, FREE_OFF_PEAK, FREE_IN_NETWORK, POOLED, OFF_PEAK_RATE, OFF_PEAK_WAIVED, BY_SHARE = range(9)

Entry = tuple[Offer, ...]  # one plan, or those of a rival from which a customer would take the best


class Grid(NamedTuple):
    """Evenly spaced means of beliefs."""

    low: float
    step: float
    size: int


class Tables(NamedTuple):
    """`cost` and `served` are by entry, level of tenure, mean in-network share and belief."""

    cost: Floats
    served: Floats
    terms: Floats
    low: float
    step: float
    free_worth: float


def levels(tenure: Ints) -> Ints:
    return np.searchsorted(np.sqrt((TENURES[1:] + 1) * (TENURES[:-1] + 1)) - 1, tenure)


def entries(menu: Sequence[Offer]) -> list[Entry]:
    """A rival's menu. Plans whose cost depends on off-peak tastes cannot be merged beforehand."""
    merged = tuple(offer for offer in menu if offer.free_off_peak)
    return [merged] * bool(merged) + [(offer,) for offer in menu if not offer.free_off_peak]


def build(listed: Sequence[Entry], p: Parameters, grid: Grid, alerts: bool = False) -> Tables:
    by_share = p.in_network_belief > 0 and any(offer.free_in_network for entry in listed for offer in entry)
    cost = np.full((len(listed), len(TENURES), len(_SHARES) if by_share else 1, grid.size), np.inf)
    served, terms = np.empty_like(cost), np.empty((len(listed), 9))
    free, peak_sd = worth(1.0, p.price_sensitivity, TAIL), p.perceived_sd(TENURES)
    # One allowance for both bands, which the paper lacks: their sum is taken as one censored normal.
    shared = p.shock_correlation * p.overconfidence * p.noise_sd**2 / p.shock_sd * p.off_peak_shock_sd
    sds = (tuple(peak_sd), tuple(np.sqrt(peak_sd**2 + 2 * shared + p.off_peak_noise_sd**2)))
    for index, entry in enumerate(listed):
        varies = by_share and any(offer.free_in_network for offer in entry)
        for offer in entry:
            waived = p.in_network_belief * offer.free_in_network
            network = (waived, p.in_network_shock_sd) if waived else None
            loss, served[index] = _solve(*offer[1:3], p.price_sensitivity, alerts, sds[offer.is_pooled], network, grid)
            np.minimum(cost[index], loss + offer.fee, out=cost[index])
            is_linear = not offer.free_off_peak and not offer.is_pooled
            rate = free - surplus(offer.price, p.price_sensitivity, TAIL) if is_linear else 0.0
            terms[index] = *offer, offer.is_pooled / grid.step, rate, rate * waived, varies
    return Tables(cost, served, terms, grid.low, grid.step, free)


@lru_cache(maxsize=4096)  # most steps of a search, and most scenarios under each draw, leave most plans as they were
def _solve(
    allowance: float,
    price: float,
    sensitivity: float,
    alerts: bool,
    sds: tuple[float, ...],
    network: tuple[float, float] | None,
    grid: Grid,
) -> Floats:
    counted, weights = np.ones((1, 1)), np.ones(1)
    if network:
        (belief, sd), weights = network, _WEIGHTS / _WEIGHTS.sum()
        shares = np.clip(share_centre(_SHARES, sd)[:, None] + sd * _NODES, 0, 1)
        counted = np.maximum(1 - belief * (shares + (_SHARES - shares @ weights)[:, None]), 1e-6)
    means = grid.low + grid.step * np.arange(grid.size)
    return tabulate(means, np.array(sds), counted, weights, float(allowance), float(price), sensitivity, alerts)


@inlined
def is_plain(terms: Floats, entry: int) -> bool:
    """Whether its cost and share served follow from the belief alone, so that one row of a table has them."""
    return terms[entry, BY_SHARE] == 0 and terms[entry, OFF_PEAK_RATE] == 0 and terms[entry, POOLED] == 0


@inlined
def along(row: Floats, position: float) -> float:
    """As `read`, on one row."""
    position = position if position > 0 else 0.0
    cell = np.uint64(int(min(position, len(row) - 2.0)))
    return row[cell] + (position - np.int64(cell)) * (row[cell + np.uint64(1)] - row[cell])


@inlined
def read(table: Floats, entry: int, level: int, share: float, position: float, by_share: float) -> float:
    """Linear interpolation, continued in a straight line above the grid."""
    position, rows = position if position > 0 else 0.0, table.shape[2] - 1 if by_share else 0
    # Unsigned indices spare the test for counting from the end.
    whole, below = int(min(position, table.shape[3] - 2.0)), int(max(min(share * rows, rows - 1.0), 0.0))
    j, k, cell, row = np.uint64(entry), np.uint64(level), np.uint64(whole), np.uint64(below)
    part, after = position - whole, cell + np.uint64(1)
    value = table[j, k, row, cell] * (1 - part) + table[j, k, row, after] * part
    if rows:
        up = row + np.uint64(1)
        value += (share * rows - below) * (table[j, k, up, cell] * (1 - part) + table[j, k, up, after] * part - value)
    return value


@inlined
def cost_at(
    cost: Floats,
    terms: Floats,
    entry: int,
    level: int,
    position: float,
    off_peak: float,
    share: float,
    off_share: float,
) -> float:
    """`off_peak` is the expected off-peak opportunities, and the shares are the mean ones in the network."""
    value = read(cost, entry, level, share, position + terms[entry, POOLED] * off_peak, terms[entry, BY_SHARE])
    return value + off_peak * (terms[entry, OFF_PEAK_RATE] - terms[entry, OFF_PEAK_WAIVED] * off_share)


@inlined
def served_at(
    served: Floats, terms: Floats, entry: int, level: int, position: float, off_peak: float, share: float
) -> float:
    position = min(position + terms[entry, POOLED] * off_peak, served.shape[3] - 1.0)
    return read(served, entry, level, share, position, terms[entry, BY_SHARE])

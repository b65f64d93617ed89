"""Equation 37 for many draws of one choice: as `signal_bounds`, but along whole rows of the tables at a time.

A draw moves a plan's cost only through its in-network share and its off-peak use, unless one allowance covers both
bands. So the rows are gathered once for all draws, and cut to the beliefs at which the plan taken could be best.
"""

from typing import NamedTuple

import numpy as np

from subs_platform.estimation.arrays import Floats, Ints, kernel
from subs_platform.models.bill_shock.compiling import in_place, inlined
from subs_platform.models.bill_shock.lookup import OFF_PEAK_RATE, OFF_PEAK_WAIVED, POOLED, Tables
from subs_platform.models.bill_shock.normal import censored_mean

STRIDE = 2  # cells of the grid between the points at which plans are compared
_MOST_PLANS = 62  # each has a bit
_KEPT = 31  # choices whose rows are kept, as most customers joined with one of a few


class Scratch(NamedTuple):
    """The last axis is by point compared, except in `kept`."""

    kept: Ints  # by place: the choice set and level that it holds, and their first point and number of points
    rows: Floats  # by place, plan and in-network share
    costs: Floats  # by plan
    off_peak: Floats
    beaten_by: Ints  # a bit for each plan


@kernel
def scratch(tables: Tables, plans: int) -> Scratch:
    points = (tables.cost.shape[3] + STRIDE - 2) // STRIDE + 1
    rows = np.empty((_KEPT, plans, tables.cost.shape[2], points))
    return Scratch(
        np.full((_KEPT, 4), -1), rows, np.empty((plans, points)), np.zeros(points), np.zeros(points, np.int64)
    )


@inlined
def can_gather(terms: Floats, ours: Ints) -> bool:
    pooled = 0.0
    for entry in ours:
        pooled += terms[entry, POOLED]
    return pooled == 0 and len(ours) <= _MOST_PLANS


@in_place
def gather(tables: Tables, ours: Ints, choices: int, level: int, work: Scratch) -> int:
    """Keep the rows, without the points at either end where ours[0] is beaten in every draw. Returns their place."""
    place, kept = (choices + 7 * level) % _KEPT, work.kept
    if kept[place, 0] == choices and kept[place, 1] == level:
        return place
    cost, rows, beaten_by, last = tables.cost, work.rows[place], work.beaten_by, tables.cost.shape[3] - 1
    first, stop = len(beaten_by), 0
    for point in range(len(beaten_by)):
        cell, least, beaten_by[point] = min(STRIDE * point, last), np.inf, 0
        for row in range(cost.shape[2]):
            least = min(least, cost[ours[0], level, row, cell])
        for slot in range(1, len(ours)):
            most = -np.inf
            for row in range(cost.shape[2]):
                most = max(most, cost[ours[slot], level, row, cell])
            if most < least and tables.terms[ours[slot], OFF_PEAK_RATE] == 0:
                beaten_by[point] |= 1 << slot
        if point and not beaten_by[point] & beaten_by[point - 1]:
            first, stop = min(first, point - 1), point + 1
    for slot in range(len(ours)):
        for row in range(cost.shape[2]):
            for point in range(first, stop):
                rows[slot, row, point - first] = cost[ours[slot], level, row, min(STRIDE * point, last)]
    kept[place, 0], kept[place, 1], kept[place, 2], kept[place, 3] = choices, level, first, max(stop - first, 0)
    return place


@inlined
def gathered_bounds(
    terms: Floats,
    ours: Ints,
    last: int,
    place: int,
    line: tuple[float, float, float],
    shares: tuple[float, float],
    work: Scratch,
    out: Floats,
) -> int:
    kept, every_row, costs, off_peak, beaten_by = work
    first, size, rows = kept[place, 2], kept[place, 3], every_row[place]
    steps, is_filled = rows.shape[1] - 1, False
    row = int(max(min(shares[0] * steps, steps - 1.0), 0.0))
    up, part = min(row + 1, steps), shares[0] * steps - row
    for slot in range(len(ours)):
        low, high, cost = rows[slot, row], rows[slot, up], costs[slot]
        rate = terms[ours[slot], OFF_PEAK_RATE] - terms[ours[slot], OFF_PEAK_WAIVED] * shares[1] if line[2] else 0.0
        if rate and not is_filled:
            is_filled = True
            for k in range(size):
                off_peak[k] = censored_mean(line[0] + line[1] * min(STRIDE * (first + k), last), line[2])
        for k in range(size):
            cost[k] = low[k] + part * (high[k] - low[k]) + rate * off_peak[k]
        own, bit = costs[0], 1 << slot
        for k in range(size):
            beaten_by[k] = (beaten_by[k] if slot else 0) | (bit if cost[k] < own[k] else 0)
    count = 0
    if size and first == 0 and not beaten_by[0]:
        out[0, 0], out[1, 0], count = -np.inf, 0.0, 1
    k = 0
    while k < size - 1:
        k += 1
        if beaten_by[k] & beaten_by[k - 1]:
            continue
        before, start, stop = STRIDE * (first + k - 1), 0.0, 1.0
        if beaten_by[k] | beaten_by[k - 1]:
            for slot in range(1, len(ours)):
                was, gap = costs[slot, k - 1] - costs[0, k - 1], costs[slot, k] - costs[0, k]
                if gap < 0:
                    stop = min(stop, was / (was - gap))
                elif was < 0:
                    start = max(start, was / (was - gap))
        else:
            while k < size - 1 and not beaten_by[k + 1]:
                k += 1
        if start < stop:
            length = min(STRIDE * (first + k), last) - before
            start, stop = before + start * length, before + stop * length
            if count == 0 or (start > out[1, count - 1] and count < out.shape[1]):
                out[0, count], count = start, count + 1
            out[1, count - 1] = stop if stop < last else np.inf
    return count

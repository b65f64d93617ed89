"""The chance of a month's plan choice, and the signals that agree with it (sections D.2.1 and D.4.3)."""

import math

import numpy as np

from subs_platform.estimation.arrays import Floats, Ints
from subs_platform.models.bill_shock import histories as h
from subs_platform.models.bill_shock.bound_kernels import STRIDE, Scratch, can_gather, gather, gathered_bounds
from subs_platform.models.bill_shock.compiling import in_place, inlined
from subs_platform.models.bill_shock.histories import Setting
from subs_platform.models.bill_shock.lookup import FREE_OFF_PEAK, Tables, along, cost_at, is_plain
from subs_platform.models.bill_shock.normal import between, censored_mean, exp, truncated
from subs_platform.models.bill_shock.parameters import Parameters

_MISTAKEN = 0.125  # the share of draws that take an active choice for a mistake, and so leave the signal free


@in_place
def signal_bounds(
    tables: Tables, ours: Ints, level: int, line: tuple[float, float, float], shares: tuple[float, float], out: Floats
) -> int:
    """Equation 37: the ranges of belief, as positions on the grid, in which ours[0] is the best plan.

    `line` gives the off-peak taste's mean at position 0, its slope, and its sd (0 with one band). Between the points
    compared, costs are taken as linear, so the bounds move continuously. Returns the number of ranges.
    """
    cost, terms, last = tables.cost, tables.terms, tables.cost.shape[3] - 1
    steepest = STRIDE * tables.free_worth * (tables.step + abs(line[1]))
    gaps, count, cell, before = out[2], 0, 0, -2
    while True:
        off_peak = censored_mean(line[0] + line[1] * cell, line[2]) if line[2] else 0.0
        own = cost_at(cost, terms, ours[0], level, float(cell), off_peak, shares[0], shares[1])
        least, low, high = np.inf, 0.0, 1.0
        for slot in range(1, len(ours)):
            gap = cost_at(cost, terms, ours[slot], level, float(cell), off_peak, shares[0], shares[1]) - own
            if gap < 0:
                high = min(high, gaps[slot] / (gaps[slot] - gap) if gaps[slot] > 0 else -1.0)
            elif gaps[slot] < 0:
                low = max(low, gaps[slot] / (gaps[slot] - gap))
            gaps[slot], least = gap, min(least, gap)
        if cell == 0:
            if least >= 0:
                out[0, 0], out[1, 0], count = -np.inf, 0.0, 1
        elif low < high:
            start, stop = before + low * (cell - before), before + high * (cell - before)
            if count == 0 or (start > out[1, count - 1] and count < out.shape[1]):
                out[0, count], count = start, count + 1
            out[1, count - 1] = stop if stop < last else np.inf
        if cell == last:
            return count
        # No plan's cost rises faster than the worth of free calls, so none can overtake within this stride.
        before, cell = cell, min(cell + STRIDE * max(int(min(abs(least) / steepest, last)), 1), last)


@inlined
def _agreeing(bounds: Floats, count: int, centre: float, sd: float, uniform: float) -> tuple[float, float]:
    """A standard normal draw from the likeliest range, and the chance of all ranges."""
    total = most = start = 0.0
    for index in range(count):
        low = (bounds[0, index] - centre) / sd
        mass = between(low, (bounds[1, index] - centre) / sd)
        total += mass
        if mass > most:
            most, start = mass, low
    return (truncated(start, most, uniform) if total > 1e-14 else 0.0), total + 1e-14


@in_place
def draw_signals(
    paths: Floats,
    tables: Tables,
    p: Parameters,
    s: Setting,
    ours: Ints,
    choices: int,
    level: int,
    is_active: bool,
    unknown_sd: float,
    normals: Floats,
    across: Floats,
    uniforms: Floats,
    bounds: Floats,
    work: Scratch,
) -> None:
    """Draw the signal as `aim_signals` has set, and within its bounds if a plan was taken (equation 36).

    In a customer's first row their estimate of their type is unknown too, by `unknown_sd`. The belief, which is
    the sum of both, is drawn first, so that every draw agrees with the choice.
    """
    pull, per_step = p.signal_correlation * p.shock_sd, 1 / tables.step
    depends_on_type, count = tables.cost.shape[2] > 1, 0
    if is_active:
        for entry in ours:
            depends_on_type |= tables.terms[entry, FREE_OFF_PEAK] == 0
    is_solved, is_gathered = False, is_active and depends_on_type and can_gather(tables.terms, ours)
    place, last = gather(tables, ours, choices, level, work) if is_gathered else 0, tables.cost.shape[3] - 1
    for d in range(paths.shape[1]):
        expected, spread = paths[h.SIGNAL, d], paths[h.SPREAD, d]
        sd, ahead, aside = max(pull * spread, 1e-6 * tables.step), spread, 0.0
        if unknown_sd:
            sd = math.sqrt(unknown_sd**2 + sd**2)
            ahead, aside = spread * spread * pull / sd, spread * unknown_sd / sd
        centre, signal, z = paths[h.ESTIMATE, d] + pull * expected, expected + aside * across[d], normals[d]
        position = (centre - tables.low) * per_step
        if is_active and uniforms[d] < _MISTAKEN:
            z = truncated(-np.inf, 1.0, uniforms[d] / _MISTAKEN)
            paths[h.FACTOR, d] *= max(p.mistakes, 1e-6) / len(ours) / _MISTAKEN
        elif is_active:
            if depends_on_type or not is_solved:
                slope = s.off_peak_signal * ahead * tables.step / sd
                at_zero = paths[h.OFF_PEAK_TYPE, d] + s.off_peak_signal * signal - slope * position
                line = (at_zero, slope, s.off_peak_noise_sd) if s.bands and depends_on_type else (0.0, 0.0, 0.0)
                shares = (paths[h.SHARE, d], paths[h.OFF_PEAK_SHARE, d])
                if is_gathered:
                    count = gathered_bounds(tables.terms, ours, last, place, line, shares, work, bounds)
                else:
                    count, is_solved = signal_bounds(tables, ours, level, line, shares, bounds), True
            z, mass = _agreeing(bounds, count, position, sd / tables.step, (uniforms[d] - _MISTAKEN) / (1 - _MISTAKEN))
            paths[h.FACTOR, d] *= (1 - p.mistakes) * mass / (1 - _MISTAKEN)
        signal += ahead * z
        paths[h.SIGNAL, d], paths[h.POSITION, d] = signal, position + z * sd * per_step
        paths[h.ESTIMATE, d] = centre + sd * z - pull * signal
        paths[h.LOG_WEIGHT, d] += 0.5 * ((signal - expected) / spread) ** 2  # undo this proposal's density
        paths[h.FACTOR, d] *= spread
        if s.bands:
            mean = paths[h.OFF_PEAK_TYPE, d] + s.off_peak_signal * signal
            paths[h.OFF_PEAK, d] = censored_mean(mean, s.off_peak_noise_sd)


@in_place
def _least_cost(paths: Floats, tables: Tables, entry: int, level: int, least: Floats) -> None:
    cost, terms = tables.cost, tables.terms
    if is_plain(terms, entry):
        row, positions = cost[entry, level, 0], paths[h.POSITION]
        for d in range(len(least)):
            least[d] = min(least[d], along(row, positions[d]))
        return
    for d in range(len(least)):
        shares = paths[h.SHARE, d], paths[h.OFF_PEAK_SHARE, d]
        value = cost_at(cost, terms, entry, level, paths[h.POSITION, d], paths[h.OFF_PEAK, d], shares[0], shares[1])
        least[d] = min(least[d], value)


@inlined
def odds(advantage: float) -> float:
    return exp(advantage) if advantage > -25 else 0.0


@in_place
def weigh_choice(
    paths: Floats,
    tables: Tables,
    p: Parameters,
    s: Setting,
    ours: Ints,
    rivals: Ints,
    firm: Ints,
    level: int,
    perceived_sd: float,
    event: int,
    work: Floats,
) -> None:
    """Equations 29 and 30, with exits for outside reasons. `draw_signals` has weighed which plan a switcher took."""
    own, other, rival, outside, loyal = work[0], work[1], work[2], work[3], work[4]
    own.fill(np.inf)
    other.fill(np.inf)
    for slot in range(len(ours)):
        _least_cost(paths, tables, ours[slot], level, other if slot else own)
    firms = 0
    loyal.fill(0.0 if s.leaving else 1.0)
    if s.leaving:
        for d in range(len(own)):
            peak = censored_mean(tables.low + tables.step * paths[h.POSITION, d], perceived_sd)
            outside[d] = tables.free_worth * (peak + paths[h.OFF_PEAK, d]) - p.outside_value
        for d in range(len(own)):  # apart from the tables' reads, it runs several draws at a time
            outside[d] = 1 + odds(p.logit_weight * (min(own[d], other[d]) - outside[d]))
        for slot in range(len(rivals)):
            if slot == 0 or firm[slot] != firm[slot - 1]:
                rival.fill(np.inf)
            _least_cost(paths, tables, rivals[slot], level, rival)
            if slot == len(rivals) - 1 or firm[slot] != firm[slot + 1]:
                firms += 1
                for d in range(len(own)):
                    loyal[d] += 1 / (outside[d] + odds(p.logit_weight * (min(own[d], other[d]) - rival[d])))
        for d in range(len(own)):
            loyal[d] = loyal[d] / firms if firms else 1 / outside[d]
    for d in range(len(own)):
        if event == h.LEAVES:
            chance = p.exit_rate + (1 - p.exit_rate) * p.consideration * (1 - loyal[d])
        elif event == h.SWITCHES:
            chance = (1 - p.exit_rate) * p.consideration * loyal[d]
        else:
            ramp = min(max((other[d] - own[d]) / s.blur + 0.5, 0.0), 1.0)
            keeps = (1 - p.mistakes) * ramp * ramp * (3 - 2 * ramp) + p.mistakes / len(ours)
            chance = (1 - p.exit_rate) * (1 - p.consideration * (1 - loyal[d] * keeps))
        paths[h.FACTOR, d] *= chance + 1e-9

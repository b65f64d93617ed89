"""Each simulation draw's weight over a customer's whole history (equations 31 and 36)."""

import math

import numpy as np

from subs_platform.estimation.arrays import Floats, Ints, kernel
from subs_platform.models.bill_shock import histories as h
from subs_platform.models.bill_shock.bound_kernels import scratch
from subs_platform.models.bill_shock.choice_kernels import draw_signals, weigh_choice
from subs_platform.models.bill_shock.compiling import in_place
from subs_platform.models.bill_shock.histories import ChoiceSets, Histories, Setting
from subs_platform.models.bill_shock.lookup import Tables
from subs_platform.models.bill_shock.normal import mean_share
from subs_platform.models.bill_shock.parameters import Parameters
from subs_platform.models.bill_shock.usage_kernels import aim_signals, weigh_usage

TYPES = 4  # the first dimensions of the draws. The next is the first belief's, and then each month has two.


@kernel
def _listed(padded: Ints) -> Ints:
    count = 0
    while count < len(padded) and padded[count] >= 0:
        count += 1
    return padded[:count]


@in_place
def _begin(paths: Floats, types: Floats, p: Parameters, s: Setting, tenure: int) -> float:
    """Set the mean of the customer's estimate of their type after `tenure` unseen months, and return its sd."""
    kept = s.prior_months / (s.prior_months + tenure)
    paths.fill(0.0)
    for d in range(paths.shape[1]):
        for kind in range(TYPES):
            paths[kind, d] = types[kind, d]
        first = s.belief_constant + s.belief_on_type * types[0, d] + s.belief_on_off_peak_type * types[1, d]
        paths[h.ESTIMATE, d], paths[h.FACTOR, d] = kept * first + (1 - kept) * types[0, d], 1.0
        if s.networks:
            paths[h.SHARE, d] = mean_share(types[2, d], p.in_network_shock_sd)
            paths[h.OFF_PEAK_SHARE, d] = mean_share(types[3, d], p.off_peak_in_network_shock_sd)
    return math.hypot(kept * s.belief_sd, s.noise_sd * math.sqrt(tenure) / (s.prior_months + tenure))


@kernel
def weigh_paths(
    data: Histories,
    sets: ChoiceSets,
    tables: Tables,
    p: Parameters,
    s: Setting,
    perceived_sds: Floats,
    types: Floats,
    normals: Floats,
    uniforms: Floats,
    first: int,
    turn: int,
) -> Floats:
    """For the customers from `first` on: each draw's log-likelihood given its types, and the estimate it ends with."""
    draws = types.shape[2]
    found, paths, work = np.empty((2, len(types), draws)), np.empty((h.FIELDS, draws)), np.empty((5, draws))
    bounds, rows = np.zeros((3, max(sets.ours.shape[1], 4))), scratch(tables, sets.ours.shape[1])
    for index in range(len(types)):
        start, stop, pool = (
            data.start[first + index],
            data.start[first + index + 1],
            (first + index + turn) % len(normals),
        )
        unknown_sd, z, u = _begin(paths, types[index], p, s, data.tenure[start]), normals[pool], uniforms[pool]
        for row in range(start, stop):
            event, entry, level, choices = data.event[row], data.entry[row], data.level[row], data.choice_set[row]
            ours, at, usage, inside = (
                _listed(sets.ours[choices]),
                TYPES + 1 + 2 * (row - start),
                data.usage[row],
                data.inside[row],
            )
            is_active = event == h.JOINS or event == h.SWITCHES
            aim_signals(paths, tables, p, entry, level, usage[0], inside[0, 0], row == start, z[at + 1], u[at + 1])
            draw_signals(
                paths, tables, p, s, ours, choices, level, is_active, unknown_sd, z[at], z[TYPES], u[at], bounds, rows
            )
            if event >= h.STAYS:
                rivals, firm = _listed(sets.rivals[choices]), sets.firm[choices]
                weigh_choice(paths, tables, p, s, ours, rivals, firm, level, perceived_sds[level], event, work)
            weigh_usage(paths, tables, p, s, entry, level, data.tenure[row], usage, inside)
            unknown_sd = 0.0
        for d in range(draws):
            found[0, index, d] = paths[h.LOG_WEIGHT, d] + math.log(paths[h.FACTOR, d])
            found[1, index, d] = paths[h.ESTIMATE, d]
    return found

"""The density of a month's usage, and what the customer learns from it (sections B.3 and D.3)."""

import math

from subs_platform.estimation.arrays import Floats
from subs_platform.models.bill_shock import histories as h
from subs_platform.models.bill_shock.compiling import in_place, inlined
from subs_platform.models.bill_shock.histories import Setting
from subs_platform.models.bill_shock.lookup import FREE_IN_NETWORK, FREE_OFF_PEAK, Tables, served_at
from subs_platform.models.bill_shock.normal import below, between, quantile
from subs_platform.models.bill_shock.parameters import Parameters


@in_place
def aim_signals(
    paths: Floats,
    tables: Tables,
    p: Parameters,
    entry: int,
    level: int,
    usage: float,
    inside: float,
    is_first: bool,
    normals: Floats,
    uniforms: Floats,
) -> None:
    """The mean and sd with which to draw the signal: about those of its posterior, given the month's usage.

    Where usage is unknown or zero (equation 33), the peak shock is drawn first. Otherwise the taste that it
    implies depends on the signal through the threshold, and is taken as linear in it.
    """
    served, terms, correlation = tables.served, tables.terms, p.signal_correlation
    free, pull, spread = inside * terms[entry, FREE_IN_NETWORK], correlation * p.shock_sd, math.sqrt(1 - correlation**2)
    if not usage > 0:
        for d in range(paths.shape[1]):
            mass = below(-paths[h.TYPE, d] / p.shock_sd) + 1e-60 if usage == 0 else 1.0
            shock = quantile(uniforms[d] * mass) if usage == 0 else normals[d]
            paths[h.FACTOR, d] *= mass
            paths[h.SHOCK, d], paths[h.SIGNAL, d], paths[h.SPREAD, d] = shock, correlation * shock, spread
        return
    reach, per_noise = 0.0 if is_first else pull / tables.step, 1 / (spread * p.shock_sd)
    for d in range(paths.shape[1]):
        near = 0.5 * correlation * (usage - paths[h.TYPE, d]) / p.shock_sd
        position = (paths[h.ESTIMATE, d] + pull * near - tables.low) / tables.step
        off_peak, share = max(paths[h.OFF_PEAK_TYPE, d], 0.0), paths[h.SHARE, d]
        low = 1 / max(served_at(served, terms, entry, level, position - reach, off_peak, share), 0.2)
        high = 1 / max(served_at(served, terms, entry, level, position + reach, off_peak, share), 0.2)
        slope = ((usage - free) * (high - low) / 2 - pull) * per_noise
        noise = (free + (usage - free) * (high + low) / 2 - paths[h.TYPE, d] - pull * near) * per_noise - slope * near
        variance = 1 / (1 + slope * slope)
        paths[h.SIGNAL, d] = variance * ((high - low) / (high + low) - slope * noise)
        paths[h.SPREAD, d] = spread if is_first else math.sqrt(max(variance, 0.6))


@inlined
def _band(
    usage: float, least: float, most: float, share: float, is_free: bool, centre: float, sd: float
) -> tuple[float, float, float]:
    """A band's opportunities (equations 34 and 35), and the in-network share's likelihood with the Jacobian (D.3.3).

    The likelihood is the second value times the exponential of the third. An `sd` of 0 means no networks.
    """
    if is_free and share < 1:
        taste = least + (usage - least) / share
        low = high = least / taste
        jacobian = 1.0 if least >= usage else 1 / share if least <= 0 else usage / (taste * share)
    else:
        taste, jacobian = usage / share, 1 / share
        low, high = least / usage, (least if is_free else most) / usage
    if least >= usage:  # a quotient may miss 1 by a rounding, and a share of 1 is censored
        low = 1.0
    if (least if is_free else most) >= usage:
        high = 1.0
    if sd == 0:
        return taste, jacobian, 0.0
    if low == high and 0 < low < 1:
        return taste, jacobian / sd, -0.5 * ((low - centre) / sd) ** 2
    mass = between((low - centre) / sd if low > 0 else -math.inf, (high - centre) / sd if high < 1 else math.inf)
    return taste, jacobian * (mass + 1e-30), 0.0


@in_place
def weigh_usage(
    paths: Floats,
    tables: Tables,
    p: Parameters,
    s: Setting,
    entry: int,
    level: int,
    tenure: int,
    usage: Floats,
    inside: Floats,
) -> None:
    """Equations 27 and 33, as peak shock, signal given it, and off-peak shock given it. Then equation 17."""
    served, terms = tables.served, tables.terms
    is_free, off_peak_is_free = terms[entry, FREE_IN_NETWORK] > 0, terms[entry, FREE_OFF_PEAK] > 0
    peak, peak_least, peak_most = usage[0], inside[0, 0], inside[0, 1]
    off, off_least, off_most = usage[1], inside[1, 0], inside[1, 1]
    sd, off_sd = p.in_network_shock_sd * s.networks, p.off_peak_in_network_shock_sd * s.networks
    spread, gain = s.noise_sd / p.shock_sd, 1 / (s.prior_months + tenure + 1)
    rest = p.off_peak_shock_sd * math.sqrt(1 - p.shock_correlation**2)
    for d in range(paths.shape[1]):
        shock, signal, factor, exponent = paths[h.SHOCK, d], paths[h.SIGNAL, d], 1.0, 0.0
        share = served_at(served, terms, entry, level, paths[h.POSITION, d], paths[h.OFF_PEAK, d], paths[h.SHARE, d])
        if peak > 0:
            taste, factor, exponent = _band(peak, peak_least, peak_most, share, is_free, paths[h.CENTRE, d], sd)
            shock = (taste - paths[h.TYPE, d]) / p.shock_sd
            factor, exponent = factor / p.shock_sd, exponent - 0.5 * shock * shock
        exponent -= 0.5 * ((signal - p.signal_correlation * shock) / spread) ** 2
        if s.bands and off >= 0:
            mean = paths[h.OFF_PEAK_TYPE, d] + p.shock_correlation * p.off_peak_shock_sd * shock
            if off == 0:
                factor *= below(-mean / rest) + 1e-60
            else:
                share, centre = 1.0 if off_peak_is_free else share, paths[h.OFF_PEAK_CENTRE, d]
                taste, more, power = _band(
                    off, off_least, off_most, share, is_free and not off_peak_is_free, centre, off_sd
                )
                factor, exponent = factor * more / rest, exponent + power - 0.5 * ((taste - mean) / rest) ** 2
        factor *= paths[h.FACTOR, d] / spread
        if not 1e-60 < factor < 1e60:  # a logarithm each month would take a fifth of the time
            factor, exponent = 1.0, exponent + math.log(factor + 1e-300)
        paths[h.FACTOR, d] = factor
        paths[h.LOG_WEIGHT, d] += exponent
        seen = paths[h.TYPE, d] + p.shock_sd * (shock - p.signal_correlation * signal)
        paths[h.ESTIMATE, d] += gain * (seen - paths[h.ESTIMATE, d])

"""The published forecast: the model and simple methods, weighted and calibrated by their past errors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from subs_platform.estimation.arrays import Floats, Ints
from subs_platform.models.customer_base.baselines import baselines, without_flows
from subs_platform.models.customer_base.evidence import Evidence
from subs_platform.models.customer_base.local_trend import local_trend
from subs_platform.models.customer_base.projection import Projection

SIMPLE_METHODS = ("local_trend", "last_year", "year_mean", "net_adds_repeated", "last_quarter", "no_change", "ets")
CANDIDATES = ("anchored_model", *SIMPLE_METHODS)
_NEEDS_RECORD = ~np.isin(CANDIDATES, ["anchored_model", "local_trend"])
_FEWEST_ORIGINS = 3  # fewer give weights that are mostly luck
# The origins that the expected spread is worth against past errors. A surprise says more than a calm spell does.
_PRIOR_TO_WIDEN, _PRIOR_TO_NARROW = 4, 12
_FURTHEST = 4  # standard deviations from the candidates' median
_LEAST_SPREAD = 0.25  # of the model's; a rounded total can stand still for years


@dataclass(frozen=True, eq=False)
class Forecast:
    """Everything said at one origin, as arrays over `TOTALS` and the periods ahead."""

    origin: int
    stops: Ints
    methods: dict[str, Floats]
    model_sd: Floats
    expected_sd: Floats  # of the published forecast, before past errors are heard
    margin: Floats  # half the width of the published 95% interval
    weights: Floats  # of `CANDIDATES`, by measure


def publish(evidence: Evidence, projection: Projection, past: list[Forecast]) -> Forecast:
    """Simple methods can help only with what the model leaves out, so their say is its share of shocks."""
    seen, periods, share = len(evidence.periods), projection.periods, projection.shock_share
    steps, per_year = len(periods) - seen, 12 // periods.length
    trend, trend_sd = local_trend(evidence.actual[0], steps, per_year)
    methods = {"pure_model": projection.pure[:3, seen:], "anchored_model": projection.anchored[:3, seen:]}
    methods |= baselines(evidence.actual[:3], steps, per_year) | {"local_trend": without_flows(trend)}
    model_sd = np.maximum(projection.anchored_sd[:3, seen:], 1e-9)
    sd = model_sd.copy()
    sd[0] *= np.maximum(np.nan_to_num(trend_sd / model_sd[0], nan=1.0), _LEAST_SPREAD) ** (share / 2)

    candidates = np.array([methods[name] for name in CANDIDATES])
    available = np.isfinite(candidates).all(axis=2)
    errors, origins = _standard_errors(past, evidence)
    weights = np.array([_weights(errors[:-1, i], origins[i], available[:, i]) for i in range(3)])
    weights = share * weights + (1 - share) * np.eye(len(CANDIDATES))[0]
    # A smoother can take one shock for a trend and run away with it.
    centre = np.nanmedian(np.where(weights.T[:, :, None] > 0, candidates, np.nan), axis=0)
    centre = share * centre + (1 - share) * candidates[0]
    held = np.clip(candidates[1:], centre - _FURTHEST * sd, centre + _FURTHEST * sd)
    combined = np.einsum("mc,cmh->mh", weights, np.nan_to_num([candidates[0], *held]))
    base = np.nan_to_num(evidence.actual[0, -1], nan=projection.anchored[0, seen - 1])
    methods["published"] = _reconcile(combined, base, model_sd)

    margin = _multiples(errors[-1], origins, share)[:, None] * sd
    return Forecast(evidence.periods.stop, periods.stops[seen:], methods, model_sd, sd, margin, weights)


def actuals(evidence: Evidence, stops: Ints) -> Floats:
    """What is known of `TOTALS` in the periods that end at these stops."""
    return pd.DataFrame(evidence.actual[:3].T, index=evidence.periods.stops).reindex(stops).to_numpy().T


def _standard_errors(past: list[Forecast], evidence: Evidence) -> tuple[Floats, Floats]:
    """Past errors known by now, over their expected size: [candidate or published, measure, case].

    With them, for each measure, the number of origins that they come from.
    """
    errors, origins = [np.zeros((len(CANDIDATES) + 1, 3, 0))], np.zeros(3)
    for old in past:
        outcomes = actuals(evidence, old.stops)
        errors.append(([old.methods[name] for name in (*CANDIDATES, "published")] - outcomes) / old.expected_sd)
        origins += np.isfinite(outcomes).any(axis=1)
    return np.concatenate(errors, axis=2), origins


def _weights(errors: Floats, origins: float, available: np.ndarray) -> Floats:
    """Inverse to the square of the mean absolute error (after Bates and Granger), and more equal on a short record."""
    weights = (available & ~(_NEEDS_RECORD & (origins < _FEWEST_ORIGINS))).astype(float)
    if origins:
        sizes = np.abs(errors[:, np.isfinite(errors[0])])
        sizes = np.where(np.isnan(sizes), np.nanmean(sizes, axis=0), sizes)  # no forecast counts as a typical one
        weights *= (sizes.mean(axis=1) + 1e-3) ** (-2 * origins / (origins + _FEWEST_ORIGINS))
    return weights / weights.sum()


def _multiples(errors: Floats, origins: Floats, shock_share: float) -> Floats:
    """By measure, the expected standard deviations in half a 95% interval. A calm past cannot narrow pure chance."""
    mean_square = np.nansum(errors**2, axis=1) / np.maximum(np.isfinite(errors).sum(axis=1), 1)
    prior = np.where(mean_square > 1, _PRIOR_TO_WIDEN, _PRIOR_TO_NARROW)
    stretch = np.sqrt((prior + origins * mean_square) / (prior + origins))
    return special.stdtrit(8 + origins, 0.975) * np.maximum(stretch, stretch**shock_share)


def _reconcile(combined: Floats, base: float, sd: Floats) -> Floats:
    """Make adds less losses equal the change in subscribers, moving the less certain of them more."""
    subscribers, adds, losses = combined
    net = np.diff(subscribers, prepend=base)
    losses = np.maximum(losses - (net - (adds - losses)) * sd[2] ** 2 / (sd[1] ** 2 + sd[2] ** 2), np.maximum(-net, 0))
    return np.array([subscribers, losses + net, losses])

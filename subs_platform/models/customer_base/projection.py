"""The fitted model's flows, past and future: on their own, and anchored to what was observed."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from subs_platform.estimation.arrays import Floats, Map
from subs_platform.estimation.optimise import jacobian
from subs_platform.models.customer_base import shocks
from subs_platform.models.customer_base.covariance import flow_covariance
from subs_platform.models.customer_base.estimation import Estimate
from subs_platform.models.customer_base.evidence import Evidence
from subs_platform.models.customer_base.months import Periods
from subs_platform.models.customer_base.population import Population

_RECENT_MONTHS = 6


@dataclass(frozen=True, eq=False)
class Projection:
    """Arrays by measure and period. For a tied layout, only those of `TOTALS` mean anything."""

    periods: Periods
    pure: Floats
    pure_sd: Floats
    anchored: Floats
    anchored_sd: Floats
    shock_sizes: Floats
    shock_share: float  # of the noise in the next period's adds and losses; the rest is chance


def project(evidence: Evidence, fitted: Estimate, horizon_months: int, map: Map = map) -> Projection:
    """Anchoring is the normal conditional mean given the observed figures, so lasting shocks carry on.

    Its variance adds the noise still to come, the parameters' uncertainty and the integration error.
    """
    market, observed, periods = evidence.market, evidence.observed, evidence.ahead(horizon_months)
    flows, slopes = jacobian(lambda theta: fitted.flows(market, periods, map, theta), fitted.theta)
    if tied := fitted.layout.tied:
        flows = fitted.flows(market, periods, map, split=True)
    doubt = np.column_stack(
        [slopes @ shocks.cholesky(fitted.covariance), fitted.integration_errors(market, periods, map)]
    )
    whole = market.through(periods.stop - periods.launch)
    few = Population(fitted.layout.rates(fitted.theta), whole, fitted.for_covariance(periods), map, tied)
    noise = flow_covariance(few, periods)

    rows, rounding = observed.rows(periods), np.diag(observed.variance[observed.used])
    residuals = observed.values - rows @ flows
    shock = shocks.Shocks.around(flows.reshape(4, -1), periods, len(evidence.periods), market.opening, tied)
    sizes = shocks.estimate_sizes(
        shock.seen_through(rows),
        rows @ (noise + doubt @ doubt.T) @ rows.T + rounding,
        residuals,
        np.nonzero(observed.used)[1],
    )
    measures, shocked = periods.measures(), shock.covariance(sizes)
    noise += shocked
    next_flows = measures[1:3, len(evidence.periods)]
    shock_share = float(np.sum(next_flows @ shocked * next_flows) / (np.sum(next_flows @ noise * next_flows) + 1e-300))
    gain = linalg.cho_solve((shocks.cholesky(rows @ noise @ rows.T + rounding), True), rows @ noise).T
    unexplained = np.eye(len(flows)) - gain @ rows
    prior = noise + doubt @ doubt.T
    posterior = unexplained @ prior @ unexplained.T + gain @ rounding @ gain.T

    extra, extra_variance = _outside_the_model(evidence, len(periods))
    pure, anchored = (np.maximum(measures @ mean + extra, 0) for mean in (flows, flows + gain @ residuals))
    pure_sd, anchored_sd = (
        np.sqrt(np.maximum(np.sum(measures @ matrix * measures, axis=2), 0) + extra_variance)
        for matrix in (prior, posterior)
    )
    return Projection(periods, pure, pure_sd, anchored, anchored_sd, sizes, shock_share)


def _outside_the_model(evidence: Evidence, count: int) -> tuple[Floats, Floats]:
    """The opening balance, and spells too brief for a monthly model, carried on at their recent level."""
    seen = evidence.brief.shape[1]
    recent = evidence.brief[:, -max(_RECENT_MONTHS // evidence.periods.length, 2) :]
    extra = np.column_stack([evidence.brief, *[recent.mean(axis=1)] * (count - seen)])
    extra[0] += evidence.market.opening
    spread = np.maximum(recent.var(axis=1, ddof=1), np.abs(recent.mean(axis=1))) * (1 + 1 / recent.shape[1])
    return extra, np.outer(spread, np.arange(count) >= seen)

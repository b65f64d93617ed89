"""The proxy likelihood in plain NumPy, vectorised over draws, as the baseline for speed."""

import numpy as np

from subs_platform.models.customer_base.likelihood import ProxyLikelihood
from subs_platform.models.customer_base.population import selection_chances


def plain_value(problem: ProxyLikelihood, theta: np.ndarray) -> float:
    """For one pool of prospects, a panel of known size, and aggregates that are not conditioned on it."""
    rates, market, draws, panel, aggregates = (
        problem.layout.rates(theta),
        problem.market,
        problem.draws,
        problem.panel,
        problem.aggregates,
    )
    assert panel is not None and aggregates is not None
    months, (ever, ever_back) = market.months, rates.ever
    rate = np.exp(rates.log_scale[:, None] + rates.loading @ draws.z)
    age = np.maximum(np.arange(months) - np.arange(months + 2)[:, None] + 1.0, 0)
    survival = []
    for process in range(4):
        steps = np.diff(age ** rates.shape[process], prepend=0) * np.exp(market.covariates @ rates.effects[process])
        exposure = np.pad(np.cumsum(steps, axis=1), [(0, 0), (1, 0)])[: None if process else 1]
        survival.append(np.exp(-exposure[:, :, None] * rate[process]))
    ends = [-np.diff(curve, axis=1) for curve in survival]  # by first month at risk, month and draw

    flows = np.zeros((4, months, len(draws)))
    flows[0] = ever * ends[0][0]
    for month in range(months):
        flows[1] += flows[0, month] * ends[1][month + 1]
        flows[3] += flows[2, month] * ends[3][month + 1]
        flows[2] += ever_back * (flows[1, month] + flows[3, month]) * ends[2][month + 2]
    residuals = aggregates.target - aggregates.rows @ (market.reach * flows @ draws.weight).ravel()

    weight = draws.weight * selection_chances(rates, draws, problem.share) / problem.share
    factors = []
    for process, first, stop, ended in panel.waits:
        share = ever_back if process == 2 else 1
        factors.append(
            share * ends[process][first, stop] if ended else 1 - share + share * survival[process][first, stop]
        )
    table = np.vstack([factors, flows[0, : panel.stop]])
    histories = np.multiply.reduceat(table[panel.factors], panel.offsets[:-1]) @ weight
    silent = np.log1p(-flows[0, panel.start : panel.stop].sum(axis=0) @ weight)
    mean, sd = problem.layout.prior
    penalty = residuals @ residuals + np.sum(((theta - mean) / sd) ** 2)
    return float(panel.members @ np.log(histories) + panel.silent * silent - penalty / 2)

"""The exact sampling covariance of flows by period: Σ_N of equation 9."""

import numpy as np

from subs_platform.estimation.arrays import Floats
from subs_platform.models.customer_base import flow_kernels as kernels
from subs_platform.models.customer_base.flow_kernels import INITIAL_ADD, INITIAL_LOSS
from subs_platform.models.customer_base.months import Periods
from subs_platform.models.customer_base.population import Block, Population


def flow_covariance(
    population: Population, periods: Periods, groups: list[tuple[float, Floats]] | None = None
) -> Floats:
    """A matrix over (process, period).

    People are independent, so it is Σ over groups of n (E[yy'] - E[y]E[y]'). A group is a pool of
    prospects or the opening balance. `groups` splits the panel's pools instead: each has a size, and
    weights by month and draw as in `Population.flows`.
    """
    market, edges = population.market, periods.edges.tolist()
    skipped = market.panel_pools if groups else 0
    sizes = np.array([*(size for size, _ in groups or []), *market.sizes[skipped:]])
    # Tied flows have no repeat losses.
    counts_ahead, processes = (kernels.counts_ahead_tied, 3) if population.tied else (kernels.counts_ahead, 4)

    def of_block(block: Block) -> tuple[Floats, Floats, Floats]:
        weight, hazard = population.draws.weight[block.at], block.hazard[INITIAL_ADD]
        adds = [people[:, block.at] * block.reached for _, people in groups or []]
        for birth, size in zip(market.births[skipped:], market.sizes[skipped:], strict=True):
            pool = np.array([birth]), np.array([size * population.rates.ever[0]])
            adds.append(kernels.first_events(hazard, population.levels, *pool))
        first_adds, opening = np.array(adds) * population.counted * weight, block.opening * weight
        flows = population.renew(block, first_adds.sum(axis=0), opening)
        pairs = np.zeros((4, len(periods), 4, market.months))
        by_group = np.zeros((4, len(periods), len(sizes) + 1))
        for process, period in np.ndindex(processes, len(periods)):
            stop = edges[period + 1]
            ahead = counts_ahead(
                block.hazard,
                population.levels,
                market.return_lag,
                population.rates.ever[1],
                process,
                edges[period],
                stop,
            )
            pairs[process, period, :, :stop] = np.einsum("pmk,pmk->pm", flows[:, :stop], ahead)
            since = edges[period] if process == INITIAL_ADD else 0  # nothing leads to a first add
            entering = first_adds[:, since:stop].reshape(len(sizes), -1)
            by_group[process, period, :-1] = entering @ ahead[INITIAL_ADD, since:].ravel()
            by_group[process, period, -1] = np.vdot(opening[:stop], ahead[INITIAL_LOSS])
        cells = 4 * len(periods)
        return periods.total(pairs).reshape(cells, cells), by_group.reshape(cells, -1), flows.sum(axis=2)

    parts = list(population.map(of_block, population.blocks))
    pairs, by_group, flows = (np.sum([part[i] for part in parts], axis=0) for i in range(3))
    people = np.maximum(np.append(sizes, market.opening), 1e-300)
    # `pairs` counts each event with itself and with later ones, so its two halves share the diagonal.
    return pairs + pairs.T - np.diag(periods.total(flows).ravel()) - (by_group / people) @ by_group.T

"""The population at given parameters: draws of customers' rates, and the flows that they imply."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy  # which loads the slow scipy.stats on first use
from scipy import optimize, special

from subs_platform.estimation.arrays import Floats, Map
from subs_platform.models.customer_base import flow_kernels as kernels
from subs_platform.models.customer_base.flow_kernels import INITIAL_ADD, INITIAL_LOSS, OPENING_LOSS, REPEAT_LOSS
from subs_platform.models.customer_base.market import Market
from subs_platform.models.customer_base.parameters import Rates

_BLOCK = 64  # fixed, so that sums do not depend on the number of workers
_WIDENING = 1.4


@dataclass(frozen=True, eq=False)
class Draws:
    z: Floats  # [dimension, draw]
    weight: Floats

    def __len__(self) -> int:
        return len(self.weight)

    def first(self, count: int) -> "Draws":
        return Draws(self.z[:, :count], self.weight[:count] / self.weight[:count].sum())


@lru_cache(maxsize=32)
def sobol_draws(dimensions: int, count: int, seed: int) -> Draws:
    """Standard normal nodes. They are spread wider and reweighted, as most customers come from a tail."""
    uniform = scipy.stats.qmc.Sobol(dimensions, rng=np.random.default_rng(seed)).random(count).T
    z = _WIDENING * special.ndtri(np.clip(uniform, 1e-9, 1 - 1e-9))
    weight = np.exp(-0.5 * (1 - _WIDENING**-2) * np.sum(z * z, axis=0))
    return Draws(z, weight / weight.sum())


def selection_chances(rates: Rates, draws: Draws, share: float) -> Floats:
    """Equation 4, with the intercept at the maximum of ℓ_z: the panel is `share` of the population."""
    index = rates.selection @ draws.z
    if share >= 1 or not index.any():
        return np.full(len(draws), min(share, 1.0))
    centre, reach = special.logit(share), np.abs(index).max() + 1
    intercept = optimize.brentq(
        lambda b: draws.weight @ special.expit(b + index) - share, centre - reach, centre + reach, xtol=1e-14
    )
    return special.expit(intercept + index)


@dataclass(eq=False)
class Block:
    """Some of the draws, with their hazards and their first events by month."""

    at: slice
    hazard: Floats
    reached: Floats  # the chance of first acquisition, in the pools that the panel is drawn from
    later: Floats  # first acquisitions in the other pools
    opening: Floats  # losses from the opening balance


class Population:
    """`tied` is for the rates of a tied layout. It is faster, but books every loss as an initial one."""

    def __init__(self, rates: Rates, market: Market, draws: Draws, map: Map = map, tied: bool = False) -> None:
        self.rates, self.market, self.draws, self.map, self.tied = rates, market, draws, map, tied
        rows, self.levels = market.levels
        elapsed = np.arange(market.months + 1.0)
        self.baseline = np.diff(elapsed ** rates.shape[:, None], axis=1)
        self.renews = elapsed[1:] % np.array(market.renewal_cycles)[:, None] == 0
        self.step = self.baseline.copy()
        self.step[[INITIAL_LOSS, REPEAT_LOSS]] *= np.exp(rates.renewal @ self.renews)
        self.effect = np.exp(rates.effects @ rows.T)
        self.rate = np.exp(rates.log_scale[:, None] + rates.loading @ draws.z)
        self.counted = (np.arange(market.months) >= market.counted_from)[:, None]
        cut, sizes = market.panel_pools, market.sizes * rates.ever[0]
        self.reached_pools = market.births[:cut], sizes[:cut] / market.reach
        self.later_pools = market.births[cut:], sizes[cut:]
        self.opening_pool = np.array([market.counted_from]), np.array([float(market.opening)])
        self.blocks = list(map(self._block, [slice(k, k + _BLOCK) for k in range(0, len(draws), _BLOCK)]))

    def _block(self, at: slice) -> Block:
        hazard = kernels.hazards(np.ascontiguousarray(self.rate[:, at]), self.step, self.effect)
        reached = kernels.first_events(hazard[INITIAL_ADD], self.levels, *self.reached_pools)
        later = kernels.first_events(hazard[INITIAL_ADD], self.levels, *self.later_pools)
        opening = np.zeros_like(later)
        if self.market.opening:
            opening = kernels.first_events(hazard[OPENING_LOSS], self.levels, *self.opening_pool)
        return Block(at, hazard, reached, later, opening)

    def renew(self, block: Block, first_adds: Floats, opening_losses: Floats | float = 0.0) -> Floats:
        """All flows by process, month and draw that follow from these first events."""
        flows = np.zeros((4, *first_adds.shape))
        flows[INITIAL_ADD], flows[INITIAL_LOSS] = first_adds, opening_losses
        complete = kernels.renew_tied if self.tied else kernels.renew
        complete(block.hazard, self.levels, self.market.return_lag, self.rates.ever[1], flows)
        return flows

    def flows(self, people: Floats | None = None) -> list[Floats]:
        """Each block's flows. `people[month, draw]` stands in for the size of the panel's pools."""

        def of_block(block: Block) -> Floats:
            weight = self.draws.weight[block.at]
            size = self.market.reach if people is None else people[:, block.at]
            first_adds = (size * block.reached + block.later) * self.counted
            return self.renew(block, weight * first_adds, weight * block.opening)

        return list(self.map(of_block, self.blocks))

    def paying_chances(self, start: int, stop: int) -> Floats:
        """For each draw, the chance of first acquisition within the panel's months."""
        return np.concatenate([block.reached[start:stop].sum(axis=0) for block in self.blocks])


def over_draws(flows: list[Floats]) -> Floats:
    """Expected flows by process and month."""
    return np.sum([block.sum(axis=2) for block in flows], axis=0)

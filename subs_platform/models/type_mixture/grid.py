"""The grid of types, and each type's plan and moments (the paper's step 1)."""

import hashlib
import itertools
import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import scipy  # which loads the slow scipy.stats on first use
from scipy import special

from subs_platform.estimation.arrays import Floats, Ints, Map, in_blocks
from subs_platform.estimation.metered import LONGEST, MONTH, Cycles
from subs_platform.models.type_mixture import path_kernels, priors, solver
from subs_platform.models.type_mixture.cycle_kernels import KEPT
from subs_platform.models.type_mixture.data import Options
from subs_platform.models.type_mixture.market import Market, subscribers
from subs_platform.tariffs import Plan

_PAPER = ((-0.25, 1.25), (0.1, 0.85), (0.5, 13.25), (0.5, 13.25), (0.2375, 0.7625))
_SPREADS, _BETAS = (0.1, 4.6), (0.15, 0.85)
_MOST_SIGMA = 1.25  # the paper stops at 0.85
_WORTH = (0.7, 8.0)  # of a month of free usage, over the lowest fee and over a high bill for it
_NEAR_THE_CAP = np.array([0.45, 0.57, 0.68, 0.78, 0.86, 0.92, 0.97, 1.02, 1.12, 1.3])
_REGRET = 1.5  # logit scales by which a type's plan may fall short of its best
_PATHS = 1024


@cache
def _ranks() -> Ints:
    return (scipy.stats.qmc.Sobol(LONGEST, rng=np.random.default_rng(0)).random(_PATHS) * _PATHS).astype(np.int64)


@dataclass(frozen=True)
class Grid:
    """All that the solved types depend on. Usage enters only as a rounded range, so that they can be reused."""

    market: Market
    studied: tuple[int, ...]  # indices of market.held
    usage_range: tuple[float, float]  # per cycle
    lengths: tuple[int, ...]  # of sixteen typical cycles
    is_the_papers: bool
    size: int
    beta: float | None
    logit_scale: float | None
    fee_coefficient: float
    seed: int

    @classmethod
    def of(cls, market: Market, cycles: Cycles, options: Options, seed: int) -> "Grid":
        studied = tuple(np.flatnonzero(subscribers(cycles)).tolist())
        offers = [market.offer(market.held[at]) for at in studied]
        totals = np.bincount(cycles.customer, cycles.daily.sum(axis=1)) / np.maximum(np.bincount(cycles.customer), 1)
        low, middle, high = np.quantile(totals[totals > 0], [0.05, 0.5, 0.999])
        anchor = min((o.allowance for o in offers if 0 < o.allowance < math.inf), default=middle)
        low, high = (math.log(amount / anchor, 4) + 1e-6 for amount in (max(low, middle / 30), high))
        lengths = np.quantile(cycles.days, (np.arange(16) + 0.5) / 16, method="nearest")
        usage_range = (float(anchor * 4 ** math.floor(low)), float(anchor * 4 ** math.ceil(high)))
        fixed = options.fixed.get("beta"), options.fixed.get("logit_scale"), options.fixed.get("fee_coefficient", 1.0)
        is_the_papers = options.grid == "paper"
        return cls(market, studied, usage_range, tuple(lengths.tolist()), is_the_papers, options.types, *fixed, seed)

    @property
    def key(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()[:20]

    def offer(self, at: int) -> solver.Offer:
        return self.market.offer(self.market.held[at])

    def weighed(self, plan: Plan) -> solver.Offer:
        """With its fee as it counts in plan choice."""
        offer = self.market.offer(plan)
        return replace(offer, fee=self.fee_coefficient * offer.fee)

    @property
    def fees(self) -> list[float]:
        """Of the plans studied. A middling bill stands in where a plan has none."""
        usage = math.sqrt(math.prod(self.usage_range))
        return [self.offer(at).fee or self.offer(at).price * usage for at in self.studied]

    @property
    def regret(self) -> float:
        """The most by which a type's plan may fall short of its best, as plan choice has a logit error."""
        scale = priors.logit_scale(float(np.mean(self.fees))) if self.logit_scale is None else self.logit_scale
        return _REGRET * scale

    @property
    def slowness(self) -> float:
        """Where usage and worth are measured."""
        return float(np.mean([self.offer(at).slowness for at in self.studied]))

    def _ends(self, usage: Floats, spread: Floats) -> tuple[Floats, Floats]:
        """The least and most of beta, log worth and the share of the time cost that is waiting."""
        offers = [self.offer(at) for at in self.studied]
        dearest = max(self.fees)
        cheapest, price = max(min(offer.fee for offer in offers), dearest / 20), max(offer.price for offer in offers)
        least = np.array([_BETAS[0], math.log(_WORTH[0] * cheapest), 0.0])
        most = np.minimum(_BETAS[1], _MOST_SIGMA / spread), np.log(_WORTH[1] * (dearest + price * usage / 4))
        return least, np.column_stack([*most, np.ones(len(usage))])

    def types_at(self, places: Floats) -> Floats:
        """Types from points of the unit cube, whose axes are usage, variability, beta, worth and taste for speed."""
        (low, high), (calm, wild) = np.log(self.usage_range), np.sqrt(_SPREADS)
        usage, spread = np.exp(low + places[:, 0] * (high - low)), (calm + places[:, 1] * (wild - calm)) ** 2
        least, most = self._ends(usage, spread)
        beta, log_worth, speed_share = (least + places[:, 2:] * (most - least)).T
        beta = np.full(len(beta), self.beta) if self.beta else beta
        cost = np.exp(log_worth) / usage * (1 - beta) / beta
        mu = np.log(cost) + beta * np.log(usage / (MONTH * solver.mean_appetite(spread)))
        waiting = cost * speed_share * (self.slowness > 0)
        return np.column_stack([mu, spread * beta, cost - waiting, waiting / (self.slowness or 1), beta])

    def places_of(self, types: Floats) -> Floats:
        (low, high), (calm, wild) = np.log(self.usage_range), np.sqrt(_SPREADS)
        problems, unit, cost = solver.scaled(types, solver.Offer(0, math.inf, 0, self.slowness))
        spread, beta, usage = problems[:, 0], problems[:, 1], MONTH * unit * solver.mean_appetite(problems[:, 0])
        least, most = self._ends(usage, spread)
        tastes = np.column_stack([beta, np.log(usage * cost * beta / (1 - beta)), 1 - types[:, 2] / cost])
        seen = (np.log(usage) - low) / (high - low), (np.sqrt(spread) - calm) / (wild - calm)
        return np.column_stack([*seen, (tastes - least) / (most - least)])

    def first_types(self) -> Floats:
        if self.is_the_papers:
            return np.array(list(itertools.product(*(np.linspace(*ends, 7) for ends in _PAPER))))
        sobol = scipy.stats.qmc.Sobol(5, rng=np.random.default_rng([self.seed, 1]))
        return self.types_at(sobol.random_base2(math.ceil(math.log2(self.size)))[: self.size])

    def is_on_edge(self, types: Floats) -> dict[str, np.ndarray]:
        if self.is_the_papers:
            return {name: np.isin(types[:, at], _PAPER[at]) for at, name in enumerate(solver.PARAMETERS)}
        places = self.places_of(types)
        return {"usage": places[:, 0] > 0.97, "variability": np.abs(places[:, 1] - 0.5) > 0.47}

    def edges(self, at: int) -> Floats:
        """The ranges of usage so far that make a plan's states: fine near its allowance, and geometric elsewhere."""
        low, high = self.usage_range
        edges, allowance = 1.013 * low * 1.7 ** np.arange(-1, math.log(high / low, 1.7) - 1), self.offer(at).allowance
        if not 0 < allowance < high:
            return edges
        return np.sort(
            [*edges[(edges < 0.38 * allowance) | (edges > 1.5 * allowance)], *allowance * _NEAR_THE_CAP * 1.0003]
        )


@dataclass(frozen=True, eq=False)
class Candidates:
    """The types that would choose a plan, and their moments on it.

    `attachment` is 0 for a type about to take a cheaper plan or none, and 1 for one about to take a dearer plan.
    It lies beyond these for a type that only its taste for the plan keeps there.
    """

    types: Floats
    attachment: Floats
    moments: Floats

    def __len__(self) -> int:
        return len(self.types)

    def take(self, rows: np.ndarray) -> "Candidates":
        return Candidates(self.types[rows], self.attachment[rows], self.moments[rows])

    def plus(self, other: "Candidates") -> "Candidates":
        return Candidates(*(np.concatenate([own, vars(other)[name]]) for name, own in vars(self).items()))


def solve_grid(grid: Grid, types: Floats, batch: int, map: Map) -> dict[int, Candidates]:
    """By index of a held plan."""
    on_sale = [grid.weighed(plan) for plan in grid.market.on_sale()]
    net = solver.compare(types, on_sale, np.zeros(len(types)), map, grid.regret)
    least, rng, solved = net.max(axis=1, initial=0.0) - grid.regret, np.random.default_rng([grid.seed, 2, batch]), {}
    for at in grid.studied:
        offer = grid.weighed(grid.market.held[at])
        own = net[:, on_sale.index(offer)] if offer in on_sale else solver.compare(types, [offer], least, map)[:, 0]
        choosers, own = types[own >= least], own[own >= least]
        cheaper = [other for other in on_sale if other != offer and other.fee <= offer.fee]
        dearer = [other for other in on_sale if other.fee > offer.fee]
        down = own - solver.compare(choosers, cheaper, 0 * own, map).max(axis=1, initial=0.0)
        far = max(offer.fee, 1e-9 * own.max(initial=1.0))
        up = np.minimum(own - solver.compare(choosers, dearer, own - far, map).max(axis=1, initial=-np.inf), far)
        moments = _moments(grid, at, choosers, rng.integers(_PATHS, size=(len(choosers), LONGEST)), map)
        attachment = down / np.maximum(down + up, max(grid.regret, 1e-9 * far))
        solved[at] = Candidates(choosers, np.clip(attachment, -0.5, 1.5), moments)
    return solved


def _moments(grid: Grid, at: int, types: Floats, shifts: Ints, map: Map) -> Floats:
    problems, units, _ = solver.scaled(types, grid.offer(at))
    days, edges = np.repeat(grid.lengths, _PATHS // 16), grid.edges(at)
    bounds = special.ndtri(np.linspace(0, KEPT, _PATHS + 1))

    def block(rows: slice) -> Floats:
        spread = problems[rows, :1]
        strata = np.diff(special.ndtr(bounds - spread)) * np.exp(spread**2 / 2) * _PATHS / KEPT  # each one's mean
        return path_kernels.type_moments(problems[rows], units[rows], strata, _ranks(), shifts[rows], days, edges)

    return in_blocks(block, len(types), map)

"""Demand curves, elasticities, willingness to pay and best prices by segment (Theorem 2 and equation 11)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from subs_platform.estimation.arrays import Floats
from subs_platform.models.flat_rate.choice_kernels import add_mass
from subs_platform.models.flat_rate.sample import Sample
from subs_platform.models.flat_rate.subscription import Equation

_BINS = np.linspace(-12, 12, 961)
_SEARCH_POINTS = 61


@dataclass(frozen=True, eq=False)
class Demand:
    """By segment. Prices are relative to today's."""

    shares: Floats  # by segment and price
    share: Floats
    elasticity: Floats
    median: Floats
    best_price: Floats


def segment_rows(sample: Sample, rows: np.ndarray) -> tuple[list[str], sparse.csr_array]:
    """The main offer's choices: all, those of each group of customers and of each month. Last, each other offer's."""
    months = sample.months
    offer = sample.offers.of_customer[months.customer[rows]]
    members = {"all": np.ones(len(rows), bool)} | {
        name: is_in[months.customer[rows]] for name, is_in in sample.segments.items()
    }
    members |= {
        f"month={np.datetime64(int(month), 'M')}": months.calendar[rows] == month
        for month in np.unique(months.calendar[rows])
    }
    members = {name: is_in & (offer == 0) for name, is_in in members.items()}
    members = {name: is_in for name, is_in in members.items() if name == "all" or is_in.sum() >= 30}
    members |= {name: offer == at for at, name in enumerate(sample.offers.names) if at and np.any(offer == at)}
    return list(members), sparse.vstack(
        [sparse.csr_array(is_in[None], dtype=float) for is_in in members.values()], "csr"
    )


class Curves:
    """The choices' values in a fine histogram, so that a curve costs the same for any number of customers."""

    @classmethod
    def of(cls, equation: Equation, segments: sparse.csr_array, weights: Floats) -> "Curves":
        rows, customer = equation.specification.rows, equation.specification.customer
        return cls(equation.slope, equation.value[rows], equation.extra_cost[rows], segments, weights[customer])

    def __init__(
        self, slope: float, value: Floats, extra_cost: Floats, segments: sparse.csr_array, weight: Floats
    ) -> None:
        self.slope = slope
        self.costs = np.unique(extra_cost)
        place = (np.clip(value, _BINS[0], _BINS[-1] - 1e-9) - _BINS[0]) / (_BINS[1] - _BINS[0])
        place += np.searchsorted(self.costs, extra_cost) * len(_BINS)
        mass = np.zeros((segments.shape[0], len(self.costs) * len(_BINS)))
        add_mass(segments.indptr, segments.indices, place, weight, mass)
        used = np.flatnonzero(mass.any(axis=0))
        self.mass = mass[:, used] / mass.sum(axis=1, keepdims=True)
        self.value, self.cost = _BINS[used % len(_BINS)], self.costs[used // len(_BINS)]

    def _index(self, prices: Floats) -> Floats:
        return self.value - self.slope * np.log(np.maximum(prices[:, None] + self.cost, 1e-6))

    def shares(self, prices: Floats) -> Floats:
        return self.mass @ special.ndtr(self._index(prices)).T

    def shares_at(self, prices: Floats) -> Floats:
        """Each segment at a price of its own."""
        return np.sum(self.mass * special.ndtr(self._index(prices)), axis=1)

    def summary(self, prices: Floats, search: tuple[float, float]) -> Demand:
        today = np.ones(1)
        share = self.shares(today)[:, 0]
        density = np.exp(-(self._index(today)[0] ** 2) / 2) / np.sqrt(2 * np.pi) / np.maximum(1 + self.cost, 1e-6)
        elasticity = -self.slope * (self.mass @ density) / share
        return Demand(self.shares(prices), share, elasticity, self._median(), self._best_price(*search))

    def _median(self) -> Floats:
        if self.slope <= 0:
            return np.full(len(self.mass), np.nan)
        levels = _BINS[::16]
        above = special.ndtri(np.clip(self.mass @ special.ndtr(self.value - levels[:, None]).T, 1e-12, 1 - 1e-12))
        return np.exp(np.array([np.interp(0, -row, levels) for row in above]) / self.slope)

    def _best_price(self, low: float, high: float) -> Floats:
        """The best of a grid in log price, refined by a parabola through it and its neighbours."""
        grid, step = np.linspace(np.log(low), np.log(high), _SEARCH_POINTS, retstep=True)
        revenue = np.exp(grid) * self.shares(np.exp(grid))
        best = np.clip(np.nan_to_num(revenue).argmax(axis=1), 1, len(grid) - 2)
        left, middle, right = np.take_along_axis(revenue, best[:, None] + [-1, 0, 1], axis=1).T
        shift = (right - left) / np.maximum(2 * (2 * middle - left - right), 1e-300)
        return np.exp(grid[best] + step * np.clip(shift, -1, 1))

"""The probit's controls. Most of them are month effects, which need a row for each month, not for each choice."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from subs_platform.estimation.arrays import Floats, Ints
from subs_platform.models.flat_rate.choice_kernels import add_moments


@dataclass(frozen=True, eq=False)
class Controls:
    """A matrix whose first columns are the same throughout a month, and whose last are the `others`."""

    by_month: Floats  # by month and column
    others: tuple[Floats, ...]  # each in the `order`
    order: Ints  # the rows, sorted by month
    edges: Ints  # where each month begins in that order, and where the last ends

    @classmethod
    def of(cls, matrix: Floats, month: Ints, by_month: list[int], others: list[int]) -> "Controls":
        """Those columns of a matrix."""
        order = np.argsort(month, kind="stable")
        starts = np.unique(month[order], return_index=True)[1]
        columns = tuple(matrix[order, at] for at in others)
        return cls(matrix[order[starts]][:, by_month], columns, order, np.append(starts, len(order)))

    @property
    def width(self) -> int:
        return self.by_month.shape[1] + len(self.others)

    def widened(self, *columns: Floats) -> "Controls":
        return replace(self, others=(*self.others, *(column.take(self.order) for column in columns)))

    def matrix(self) -> Floats:
        found, split = np.empty((len(self.order), self.width)), self.by_month.shape[1]
        for month, (start, stop) in enumerate(pairwise(self.edges)):
            rows = self.order[start:stop]
            found[rows, :split] = self.by_month[month]
            found[rows, split:] = np.transpose([column[start:stop] for column in self.others])
        return found

    def __matmul__(self, coefficients: np.ndarray) -> Floats:
        split = self.by_month.shape[1]
        total = np.repeat(self.by_month @ coefficients[:split], np.diff(self.edges))
        for coefficient, column in zip(coefficients[split:], self.others, strict=True):
            total += coefficient * column
        found = np.empty(len(total))
        found[self.order] = total
        return found


class Rows:
    """The rows of `Controls` that have weight, sorted by month. The caller fills in any `leading` columns."""

    def __init__(self, controls: Controls, weights: Floats, leading: int = 0) -> None:
        weights = weights.take(controls.order)
        places = np.flatnonzero(weights != 0)
        self.kept, self.weights = controls.order.take(places), weights.take(places)
        self.by_month, self.edges = controls.by_month, np.searchsorted(places, controls.edges)
        self.is_by_month = np.repeat([False, True, False], [leading, self.by_month.shape[1], len(controls.others)])
        self.columns = np.empty((leading + len(controls.others), len(self.kept)))
        for column, kept in zip(controls.others, self.columns[leading:], strict=True):
            column.take(places, out=kept, mode="clip")  # the default mode would make a copy first

    def __matmul__(self, coefficients: Floats) -> Floats:
        effects = self.by_month @ coefficients[self.is_by_month]
        return coefficients[~self.is_by_month] @ self.columns + np.repeat(effects, np.diff(self.edges))

    def totals(self, weights: Floats) -> Floats:
        """X'w."""
        found = np.empty(len(self.is_by_month))
        found[self.is_by_month] = self._by_month(weights) @ self.by_month
        found[~self.is_by_month] = self.columns @ weights
        return found

    def cross_products(self, weights: Floats) -> Floats:
        """X'WX."""
        size, table = len(self.columns), self.by_month
        lower, sums = np.zeros((size, size)), np.zeros((len(table), size))
        add_moments(self.columns, weights, self.edges, lower, sums)
        monthly, other = np.flatnonzero(self.is_by_month), np.flatnonzero(~self.is_by_month)
        found = np.empty((len(self.is_by_month),) * 2)
        found[monthly[:, None], monthly] = table.T * self._by_month(weights) @ table
        found[monthly[:, None], other] = found[other, monthly[:, None]] = table.T @ sums
        found[other[:, None], other] = lower + np.tril(lower, -1).T
        return found

    def _by_month(self, values: Floats) -> Floats:
        found, has_rows = np.zeros(len(self.by_month)), np.diff(self.edges) > 0
        found[has_rows] = np.add.reduceat(values, self.edges[:-1][has_rows])
        return found

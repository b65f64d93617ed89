"""Calls within an hour of the peak's end, which show the response to price (sections C.3 and D.3.2).

Their shares of out-of-network calls are seen whatever the thresholds. They bear on the rest only through
equation 22, which ties a customer's off-peak share to the ratio of their expected peak and off-peak
opportunities. So their likelihood is tabulated over that ratio, with the boundary type integrated out.
"""

import numpy as np
from scipy import sparse, special

from subs_platform.estimation.arrays import Floats, kernel
from subs_platform.models.bill_shock.censored import positive_mean, share_centre, share_mean
from subs_platform.models.bill_shock.normal import exp
from subs_platform.models.bill_shock.panel import Panel
from subs_platform.models.bill_shock.parameters import Parameters

_LOG_RATIOS = np.linspace(-4, 8, 73)
_NODES = np.linspace(-4.5, 4.5, 25)


def opportunity_ratio(types: Floats, p: Parameters, networks: bool) -> Floats:
    """Expected out-of-network opportunities at peak over those off-peak. `types` has the kind on its second axis."""
    ratio = positive_mean(types[:, 0], p.shock_sd) / positive_mean(types[:, 1], p.off_peak_shock_sd)
    if networks:
        ratio *= 1 + 1e-9 - share_mean(types[:, 2], p.in_network_shock_sd)
        ratio /= 1 + 1e-9 - share_mean(types[:, 3], p.off_peak_in_network_shock_sd)
    return ratio


def off_peak_centre(centre: Floats, ratio: Floats, p: Parameters) -> Floats:
    """Equation 22 solved for the off-peak boundary type. A share cannot pass 1, whatever the equation asks."""
    mean = np.minimum(share_mean(centre, p.boundary_shock_sd) * ratio, 0.99)
    return share_centre(mean, p.off_peak_boundary_shock_sd)


class _Shares:
    """One band's shares, censored at 0 and 1 or known within bounds."""

    def __init__(self, panel: Panel, band: int) -> None:
        usage, inside, near = panel.bands()[:, band], panel.inside()[:, band], panel.bands("boundary_")[:, band]
        is_seen = usage - inside[:, 1] > 0
        low, high = (np.minimum(near / (usage - inside[:, end]), 1)[is_seen] for end in (0, 1))
        owner, is_exact = panel.customer[is_seen], (low == high) & (low > 0) & (low < 1 - 1e-9)
        self.sums = np.column_stack([np.bincount(owner, is_exact * low**k, panel.customers) for k in range(3)])
        bounds = np.column_stack([np.where(low > 0, low, -np.inf), np.where(high < 1 - 1e-9, high, np.inf)])
        self.bounds, kind = np.unique(bounds[~is_exact], axis=0, return_inverse=True)
        shape = (panel.customers, len(self.bounds))
        self.counts = sparse.csr_array((np.ones(len(kind)), (owner[~is_exact], kind.ravel())), shape)

    def log_likelihood(self, centres: Floats, sd: float) -> Floats:
        """By customer and centre."""
        squares = self.sums @ np.array([centres**2, -2 * centres, np.ones_like(centres)])
        low, high = ((self.bounds[:, end, None] - centres) / sd for end in (0, 1))
        flip = np.where(low > 0, -1.0, 1.0)
        mass = np.abs(special.ndtr(flip * high) - special.ndtr(flip * low))
        return self.counts @ np.log(mass + 1e-30) - squares / (2 * sd**2) - self.sums[:, :1] * np.log(sd)


class Boundary:
    def __init__(self, panel: Panel) -> None:
        self.peak, self.off_peak = _Shares(panel, 0), _Shares(panel, 1)
        self._tables: dict[tuple[float, ...], Floats] = {}

    def table(self, p: Parameters) -> Floats:
        """The log-likelihood by customer and ratio."""
        if (key := p[-4:]) not in self._tables:
            if len(self._tables) > 16:
                self._tables.clear()
            centres, sd = p.boundary_mean + p.boundary_sd * _NODES, p.off_peak_boundary_shock_sd
            peak = self.peak.log_likelihood(centres, p.boundary_shock_sd) - _NODES**2 / 2
            grid = np.linspace(-5 * sd, 1 + 3 * sd, 200)
            off_peak = self.off_peak.log_likelihood(grid, sd)
            position = (off_peak_centre(centres[:, None], np.exp(_LOG_RATIOS), p) - grid[0]) / (grid[1] - grid[0])
            self._tables[key] = _over_types(np.ascontiguousarray(peak.T), np.ascontiguousarray(off_peak.T), position)
        return self._tables[key]


@kernel
def _over_types(peak: Floats, off_peak: Floats, position: Floats) -> Floats:
    """The log of the sum over boundary types, each with the off-peak row at its `position`. Customers come last."""
    (nodes, ratios), customers = position.shape, peak.shape[1]
    found, terms = np.empty((customers, ratios)), np.empty((nodes, customers))
    for ratio in range(ratios):
        top, total = np.full(customers, -np.inf), np.zeros(customers)
        for node in range(nodes):
            cell = min(max(int(position[node, ratio]), 0), len(off_peak) - 2)
            part, low, high = position[node, ratio] - cell, off_peak[cell], off_peak[cell + 1]
            for i in range(customers):
                terms[node, i] = low[i] + part * (high[i] - low[i]) + peak[node, i]
                top[i] = max(top[i], terms[node, i])
        for node in range(nodes):
            for i in range(customers):
                total[i] += exp(terms[node, i] - top[i])
        for i in range(customers):
            found[i, ratio] = top[i] + np.log(total[i])
    return found


def read_ratio(table: Floats, ratio: Floats) -> Floats:
    """Each customer's row of the table at their draws' ratios."""
    position = np.clip(
        (np.log(ratio) - _LOG_RATIOS[0]) / (_LOG_RATIOS[1] - _LOG_RATIOS[0]), 0, len(_LOG_RATIOS) - 1.001
    )
    cell = position.astype(int)
    low, high = np.take_along_axis(table, cell, 1), np.take_along_axis(table, cell + 1, 1)
    return low + (position - cell) * (high - low)

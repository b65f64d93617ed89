"""Where each customer's types are drawn from: near their posterior, so that few draws are wasted."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy  # which loads the slow scipy.stats on first use
from scipy import special

from subs_platform.estimation.arrays import Floats
from subs_platform.models.bill_shock.panel import Panel
from subs_platform.models.bill_shock.parameters import Parameters, Structure
from subs_platform.models.bill_shock.path_kernels import TYPES

_POOLS = 127  # independent scramblings, shared out among customers
_WIDER = 1.2  # than the posterior, which keeps the weights bounded in the tails


def sobol(points: int, dimensions: int, rng: np.random.Generator) -> Floats:
    drawn = scipy.stats.qmc.Sobol(dimensions, rng=rng).random_base2(int(np.ceil(np.log2(points))))[:points]
    return np.clip(drawn, 1e-9, 1 - 1e-9)


@lru_cache(maxsize=2)
def uniform_draws(draws: int, months: int, seed: int) -> Floats:
    """By pool, dimension and draw. The two halves are independent, so their gap shows the simulation's error."""
    rng, dimensions = np.random.default_rng([seed, draws]), TYPES + 1 + 2 * months
    pools = [np.vstack([sobol(draws // 2, dimensions, rng) for _ in range(2)]).T for _ in range(_POOLS)]
    return np.ascontiguousarray(pools)


def kinds(structure: Structure) -> list[int]:
    """Which of the peak, off-peak and two in-network types the model has."""
    has = (True, structure.bands, structure.networks, structure.networks and structure.bands)
    return [kind for kind in range(TYPES) if has[kind]]


def population(p: Parameters, structure: Structure) -> tuple[Floats, Floats]:
    """The types' mean and covariance."""
    mean = np.array([p.type_mean, p.off_peak_type_mean, p.in_network_mean, p.off_peak_in_network_mean])
    covariance = np.diag([0.0, 0.0, p.in_network_sd**2, p.off_peak_in_network_sd**2])
    covariance[:2, :2] = p.type_covariance()[:2, :2]
    kept = kinds(structure)
    return mean[kept], covariance[np.ix_(kept, kept)]


def own_means(panel: Panel, served: Floats) -> tuple[Floats, Floats]:
    """By row and kind: rough opportunities and in-network shares, and whether each is known."""
    usage = panel.bands()
    with np.errstate(invalid="ignore"):
        seen = np.column_stack([usage[:, 0] / served, usage[:, 1], panel.inside().mean(-1) / usage])
    seen = seen[:, kinds(panel.structure)]
    return np.nan_to_num(seen), np.isfinite(seen).astype(float)


@dataclass(frozen=True, eq=False)
class Proposal:
    """A normal distribution for each customer."""

    mean: Floats
    covariance: Floats
    turn: int = 0  # shifts customers along the pools: draws that a proposal was fitted to would bias the likelihood

    @classmethod
    def rough(cls, panel: Panel, p: Parameters) -> "Proposal":
        """The posterior if usage were the tastes themselves, and worth half as much as it is."""
        seen, known = own_means(panel, np.ones(len(panel.rows)))
        sds = np.array([p.shock_sd, p.off_peak_shock_sd, p.in_network_shock_sd, p.off_peak_in_network_shock_sd])
        mean, covariance = population(p, panel.structure)
        weight, total = (
            np.add.reduceat(part, panel.start[:-1]) / (2 * sds[kinds(panel.structure)] ** 2) for part in (known, seen)
        )
        precision = np.linalg.inv(covariance)
        posterior = np.linalg.inv(precision + weight[..., None] * np.eye(len(mean)))
        return cls(np.einsum("nij,nj->ni", posterior, total + precision @ mean), posterior)

    def draw(self, normals: Floats, structure: Structure) -> tuple[Floats, Floats]:
        """Types by customer, kind and draw, and their log density."""
        kept, root = kinds(structure), _WIDER * np.linalg.cholesky(self.covariance)
        z = normals[:, : len(kept)][(np.arange(len(self.mean)) + self.turn) % len(normals)]
        types = np.zeros((len(z), TYPES, z.shape[2]))
        types[:, kept] = self.mean[..., None] + root @ z
        return types, -(z**2).sum(1) / 2 - np.log(np.einsum("nii->ni", root)).sum(1)[:, None]

    def moved(self, types: Floats, log_weights: Floats) -> "Proposal":
        """Towards the weighted draws. Few effective draws say little about the spread."""
        weights = special.softmax(log_weights, axis=1)
        mean = np.einsum("nkd,nd->nk", types, weights)
        gaps, effective = types - mean[..., None], 1 / (weights**2).sum(1)[:, None, None]
        covariance = (gaps * weights[:, None]) @ gaps.transpose(0, 2, 1)
        return Proposal(mean, (effective * covariance + 15 * self.covariance) / (effective + 14), self.turn + 1)

"""The weights of the types on each plan (the paper's step 2).

Many mixtures fit about equally well, and plain least squares would pick one of them by chance. So each solution leans
towards a guess at the tastes that usage reveals least. The estimate averages over guesses, and each bootstrap draw has
its own. Where the data speaks, the guess does not matter. Where it is silent, the intervals span the guesses.

The moments also say little of how far time costs and curvatures differ within a plan, and least squares would fit noise
with extreme types. So their usage-weighted variance is penalised, with a strength that differs between draws.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads the slow scipy.stats on first use
from scipy import linalg

from subs_platform.estimation.arrays import Floats, Ints, Map
from subs_platform.estimation.bootstrap import bayesian_weights, bootstrap
from subs_platform.estimation.metered import Cycles
from subs_platform.models.type_mixture import path_kernels, simplex, solver
from subs_platform.models.type_mixture.grid import Candidates, Grid, solve_grid
from subs_platform.models.type_mixture.path_kernels import STAGES

_GROUPS = 2000  # larger plans are resampled in random groups of subscribers
_MOST_TRUSTED = 20_000  # beyond this many subscribers on a plan, the model's own error is the larger
_RIDGE = 0.05
_TOTALS = 4.0  # extra weight on mean usage and overage, which the weights of skewed moments would pull down
_LEAN = 100.0  # the worsening of chi-squared that is worth a move across a whole axis of the grid
_POOLING = (10.0, 1000.0)  # the least and most worsening of chi-squared that is worth a unit of that variance
_STEPS = np.array([0.03, 0.05, 0.12, 0.08, 0.15])  # of refinement, along the grid's axes
_ROUNDS, _OFFSPRING, _KEPT = 2, 300, 400  # the last two per plan


@dataclass(frozen=True, eq=False)
class Evidence:
    """A plan's moments in the data, summed over each group of subscribers."""

    sums: Floats
    sizes: Floats
    cycles_each: int
    edges: Floats
    allowance: float

    @classmethod
    def of(cls, cycles: Cycles, edges: Floats, allowance: float, groups: np.ndarray) -> "Evidence":
        _, subscriber, counts = np.unique(cycles.customer, return_inverse=True, return_counts=True)
        sums = _sum_moments(cycles.daily, cycles.days, edges, allowance, groups[subscriber], 1 / counts[subscriber])
        return cls(sums, np.bincount(groups).astype(float), round(1 / np.mean(1 / counts)), edges, allowance)

    def mean(self, counts: Floats | None = None) -> Floats:
        counts = np.ones(len(self.sizes)) if counts is None else counts
        return counts @ self.sums / (counts @ self.sizes)

    def covariance(self) -> Floats:
        """Of one subscriber's moments."""
        centred = self.sums - np.outer(self.sizes, self.mean())
        return centred.T @ centred / self.sizes.sum()

    def whitening(self, covariance: Floats) -> Floats:
        """The root of the weighting matrix. A state that nobody reached is as uncertain as one subscriber in it."""
        subscribers, bins = min(self.sizes.sum(), _MOST_TRUSTED), len(self.edges) + 1
        usage = self.mean()[-2] or self.edges[0]
        a_day = np.maximum(np.append(self.edges, self.edges[-1]) / 10, usage / 100)
        floor = np.concatenate([np.ones((STAGES + 1) * bins), np.tile(a_day**2, STAGES), [usage**2] * 2]) / subscribers
        covariance = (covariance + np.diag(_RIDGE * np.diag(covariance) + floor)) / subscribers
        inverse = linalg.solve_triangular(linalg.cholesky(covariance[:-2, :-2]), np.eye(len(floor) - 2), trans="T")
        return linalg.block_diag(inverse, np.diag(_TOTALS / np.sqrt(np.diag(covariance)[-2:])))


def _sum_moments(daily: Floats, days: Ints, edges: Floats, allowance: float, group: Ints, weight: Floats) -> Floats:
    sums, totals = np.zeros((group.max() + 1, (2 * STAGES + 1) * (len(edges) + 1) + 2)), daily.sum(axis=1)
    path_kernels.add_moments(daily, daily, days, edges, group, weight, sums)
    sums[:, -2], sums[:, -1] = (
        np.bincount(group, weight * part) for part in (totals, np.maximum(totals - allowance, 0))
    )
    return sums


class Mixture:
    """One plan's least squares over given types."""

    def __init__(self, grid: Grid, at: int, evidence: Evidence, whitening: Floats, candidates: Candidates) -> None:
        self.at = at
        self.grid, self.evidence, self.whitening, self.candidates = grid, evidence, whitening, candidates
        self.types, self.gaps = candidates.types, (candidates.moments - evidence.mean()) @ whitening.T
        self.gram = self.gaps @ self.gaps.T + 1.0  # a constant changes nothing on the simplex, and keeps it definite
        self.gram[np.diag_indices(len(candidates))] *= 1 + 1e-9
        self.tastes = np.column_stack([np.clip(grid.places_of(self.types)[:, 2:], 0, 1), candidates.attachment])
        time_cost = solver.scaled(self.types, grid.offer(at))[2]
        self.pooled = np.log(np.column_stack([time_cost, self.types[:, 4]]))

    def solve(self, guess: Floats, counts: Floats | None = None) -> Floats:
        """The weights, for a sample in which each group appears `counts` times."""
        cost = _LEAN / 2 * ((self.tastes - guess[:4]) ** 2).sum(axis=1)
        if counts is not None:
            cost -= self.gaps @ (self.whitening @ (self.evidence.mean(counts) - self.evidence.mean()))
        strength = _POOLING[0] * (_POOLING[1] / _POOLING[0]) ** guess[4]
        weights, usage = simplex.minimise(self.gram, cost, 0.1)[0], self.candidates.moments[:, -2]
        for _ in range(2):  # about a given mean, the variance is linear in the weights
            relative = usage / (weights @ usage)
            distance = ((self.pooled - (weights * relative) @ self.pooled) ** 2).sum(axis=1)
            weights = simplex.minimise(self.gram, cost + strength / 2 * relative * distance, 0.1)[0]
        return weights

    def estimate(self, counts: Floats | None = None) -> Floats:
        guesses = scipy.stats.qmc.Sobol(5, scramble=False).random(16) + 1 / 32  # four tastes, then the pooling
        return np.mean([self.solve(guess, counts) for guess in guesses], axis=0)

    def misfits(self, weights: Floats) -> bool:
        """Whether the moments are further from the data than chance and the grid's coarseness explain."""
        seen = np.count_nonzero(self.evidence.mean())
        return bool(np.sum((weights @ self.gaps) ** 2) > 2 * seen + min(self.evidence.sizes.sum(), _MOST_TRUSTED) / 5)

    def over(self, candidates: Candidates) -> "Mixture":
        return Mixture(self.grid, self.at, self.evidence, self.whitening, candidates)


def compile_kernels(grid: Grid) -> None:
    """So that a fit's time is its own."""
    solve_grid(grid, grid.types_at(np.full((1, 5), 0.5)), 0, map)
    simplex.minimise(np.eye(1), np.zeros(1), 1.0)


def groups_of(subscribers: int, rng: np.random.Generator) -> np.ndarray:
    return rng.permutation(subscribers) % _GROUPS


def first_mixture(grid: Grid, at: int, evidence: Evidence, candidates: Candidates) -> Mixture:
    """Weight the moments by their variance in the data, and then by its mean with that of the mixture so found.

    The data's variance alone is low wherever a moment is low by chance, which would bias usage downwards.
    """
    covariance, rng = evidence.covariance(), np.random.default_rng([grid.seed, 3, at])
    whitening = evidence.whitening(np.diag(np.diag(covariance)))
    if len(candidates) > 6 * _KEPT:  # the Gram matrix grows with the square, so sift them in batches
        batches = np.array_split(rng.permutation(len(candidates)), len(candidates) // (3 * _KEPT))
        used = [rows[Mixture(grid, at, evidence, whitening, candidates.take(rows)).estimate() > 0] for rows in batches]
        candidates = candidates.take(np.concatenate(used))
    rough, types = Mixture(grid, at, evidence, whitening, candidates), candidates.types
    group = np.repeat(np.arange(3000), evidence.cycles_each)
    which, days = (
        rng.choice(len(types), 3000, p=rough.solve(np.full(5, 0.5)))[group],
        rng.choice(grid.lengths, len(group)),
    )
    daily = solver.simulate_cycles(types, which, grid.offer(at), days, rng)
    simulated = _sum_moments(
        daily, days, evidence.edges, evidence.allowance, group, np.full(len(group), 1 / evidence.cycles_each)
    )
    return Mixture(grid, at, evidence, evidence.whitening((covariance + np.cov(simulated.T)) / 2), candidates)


def refined(grid: Grid, mixtures: dict[int, Mixture], map: Map) -> dict[int, Mixture]:
    """Add types around those with weight, and keep the most used."""
    rng = np.random.default_rng([grid.seed, 4])
    for batch in range(1, 1 + _ROUNDS * (not grid.is_the_papers)):
        parents = [
            mixture.types[rng.choice(len(weights), _OFFSPRING, p=np.sqrt(weights) / np.sqrt(weights).sum())]
            for mixture, weights in zip(mixtures.values(), map(Mixture.estimate, mixtures.values()), strict=True)
        ]
        places = grid.places_of(np.concatenate(parents))
        places = 1 - np.abs(1 - np.abs(places + _STEPS * rng.normal(size=places.shape)))  # reflected at the edges
        new = solve_grid(grid, grid.types_at(places), batch, map)
        mixtures = {at: old.over(old.candidates.plus(new[at])) for at, old in mixtures.items()}

    def most_used(at: int) -> Mixture:
        mixture, rng = mixtures[at], np.random.default_rng([grid.seed, 5, at])
        pilots = [mixture.solve(rng.random(5), bayesian_weights(len(mixture.evidence.sizes), rng)) for _ in range(32)]
        use = mixture.estimate() + np.mean(pilots, axis=0)
        return mixture.over(
            mixture.candidates.take(np.sort(np.argsort(-use, kind="stable")[: min(_KEPT, np.count_nonzero(use))]))
        )

    return dict(zip(mixtures, map(most_used, mixtures), strict=True))


def draw_weights(mixtures: list[Mixture], draws: int, seed: int, map: Map) -> list[tuple[float, Floats]]:
    """The strength of pooling, and weights over all plans' types, for each resample of the subscribers."""
    subscribers = np.array([mixture.evidence.sizes.sum() for mixture in mixtures])
    ends = np.cumsum([len(mixture.evidence.sizes) for mixture in mixtures])

    def draw(counts: Floats, rng: np.random.Generator) -> tuple[float, Floats]:
        tastes, pooling, weights = rng.random(3), rng.random(), []
        for mixture, own, share in zip(mixtures, np.split(counts, ends[:-1]), rng.dirichlet(subscribers), strict=True):
            guess = np.array([*tastes, rng.random(), pooling])
            weights.append(share * mixture.solve(guess, own if own.any() else None))
        return pooling, np.concatenate(weights)

    return bootstrap(draw, ends[-1], draws, seed, map)

"""The simulated log-likelihood of section D, by customer."""

from functools import partial

import numpy as np
from scipy import special

from subs_platform.estimation.arrays import Floats, Map
from subs_platform.models.bill_shock import lookup
from subs_platform.models.bill_shock.boundary import Boundary, opportunity_ratio, read_ratio
from subs_platform.models.bill_shock.histories import Setting
from subs_platform.models.bill_shock.lookup import TENURES, Tables
from subs_platform.models.bill_shock.packing import pack
from subs_platform.models.bill_shock.panel import Panel
from subs_platform.models.bill_shock.parameters import BOUNDARY, Parameters
from subs_platform.models.bill_shock.path_kernels import weigh_paths
from subs_platform.models.bill_shock.proposals import Proposal, kinds, population, uniform_draws

_BLOCK = 20_000  # customers times draws in a task
_BLUR = 0.02  # of a typical fee
# Given the types, these change nothing along a path.
OF_TYPES_ONLY = dict.fromkeys(
    (*BOUNDARY, "in_network_mean", "in_network_sd", "off_peak_in_network_mean", "off_peak_in_network_sd"), 0.0
)


def setting(p: Parameters, panel: Panel) -> Setting:
    covariance, known = p.type_covariance(), slice(1 + panel.structure.bands)
    slopes = np.zeros(2)
    slopes[known] = np.linalg.solve(covariance[known, known], covariance[known, 2])
    return Setting(
        panel.structure.bands,
        panel.structure.networks,
        panel.structure.leaving,
        _BLUR * panel.units.money,
        float(p.belief_mean - slopes @ [p.type_mean, p.off_peak_type_mean]),
        float(slopes[0]),
        float(slopes[1]),
        float(np.sqrt(covariance[2, 2] - slopes @ covariance[:2, 2])),
        p.noise_sd,
        p.prior_months,
        p.off_peak_signal,
        p.off_peak_noise_sd,
    )


class Likelihood:
    """It is continuous in the parameters for as long as the proposal stays as it is."""

    def __init__(self, panel: Panel, proposal: Proposal, draws: int, seed: int, map: Map) -> None:
        self.panel, self.map = panel, map
        self.data, self.sets, self.entries = pack(panel)
        self.uniforms = uniform_draws(draws, int(np.diff(self.data.start).max()), seed)
        self.normals = special.ndtri(self.uniforms)
        self.boundary = Boundary(panel) if panel.structure.boundary else None
        size = max(_BLOCK // draws, 1)
        self.blocks = [slice(first, first + size) for first in range(0, panel.customers, size)]
        self.propose(proposal)

    def propose(self, proposal: Proposal) -> None:
        self.proposal = proposal
        self.types, self.log_proposal = proposal.draw(self.normals, self.panel.structure)
        self._paths: tuple[Parameters, Floats] | None = None
        self._ratios: tuple[tuple[float, ...], Floats] | None = None

    def adapt(self, p: Parameters, rounds: int = 1) -> None:
        for _ in range(rounds):
            self.propose(self.proposal.moved(self.types[:, kinds(self.panel.structure)], self.log_weights(p)))

    def paths(self, p: Parameters) -> Floats:
        """By customer and draw: the log-likelihood given the types, and the estimate of their type at the end."""
        key = p.with_values(OF_TYPES_ONLY)
        if self._paths is None or self._paths[0] != key:
            tables = lookup.build(self.entries, p, self.panel.grid)
            task = partial(self._block, tables, p, setting(p, self.panel))
            self._paths = key, np.concatenate(list(self.map(task, self.blocks)), axis=1)
        return self._paths[1]

    def _block(self, tables: Tables, p: Parameters, s: Setting, block: slice) -> Floats:
        draws = self.types[block], self.normals, self.uniforms
        return weigh_paths(
            self.data, self.sets, tables, p, s, p.perceived_sd(TENURES), *draws, block.start, self.proposal.turn
        )

    def log_weights(self, p: Parameters) -> Floats:
        structure = self.panel.structure
        mean, covariance = population(p, structure)
        root = np.linalg.cholesky(covariance)
        z = np.linalg.inv(root) @ (self.types[:, kinds(structure)] - mean[:, None])
        found = self.paths(p)[0] - np.einsum("nkd,nkd->nd", z, z) / 2 - np.log(np.diag(root)).sum() - self.log_proposal
        if self.boundary:
            key = (p.shock_sd, p.off_peak_shock_sd, p.in_network_shock_sd, p.off_peak_in_network_shock_sd)
            if self._ratios is None or self._ratios[0] != key:
                self._ratios = key, opportunity_ratio(self.types, p, structure.networks)
            found += read_ratio(self.boundary.table(p), self._ratios[1])
        return found

    def halves(self, p: Parameters) -> Floats:
        """Each customer's log-likelihood by each half of the draws, less a constant."""
        if not p.is_coherent():
            return np.full((self.panel.customers, 2), -np.inf)
        weights = self.log_weights(p).reshape(self.panel.customers, 2, -1)
        top = weights.max(2)
        return top + np.log(np.exp(weights - top[..., None]).mean(2))

    def by_customer(self, p: Parameters) -> Floats:
        return whole(self.halves(p))


def whole(halves: Floats) -> Floats:
    return np.logaddexp(halves[..., 0], halves[..., 1]) - np.log(2)

"""From fitted types to expected leisure, with serial correlation by a Gaussian copula (Appendix E)."""

from dataclasses import replace

import numpy as np
import scipy  # which loads the slow scipy.stats on first use
from scipy import special

from subs_platform.estimation.arrays import Floats
from subs_platform.estimation.result import CannotFit, Status
from subs_platform.models.flat_rate import frontier
from subs_platform.models.flat_rate.data import Options
from subs_platform.models.flat_rate.leisure import Leisure
from subs_platform.models.flat_rate.mixture import Mixture, Types
from subs_platform.models.flat_rate.sample import Sample


class TypedUsage:
    """The number of types is chosen once, and each bootstrap draw starts from the full sample's fit."""

    def __init__(self, sample: Sample, options: Options) -> None:
        self.sample, self.options, self.mixture = sample, options, Mixture(sample, options)
        self.types = self.mixture.choose()

    def estimate(self, weights: Floats) -> Leisure:
        types = self.mixture.fit(weights, replace(self.types, log_likelihood=-np.inf))
        if self.options.usage_model == "half_normal":
            types = frontier.refine(self.mixture, types, weights)
        if not types.converged:
            raise CannotFit(Status.FAILED, "The usage stage did not converge.", 'Use usage_model = "relative".')
        shifters = self.sample.shifters
        leisure = (
            -types.contrast[:, 0, :-1] * types.shock_size[:, None]
        )  # by type: the mean, then each shifter's effect
        if leisure[:, 0].min() <= 0:
            raise CannotFit(Status.FAILED, "A type's fitted leisure is negative.", 'Use usage_model = "relative".')
        own = types.membership @ leisure
        level, parameters = own[:, 0], self._parameters(types, leisure)
        controls = {"mu": own @ np.append(1, -shifters.mean / shifters.spread)}
        if len(leisure) > 2:  # else the bend of the logarithm across types would pass for a shifter
            controls["log_mu"] = np.log(level)
        carried: Floats | float = 0.0
        if self.options.serial_correlation:
            parameters["serial_correlation"], carried = self._carried(types, weights)
            carried = carried * (types.membership @ types.shock_size / level)[self.sample.months.customer]
        return Leisure(level, own[:, 1:] / level[:, None], controls, True, parameters, carried)

    def _parameters(self, types: Types, leisure: Floats) -> dict[str, float]:
        shifters = self.sample.shifters
        found: dict[str, float] = {}
        slopes = leisure[:, 1:] / shifters.spread
        days = self.mixture.pooled(types.membership)[:, :, 0, 0] + 1e-300
        shares = np.average(self.sample.log.unit / types.contrast[:, :, -1], axis=1, weights=days) / types.shock_size
        for k in range(len(leisure)):
            values = {"share": types.shares[k], "mu": leisure[k, 0] - slopes[k] @ shifters.mean, "r": shares[k]}
            values |= {"shock_size": types.shock_size[k]} if self.options.unequal_variances and k else {}
            found |= {f"{name}_type_{k + 1}": float(value) for name, value in values.items()}
            for name, slope, is_specific in zip(shifters.names, slopes[k], self.mixture.is_specific, strict=True):
                found[f"gamma_{name}_type_{k + 1}" if is_specific else f"gamma_{name}"] = float(slope)
        return found

    def _carried(self, types: Types, weights: Floats) -> tuple[float, Floats]:
        """The copula's correlation from day to day, and Σ E[ε | the shock on the day before] for each month."""
        log, months = self.sample.log, self.sample.months
        shock = frontier.shocks(self.mixture, types.contrast, types.membership.argmax(axis=1))
        score = special.ndtri(scipy.stats.rankdata(shock) / (len(shock) + 1))
        pairs = np.flatnonzero((np.diff(log.day) == 1) & (np.diff(log.customer) == 0))
        weight = weights[log.customer[pairs]]
        correlation = float(np.clip(weight @ (score[pairs] * score[pairs + 1]) / max(weight.sum(), 1), -0.99, 0.99))

        grid, (nodes, node_weights) = np.linspace(-4, 4, 81), np.polynomial.hermite_e.hermegauss(20)
        memory = correlation ** np.arange(1, 31)[:, None, None]
        later = np.interp(
            memory * grid[:, None] + np.sqrt(1 - memory**2) * nodes, grid, np.quantile(shock, special.ndtr(grid))
        )
        expected = (later @ node_weights / node_weights.sum()).sum(axis=0)
        expected -= np.average(expected, weights=scipy.stats.norm.pdf(grid))
        following = np.minimum(log.month + 1, len(months) - 1)
        is_eve = (months.customer[following] == log.customer) & (months.start[following] == log.day + 1)
        carried = np.zeros(len(months))
        carried[following[is_eve]] = np.interp(score[is_eve], grid, expected)
        return correlation, carried

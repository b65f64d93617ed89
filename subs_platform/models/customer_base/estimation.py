"""Maximum proxy likelihood in stages (section 3.4): rough weights first, then the disclosures' covariance."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from scipy import linalg, special

from subs_platform.estimation.arrays import Floats, Map
from subs_platform.estimation.optimise import Optimum, jacobian, maximise
from subs_platform.estimation.result import CannotFit, Status
from subs_platform.models.customer_base import shocks
from subs_platform.models.customer_base.covariance import flow_covariance
from subs_platform.models.customer_base.evidence import Evidence
from subs_platform.models.customer_base.histories import Spells, group_histories
from subs_platform.models.customer_base.likelihood import Aggregates, ProxyLikelihood
from subs_platform.models.customer_base.market import Market
from subs_platform.models.customer_base.months import Periods
from subs_platform.models.customer_base.parameters import Layout
from subs_platform.models.customer_base.population import Draws, Population, over_draws, sobol_draws

INTEGRATION_TOLERANCE = 0.005
_RESCRAMBLES = 4
_COVARIANCE_STEPS = 5e8
_HAZARD_BYTES = 1.5e9


@dataclass(frozen=True, eq=False)
class Estimate:
    layout: Layout
    theta: Floats
    covariance: Floats
    log_likelihood: float
    draw_count: int
    seed: int

    @property
    def draws(self) -> Draws:
        return sobol_draws(self.layout.dimensions, self.draw_count, self.seed)

    def flows(
        self, market: Market, periods: Periods, map: Map, theta: Floats | None = None, *, split: bool = False
    ) -> Floats:
        """Expected flows over (process, period). A tied layout tells its two kinds of loss apart only if `split`."""
        rates = self.layout.rates(self.theta if theta is None else theta)
        whole = market.through(periods.stop - periods.launch)
        population = Population(rates, whole, self.draws, map, self.layout.tied and not split)
        return periods.total(over_draws(population.flows())).ravel()

    def integration_errors(self, market: Market, periods: Periods, map: Map) -> Floats:
        """Columns whose outer product is the covariance of `flows` over other scrambles of the draws."""
        others = [replace(self, seed=self.seed + 1 + shift) for shift in range(_RESCRAMBLES)]
        flows = np.column_stack([estimate.flows(market, periods, map) for estimate in (self, *others)])
        return (flows - flows.mean(axis=1, keepdims=True)) / np.sqrt(_RESCRAMBLES)

    def integration_error(self, evidence: Evidence, map: Map) -> float:
        """The standard deviation that the draws leave in subscribers, relative to their peak."""
        market, periods = evidence.market, evidence.periods
        totals = periods.measures()[0]
        errors = np.linalg.norm(totals @ self.integration_errors(market, periods, map), axis=1)
        return float(errors.max() / (market.opening + (totals @ self.flows(market, periods, map)).max()))

    def for_covariance(self, periods: Periods) -> Draws:
        """The covariance costs the cube of the history's length and needs less accuracy than the mean."""
        steps = 2 * len(periods) * (periods.stop - periods.launch) ** 2
        return self.draws.first(max(64, 2 ** int(np.log2(_COVARIANCE_STEPS / steps))))


def estimate(
    evidence: Evidence, seed: int, draw_count: int | None = None, map: Map = map, start: Estimate | None = None
) -> Estimate:
    """`start` is an estimate from earlier data, which replaces the first stage."""
    layout, disclosed = evidence.layout, evidence.source == "disclosures"
    if start and (start.layout.tied, start.layout.selection) != (layout.tied, layout.selection):
        start = None
    count = draw_count or (start.draw_count if start else 128 if layout.tied else 1024)
    count = min(count, _affordable_draws(evidence))
    draws, market = sobol_draws(layout.dimensions, count, seed), evidence.market.through(evidence.months)
    problem = ProxyLikelihood(layout, market, draws, evidence.panel, None, map)
    with np.errstate(all="ignore"):
        theta = layout.adopt(start.layout, start.theta) if start else _first_stage(problem, evidence)
        current = Estimate(layout, theta, np.eye(len(theta)), np.nan, count, seed)
        most = count if draw_count else min(2048 if layout.tied else 4096, _affordable_draws(evidence))
        while current.draw_count < most and current.integration_error(evidence, map) > INTEGRATION_TOLERANCE:
            current = replace(current, draw_count=2 * current.draw_count)
        problem = replace(problem, draws=current.draws)
        # The first residuals overstate the shocks, so the weights are renewed a second time.
        for tolerance in (0.1, 0.01) if disclosed and not start else (0.01,):
            if disclosed:
                problem = replace(problem, aggregates=_efficient_weights(problem, evidence, current))
            found = _maximise(problem, current.theta, tolerance)
            current = replace(current, theta=found.theta)
    if not found.converged:
        remedy = "Check the launch date and the scale of each table, or hold a parameter with customer_base.fixed."
        raise CannotFit(Status.FAILED, "The likelihood's maximum was not found.", remedy)
    return replace(current, covariance=np.asarray(np.linalg.inv(found.information), float), log_likelihood=found.value)


def _maximise(problem: ProxyLikelihood, start: Floats, tolerance: float, rounds: int = 25) -> Optimum:
    return maximise(problem.value_and_gradient, problem.information, start, tolerance=tolerance, rounds=rounds)


def _affordable_draws(evidence: Evidence) -> int:
    cells = len(evidence.market.levels[0]) * evidence.months
    return max(64, 2 ** int(np.log2(_HAZARD_BYTES / (3 * 5 * 8 * cells))))


def with_rough_weights(problem: ProxyLikelihood, evidence: Evidence) -> ProxyLikelihood:
    """Step 1 of section 3.4: independent errors of about 10% on each disclosed figure."""
    observed = evidence.observed
    peak = np.nan_to_num(observed.actual).max(axis=1, keepdims=True)
    variance = (0.1 * observed.actual) ** 2 + (0.01 * peak) ** 2 + observed.actual + observed.variance
    sd = np.sqrt(variance[observed.used])
    return replace(problem, aggregates=Aggregates(_monthly_rows(evidence) / sd[:, None], observed.values / sd))


def _first_stage(problem: ProxyLikelihood, evidence: Evidence) -> Floats:
    """A rough fit from the best points of a coarse grid."""
    problem = replace(problem, draws=problem.draws.first(256 if evidence.panel else 64))
    if evidence.source == "disclosures":
        problem = with_rough_weights(problem, evidence)
    coarse = replace(problem, draws=problem.draws.first(64))
    starts = []
    for shape in (1.0, 2.0) if evidence.panel else (0.7, 1.3, 2.2):
        grid = [_start(evidence, shape, *levels) for levels in product(range(-8, 3), (-2.5, -1.5, -0.5, 0.5))]
        values = np.nan_to_num([coarse.value(theta) for theta in grid], nan=-np.inf, neginf=-np.inf)
        if np.isfinite(values.max()):
            starts.append(grid[values.argmax()])
    if not starts:
        remedy = "Check customer_base.fixed, the launch date and the scale of each table."
        raise CannotFit(Status.FAILED, "The data are impossible at every starting point.", remedy)
    return max((_maximise(problem, theta, 0.5, rounds=3) for theta in starts), key=lambda found: found.value).theta


def _start(evidence: Evidence, shape: float, acquisition: float, churn: float) -> Floats:
    layout = evidence.layout
    acquired, churned, _, churned_again = layout.processes
    values = {f"{acquired}_shape": np.log(shape), f"{acquired}_scale": acquisition}
    values |= {f"{churned}_scale": churn, f"{churned_again}_scale": churn}
    if not evidence.market_is_estimated:
        penetration = np.nanmax(evidence.observed.actual[:2]) / evidence.market.sizes.sum()
        values["ever_acquired"] = special.logit(np.clip(4 * penetration, 0.5, 0.95))
    return np.array([values.get(p.name, p.prior_mean) for p in layout.free])


def _monthly_rows(evidence: Evidence) -> Floats:
    """The linear map from flows over (process, month) to the figures used."""
    periods = evidence.periods
    rows = evidence.observed.rows(periods).reshape(-1, 4, len(periods))
    return (rows @ periods.total(np.eye(evidence.months)).T).reshape(len(rows), -1)


def _efficient_weights(problem: ProxyLikelihood, evidence: Evidence, current: Estimate) -> Aggregates:
    """Step 3 of section 3.4, with rounding and shocks added to the sampling covariance."""
    observed, periods, panel, theta = evidence.observed, evidence.periods, evidence.panel, current.theta
    rows, by_period, target = _monthly_rows(evidence), observed.rows(periods), observed.values
    # Conditioning on the panel needs its members' own flows for about as long as the disclosures run.
    conditional = bool(panel and panel.size and panel.stop >= periods.stop - periods.launch - 3)
    plain = replace(problem, aggregates=Aggregates(rows, target, conditional))
    few = replace(plain, draws=current.for_covariance(periods)).at(theta)
    sampling = flow_covariance(few.population, periods, few.groups() if conditional else None)
    noise = by_period @ sampling @ by_period.T + np.diag(observed.variance[observed.used])
    if conditional:
        target = target - rows @ plain.at(theta).payer_flows().ravel()
    plain = replace(plain, panel=panel if conditional else None, aggregates=Aggregates(rows, target, conditional))

    # Size the shocks with the parameters integrated out, or what the fit absorbs would be missed.
    residuals, slopes = jacobian(lambda trial: plain.at(trial).residuals, theta)
    others = replace(problem, aggregates=None)
    freedom = np.linalg.inv(others.information(theta))
    residuals = residuals + slopes @ freedom @ others.value_and_gradient(theta)[1]
    flows = current.flows(evidence.market, periods, problem.map, split=True).reshape(4, -1)
    shock = shocks.Shocks.around(flows, periods, len(periods), 0.0, evidence.layout.tied).seen_through(by_period)
    sizes = shocks.estimate_sizes(shock, noise + slopes @ freedom @ slopes.T, residuals, np.nonzero(observed.used)[1])
    factor = shocks.cholesky(noise + shock.covariance(sizes))
    rows, target = (linalg.solve_triangular(factor, part, lower=True) for part in (rows, target))
    return Aggregates(rows, target, conditional)


@cache
def warm_up(tied: bool = False) -> None:
    """Compile or load a layout's kernels on a one-member problem, so that timings leave that out."""
    layout, periods = Layout(tied=tied), Periods(0, 3, 3)
    panel = None if tied else group_histories(Spells(np.array([0]), np.array([0]), np.array([1])), 0, range(3), 2, 10)
    market = Market(np.zeros((3, 0)), np.array([0]), np.array([100.0]))
    draws = sobol_draws(layout.dimensions, 64, 0)
    problem = ProxyLikelihood(layout, market, draws, panel, Aggregates(np.ones((1, 12)), np.ones(1)))
    problem.value_and_gradient(layout.prior[0])
    flow_covariance(problem.at(layout.prior[0]).population, periods)
    Population(layout.rates(layout.prior[0]), market, draws).flows()

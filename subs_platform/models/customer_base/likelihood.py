"""The proxy likelihood of equation 10, with its gradient and its information matrix."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subs_platform.estimation.arrays import Floats, Map
from subs_platform.estimation.optimise import jacobian
from subs_platform.models.customer_base import flow_kernels, panel_kernels
from subs_platform.models.customer_base.flow_kernels import INITIAL_ADD, INITIAL_LOSS, OPENING_LOSS, REPEAT_LOSS
from subs_platform.models.customer_base.histories import Histories
from subs_platform.models.customer_base.market import Market
from subs_platform.models.customer_base.parameters import Layout, Rates
from subs_platform.models.customer_base.population import Block, Draws, Population, over_draws, selection_chances

_SMALLEST = 1e-290


@dataclass(frozen=True, eq=False)
class Aggregates:
    """The third term, whitened: its value is -|target - rows @ monthly flows|² / 2.

    With `conditional`, the flows leave out the panel's payers, whose own are taken off `target`. Under a tied
    layout, `rows` must weigh initial and repeat losses alike, as disclosures do.
    """

    rows: Floats
    target: Floats
    conditional: bool = False


@dataclass(frozen=True, eq=False)
class ProxyLikelihood:
    layout: Layout
    market: Market
    draws: Draws
    panel: Histories | None
    aggregates: Aggregates | None
    map: Map = map

    def at(self, theta: Floats) -> "Point":
        return Point(self, self.layout.rates(theta))

    def value(self, theta: Floats) -> float:
        return self.at(theta).value + self._log_prior(theta)

    def value_and_gradient(self, theta: Floats) -> tuple[float, Floats]:
        point, (mean, sd) = self.at(theta), self.layout.prior
        value = point.value + self._log_prior(theta)
        if not np.isfinite(value):
            return -np.inf, np.zeros_like(theta)
        return value, self.layout.pull_back(theta, point.gradient()) - (theta - mean) / sd**2

    def information(self, theta: Floats) -> Floats:
        """Outer products of the members' scores, Gauss-Newton for the aggregates, and the priors."""

        def terms(trial: Floats) -> Floats:
            point = self.at(trial)
            return np.concatenate([point.log_chances * np.sqrt(self.members), point.residuals])

        scores = jacobian(terms, theta)[1]
        return scores.T @ scores + np.diag(self.layout.prior[1] ** -2.0)

    def _log_prior(self, theta: Floats) -> float:
        mean, sd = self.layout.prior
        return -0.5 * float(np.sum(((theta - mean) / sd) ** 2))

    @cached_property
    def members(self) -> Floats:
        """Members by history, with the silent ones last."""
        return np.append(self.panel.members, self.panel.silent) if self.panel else np.zeros(0)

    @cached_property
    def share(self) -> float:
        return self.panel.share(self.market.reach) if self.panel else 0.0


class Point:
    """Algorithm 1 at one value of the parameters. It keeps what the backward pass needs."""

    def __init__(self, problem: ProxyLikelihood, rates: Rates) -> None:
        self.problem, self.rates = problem, rates
        self.population = Population(rates, problem.market, problem.draws, problem.map, problem.layout.tied)
        panel, aggregates = problem.panel, problem.aggregates
        self.log_chances, self.residuals = np.zeros(0), np.zeros(0)
        self.conditional = aggregates is not None and aggregates.conditional
        if panel:
            self.selected = selection_chances(rates, problem.draws, problem.share)
            self.in_panel = problem.draws.weight * self.selected / problem.share  # g(λ | Z = 1)
            self.paying = self.population.paying_chances(panel.start, panel.stop)
            self.pays = float(self.in_panel @ self.paying)
            month = np.arange(problem.market.months)[:, None]
            self.outside = (month < panel.start) | (month >= panel.stop)
            self.log_chances = self._log_chances(panel)
        if aggregates:
            self.people = np.add(*(people for _, people in self.groups())) if self.conditional else None
            self.flows = self.population.flows(self.people)
            self.residuals = aggregates.target - aggregates.rows @ over_draws(self.flows).ravel()
        self.value = float(problem.members @ self.log_chances - self.residuals @ self.residuals / 2)

    def groups(self) -> list[tuple[float, Floats]]:
        """The first pool without the payers: people outside the panel, and its silent members."""
        problem, panel = self.problem, self.problem.panel
        assert panel is not None
        outsiders = np.broadcast_to(problem.market.reach * (1 - self.selected), (len(self.outside), len(self.selected)))
        silent = self.outside * (panel.silent * self.selected / problem.share / (1 - self.pays))
        return [(problem.market.reach * (1 - problem.share), outsiders), (panel.silent, silent)]

    def payer_flows(self) -> Floats:
        """The payers' flows: as observed, and as expected in any months after the panel's last."""
        panel, population = self.problem.panel, self.population
        assert panel is not None
        payers = ~self.outside * (panel.payers * self.in_panel / self.pays)
        flows = over_draws([population.renew(b, payers[:, b.at] * b.reached) for b in population.blocks])
        flows[:, : panel.stop] = panel.flows
        return flows

    def factor_chances(self, panel: Histories, block: Block) -> Floats:
        waits, weight = len(panel.waits), self.in_panel[block.at]
        chance = np.empty((waits + panel.stop + 1, len(weight)))
        panel_kernels.wait_chances(block.hazard, self.population.levels, self.rates.ever[1], panel.waits, chance)
        chance[waits:-1], chance[-1] = weight * block.reached[: panel.stop], weight
        return chance

    def _log_chances(self, panel: Histories) -> Floats:
        def of_block(block: Block) -> Floats:
            return panel_kernels.history_chances(self.factor_chances(panel, block), panel.offsets, panel.factors)

        self.chances = sum(self.problem.map(of_block, self.population.blocks)) + _SMALLEST
        if panel.size is None:  # only payers are seen, so each history is conditional on paying
            return np.append(np.log(self.chances / self.pays), 0.0)
        return np.append(np.log(self.chances), np.log1p(-self.pays))

    def gradient(self) -> Rates:
        """The derivative of `value` by each primitive."""
        problem, population = self.problem, self.population
        backward = _Backward(self)
        parts = list(problem.map(backward.through_flows_and_histories, range(len(population.blocks))))
        by_pays, by_selected = backward.through_selection(parts)
        sums = list(problem.map(lambda part: backward.through_hazards(part, by_pays), parts))
        by_rate = np.concatenate([by_rate for by_rate, *_ in sums], axis=1)
        by_step, by_effect, by_ever = (np.sum([part[i] for part in sums], axis=0) for i in (1, 2, 3))
        elapsed = np.arange(problem.market.months + 1.0)
        step_slope = np.diff(elapsed ** self.rates.shape[:, None] * np.log(np.maximum(elapsed, 1)), axis=1)
        return Rates(
            log_scale=by_rate.sum(axis=1),
            loading=by_rate @ problem.draws.z.T,
            shape=np.sum(by_step * step_slope / population.baseline, axis=1),
            effects=by_effect @ problem.market.levels[0],
            renewal=population.renews @ (by_step[INITIAL_LOSS] + by_step[REPEAT_LOSS]),
            ever=by_ever,
            selection=problem.draws.z @ by_selected,
        )


class _Part:
    """One block's derivatives, as they build up."""

    def __init__(self, block: Block) -> None:
        self.block, self.by_ever_back = block, 0.0
        self.by_hazard, self.by_exposure = np.zeros((2, *block.hazard.shape))
        # By month and draw. `by_first_add` is for one person of any pool.
        self.by_first_add, self.by_reached, self.by_opening = np.zeros((3, *block.reached.shape))
        self.by_log_weight = np.zeros(block.reached.shape[1])


class _Backward:
    """Reverse-mode differentiation of a `Point`, step by step in the opposite order."""

    def __init__(self, point: Point) -> None:
        self.point, self.problem, self.population = point, point.problem, point.population
        if aggregates := self.problem.aggregates:
            self.by_flow = (point.residuals @ aggregates.rows).reshape(4, -1, 1)

    def through_flows_and_histories(self, index: int) -> _Part:
        point, market, panel = self.point, self.problem.market, self.problem.panel
        block, levels, ever_back = self.population.blocks[index], self.population.levels, point.rates.ever[1]
        weight = self.problem.draws.weight[block.at]
        part = _Part(block)
        if self.problem.aggregates:
            value = np.repeat(self.by_flow, len(weight), axis=2)
            adjoint = flow_kernels.renew_tied_adjoint if self.population.tied else flow_kernels.renew_adjoint
            part.by_ever_back += adjoint(
                block.hazard, levels, market.return_lag, ever_back, point.flows[index], value, part.by_hazard
            )
            part.by_first_add = value[INITIAL_ADD] * weight * self.population.counted
            part.by_reached = part.by_first_add * (market.reach if point.people is None else point.people[:, block.at])
            part.by_opening = value[INITIAL_LOSS] * weight
        if panel:
            chance = point.factor_chances(panel, block)
            count = panel_kernels.posterior_counts(chance, panel.offsets, panel.factors, panel.members / point.chances)
            part.by_ever_back += panel_kernels.wait_chances_adjoint(
                block.hazard, levels, ever_back, panel.waits, chance, count, part.by_exposure
            )
            entered = count[len(panel.waits) :]
            part.by_reached[: panel.stop] += entered[:-1] / np.maximum(block.reached[: panel.stop], _SMALLEST)
            part.by_log_weight = entered.sum(axis=0)
        return part

    def through_selection(self, parts: list[_Part]) -> tuple[float, Floats]:
        """The derivatives by the chance of paying, and by each draw's log-odds of being in the panel."""
        point, problem, panel = self.point, self.problem, self.problem.panel
        if not panel:
            return 0.0, np.zeros(len(problem.draws))
        by_pays = -panel.payers / point.pays if panel.size is None else -panel.silent / (1 - point.pays)
        by_log_selected = np.concatenate([part.by_log_weight for part in parts])
        if point.conditional:
            by_people = np.concatenate([part.by_first_add * part.block.reached for part in parts], axis=1)
            by_log_silent = np.sum(by_people * point.groups()[1][1], axis=0)
            by_log_selected += by_log_silent - problem.market.reach * point.selected * by_people.sum(axis=0)
            by_pays += by_log_silent.sum() / (1 - point.pays)
        by_odds = (by_log_selected + by_pays * point.in_panel * point.paying) * (1 - point.selected)
        moves = point.in_panel * (1 - point.selected)  # the intercept adjusts to keep the panel's size
        return by_pays, by_odds - by_odds.sum() * moves / max(moves.sum(), _SMALLEST)

    def through_hazards(self, part: _Part, by_pays: float) -> tuple[Floats, Floats, Floats, Floats]:
        point, population, block = self.point, self.population, part.block
        if panel := self.problem.panel:
            part.by_reached[panel.start : panel.stop] += by_pays * point.in_panel[block.at]
        entries = [
            (INITIAL_ADD, population.reached_pools, part.by_reached),
            (INITIAL_ADD, population.later_pools, part.by_first_add),
        ]
        if self.problem.market.opening:
            entries.append((OPENING_LOSS, population.opening_pool, part.by_opening))
        for process, pools, value in entries:
            flow_kernels.first_events_adjoint(
                block.hazard[process], population.levels, *pools, value, part.by_hazard[process]
            )
        by_ever = np.sum(part.by_reached * block.reached + part.by_first_add * block.later) / point.rates.ever[0]
        rate = np.ascontiguousarray(population.rate[:, block.at])
        by_logs = flow_kernels.hazards_adjoint(
            rate, population.step, population.effect, block.hazard, part.by_hazard, part.by_exposure
        )
        return *by_logs, np.array([by_ever, part.by_ever_back])

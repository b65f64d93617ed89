"""The year ahead under a scenario's plans, for given people."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from subs_platform.estimation.arrays import Floats, Ints
from subs_platform.models.bill_shock import lookup
from subs_platform.models.bill_shock.flow_kernels import holdings
from subs_platform.models.bill_shock.lookup import Entry, Grid, Tables
from subs_platform.models.bill_shock.offers import obstacle, offer_of
from subs_platform.models.bill_shock.outcome_kernels import COST, OVERAGE, REVENUE, SURPLUS, USAGE, costs, outcomes
from subs_platform.models.bill_shock.parameters import Parameters
from subs_platform.models.bill_shock.paths import MONTHS, Paths, live, standard_draws
from subs_platform.models.bill_shock.scoring import people_from
from subs_platform.models.bill_shock.state import State
from subs_platform.tariffs import Plan, Scenario

MEASURES = ["subscribers", "usage", "revenue", "overage_revenue", "consumer_surplus"]
NO_PLAN = "(none)"


def coarse(grid: Grid) -> Grid:
    """For differences between parameter draws, in which its error cancels."""
    return Grid(grid.low, 3 * grid.step, grid.size // 3 + 1)


def base_paths(state: State, p: Parameters, who: Ints, seed: int, months: int = MONTHS) -> Paths:
    first, later = standard_draws(len(who), months, seed)
    return live(p, state.structure, people_from(state.summaries[who], state.tenure[who], first, state.point, p), later)


def _tables(entries: list[Entry], p: Parameters, grid: Grid, paths: Paths, alerts: bool) -> Tables:
    """The fit's grid may span peak usage only, which is too short for a plan that counts both bands."""
    if any(offer.is_pooled for entry in entries for offer in entry):
        spans = ((paths.belief + paths.off_peak).max() - grid.low) / (grid.step * grid.size)
        grid = grid._replace(size=grid.size * int(np.clip(np.ceil(spans), 1, 16)))
    return lookup.build(entries, p, grid, alerts)


class Projection(NamedTuple):
    measures: Floats  # by measure and person, in the mean month
    ends_on: Floats  # by person and destination


@dataclass(frozen=True, eq=False)
class Shop:
    """The plans of a scenario. `entries` has the versions held, then our plans on sale, then rivals' plans."""

    entries: list[Entry]
    on_sale: list[str]
    is_withdrawn: NDArray[np.bool_]  # by version held
    is_familiar: NDArray[np.bool_]  # by slot: not a plan that the scenario adds
    twin: Ints  # by version held, the slot of the same plan on sale
    firm: Ints
    rival_names: list[str]
    alerts: bool

    @classmethod
    def of(cls, state: State, scenario: Scenario) -> "Shop":
        """Customers keep any old terms that the scenario leaves alone."""
        menu = {name: plan for name, plan in scenario.menu(state.menu).items() if not obstacle(plan)}
        on_sale = [name for name, plan in menu.items() if plan.is_on_sale] or list(menu)
        held = [Plan.model_validate(plan.model_dump() | scenario.changes(plan.plan_id)) for plan in state.versions]
        rivals = [plan for plan in scenario.rivals(state.rivals) if state.structure.leaving and not obstacle(plan)]
        dropped = {change.plan_id for change in scenario.plans if change.drop and not change.provider}
        return cls(
            [(offer_of(plan, state.structure),) for plan in (*held, *map(menu.__getitem__, on_sale), *rivals)],
            on_sale,
            np.array([plan.plan_id in dropped for plan in held]),
            np.array([True, *(name in state.menu for name in on_sale)]),
            np.array([on_sale.index(plan.plan_id) + 1 if plan.plan_id in on_sale else -1 for plan in held], np.int64),
            np.unique([str(plan.provider) for plan in rivals], return_inverse=True)[1].astype(np.int64),
            [f"{plan.provider}: {plan.plan_id}" for plan in rivals],
            scenario.alerts,
        )

    def _outcomes(self, p: Parameters, grid: Grid, paths: Paths, held: Ints | None) -> list[Floats]:
        people, count = len(paths.belief), len(self.twin) + len(self.on_sale)
        tables = _tables(self.entries[:count], p, grid, paths, self.alerts)
        slots = [np.zeros(people, np.int64) if held is None else held]
        slots += [np.full(people, entry) for entry in range(len(self.twin), count)]
        return [outcomes(tables, entry, paths, p.price_sensitivity, self.alerts) for entry in slots]

    def bills(self, p: Parameters, grid: Grid, paths: Paths, held: Ints) -> Floats:
        """By person, the mean month's, if they keep their plan."""
        tables = _tables(self.entries[: len(self.twin)], p, grid, paths, self.alerts)
        return outcomes(tables, held, paths, p.price_sensitivity, self.alerts)[REVENUE].mean(axis=1)

    def first_month(self, p: Parameters, grid: Grid, paths: Paths, held: Ints) -> Floats:
        """`outcomes` by slot, measure and person."""
        return np.array(self._outcomes(p, grid, paths, held))[..., 0]

    def by_month(self, p: Parameters, grid: Grid, paths: Paths, held: Ints | None) -> Floats:
        """Subscribers, fees, overage and usage, by person and month.

        Without `held` the people are visitors, who weigh us as customers do when they reconsider.
        """
        found, chance, _ = self._holdings(p, grid, paths, held, must_join=False, are_woken=False)
        revenue, overage, usage = (
            sum(holds * each[measure] for holds, each in zip(chance, found, strict=True))
            for measure in (REVENUE, OVERAGE, USAGE)
        )
        return np.array([chance.sum(0), revenue - overage, overage, usage])

    def _holdings(
        self, p: Parameters, grid: Grid, paths: Paths, held: Ints | None, must_join: bool, are_woken: bool
    ) -> tuple[list[Floats], Floats, Floats]:
        people, found = len(paths.belief), self._outcomes(p, grid, paths, held)
        theirs = _tables(self.entries[len(self.twin) + len(self.on_sale) :], p, grid, paths, alerts=False)
        cost = np.array([each[COST] for each in found])
        cost[0, slice(None) if held is None else self.is_withdrawn[held]] = np.inf
        rival_cost = np.array([costs(theirs, entry, paths) for entry in range(len(self.firm))]).reshape(
            -1, *cost.shape[1:]
        )
        twin = np.full(people, -1) if held is None else self.twin[held]
        chance, gone = holdings(
            cost, twin, self.is_familiar, rival_cost, self.firm, paths.outside_cost, p, must_join, are_woken
        )
        return found, chance, gone

    def project(
        self, p: Parameters, grid: Grid, paths: Paths, held: Ints | None, are_woken: bool = False
    ) -> Projection:
        """Without `held` the people are new. Destinations are the slots, then rivals' plans, then no plan."""
        found, chance, gone = self._holdings(p, grid, paths, held, held is None, are_woken)
        totals = [
            sum(np.einsum("it,it->i", holds, each[measure]) for holds, each in zip(chance, found, strict=True))
            for measure in (USAGE, REVENUE, OVERAGE, SURPLUS)
        ]
        return Projection(
            np.array([chance.sum((0, 2)), *totals]) / chance.shape[2],
            np.column_stack([chance[:, :, -1].T, gone]),
        )

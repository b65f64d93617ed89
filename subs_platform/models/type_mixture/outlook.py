"""What another menu does, from a stored fit (section 6)."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from subs_platform.errors import InputError
from subs_platform.estimation.answering import once_per_fit, require_draw, require_expressible
from subs_platform.estimation.arrays import Floats, Ints, Map
from subs_platform.estimation.metered import changed
from subs_platform.estimation.result import Fit
from subs_platform.models.type_mixture import solver
from subs_platform.models.type_mixture.choice import MEASURES, Choice, Terms
from subs_platform.models.type_mixture.market import Market
from subs_platform.models.type_mixture.priors import Priors
from subs_platform.tariffs import Plan, Scenario

NO_PLAN = "(none)"
TODAY = Scenario(name="today")
_OUT_OF_REACH = 6  # logit scales below the plan held, beyond which new terms are not solved
_MOST_OFFERS = 200  # whose solutions are kept


@dataclass(frozen=True, eq=False)
class Population:
    """Types with the plan that each holds. `weights` has a row for the estimate, and then one per draw."""

    market: Market
    types: Floats
    held: Ints
    weights: sparse.csr_array
    priors: Priors
    _choices: dict[str, Choice] = field(default_factory=dict)
    _solved: dict[solver.Offer, Floats] = field(default_factory=dict)

    def pack(self) -> dict[str, Any]:
        weights = {"data": self.weights.data.round(9), "indices": self.weights.indices, "indptr": self.weights.indptr}
        arrays = {"types": self.types, "held": self.held} | weights
        state = {name: array.tolist() for name, array in arrays.items()}
        priors = {name: values.tolist() for name, values in vars(self.priors).items()}
        return state | {"market": self.market.pack(), "priors": priors}

    @classmethod
    def unpack(cls, state: Mapping[str, Any]) -> "Population":
        shape = (len(state["indptr"]) - 1, len(state["held"]))
        weights = sparse.csr_array((state["data"], state["indices"], state["indptr"]), shape)
        stored = {name: np.array(values) for name, values in state.get("priors", {}).items()}
        priors = Priors(**stored) if stored else Priors.of_the_paper(shape[0] - 1)
        return cls(Market.unpack(state["market"]), np.array(state["types"]), np.array(state["held"]), weights, priors)

    def row(self, draw: int | None) -> Floats:
        require_draw(draw, self.weights.shape[0] - 1)
        return self.weights[[0 if draw is None else draw + 1]].toarray()[0]

    def first_draws(self, draws: int) -> "Population":
        """With only the types that the estimate and these draws have."""
        weights = self.weights[: draws + 1]
        kept = np.unique(weights.indices)
        priors = self.priors.take(slice(draws + 1))
        return Population(self.market, self.types[kept], self.held[kept], weights[:, kept], priors)

    def including(self, plans: Iterable[Plan]) -> "Population":
        """Other versions of a studied plan borrow its types, so the weights sum to 1 only for the original ones."""
        held, rows, owners = list(self.market.held), [np.arange(len(self.held))], [self.held]
        plan_ids, studied = np.array([plan.plan_id for plan in held])[self.held], {held[at] for at in self.held}
        for plan in plans:
            if plan not in studied and plan.plan_id in plan_ids and not self.market.beyond(plan):
                rows.append(np.flatnonzero(plan_ids == plan.plan_id))
                owners.append(np.full(len(rows[-1]), len(held)))
                held.append(plan)
        if len(rows) == 1:
            return self
        market, taken = replace(self.market, held=tuple(held)), np.concatenate(rows)
        return Population(market, self.types[taken], np.concatenate(owners), self.weights[:, taken], self.priors)

    def under(self, scenario: Scenario, map: Map = map, draw: int | None = None) -> pd.DataFrame:
        """Each type's likeliest choice, and its expected `MEASURES`."""
        choice = self.choice(scenario, map)
        chances, measures = choice.outcomes(self.priors.take(np.array([0 if draw is None else draw + 1])))
        plan_id, likeliest = self.plan_ids, chances.argmax(axis=1)
        names = {"plan_id": plan_id, "new_plan_id": np.where(likeliest, np.array(choice.names)[likeliest], plan_id)}
        return pd.DataFrame(names | dict(zip(MEASURES, measures.T, strict=True)))

    def totals(self, choice: Choice, lost_under: Choice | None = None) -> tuple[Floats, Floats]:
        """The weighted sums of the chance of each option, and of `MEASURES`, by row of `weights` and plan held.

        With `lost_under`, the measures are only of those who would leave under it.
        """
        entries, shape = self.weights.tocoo(), (self.weights.shape[0], len(self.market.held))
        cells = entries.row * shape[1] + self.held[entries.col]
        summing = sparse.csr_array((entries.data, (cells, np.arange(entries.nnz))), (shape[0] * shape[1], entries.nnz))
        priors = self.priors.take(entries.row)
        chances, measures = choice.take(entries.col).outcomes(priors)
        if lost_under:
            measures *= 1 - lost_under.take(entries.col).outcomes(priors)[1][:, [MEASURES.index("subscribers")]]
        return (summing @ chances).reshape(*shape, -1), (summing @ measures).reshape(*shape, -1)

    def changes(self, scenario: Scenario, map: Map = map) -> pd.DataFrame:
        """In `MEASURES` per subscriber, from today: the estimate, then a row per draw."""
        then, today = (self.totals(self.choice(each, map))[1].sum(axis=1) for each in (scenario, TODAY))
        return pd.DataFrame(then - today, columns=MEASURES)

    @property
    def plan_ids(self) -> np.ndarray:
        return np.array([plan.plan_id for plan in self.market.held])[self.held]

    def choice(self, scenario: Scenario, map: Map = map, solves_all: bool = False) -> Choice:
        """Every draw shares it, so the latest few are kept. `solves_all` is for a search that will move the fees."""
        if (key := repr((scenario.plans, solves_all))) not in self._choices:
            if len(self._choices) >= 16:
                self._choices.clear()
            self._choices[key] = self._choice(scenario, map, solves_all)
        return self._choices[key]

    def _choice(self, scenario: Scenario, map: Map, solves_all: bool) -> Choice:
        market, fee_weight = self.market, self.priors.fee_coefficient[0]
        old, new = ({name(plan): plan for plan in market.on_sale(each)} for each in (TODAY, scenario))
        plans = old | new
        today, then = (self._closed(len(plans) + 2) for _ in range(2))
        for at in np.unique(self.held):
            self._open(today, 0, market.held[at], self.held == at, map)
            self._open(then, 0, changed(market.held[at], scenario), self.held == at, map)
        floor = then.value[:, 0] - fee_weight * then.fee[:, 0] - _OUT_OF_REACH * self.priors.logit_scale[0]
        for option, key in enumerate(plans, 1):
            is_own = [held == old[key] if key in old else held.plan_id == key for held in market.held]
            others = ~np.array(is_own)[self.held]
            self._open(today, option, old.get(key), others, map)
            if key in new and not solves_all and not (key in old and self._is_alike(old[key], new[key])):
                offer = market.offer(new[key])
                others &= solver.outcomes(self.types, offer, exact=False)[:, 0] - fee_weight * offer.fee >= floor
            self._open(then, option, new.get(key), others, map)
        is_ours = np.array([True, *(not plan.provider for plan in plans.values()), False], float)
        return Choice(["", *plans, NO_PLAN], is_ours, today, then, fee_weight)

    def _is_alike(self, first: Plan, second: Plan) -> bool:
        """But for the fee."""
        return replace(self.market.offer(first), fee=0) == replace(self.market.offer(second), fee=0)

    def _closed(self, options: int) -> Terms:
        terms = Terms(*np.zeros((4, len(self.types), options)))
        terms.value[:, :-1] = -np.inf
        return terms

    def _open(self, terms: Terms, option: int, plan: Plan | None, rows: np.ndarray, map: Map) -> None:
        """Offer a plan to the types in `rows`. Their solutions are kept, as a change of fee does not alter them."""
        if plan is None:
            return
        if len(self._solved) > _MOST_OFFERS:
            self._solved.clear()
        offer = self.market.offer(plan)
        solved = self._solved.setdefault(replace(offer, fee=0), np.full((len(self.types), 4), np.nan))
        if (unsolved := rows & np.isnan(solved[:, 0])).any():
            solved[unsolved] = solver.outcomes(self.types[unsolved], offer, map)
        value, _, usage, overage = solved[rows].T
        terms.value[rows, option] = value
        terms.fee[rows, option] = offer.fee
        terms.usage[rows, option] = usage
        terms.overage_revenue[rows, option] = offer.price * overage


@once_per_fit
def population(fit: Fit) -> Population:
    return Population.unpack(fit.fitted_state())


def name(plan: Plan) -> str:
    return f"{plan.provider}: {plan.plan_id}" if plan.provider else plan.plan_id


def why_not(fit: Fit, scenario: Scenario) -> str | None:
    """Why the model cannot express a scenario, if it cannot."""
    market = population(fit).market
    if scenario.alerts or scenario.has_promotion:
        return "Its subscribers always know their usage, and it has no promotions."
    try:
        plans = [*scenario.menu({plan.plan_id: plan for plan in market.menu}).values(), *scenario.rivals(market.rivals)]
    except InputError as error:
        return f"For this fit, {error.cause}."
    studied = [market.held[at] for at in np.unique(population(fit).held)]
    for change in scenario.plans:
        is_named = [(plan.plan_id, plan.provider) == (change.plan_id, change.provider) for plan in plans]
        for plan in (plan for plan, named in zip(plans, is_named, strict=True) if named):
            if term := market.beyond(plan):
                return f"The plan {name(plan)} {term}."
            if not market.to_megabits and "speed" in change.terms and {plan.speed} != {each.speed for each in studied}:
                return "The plans that it studied do not differ in speed, so it cannot tell what speed is worth."
    return None


def evaluate(fit: Fit, scenario: Scenario, draw: int | None = None, *, map: Map = map) -> pd.DataFrame:
    """For each type: its plan today, its likeliest choice, its `weight`, and its expected cycle at list prices.

    Usage and revenue are ours, so they are zero for those who leave. Their surplus with a rival counts.
    """
    require_expressible(fit.model, scenario, why_not(fit, scenario))
    found = population(fit)
    weight = found.row(draw)
    return found.under(scenario, map, draw).assign(weight=weight)

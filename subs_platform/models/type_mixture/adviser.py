"""In `type_mixture`, each plan's types stand for those who hold it today."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from subs_platform.estimation.arrays import Floats
from subs_platform.estimation.bootstrap import interval
from subs_platform.models.type_mixture import customers, outlook
from subs_platform.models.type_mixture.answers import UNKNOWN_SPEED
from subs_platform.models.type_mixture.outlook import MEASURES, Population
from subs_platform.models.type_mixture.priors import DESCRIPTIONS
from subs_platform.pricing.advisers import Adviser, Answering
from subs_platform.pricing.blending import as_billed, has_one_seat, with_the_rest
from subs_platform.tariffs import Plan, Scenario

_NEGLIGIBLE = 1e-9  # of a plan's subscribers


def _held(found: Population, base: pd.DataFrame) -> pd.Series:
    """The studied tariff that each row is on, or null."""
    studied, keys = {found.market.held[at]: at for at in set(found.held)}, base["terms"].map(id)
    held = keys.map({id(plan): studied.get(plan, np.nan) for plan in base["terms"][~keys.duplicated()]})
    return held.where(has_one_seat(base))


def _means(chances: Floats, totals: Floats, held: pd.Series, base: pd.DataFrame) -> pd.DataFrame:
    """By draw, over the rows of the base that are on a studied tariff. They keep their discounts."""
    means = np.zeros((len(totals), len(MEASURES)))
    revenue, overage = MEASURES.index("revenue"), MEASURES.index("overage_revenue")
    for at, rows in base[["price", "list_price"]].groupby(held):
        paid_share = rows["price"].sum() / listed if (listed := rows["list_price"].sum()) else 1.0
        own = totals[:, int(at)] / chances[:, int(at)].sum(axis=1, keepdims=True)
        own[:, revenue] = (own[:, revenue] - own[:, overage]) * paid_share + own[:, overage]
        means += own * len(rows) / held.count()
    return pd.DataFrame(means, columns=MEASURES)


def _cuts_reversed(scenario: Scenario, menu: tuple[Plan, ...]) -> Scenario:
    """Each price that it cuts on a plan on sale, raised by as much."""
    rises = []
    for plan in (plan for plan in menu if plan.is_on_sale):
        new, old = scenario.changes(plan.plan_id), {"fee": plan.fee, "overage_price": plan.overage_price}
        if terms := {term: 2 * price - new[term] for term, price in old.items() if new.get(term, price) < price}:
            rises.append({"plan_id": plan.plan_id} | terms)
    return Scenario(name="reversed", plans=rises)


@dataclass(frozen=True, eq=False)
class TypeMixture(Adviser):
    caveat = (
        "Nobody was seen to leave over a fee. Who would is inferred from usage, and the pull of unlisted rivals is "
        "assumed. Try a rise on some subscribers first."
    )

    _populations: dict[tuple[Plan, ...], Population] = field(default_factory=dict, init=False)
    _sampled: dict[tuple[Population, int], Population] = field(default_factory=dict, init=False)

    def _population(self, base: pd.DataFrame) -> Population:
        if (plans := tuple(dict.fromkeys(base["terms"][~base["terms"].map(id).duplicated()]))) not in self._populations:
            self._populations[plans] = outlook.population(self.fit).including(plans)
        return self._populations[plans]

    def covers(self, base: pd.DataFrame) -> pd.Series:
        return _held(self._population(base), base).notna()

    def why_not(self, scenario: Scenario) -> str | None:
        return outlook.why_not(self.fit, scenario)

    def borrowing(self, scenario: Scenario) -> str | None:
        """What the answer takes from priors, and not from the data."""
        if self.why_not(scenario):
            return None
        found = outlook.population(self.fit)
        changes = found.changes(scenario, self.map)[["usage", "revenue"]].to_numpy().T
        moving = [
            words for name, words in DESCRIPTIONS.items() if any(found.priors.effect(name, each)[2] for each in changes)
        ]
        said = [f"The answer moves with what is assumed of {' and of '.join(moving)}."] if moving else []
        if found.market.to_megabits and any("speed" in change.terms for change in scenario.plans):
            said.append(UNKNOWN_SPEED)
        return " ".join(said) or None

    def answer(self, scenario: Scenario, base: pd.DataFrame, replayed: pd.DataFrame) -> pd.DataFrame:
        return self._answer(self._population(base), scenario, base, replayed)

    def _answer(
        self, found: Population, scenario: Scenario, base: pd.DataFrame, replayed: pd.DataFrame
    ) -> pd.DataFrame:
        held = _held(found, base)
        means = _means(*found.totals(found.choice(scenario, self.map)), held, base)
        return with_the_rest(means, held.notna(), base, replayed, typical_from=0.9)

    def newcomers(self, scenario: Scenario, base: pd.DataFrame, draws: int) -> pd.DataFrame | None:
        """It sees only subscribers. So a cut is taken to draw people like those whom an equal rise would lose."""
        population = self._population(base)
        if not (rises := _cuts_reversed(scenario, population.market.menu)).plans:
            return None
        if (key := (population, draws)) not in self._sampled:
            self._sampled[key] = population.first_draws(draws)
        sampled, held = self._sampled[key], _held(population, base)
        choices = (sampled.choice(each, self.map) for each in (scenario, rises))
        return _means(*sampled.totals(*choices), held, base) * held.notna().mean()

    def by_customer(self, scenario: Scenario, base: pd.DataFrame, replayed: pd.DataFrame) -> pd.DataFrame:
        found = self._population(base)
        outcomes, held = found.under(scenario, self.map)[MEASURES].to_numpy(), _held(found, base)
        listed = pd.DataFrame(np.nan, base.index, MEASURES)
        for at, usage in base["usage"].groupby(held):
            types, chances, group = customers.chances(found, int(at), usage.to_numpy(float), 1)
            listed.loc[usage.index] = (chances @ outcomes[types])[group]
        return as_billed(listed, held.notna(), base, replayed)

    def switching(self, scenario: Scenario) -> pd.DataFrame:
        found, rows = outlook.population(self.fit), []
        choice = found.choice(scenario, self.map)
        chances, plan_ids = found.totals(choice)[0], np.array([plan.plan_id for plan in found.market.held])
        to_plans = np.array([[plan_id, *choice.names[1:]] for plan_id in plan_ids])
        for from_plan in ("(all)", *np.unique(found.plan_ids)):
            members = (plan_ids == from_plan) | (from_plan == "(all)")
            own, ends_on = chances[:, members], to_plans[members]
            for to_plan in np.unique(ends_on):
                share = np.minimum(own[:, ends_on == to_plan].sum(axis=1) / own.sum(axis=(1, 2)), 1)
                if share[0] > _NEGLIGIBLE:
                    rows.append((from_plan, to_plan, share[0], *map(float, interval(share[0], share[1:]))))
        return pd.DataFrame(rows, columns=["from_plan", "to_plan", "share", "lower", "upper"])

    def sketch(self, draws: int, base: pd.DataFrame) -> Answering:
        return partial(self._answer, self._population(base).first_draws(draws))

"""`price_response` tells the desk what each group of customers does at each renewal, and how many join."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from subs_platform.estimation.arrays import Floats, Ints
from subs_platform.estimation.result import Status
from subs_platform.models.price_response import curves, shapes
from subs_platform.models.price_response.curves import Joining, Leaving, Move, Using
from subs_platform.models.price_response.fitting import TITLES, segment_numbers
from subs_platform.pricing.advisers import Evidence, ModelError, Paced
from subs_platform.pricing.metering import FEE_TERMS
from subs_platform.pricing.rollout import Asked, Reaction
from subs_platform.pricing.spreading import normal
from subs_platform.tariffs import Menu, Plan, Scenario

_FURTHEST = 2.0  # times the largest step seen, beyond which an answer is no guide
_ALWAYS_NEAR = math.log(1.25)
_ENTRY = (0.3, 0.4)  # where nothing measures it: the elasticity of new customers' churn, and its deviation
_SEATS = {"fewer_seats": -1.0, "more_seats": 1.0}


@dataclass(frozen=True, eq=False)
class PriceResponse(Paced):
    caveat = "Customers are taken to meet the next change as they met past ones. A larger one may be taken worse."

    @property
    def error(self) -> ModelError:  # type: ignore[override]
        """Past changes tell one plan's response better than the whole menu's."""
        return ModelError(0.1, 0.03 if self.evidence == Evidence.RANDOMISED_TEST else 0.15)

    def _finding(self, response: str) -> dict[str, Any]:
        return self.fit.state["findings"][response]

    def _knows(self, response: str) -> bool:
        return bool(self.fit.state) and self._finding(response)["status"] == Status.FITTED

    @property
    def evidence(self) -> Evidence:
        is_tested = any(self._knows(each) and self._finding(each)["is_randomised"] for each in ("retention", "usage"))
        is_tested |= self.knows_signups and self._finding("signups")["is_randomised"] and not self.sees_leaving
        return Evidence.RANDOMISED_TEST if is_tested else Evidence.PAST_CHANGES

    @property
    def grounds(self) -> str:
        known = [
            f"{TITLES[each].lower()} from {self._finding(each)['reason'].split('. ')[0].rstrip('.').lower()}"
            for each in ("retention", "signups", "usage")
            if self._knows(each)
        ]
        return f"It rests on your own prices: {'; '.join(known)}."

    @property
    def sees_leaving(self) -> bool:
        return self._knows("retention")

    @property
    def knows_signups(self) -> bool:
        return self._knows("signups")

    def has_used_test(self, plan_id: str) -> bool:
        return (
            self.sees_leaving and self.fit.state["family_of"].get(plan_id, plan_id) in self.fit.state["tested_families"]
        )

    def _needs(self, scenario: Scenario) -> dict[str, str]:
        """By term that changes, the response that an answer rests on."""
        terms = {term for change in scenario.plans for term in change.terms}
        terms |= {"fee" for change in scenario.plans if change.annual_discount is not None}
        needs = dict.fromkeys(FEE_TERMS, "signups" if scenario.keep_existing else "retention")
        needs["overage_price"] = "usage"
        return {term: needs.get(term, "") for term in sorted(terms)}

    def why_not(self, scenario: Scenario) -> str | None:
        needs = self._needs(scenario)
        if scenario.alerts or scenario.has_promotion or "" in needs.values() or any(c.drop for c in scenario.plans):
            return "It knows the response to fees and to the price of the leading meter, and to no other term."
        free = [term for change in scenario.plans for term, price in change.terms.items() if price == 0]
        if any(0 not in self._finding(needs[term])["tested"] for term in free):
            return "A price of zero has no percent change."
        for response in needs.values():
            if self._finding(response)["status"] == Status.NOT_IDENTIFIED:
                return f"{TITLES[response]} cannot be told. {self._finding(response)['reason']}"
        return None

    def doubt(self, scenario: Scenario, today: Menu) -> str | None:
        for term, response in self._needs(scenario).items():
            finding = self._finding(response)
            if not self._knows(response):
                return f"What is known of {TITLES[response].lower()} is weak. {finding['reason']}"
            for change in scenario.plans:
                old, new = getattr(today[change.plan_id], term), change.terms.get(term)
                if term == "overage_price" and today[change.plan_id].is_hybrid and new is not None and not old * new:
                    return "On a plan with other charges, it cannot weigh usage that is free before or after."
                if new is not None and self._is_tested(response, term, today[change.plan_id], new):
                    continue
                if new and not (
                    old and abs(np.log(new / old)) <= max(_FURTHEST * finding["largest"], _ALWAYS_NEAR) + 1e-9
                ):
                    seen = f"the largest change in the data is {np.expm1(finding['largest']):.0%}"
                    return f"{change.plan_id} would go from {old:g} to {new:g}, and {seen}. Test so large a step first."
        return None

    def _is_tested(self, response: str, term: str, today: Plan, *others: float) -> bool:
        """Whether today's price and these others lie among those of a test."""
        tested, unit = self._finding(response)["tested"], today.overage_unit if term == "overage_price" else 1.0
        return (
            bool(tested)
            and term in ("fee", "overage_price")
            and all(tested[0] - 1e-9 <= each / unit <= tested[1] + 1e-9 for each in (getattr(today, term), *others))
        )

    def borrowing(self, scenario: Scenario) -> str | None:
        for response in self._needs(scenario).values():
            measured = self._finding(response)["measured"]
            names = [
                change.plan_id
                for change in scenario.plans
                if self.fit.state["family_of"].get(change.plan_id, change.plan_id) not in measured
            ]
            if names and measured and "" not in measured:
                borrowers, lenders = ", ".join(names[:5]), ", ".join(measured[:5])
                return f"The price of {borrowers} has not varied, so its response is borrowed from {lenders}."
        if "overage_price" in self._needs(scenario) and not self.sees_leaving:
            return "Nothing shows who would leave over the price of usage, so nobody is taken to."
        return None

    def reach(self, today: Plan, term: str) -> tuple[float, float]:
        response = "usage" if term == "overage_price" else "retention" if self.sees_leaving else "signups"
        if self._is_tested(response, term, today):
            unit = today.overage_unit if term == "overage_price" else 1.0
            return unit * self._finding(response)["tested"][0], unit * self._finding(response)["tested"][1]
        step, now = self._finding(response)["largest"], getattr(today, term)
        return now * math.exp(-step), now * math.exp(step)

    def search_range(self, today: Plan, term: str) -> tuple[float, float]:
        """Any fee that a test has tried may be advised."""
        is_tested = term == "fee" and not self.sees_leaving and self._is_tested("signups", term, today)
        return self.reach(today, term) if is_tested else super().search_range(today, term)

    def usual_hazards(self) -> dict[tuple[str, str], Floats]:
        if not self.fit.state or not self.fit.state["usual"]:
            return {}
        return {name: np.array(self.fit.state["usual"][at]) for name, at in self._products.items()}

    def segments(self, traits: pd.DataFrame) -> np.ndarray:
        return segment_numbers(traits, pd.DataFrame(self.fit.state.get("segments", {})))

    @cached_property
    def _products(self) -> pd.Series:
        """By family and cycle, the largest among its currencies."""
        products = pd.DataFrame(self.fit.state["products"]).reset_index().sort_values("cycles", kind="stable")
        return products.groupby(["family", "cycle"])["index"].last()

    @cached_property
    def _curves(self) -> tuple[Leaving | None, Leaving | None, dict[str, Move], Joining | None]:
        state = self.fit.state
        leaving, tested = (state[name] and Leaving.unpack(state[name]) for name in ("leaving", "tested"))
        moves = {name: Move.unpack(each) for name, each in state["moves"].items()}
        return leaving, tested, moves, state["joining"] and Joining.unpack(state["joining"])

    def _families(self, asked: Asked) -> Ints:
        return pd.Index(self.fit.state["families"]).get_indexer(asked.book.groups["family"])[asked.book.group]

    def joining(self, asked: Asked, draws: int) -> Floats:
        joining, asked = self._curves[3], asked.as_fees()
        assert joining
        return np.exp(joining.effect(self._families(asked), asked.book.so_far(asked.step), asked.menu_step, draws))

    def react(self, asked: Asked, draws: int) -> Reaction:
        book, (leaving, tested, _, _) = asked.book, self._curves
        used, asked = self._used(asked, draws), asked.as_fees()
        if not leaving or (book.is_new and not self.sees_leaving):
            elasticity = (_ENTRY[0] + _ENTRY[1] * normal(draws, 9))[:, None] * book.is_new
            return Reaction(book.hazard * np.exp(elasticity * book.so_far(asked.step)), **used)
        place = self._families(asked), book.tenure, book["segment"]
        factor = leaving.factor(book, asked.step, place, draws)
        if tested:
            is_tested = np.isin(book["family"], self.fit.state["tested_families"])
            factor = np.where(is_tested, tested.factor(book, asked.step, place, draws), factor)
        return Reaction(book.hazard * factor, self._after_moves(asked, leaving.scale, draws), **used)

    def _used(self, asked: Asked, draws: int) -> dict[str, Floats]:
        """The factors on usage and on overage."""
        prices, known = asked.list_steps.unit_price, self.fit.state["using"]
        if not (prices and known):
            return {}
        old, new = np.array([prices.get(name, (1.0, 1.0)) for name in asked.book.groups["plan_id"]]).T
        factors = {
            name: np.where(
                asked.is_reached,
                Using.unpack(known.get(column, known["usage"])).factor(old, new, draws)[:, asked.book.group],
                1.0,
            )
            for name, column in (("usage", "usage"), ("overage", "excess"))
        }
        # On a hybrid plan the meter is only a part of overage, so its bills are worked out from the change in usage.
        is_hybrid = np.isin(asked.book["plan_id"], list(asked.list_steps.hybrid))
        if is_hybrid.any():
            with np.errstate(all="ignore"):
                elasticity = np.log(factors["usage"]) / np.log(new / old)[asked.book.group]
            billed = asked.using(np.nan_to_num(elasticity, posinf=0, neginf=0))["overage"]
            factors["overage"] = np.where(is_hybrid, billed, factors["overage"])
        return factors

    def _after_moves(self, asked: Asked, scale: shapes.Scale, draws: int) -> Floats | float:
        """The factor on bills from the moves and seats that a change adds to the usual ones."""
        book, products, moves = asked.book, self.fit.state["products"], self._curves[2]
        if book.is_new or not moves:
            return 1.0
        columns = curves.columns(book, asked.step, scale)[:, : len(shapes.PARTS)]
        product = self._products.reindex(
            pd.MultiIndex.from_frame(book.groups[["family", "cycle"]]), fill_value=-1
        ).to_numpy()[book.group]
        fees = np.nan_to_num(np.array(products["fee"], float))
        steps = np.array([asked.list_steps.fee.get(name, 0.0) for name in products["family"]])
        own = np.maximum(fees[product] * book["standing"] * asked.fee, 1e-9)
        change = 0.0
        for name, move in moves.items():
            there = (move.shares @ steps)[product] * asked.is_started
            worth = _SEATS.get(name) or ((move.shares @ fees)[product] * np.exp(there) / own - 1).clip(-0.9, 3)
            effect = move.price[: draws + 1] @ columns.T + np.outer(move.destination[: draws + 1], there)
            change = change + np.expm1(effect.clip(max=3)) * (
                worth * move.rate[product] * (product >= 0) * (book.number > 0)
            )
        return np.exp(book.so_far(np.asarray(change)).clip(-1, 1))

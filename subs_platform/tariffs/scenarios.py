"""A scenario: changes to today's menu of plans."""

from collections.abc import Iterable
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from subs_platform.errors import InputError
from subs_platform.tariffs.plans import Menu, Money, Plan

CURRENT = "current"
_BETTER = dict.fromkeys(("fee", "overage_price", "round_up"), -1) | dict.fromkeys(
    ("allowance", "speed", "free_off_peak", "free_in_network", "rollover", "overage_unit"), 1
)


class PlanChange(BaseModel):
    """A plan's id with any of the terms of `Plan` to change. A new id adds a plan, and `drop` removes one.

    With a `provider`, the plan is that rival's.
    """

    model_config = ConfigDict(frozen=True, extra="allow")

    plan_id: str = Field(coerce_numbers_to_str=True)
    drop: bool = False

    @property
    def terms(self) -> dict[str, Any]:
        return self.model_extra or {}

    @property
    def provider(self) -> str | None:
        return self.terms.get("provider") or None

    @model_validator(mode="after")
    def _are_terms(self) -> Self:
        try:
            Plan.model_validate({"plan_id": self.plan_id, "fee": 0} | self.terms)
        except ValidationError as errors:
            first = errors.errors()[0]
            cause = "is not a term of a plan" if first["type"] == "extra_forbidden" else first["msg"]
            raise ValueError(f"has a wrong {first['loc'][0]}: {cause.removeprefix('Value error, ')}") from None
        return self


class _Promotion(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    expected: bool = Field(False, description="Customers know from the start of the cycle that the offer will come.")


class OverageDiscount(_Promotion):
    rate: float = Field(ge=0, le=1, description="The share of the overage price that is still charged.")
    below: float = Field(
        0.1, gt=0, le=1, description="It is offered once less than this share of the allowance is left."
    )


class MonthEndPass(_Promotion):
    days: int = Field(ge=1, le=27, description="The last days of the cycle, in which usage is then free.")
    fee: Money = Field(description="The price of the pass.")


def _way(term: str, old: Any, new: Any) -> int:
    """1 if a new value is better for the customer, -1 if it is worse, and 0 if that depends."""
    if term not in _BETTER or old is None or new is None:
        return 0
    return _BETTER[term] if new > old else -_BETTER[term]


class Scenario(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str = Field(min_length=1, description="Its name in the results.")
    plans: tuple[PlanChange, ...] = Field(
        (), description='Changes to plans: `[{ plan_id = "basic", fee = 45 }]`. A new id adds one; `drop = true`.'
    )
    alerts: bool = Field(False, description="Customers are told when they reach their allowance.")
    overage_discount: OverageDiscount | None = Field(None, description="A promotion: `{ rate = 0.5, below = 0.1 }`.")
    month_end_pass: MonthEndPass | None = Field(None, description="A promotion: `{ days = 4, fee = 10 }`.")
    keep_existing: bool = Field(
        False, description="Existing customers keep their terms where the change is worse for them."
    )
    capital_cost: Money | None = Field(None, description="What it costs up front, per member of today's base.")

    @property
    def has_promotion(self) -> bool:
        return bool(self.overage_discount or self.month_end_pass)

    def for_existing(self, today: Menu) -> "Scenario":
        """What today's customers meet. With `keep_existing`, terms that are partly worse become a plan to choose."""
        if not self.keep_existing:
            return self
        changes = []
        for change in self.plans:
            if change.provider or change.plan_id not in today:
                changes.append(change)
            elif not change.drop:
                old = today[change.plan_id].model_dump()
                ways = {
                    _way(name, old[name], new) for name, new in self.menu(today)[change.plan_id] if new != old[name]
                }
                if ways == {1}:
                    changes.append(change)
                elif ways - {-1}:
                    changes.append(
                        PlanChange.model_validate(old | change.terms | {"plan_id": f"{change.plan_id} (new)"})
                    )
        return self.model_copy(update={"plans": tuple(changes), "keep_existing": False})

    def menu(self, today: Menu) -> dict[str, Plan]:
        """Our plans under the scenario."""
        menu = self._changed(today, None)
        if today and not menu:
            raise InputError(f"scenario {self.name!r}", "it drops every plan", "Keep or add one")
        return menu

    def rivals(self, today: Iterable[Plan]) -> list[Plan]:
        """Rivals' plans under the scenario."""
        menus: dict[str | None, dict[str, Plan]] = {c.provider: {} for c in self.plans if c.provider}
        for plan in today:
            menus.setdefault(plan.provider, {})[plan.plan_id] = plan
        return [plan for provider, menu in menus.items() for plan in self._changed(menu, provider).values()]

    def changes(self, plan_id: str) -> dict[str, Any]:
        """The terms that it changes in one of our plans."""
        return next((change.terms for change in self.plans if change.plan_id == plan_id and not change.provider), {})

    def _changed(self, today: Menu, provider: str | None) -> dict[str, Plan]:
        menu, place = dict(today), f"scenario {self.name!r}"
        changes = [change for change in self.plans if change.provider == provider]
        for change in changes:
            if change.plan_id not in today and (change.drop or "fee" not in change.terms):
                remedy = f"Name one of {', '.join(today) or 'the plans'}, or give a fee to add a plan"
                raise InputError(place, f"there is no plan {change.plan_id!r}", remedy)
            if sum(other.plan_id == change.plan_id for other in changes) > 1:
                raise InputError(place, f"it names the plan {change.plan_id!r} twice", "Merge the two")
            if change.drop:
                del menu[change.plan_id]
            else:
                terms = today[change.plan_id].model_dump() if change.plan_id in today else {"plan_id": change.plan_id}
                menu[change.plan_id] = Plan.model_validate(terms | change.terms)
        return menu

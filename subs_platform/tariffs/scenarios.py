"""A scenario: changes to today's menu of plans."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from subs_platform.errors import InputError
from subs_platform.tariffs.plans import Menu, Plan

CURRENT = "current"


class PlanChange(BaseModel):
    """A plan's id with any of the terms of `Plan` to change. A new id adds a plan, and `drop` removes one."""

    model_config = ConfigDict(frozen=True, extra="allow")

    plan_id: str = Field(coerce_numbers_to_str=True)
    drop: bool = False

    @property
    def terms(self) -> dict[str, Any]:
        return self.model_extra or {}

    @model_validator(mode="after")
    def _are_terms(self) -> Self:
        try:
            Plan.model_validate({"plan_id": self.plan_id, "fee": 0} | self.terms)
        except ValidationError as errors:
            first = errors.errors()[0]
            cause = "is not a term of a plan" if first["type"] == "extra_forbidden" else first["msg"]
            raise ValueError(f"has a wrong {first['loc'][0]}: {cause.removeprefix('Value error, ')}") from None
        return self


class Scenario(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str = Field(min_length=1, description="Its name in the results.")
    plans: tuple[PlanChange, ...] = Field(
        (), description='Changes to plans: `[{ plan_id = "basic", fee = 45 }]`. A new id adds one; `drop = true`.'
    )

    def menu(self, today: Menu) -> dict[str, Plan]:
        menu, place = dict(today), f"scenario {self.name!r}"
        for change in self.plans:
            if change.plan_id not in today and (change.drop or "fee" not in change.terms):
                remedy = f"Name one of {', '.join(today) or 'the plans'}, or give a fee to add a plan"
                raise InputError(place, f"there is no plan {change.plan_id!r}", remedy)
            if sum(other.plan_id == change.plan_id for other in self.plans) > 1:
                raise InputError(place, f"it names the plan {change.plan_id!r} twice", "Merge the two")
            if change.drop:
                del menu[change.plan_id]
            else:
                terms = today[change.plan_id].model_dump() if change.plan_id in today else {"plan_id": change.plan_id}
                menu[change.plan_id] = Plan.model_validate(terms | change.terms)
        if today and not menu:
            raise InputError(place, "it drops every plan", "Keep or add one")
        return menu

    def changes(self, plan_id: str) -> dict[str, Any]:
        return next((change.terms for change in self.plans if change.plan_id == plan_id), {})

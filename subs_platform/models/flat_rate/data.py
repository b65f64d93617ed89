"""What the model takes: its tables and its settings."""

from dataclasses import dataclass
from datetime import date
from typing import Literal, Self

import pandas as pd
from pydantic import Field, model_validator

from subs_platform.estimation.options import ModelOptions

NAME = "flat_rate"


@dataclass(frozen=True, eq=False)
class Data:
    """The tables of flat-rate plans, of which `plan_id` is the main one. Rows after `as_of` are ignored.

    choices: customer_id, start_date, end_date (exclusive), subscribed, list_price. A row is a month in which a
        customer could subscribe, from their first paid one on, also after they cancel. It may have `tenure`
        (months paid before), `served_until` (if service stopped early), `is_choice` (false for a pause),
        `is_discounted` and `seats`. With several plans or currencies, it has each customer's one `currency`, and the
        `plan_id` that they hold or last held. Prices are per seat, and all in one currency. For those who moved,
        `first_plan_price` may give the list price that they would have had on their first plan.
    usage: customer_id, date, quantity, with at most one row per customer and day.
    shifters: date, numeric columns, and optionally customer_id or traits to join on.
    customers: customer_id and traits.
    doubts: known faults in these tables, each a reason and a remedy. Any makes the fit weak.
    long_cycles: customer_id, start_date, end_date, plan_id, list_price (per seat and cycle), renewed (null until it is
        known). A row is a paid cycle longer than a month. It may have `currency`, `served_until` and `cycle_months`.
    """

    choices: pd.DataFrame
    usage: pd.DataFrame
    shifters: pd.DataFrame | None = None
    customers: pd.DataFrame | None = None
    as_of: date | None = None
    plan_id: str = "default"
    doubts: tuple[tuple[str, str], ...] = ()
    long_cycles: pd.DataFrame | None = None


class Options(ModelOptions):
    """The `[flat_rate]` settings."""

    plan_id: str | None = Field(None, description="The one plan to study. Default: all flat-rate ones.")
    shifters: tuple[str, ...] | None = Field(None, description="Columns of `shifters` to use. Default: all numeric.")
    traits: tuple[str, ...] | None = Field(None, description="Columns of `customers` to use. Default: all usable.")
    usage_model: Literal["relative", "mixture", "half_normal"] = Field(
        "relative", description="Each customer against their own mean, or the paper's types by moments or likelihood."
    )
    max_types: int = Field(4, ge=1, le=10, description="With types: the most that BIC may choose.")
    type_specific: tuple[str, ...] = Field(
        ("weekend", "holiday"), description="With types: the shifters whose effect differs by type."
    )
    monthly_shares: bool = Field(False, description="With types: usage shares vary by month.")
    unequal_variances: bool = Field(False, description="With `mixture`: leisure shocks differ in size by type.")
    serial_correlation: bool = Field(False, description="With types: a day's shock carries into the next month.")
    month_effects: bool | None = Field(None, description="Months shift demand. Default: as the data allow and need.")
    switching_cost: bool = Field(False, description="Tenure makes leaving costly. It needs two list prices.")
    rival_entry: date | None = Field(None, description="The day on which a rival began to sell.")
    price_instruments: tuple[str, ...] | None = Field(
        None,
        description="If prices followed demand: the columns of `shifters`, such as costs, that move only prices. "
        "With `[]`, prices identify nothing. Default: prices are taken to be set blind.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.usage_model == "relative" and (self.monthly_shares or self.serial_correlation):
            raise ValueError('has monthly_shares or serial_correlation, which need usage_model = "mixture"')
        if self.usage_model != "mixture" and self.unequal_variances:
            raise ValueError('has unequal_variances, which needs usage_model = "mixture"')
        if set(self.price_instruments or ()) & set(self.shifters or ()):
            raise ValueError("has a column among both shifters and price_instruments")
        if set(self.fixed) - {"sigma_u"} or self.fixed.get("sigma_u", 1) <= 0:
            raise ValueError("can have only a positive sigma_u as fixed")
        return self

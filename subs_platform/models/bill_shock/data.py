"""What the model takes: its tables and its settings."""

from dataclasses import dataclass
from datetime import date
from typing import Self

import pandas as pd
from pydantic import Field, PositiveFloat, model_validator

from subs_platform.estimation.options import ModelOptions
from subs_platform.models.bill_shock.parameters import fault

NAME = "bill_shock"


@dataclass(frozen=True, eq=False)
class Data:
    """Monthly billing cycles, and the plans that were on sale.

    cycles: customer_id, cycle_start, plan_id, usage (null unless the whole cycle is known). Inactive months have
        no row. It may have:
        - `plan_version`, the available_from of the terms held. Default: those on sale when the plan was taken.
        - `left_on`, in a customer's last row: the day on which they left. Without it they are in today's base,
          unless `is_censored`.
        - `prior_months`, in a customer's first row: the months for which they had subscribed before it.
        - `test_arm`. A plan that only one arm holds, and to which its customers were moved, is a test of its terms.
        - the parts of usage in `PARTS`. Those `unknown` may be in or out of the network. Those near the
          `boundary` are out-of-network calls within an hour of the peak's end, on either side of it.
        - `first_half_usage` and `second_half_usage`, at peak, for the test of inattention.
    plans: the columns of the input table `plans`, with rivals' plans where known.
    as_of: the day whose menu is today's. Default: that of the last cycle.
    doubts: known faults in these tables, each a reason and a remedy. Any makes the fit weak.
    """

    cycles: pd.DataFrame
    plans: pd.DataFrame
    as_of: date | None = None
    doubts: tuple[tuple[str, str], ...] = ()


PARTS = tuple(
    f"{band}{part}usage" for part in ("", "in_network_", "unknown_network_", "boundary_") for band in ("", "off_peak_")
)


class Options(ModelOptions):
    """The `[bill_shock]` settings."""

    draws: int = Field(400, ge=16, le=4096, description="Sobol draws per customer in the simulated likelihood.")
    sample: int = Field(2000, ge=100, le=100_000_000, description="The most customers to fit on. All are scored.")
    firms: int = Field(3, ge=2, le=20, description="Equilibrium: the number of identical firms.")
    menu_size: int = Field(3, ge=1, le=5, description="Equilibrium: the number of plans that each offers.")
    overage_cap: float | None = Field(
        None, gt=0, description="Equilibrium: the highest overage price per unit of usage. Default: the menus' highest."
    )
    market_logit_weight: float | None = Field(
        None, gt=0, description="Equilibrium: λ, per unit of money, in the choice of firm. Default: calibrated."
    )
    sensitivity: bool = Field(True, description="Equilibrium: also solve the variants of the paper's section G.")
    price_sensitivity_range: tuple[PositiveFloat, PositiveFloat] | None = Field(
        None,
        description="Your 95% range for it, used if no calls near the peak's end show it. "
        "A change or test of the overage price updates it. "
        "Default: 0.3 to 1.5 over the mean overage price.",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, value in self.fixed.items():
            if wrong := fault(name, value):
                raise ValueError(f"has as fixed {wrong}")
        if (ends := self.price_sensitivity_range) and ends[0] >= ends[1]:
            raise ValueError("needs the lower end of price_sensitivity_range first")
        return self

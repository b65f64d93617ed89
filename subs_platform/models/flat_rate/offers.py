"""The plans and currencies that are studied together. Their prices differ, but that is no variation in price."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from subs_platform.errors import InputError
from subs_platform.estimation.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Offers:
    """An offer is a plan in one currency. The first is the main one, and those in its currency precede the rest."""

    plans: list[str]
    names: list[str]
    prices: Floats  # today's commonest list price
    of_customer: Ints  # the one that they first took
    of_month: Ints  # the one held, or else last held
    listed: Floats  # by month, its list price over today's

    def __len__(self) -> int:
        return len(self.names)

    @property
    def leading(self) -> dict[str, int]:
        """By plan, the offer whose price is the plan's fee."""
        return {plan: self.plans.index(plan) for plan in self.plans}


def read_offers(choices: pd.DataFrame, customer: Ints, is_current: np.ndarray, main_plan: str) -> Offers:
    """`choices` is sorted by customer, and `is_current` marks the rows of today's subscribers."""
    keys = choices.reindex(columns=["plan_id", "currency"]).astype(object)
    keys = keys.fillna({"plan_id": main_plan, "currency": ""}).astype(str)
    offer = keys.groupby(["plan_id", "currency"]).ngroup().to_numpy()
    is_first = np.diff(customer, prepend=-1) > 0
    if np.any(keys["currency"].to_numpy() != keys["currency"].to_numpy()[is_first][customer]):
        raise InputError("choices", "a customer has more than one currency", "Leave out those who changed it")
    _, rows = np.unique(offer, return_index=True)
    plans, currencies = keys.iloc[rows].to_numpy().T
    paid_months = np.bincount(offer, choices["subscribed"].to_numpy(bool))
    main = np.lexsort((-paid_months, plans != main_plan))[0]
    order = np.lexsort((-paid_months, plans != plans[main], currencies != currencies[main]))
    names = [f"plan_id={plans[at]}" + f", currency={currencies[at]}" * bool(currencies[at]) for at in order]
    prices = np.array([_todays_price(choices[offer == at], is_current[offer == at]) for at in order])
    held = np.argsort(order)[offer]
    return Offers(
        plans[order].tolist(), names, prices, held[is_first], held, choices["list_price"].to_numpy(float) / prices[held]
    )


def _todays_price(choices: pd.DataFrame, is_current: np.ndarray) -> float:
    starts = pd.to_datetime(choices["start_date"])
    latest = is_current if is_current.any() else starts >= starts.max() - pd.Timedelta(days=31)
    return float(choices.loc[latest, "list_price"].mode().iloc[-1])

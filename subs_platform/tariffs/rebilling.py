"""Last cycle's usage at a scenario's prices, with no response from customers."""

import numpy as np
import pandas as pd

from subs_platform.tariffs.plans import Menu, Plan, cycle_months
from subs_platform.tariffs.scenarios import Scenario

_VOLUMES = ("usage", "off_peak_usage", "in_network_usage", "off_peak_in_network_usage")


def rebill(base: pd.DataFrame, today: Menu, scenario: Scenario) -> pd.DataFrame:
    """Monthly subscribers, usage, revenue and overage_revenue for each row of `base`.

    A row is a subscription with `plan_id`, the `price` paid and a cycle's `usage`. It may have `list_price`,
    the columns of `Plan.charges`, and in `terms` the `Plan` that it is on, if that is not today's version.
    Customers keep their discount and any old terms that the scenario leaves alone. Those whose plan is
    dropped take the cheapest that is on sale.
    """
    scenario = scenario.for_existing(today)
    menu = scenario.menu(today)
    base = base.assign(seats=base.get("seats", 1.0), terms=base.get("terms", base["plan_id"].map(today)))
    parts = []
    for _, rows in base.groupby(base["terms"].map(id), sort=False):
        held = rows["terms"].iloc[0]
        paid_share = (rows["price"] / rows.get("list_price", rows["price"])).where(rows["price"] > 0, 0.0).fillna(1.0)
        if held.plan_id in menu:
            changes = scenario.changes(held.plan_id)
            plan = Plan.model_validate(held.model_dump() | changes)
            # A fee is for the menu's cycle, which those who pay yearly for a monthly plan do not share.
            fee = menu[held.plan_id].fee * cycle_months(plan.cycle) / cycle_months(menu[held.plan_id].cycle)
            fees = fee * rows["seats"] * paid_share if {"fee", "cycle"} & set(changes) else rows["price"]
            parts.append(_monthly(rows, held, plan, fees))
        else:
            on_sale = [plan for plan in menu.values() if plan.is_on_sale] or menu.values()
            offers = [_monthly(rows, held, plan, plan.fee * rows["seats"] * paid_share) for plan in on_sale]
            cheapest = np.argmin([offer["revenue"].fillna(np.inf) for offer in offers], axis=0)
            parts += [offer[cheapest == at] for at, offer in enumerate(offers)]
    columns = ["subscribers", "usage", "revenue", "overage_revenue"]
    bills = pd.concat(parts).reindex(base.index) if parts else pd.DataFrame(columns=columns, dtype=float)
    if discount := scenario.overage_discount:  # all overage comes after the offer
        bills[["revenue", "overage_revenue"]] -= (1 - discount.rate) * bills[["overage_revenue"]].to_numpy()
    return bills


def _monthly(rows: pd.DataFrame, held: Plan, plan: Plan, fees: pd.Series) -> pd.DataFrame:
    months = cycle_months(plan.cycle)
    volumes = [column for column in rows if column.removeprefix("previous_") in _VOLUMES]
    charges = plan.charges(rows.assign(**rows[volumes] * (months / cycle_months(held.cycle)))) / months
    overage = charges["overage"]
    return pd.DataFrame(
        {"subscribers": 1.0, "usage": charges["usage"], "revenue": fees / months + overage, "overage_revenue": overage}
    )

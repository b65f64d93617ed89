"""A simulated business's cycles, written as the files that it would export."""

import numpy as np
import pandas as pd

from subs_platform.estimation.metered import LONGEST, Data


def as_csv(frame: pd.DataFrame | None) -> str:
    assert frame is not None
    return frame.to_csv(index=False, lineterminator="\n")


def metered_files(data: Data, decimals: int = 3) -> dict[str, str]:
    """Its export ends on the last day on which every customer's cycles still run."""
    cycles = data.cycles
    start, end = (cycles[name].to_numpy("datetime64[D]")[:, None] for name in ("cycle_start", "cycle_end"))
    dates, stop = start + np.arange(LONGEST), cycles.groupby("customer_id")["cycle_end"].max().min()
    quantity = np.round(data.usage, decimals)
    row, day = np.nonzero((dates < np.minimum(end, np.datetime64(stop, "D"))) & (quantity > 0))
    usage = {
        "customer_id": cycles["customer_id"].to_numpy()[row],
        "date": dates[row, day],
        "quantity": quantity[row, day],
    }
    spells = cycles.groupby("customer_id", as_index=False).agg(
        start_date=("cycle_start", "min"), plan_id=("plan_id", "first")
    )
    plans = pd.DataFrame([plan.model_dump() for plan in (*data.menu.values(), *data.rivals)])
    plans["available_to"] = np.where(plans["is_on_sale"], "", str(start.min()))
    plans = plans[["plan_id", "fee", "allowance", "overage_price", "speed", "provider", "available_to"]]
    tables = {
        "usage": pd.DataFrame(usage),
        "billing": spells,
        "plans": plans.dropna(axis=1, how="all"),
        "customers": data.customers,
    }
    return {f"{name}.csv": as_csv(frame) for name, frame in tables.items() if frame is not None}

"""Plans that exist for one arm of a test on existing customers. Nobody chose them, so they show no beliefs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from subs_platform.tariffs.catalogue import Catalogue

_FEWEST_MOVED = 10


def tested_plans(rows: pd.DataFrame) -> dict[str, str]:
    """By such a plan, the one from which most of its holders were moved. `rows` are sorted by customer and day."""
    if "test_arm" not in rows:
        return {}
    arms = rows["test_arm"].groupby(rows["plan_id"])
    is_one_arms = (arms.count() == arms.size()) & (arms.nunique() == 1)
    before = rows["plan_id"].shift().mask(rows["is_first"])
    found = {}
    for plan_id in is_one_arms.index[is_one_arms]:
        came_from = before[(rows["plan_id"] == plan_id) & (before != plan_id)]
        counts = came_from.value_counts()
        if len(counts) and counts.iloc[0] >= max(_FEWEST_MOVED, len(came_from) / 2):
            found[plan_id] = counts.index[0]
    return found


def off_sale(catalogue: Catalogue, plan_ids: dict[str, str]) -> Catalogue:
    is_named = [plan.provider is None and plan.plan_id in plan_ids for plan in catalogue.plans]
    return replace(catalogue, until=np.where(is_named, catalogue.since, catalogue.until))

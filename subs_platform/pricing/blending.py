"""Join a model's answer for the customers whom it covers with `rebill`'s for all others."""

import numpy as np
import pandas as pd


def per_customer(outcomes: pd.DataFrame, base: pd.DataFrame) -> pd.Series:
    """A customer with two subscriptions is one member of the base."""
    shares = outcomes["subscribers"] / base.groupby("customer_id")["customer_id"].transform("size")
    return outcomes.assign(subscribers=shares).sum(skipna=False) / base["customer_id"].nunique()


def with_the_rest(
    covered: pd.DataFrame, is_covered: pd.Series, base: pd.DataFrame, replayed: pd.DataFrame, typical_from: float = 1.0
) -> pd.DataFrame:
    """`covered` has the means over the rows of `base` that `is_covered`: the estimate, then a row per draw.

    The others' surplus is unknown. It is taken to be typical if the model covers at least the share `typical_from`.
    """
    others = per_customer(replayed.where(~is_covered, 0.0, axis=0), base).reindex(covered.columns, fill_value=0.0)
    blended = covered * (1 - others["subscribers"]) + others
    blended["consumer_surplus"] = covered["consumer_surplus"] if is_covered.mean() >= typical_from else np.nan
    return blended


def as_billed(listed: pd.DataFrame, is_covered: pd.Series, base: pd.DataFrame, replayed: pd.DataFrame) -> pd.DataFrame:
    """`listed` has list-price outcomes by row of `base`. Customers keep their discount, and the rest are replayed."""
    found = listed[["subscribers", "revenue", "overage_revenue"]].set_axis(base.index)
    paid_share = (base["price"] / base["list_price"]).where(base["list_price"] > 0).fillna(1.0)
    found["revenue"] = (found["revenue"] - found["overage_revenue"]) * paid_share + found["overage_revenue"]
    return found.where(is_covered, replayed[found.columns], axis=0)


def has_one_seat(base: pd.DataFrame) -> pd.Series:
    return (base["seats"] == 1) & ~base["customer_id"].duplicated(keep=False)

"""Months as Dagster partitions."""

from collections.abc import Collection
from datetime import date

import dagster as dg
import pandas as pd

_MOST_PARTITIONS = 240
_LIVE_MONTHS = 3


def monthly(months: Collection[str]) -> dg.TimeWindowPartitionsDefinition:
    """From the first to the last of `months`, named like 2024-03, or the present one if there are none.

    Recent data is taken to be still arriving, so its partitions grow with the calendar and need no reload.
    """
    now = pd.Period(date.today(), "M")
    first, last = (pd.Period(end(months), "M") if months else now for end in (min, max))
    start = max(first, last + 1 - _MOST_PARTITIONS)
    if 0 <= (now - last).n <= _LIVE_MONTHS:
        return dg.MonthlyPartitionsDefinition(start_date=f"{start}-01", end_offset=1)
    ahead = max((last - now).n + 2, 0)  # Dagster hides months that have not ended
    return dg.MonthlyPartitionsDefinition(start_date=f"{start}-01", end_date=f"{last + 1}-01", end_offset=ahead)


def all_of(months: dg.TimeWindowPartitionsDefinition) -> dict[str, str]:
    """The tags of one run over every partition."""
    keys = months.get_partition_keys()
    return {"dagster/asset_partition_range_start": keys[0], "dagster/asset_partition_range_end": keys[-1]}

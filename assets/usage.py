"""Usage, partitioned by month."""

import warnings

import dagster as dg

from subs_assets.months import monthly
from subs_assets.results import Events, declared, stored, verdicts
from subs_platform.inputs.raw import Raw
from subs_platform.inputs.schemas import CLEAN, USAGE_DAYS
from subs_platform.quality.rules import CLEAN_RULES
from subs_platform.store import Store
from subs_resources import InputFolder, Warehouse


def usage_months(store: Store) -> dg.TimeWindowPartitionsDefinition:
    """The months of the usage last read.

    The first partition also holds all earlier months and the last all later ones, so no row is ever skipped.
    """
    raw = Raw.stored(store, "usage")
    return monthly(raw.months if raw else [])


def usage_asset(months: dg.TimeWindowPartitionsDefinition) -> dg.AssetsDefinition:
    first, last = months.get_first_partition_key(), months.get_last_partition_key()

    warnings.filterwarnings("ignore", "Parameter `backfill_policy`", dg.BetaWarning)

    @dg.asset(
        **declared("clean/usage", CLEAN["usage"].meaning),
        partitions_def=months,
        backfill_policy=dg.BackfillPolicy.single_run(),
    )
    def _asset(context: dg.AssetExecutionContext, inputs: InputFolder, warehouse: Warehouse) -> Events:
        chosen = context.partition_key_range if context.has_partition_key_range else None
        start, end = (chosen.start, chosen.end) if chosen else (context.partition_key,) * 2
        with warehouse.stages(inputs) as stages:
            stages.usage(lambda month: (start == first or month >= start[:7]) and (end == last or month <= end[:7]))
            yield stored(stages.store, CLEAN["usage"])

    return _asset


@dg.asset(**declared("clean/usage_days", USAGE_DAYS.meaning, CLEAN_RULES["usage"]))
def usage_days(inputs: InputFolder, warehouse: Warehouse) -> Events:
    with warehouse.stages(inputs) as stages:
        stages.usage()  # months may have arrived since the run's partitions were chosen
        checks = stages.usage_days()
        yield stored(stages.store, USAGE_DAYS)
    yield from verdicts("clean/usage_days", CLEAN_RULES["usage"], checks)

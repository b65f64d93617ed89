"""Usage, partitioned by month."""

import warnings

import dagster as dg

from subs_assets.failures import told_plainly
from subs_assets.months import monthly
from subs_assets.results import Events, key
from subs_assets.stages import declared, materialise
from subs_platform.inputs.raw import Raw
from subs_platform.inputs.schemas import CLEAN
from subs_platform.inputs.usage import month_stamps
from subs_platform.pipeline.graph import STAGES
from subs_platform.pipeline.stage import Request
from subs_platform.store import Store, rows_in
from subs_resources import InputFolder, Warehouse

_OWN_ROWS = "dagster/partition_row_count"


def _rows_by_month(store: Store) -> dict[str, int]:
    return {path.stem: rows_in([path]) for path in store.parts(CLEAN["usage"])}


def usage_months(store: Store) -> dg.TimeWindowPartitionsDefinition:
    """The months of the usage last read.

    The first partition also holds all earlier months and the last all later ones, so no row is ever skipped.
    """
    raw = Raw.stored(store, "usage")
    return monthly(raw.last_days if raw else [])


def usage_asset(months: dg.TimeWindowPartitionsDefinition) -> dg.AssetsDefinition:
    first, last = months.get_first_partition_key(), months.get_last_partition_key()

    warnings.filterwarnings("ignore", "Parameter `backfill_policy`", dg.BetaWarning)

    @dg.multi_asset(
        **declared(STAGES["clean/usage"]), partitions_def=months, backfill_policy=dg.BackfillPolicy.single_run()
    )
    def _asset(context: dg.AssetExecutionContext, inputs: InputFolder, warehouse: Warehouse) -> Events:
        chosen = context.partition_key_range if context.has_partition_key_range else None
        start, end = (chosen.start, chosen.end) if chosen else (context.partition_key,) * 2

        def is_chosen(month: str) -> bool:
            return (start == first or month >= start[:7]) and (end == last or month <= end[:7])

        def count_rows() -> dict[str, int]:
            counts = dict.fromkeys(context.partition_keys if chosen else [start], 0)
            for month, rows in _rows_by_month(stages.store).items():
                if (partition := min(max(f"{month}-01", first or ""), last or "")) in counts:
                    counts[partition] += rows
            for partition, rows in counts.items():
                context.add_asset_metadata({_OWN_ROWS: rows}, key("clean/usage"), partition)
            return {}

        with told_plainly(), warehouse.stages(inputs) as stages:
            yield from materialise(context, STAGES["clean/usage"], stages, Request(wants_month=is_chosen), count_rows)

    return _asset


@dg.multi_asset(**declared(STAGES["clean/usage_days"]))
def usage_days(context: dg.AssetExecutionContext, inputs: InputFolder, warehouse: Warehouse) -> Events:
    with told_plainly(), warehouse.stages(inputs) as stages:
        # Months may have arrived since the run's partitions were chosen, and unattended runs choose none.
        before = month_stamps(stages.store)
        stages.run("clean/usage")
        counts = _rows_by_month(stages.store)
        for month in (month for month, stamp in month_stamps(stages.store).items() if stamp != before.get(month)):
            metadata = {_OWN_ROWS: counts[month]}
            context.log_event(dg.AssetMaterialization(key("clean/usage"), partition=f"{month}-01", metadata=metadata))
        yield from materialise(context, STAGES["clean/usage_days"], stages)

"""The warehouse and the report, which are replaced together or not at all."""

import dagster as dg

from subs_assets import desk
from subs_assets.models import MARTS
from subs_assets.results import Events, key
from subs_platform import warehouse as publishing
from subs_platform.marts.schemas import MONTHLY_METRICS
from subs_resources import InputFolder, Warehouse

_FILES = {"published/warehouse": publishing.WAREHOUSE, "published/report": publishing.REPORT}


@dg.multi_asset(
    specs=[
        dg.AssetSpec(
            key("published/warehouse"),
            deps=[key(table) for table in (MONTHLY_METRICS, *MARTS, *desk.MARTS)],
            description="warehouse.duckdb: a self-contained copy of every table.",
            kinds={"duckdb"},
        ),
        dg.AssetSpec(
            key("published/report"), deps=[key("published/warehouse")], description="report.html: the findings."
        ),
    ],
    group_name="published",
)
def publish(inputs: InputFolder, warehouse: Warehouse) -> Events:
    with warehouse.stages(inputs) as stages:
        publishing.publish(stages)
    for name, file in _FILES.items():
        yield dg.MaterializeResult(
            asset_key=key(name), metadata={"path": dg.MetadataValue.path(stages.store.out / file)}
        )

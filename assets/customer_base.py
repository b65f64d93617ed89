"""The customer-base model and its marts."""

import dagster as dg

from subs_assets.results import Events, check_specs, key, stored, verdicts
from subs_platform.marts.fits import current_fit
from subs_platform.marts.schemas import CUSTOMER_BASE_MARTS
from subs_platform.quality.rules import MODEL_RULES
from subs_platform.stages import UPSTREAM
from subs_resources import Compute, InputFolder, Warehouse

STAGE = "models/customer_base"


@dg.multi_asset(
    specs=[
        dg.AssetSpec(
            key(STAGE),
            deps=[*map(key, UPSTREAM[STAGE]), key("clean/spells")],
            description="Acquisition and churn, fitted to disclosures, a card panel or billing.",
            group_name="models",
            kinds={"python"},
        ),
        *(
            dg.AssetSpec(key(t), deps=[key(STAGE)], description=t.meaning, group_name="marts", kinds={"duckdb"})
            for t in CUSTOMER_BASE_MARTS
        ),
    ],
    check_specs=check_specs(STAGE, MODEL_RULES),
)
def customer_base(inputs: InputFolder, warehouse: Warehouse, compute: Compute) -> Events:
    with warehouse.stages(inputs) as stages, compute.mapper() as mapper:
        checks = stages.customer_base(mapper)
        fit = current_fit(stages.store, "customer_base")
        metadata: dict[str, str | float] = {
            "status": str(fit.status),
            "reason": fit.reason,
            "remedy": fit.remedy,
            "seconds": fit.seconds,
        }
        yield dg.MaterializeResult(asset_key=key(STAGE), metadata=metadata)
        yield from (stored(stages.store, table) for table in CUSTOMER_BASE_MARTS)
    yield from verdicts(STAGE, MODEL_RULES, checks)

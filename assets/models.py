"""The models and their marts."""

from collections.abc import Sequence

import dagster as dg

from subs_assets.results import Events, check_specs, declared, key, stored, table_spec, verdicts
from subs_platform.marts import schemas
from subs_platform.marts.fits import current_fit
from subs_platform.models.catalogue import MODELS
from subs_platform.quality.rules import MODEL_RULES, SCENARIO_RULES
from subs_platform.stages import UPSTREAM
from subs_platform.tables import Table
from subs_resources import Compute, InputFolder, Warehouse

_SCENARIO_MARTS = (schemas.SCENARIO_RESULTS, schemas.SCENARIO_GAPS)


def _model_asset(model: str, marts: Sequence[Table], *also_after: str) -> dg.AssetsDefinition:
    stage = f"models/{model}"
    fitted = dg.AssetSpec(
        key(stage),
        deps=map(key, (*UPSTREAM[stage], *also_after)),
        description=f"The fit that tells {MODELS[model].answers}.",
        group_name="models",
        kinds={"python"},
    )

    @dg.multi_asset(
        name=model,
        specs=[fitted, *(table_spec(table, [stage]) for table in marts)],
        check_specs=check_specs(stage, MODEL_RULES),
    )
    def _asset(inputs: InputFolder, warehouse: Warehouse, compute: Compute) -> Events:
        with warehouse.stages(inputs) as stages, compute.mapper() as mapper:
            checks = stages.model(model, mapper)
            fit = current_fit(stages.store, model)
            metadata: dict[str, str | float] = {"status": str(fit.status), "reason": fit.reason, "seconds": fit.seconds}
            yield dg.MaterializeResult(asset_key=key(stage), metadata=metadata)
            yield from (stored(stages.store, table) for table in marts)
        yield from verdicts(stage, MODEL_RULES, checks)

    return _asset


@dg.asset(**declared("marts/expected_leisure", schemas.EXPECTED_LEISURE.meaning))
def expected_leisure(inputs: InputFolder, warehouse: Warehouse) -> Events:
    with warehouse.stages(inputs) as stages:
        stages.expected_leisure()
        yield stored(stages.store, schemas.EXPECTED_LEISURE)


@dg.multi_asset(
    specs=[table_spec(table, UPSTREAM["marts/scenario_results"]) for table in _SCENARIO_MARTS],
    check_specs=check_specs("marts/scenario_results", SCENARIO_RULES),
)
def scenarios(inputs: InputFolder, warehouse: Warehouse) -> Events:
    with warehouse.stages(inputs) as stages:
        checks = stages.scenario_results()
        yield from (stored(stages.store, table) for table in _SCENARIO_MARTS)
    yield from verdicts("marts/scenario_results", SCENARIO_RULES, checks)


ASSETS = [
    _model_asset("customer_base", schemas.CUSTOMER_BASE_MARTS, "clean/spells"),
    _model_asset("flat_rate", schemas.FLAT_RATE_MARTS),
    expected_leisure,
    scenarios,
]
MARTS = (*schemas.CUSTOMER_BASE_MARTS, *schemas.FLAT_RATE_MARTS, schemas.EXPECTED_LEISURE, *_SCENARIO_MARTS)

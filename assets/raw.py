"""The input files, as read."""

import dagster as dg

from subs_assets.results import Events, declared, summary, verdicts
from subs_platform.inputs.raw import Raw, as_read
from subs_platform.inputs.schemas import INPUTS, Input
from subs_platform.quality.rules import RAW_RULES
from subs_platform.store import conformed
from subs_resources import InputFolder, Warehouse


def _raw_asset(table: Input) -> dg.AssetsDefinition:
    stage = f"raw/{table.name}"

    @dg.asset(**declared(stage, f"The {table.name} files as text. Empty if the business has none.", RAW_RULES))
    def _asset(inputs: InputFolder, warehouse: Warehouse) -> Events:
        with warehouse.stages(inputs) as stages, stages.store.connect() as con:
            checks = stages.raw(table)
            declaration, rows = as_read(Raw.loaded(stages.store, table.name), stages.store, table)
            yield summary(con, declaration, conformed(con, declaration, rows))
        yield from verdicts(stage, RAW_RULES, checks)

    return _asset


ASSETS = [_raw_asset(table) for table in INPUTS.values()]

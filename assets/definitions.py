"""All assets and jobs of one business."""

from pathlib import Path

import dagster as dg

from subs_assets import clean, desk, models, raw
from subs_assets.equilibrium import equilibrium
from subs_assets.publish import publish
from subs_assets.usage import usage_asset, usage_days, usage_months
from subs_resources import Compute, InputFolder, Warehouse

READ_JOB, CHECK_JOB, MAIN_JOB = "read_inputs", "check_inputs", "run_all"


def definitions(business: Path, out: Path, workers: int = 0) -> dg.Definitions:
    warehouse = Warehouse(path=str(out.resolve()))
    groups = dg.AssetSelection.groups
    return dg.Definitions(
        assets=[
            *raw.ASSETS,
            *clean.ASSETS,
            usage_asset(usage_months(warehouse.store())),
            usage_days,
            *models.ASSETS,
            *desk.ASSETS,
            publish,
        ],
        jobs=[
            dg.define_asset_job(READ_JOB, groups("raw"), description="Read the input files."),
            dg.define_asset_job(CHECK_JOB, groups("raw", "clean"), description="Read, clean and check the inputs."),
            dg.define_asset_job(MAIN_JOB, description="From the input files to the warehouse and the report."),
            desk.try_scenarios,
            equilibrium,
        ],
        resources={
            "inputs": InputFolder(path=str(business.resolve())),
            "warehouse": warehouse,
            "compute": Compute(workers=workers),
        },
        # A process per step would spend longer on imports than on work.
        executor=dg.in_process_executor,
    )

"""Small businesses for tests, run through the stages without Dagster."""

import textwrap
from pathlib import Path

import pytest

from subs_platform import warehouse
from subs_platform.inputs.raw import Raw
from subs_platform.inputs.schemas import CLEAN, INPUTS
from subs_platform.marts.glue import GLUE
from subs_platform.quality.checks import raise_first_error
from subs_platform.settings import Business
from subs_platform.stages import Stages
from subs_platform.store import Store

ROOT = Path(__file__).parents[1]
PUBLIC_DATA = ROOT.parent / "shared" / "data"
needs_public_data = pytest.mark.skipif(not PUBLIC_DATA.is_dir(), reason="the public data is not at ../shared/data")


def write_files(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        path = folder / ("subs.toml" if name == "toml" else name if "." in name else f"{name}.csv")
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else textwrap.dedent(content).lstrip("\n").encode())
    return folder


class Loaded:
    def __init__(self, folder, out=None):
        self.folder, self.out, self.checks = folder, out or folder.with_suffix(".out"), {}

    @property
    def stages(self):
        return Stages(Business.open(self.folder), Store(self.out).open())

    def _keep(self, checks):
        raise_first_error([check for check in checks if check.stage != "model"])
        self.checks |= {(check.table_name, check.name): check for check in checks}

    def clean(self):
        stages = self.stages
        for table in INPUTS.values():
            self._keep(stages.raw(table))
        stages.scope()
        for name in ("plans", "customers", "billing", "shifters", "disclosures", "panel", "prospects"):
            self._keep(stages.clean(INPUTS[name]))
        for stage in (stages.usage, stages.usage_days, stages.cycles, stages.monthly_metrics):
            self._keep(stage())
        return self

    def publish(self):
        stages = self.stages
        self._keep([check for model in GLUE for check in stages.model(model)])
        self._keep(stages.expected_leisure() + stages.scenario_results())
        warehouse.publish(stages)
        return self

    def rows(self, query):
        """Dates come back as text, and one column as a flat list."""
        store = self.stages.store
        tables = [*(Raw.loaded(store, name).widened(CLEAN[name]) for name in INPUTS), *warehouse.DERIVED]
        with store.connect(*(table for table in tables if str(table) in query)) as con:
            rows = con.execute(query).fetchall()
        rows = [tuple(str(cell) if hasattr(cell, "year") else cell for cell in row) for row in rows]
        return [row[0] if len(row) == 1 else row for row in rows]

    def warnings(self):
        return {name: check.failures for (_, name), check in self.checks.items() if not check.passed}

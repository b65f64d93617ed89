"""A business's two folders."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dagster as dg
from filelock import FileLock

from subs_platform.settings import Business
from subs_platform.stages import Stages
from subs_platform.store import Store


class InputFolder(dg.ConfigurableResource):
    """The folder with the input files and `subs.toml`. It is only ever read."""

    path: str

    def business(self) -> Business:
        return Business.open(Path(self.path))


class Warehouse(dg.ConfigurableResource):
    """The output folder: the Parquet store, `warehouse.duckdb` and `report.html`."""

    path: str

    def store(self) -> Store:
        return Store(Path(self.path).resolve()).open()

    @contextmanager
    def stages(self, inputs: InputFolder) -> Iterator[Stages]:
        """One stage at a time may write, across all runs."""
        business, store = inputs.business(), self.store()
        with FileLock(store.root / "lock"):
            yield Stages(business, store)

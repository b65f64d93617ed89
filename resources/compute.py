"""The `map` that models do their heavy work through."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import dagster as dg

from subs_platform.models.arrays import Map


class Compute(dg.ConfigurableResource):
    """Threads on this machine. Results do not depend on their number; 0 means one per core."""

    workers: int = 0

    @contextmanager
    def mapper(self) -> Iterator[Map]:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        with ThreadPoolExecutor(self.workers or cores) as pool:
            yield pool.map

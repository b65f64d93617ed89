"""The pricing desk of a finished run, for Python and the command line."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from subs_platform.errors import InputError
from subs_platform.inputs.scope import use_scope
from subs_platform.marts.desk import read_desk
from subs_platform.pricing import Desk
from subs_platform.settings import Business
from subs_platform.stages import Stages
from subs_platform.store import Store


def open_desk(folder: str | os.PathLike[str], out: str | os.PathLike[str]) -> Desk:
    """The desk on the fits that `subs run FOLDER --out OUT` stored. It changes no result in `out`."""
    business, store = Business.open(Path(folder)), Store(Path(out).resolve())
    if store.load("format") is None:
        raise InputError(str(out), "it holds no finished run", f"First run: subs run {folder} --out {out}")
    Stages(business, store.open()).require(["marts/model_scores", "marts/monthly_metrics", "models/customer_base"])
    with store.connect() as con:
        use_scope(con, business.settings, store)
        return read_desk(con, business.settings, store, ThreadPoolExecutor().map)

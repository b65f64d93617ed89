"""Shortcuts that spare every command some time."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from subs_platform.feeds.exporting import as_csv


def test_importing_the_models_leaves_out_the_slow_libraries():
    code = "import sys, subs_platform.registry; print({'scipy.stats', 'statsmodels'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "set()\n"


@pytest.mark.parametrize("extra", [[1.0, 0.1 + 0.2, 1e-7, 1e22], [1.5, np.nan, 2, 3], ["a,b", "c", '"', ""]])
@pytest.mark.parametrize("rows", [0, 4])
def test_an_export_is_what_pandas_would_write(extra, rows):
    days = pd.to_datetime(["2024-01-02", "2024-01-01", "2024-01-02", "2025-12-31"])
    frame = pd.DataFrame({"customer_id": [7, 3, 7, -1], "date": days, "quantity": extra}, index=[5, 2, 9, 4])[:rows]
    assert as_csv(frame) == frame.to_csv(index=False, lineterminator="\n")

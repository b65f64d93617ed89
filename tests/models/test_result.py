"""Fits that a release stored must keep answering. The files in stored/ are from simulated data."""

import json
from pathlib import Path

import pytest

from subs_platform import InputError
from subs_platform.models import Fit, customer_base, flat_rate
from subs_platform.tariffs import Scenario


def stored(name):
    return (Path(__file__).parent / "stored" / f"{name}.json").read_text(encoding="utf-8")


def test_fits_of_format_1_give_the_answers_that_they_gave():
    dearer = Scenario(name="s", plans=[{"plan_id": "default", "fee": 12}])
    demand = flat_rate.evaluate(Fit.from_json(stored("flat_rate-v1")), dearer, draw=1)
    assert demand["revenue"].mean() == pytest.approx(9.0003278)
    base = Fit.from_json(stored("customer_base-v1"))
    flows = customer_base.evaluate(base, customer_base.RateChange(churn=1.1), draw=1, months=3)
    assert flows["estimate"][0] == pytest.approx(
        3834.2, rel=0.005
    )  # the integration error, should SciPy's draws change


def test_a_fit_from_a_later_version_is_refused():
    with pytest.raises(InputError, match="format 99 is newer"):
        Fit.from_json(json.dumps(json.loads(stored("flat_rate-v1")) | {"format_version": 99}))

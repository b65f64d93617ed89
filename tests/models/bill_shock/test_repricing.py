from dataclasses import replace

import numpy as np
import pytest

from benchmarks.bill_shock_providers import TRUTH, Case, provider
from subs_platform.models import Status, bill_shock
from subs_platform.models.bill_shock import Data, Options, repricing
from subs_platform.models.bill_shock.panel import prepare
from subs_platform.models.bill_shock.parameters import Parameters
from subs_platform.models.bill_shock.sensitivity import Belief
from subs_platform.models.bill_shock.state import state_of

CHANGE = Case(customers=2000, is_complete=False, price_sensitivity=1.5, repricing=2.0)
TEST = replace(CHANGE, is_tested=True)


def response_in(case, edit=lambda cycles: cycles):
    world = provider(case, seed=0)
    with np.errstate(all="ignore"):
        return repricing.measure(prepare(Data(edit(world.cycles), world.plans)), Parameters(**TRUTH), 0, map)


@pytest.mark.parametrize("case", [CHANGE, TEST, replace(TEST, price_sensitivity=3.0)])
def test_a_change_or_test_of_the_overage_price_narrows_a_prior_to_the_truth(case):
    belief = Belief.stated((0.5, 6), 1).after(response_in(case))
    assert abs(np.log(belief.median / case.price_sensitivity)) < 2 * belief.log_sd < 0.5
    assert belief.source.startswith(f"comes mostly from a {'test' if case.is_tested else 'change'}")


def test_a_season_that_comes_with_the_change_is_not_taken_for_its_effect():
    def slump(cycles):
        return cycles.assign(usage=cycles["usage"].mask(cycles["cycle_start"] >= "2024-07", 0.7 * cycles["usage"]))

    plain, seasonal = response_in(CHANGE), response_in(CHANGE, slump)
    assert seasonal.seen == pytest.approx(plain.seen, abs=plain.error / 2)


def test_customers_own_moves_to_other_terms_show_nothing():
    assert response_in(replace(CHANGE, repricing=1.0)) is None


def test_an_arms_plan_is_nobodys_choice_and_a_prior_that_the_test_refutes_is_not_vouched_for():
    world = provider(replace(TEST, customers=500, months=10, price_sensitivity=3.0), seed=0)
    options = Options(draws=16, bootstrap=0, price_sensitivity_range=(0.8, 1.2))
    fit = bill_shock.fit(Data(world.cycles, world.plans), options)
    assert fit.status == Status.WEAK and "change of terms" in fit.reason
    assert not state_of(fit).menu["per-minute test"].is_on_sale
    assert fit.estimates.set_index("parameter").loc["consideration", "estimate"] < 0.09

import pytest

from benchmarks.desk_cases import case
from subs_platform.tariffs import Scenario


@pytest.mark.slow
def test_a_cut_that_sends_sign_ups_to_a_cheaper_plan_is_no_sure_gain(tmp_path):
    studied, fees = case("shocks", 1011, tmp_path), {"metered": 12.0, "small": 24.0, "medium": 56.2}
    scenario = Scenario(name="apart", plans=[{"plan_id": name, "fee": fee} for name, fee in fees.items()])
    ((estimate, *draws), unresponsive), truth = studied.predicted(scenario), studied.true_gain(fees)
    assert min(draws) < truth < 0 < unresponsive
    assert abs(estimate - truth) < abs(unresponsive - truth)

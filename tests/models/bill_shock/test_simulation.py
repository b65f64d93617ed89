from datetime import date

import pytest

from subs_platform.models.bill_shock import Design, simulate
from subs_platform.tariffs import Scenario

TODAY = Scenario(name="current")


def test_the_truth_is_what_the_simulated_base_goes_on_to_do():
    world = simulate(Design(10_000, 22, intake=1))
    cycles = world.data.cycles
    base = (cycles["cycle_start"] == "2024-10-01").sum()
    ahead = cycles[cycles["cycle_start"] > "2024-10-01"]
    truth = world.truth(TODAY, date(2024, 10, 31))
    lived = [total / 12 / base for total in (len(ahead), ahead["usage"].sum(), ahead["bill"].sum())]
    assert truth[["subscribers", "usage", "revenue"]].to_numpy() == pytest.approx(lived, rel=0.02)


def test_in_truth_alerts_cut_overage():
    world = simulate(Design(200, 6))
    change = world.truth(Scenario(name="alerts", alerts=True)) - world.truth(TODAY)
    assert change["overage_revenue"] < 0 < change["consumer_surplus"]

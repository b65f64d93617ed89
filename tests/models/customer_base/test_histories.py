import pandas as pd
import pytest

from subs_platform.models.customer_base.histories import card_spells
from subs_platform.models.customer_base.market import prospect_pools


@pytest.mark.parametrize(
    ("amounts", "spells"),
    [
        ([10, 10, 10], [(0, 3)]),
        ([10, None, 10], [(0, 3)]),  # a skip
        ([10, None, None, 10], [(0, 1), (3, 4)]),
        ([0.99, None, None, 10], [(0, 4)]),  # a prepaid trial
        ([0.99, None, None, None, None, 10], [(0, 3), (5, 6)]),
        ([10, -10, -10], [(0, 1)]),  # refunds
    ],
)
def test_skips_and_prepaid_trials_count_as_retained(amounts, spells):
    panel = pd.DataFrame(
        {"member_id": "a", "date": pd.date_range("1970-01", periods=len(amounts), freq="MS"), "amount": amounts}
    )
    found = card_spells(panel.dropna(), trial_amount=1.3, trial_months=3)
    assert list(zip(found.added, found.lost, strict=True)) == spells


def test_pools_are_the_growth_past_the_earlier_peak():
    prospects = pd.DataFrame(
        {"date": pd.date_range("1970-01", periods=4, freq="3MS"), "population": [100, 110, 105, 130]}
    )
    births, sizes = prospect_pools(prospects, launch=0, months=15)
    assert (births.tolist(), sizes.tolist()) == ([0, 3, 9, 12], [100, 10, 20, 10])

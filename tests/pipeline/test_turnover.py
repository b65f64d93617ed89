"""Who the desk takes to have joined, renewed and left."""

import pandas as pd
import pytest

HEAD = "customer_id,subscription_id,start_date,end_date,price\n"


def turnover(load, rows):
    """Sign-ups, renewals at risk and leavers."""
    business = load(billing=HEAD + rows, toml="models = []\nas_of = 2024-06-20")
    business.stages.run_all(["models/price_response", "work/base"])
    entrants, renewals = (
        pd.read_parquet(business.out / f"store/work/base/{name}.parquet") for name in ("entrants", "renewals")
    )
    return len(entrants), renewals["at_risk"].sum(), renewals["leavers"].sum()


@pytest.mark.parametrize("ids", ["12", "21"])
def test_a_duplicate_that_is_cancelled_within_days_is_no_second_customer_whatever_its_id(load, ids):
    rows = f"a,{ids[0]},2024-01-01,2024-01-05,10\na,{ids[1]},2024-01-01,,10\n"
    assert turnover(load, rows) == (1, 5, 0)


def test_a_subscription_with_no_id_is_told_apart_from_one_held_beside_it(load):
    rows = "a,,2024-01-01,2024-06-01,10\na,extra,2024-02-10,2024-03-10,3\n"
    assert turnover(load, rows) == (2, 6, 2)

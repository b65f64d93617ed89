import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from subs_platform.models.bill_shock import Data, comparison, inattention, switches
from subs_platform.models.bill_shock import histories as h
from subs_platform.models.bill_shock.panel import prepare

PLANS = pd.DataFrame(
    {"plan_id": ["a", "b", "c"], "fee": [20.0, 30, 45], "allowance": [100, 250, 500], "overage_price": [0.5, 0.4, 0.3]}
)


def cycles(plan, **columns):
    """Arrays are by customer and month."""
    people, months = np.shape(plan)
    keys = {
        "customer_id": np.repeat(np.arange(people), months),
        "cycle_start": np.tile(pd.date_range("2023-01-01", periods=months, freq="MS"), people),
    }
    return pd.DataFrame(keys | {name: np.ravel(values) for name, values in (columns | {"plan_id": plan}).items()})


def test_savings_from_switches_are_those_worked_by_hand():
    rows = cycles([list("aabb"), list("bbba")], usage=[[200, 300, 100, np.nan], [50, 50, 200, 120]])
    found = switches.savings(prepare(Data(rows, PLANS))).set_index("usage_from")
    # Before: (70 - 30 + 120 - 50) / 2 and (10 + 10 - 40) / 3. After: 20 - 30 and 30 - 30.
    assert found["mean_saving"].tolist() == pytest.approx([(55 - 20 / 3) / 2, -5])
    assert found["share_saving"].tolist() == [0.5, 0]


@pytest.mark.parametrize("cutback", [0.0, -0.2])
def test_the_regression_tells_attention_from_habit(cutback):
    rng, level = np.random.default_rng(0), np.zeros((1500, 36))
    own = rng.normal(0, 0.3, 1500)
    for half in range(1, 36):
        level[:, half] = own + (0.5 + cutback * (half % 2)) * level[:, half - 1] + rng.normal(0, 0.4, 1500)
    first, second = (50 * np.exp(level[:, 20 + half :: 2]) for half in (0, 1))
    rows = cycles(np.full(first.shape, "a"), usage=first + second, first_half_usage=first, second_half_usage=second)
    found = inattention.regressions(prepare(Data(rows, PLANS))).iloc[0]
    assert found["same_bill_error"] < 0.03
    assert (found["lag"], found["same_bill"]) == pytest.approx((0.5, cutback), abs=0.06)


def test_the_comparison_model_recovers_its_own_customers():
    rng, people, sd, slope = np.random.default_rng(0), 6000, 0.5, 4.0
    later = PLANS.assign(fee=[25.0, 28, 36], overage_price=[0.1, 0.4, 0.6], available_from="2023-02-01")
    taste, is_late = rng.lognormal(5.3, 0.5, people), np.arange(people) % 2 == 1
    aims, errors = np.geomspace(10, 2500, 300), np.exp(sd * stats.norm.ppf((np.arange(400) + 0.5) / 400) - sd**2 / 2)
    values, targets = np.zeros((2, 3, people))
    for menu, who in ((PLANS, ~is_late), (later, is_late)):
        for plan, row in enumerate(menu.itertuples()):
            overage = row.overage_price * np.maximum(aims[:, None] * errors - row.allowance, 0).mean(1)
            utility = taste[who, None] * np.log(aims) - aims - slope * (overage + row.fee)
            values[plan, who], targets[plan, who] = utility.max(1), aims[utility.argmax(1)]
    chance = special.softmax(values / (66.94 / 183 * 185 * 6**0.5 / np.pi), axis=0)
    plan = (rng.random(people) > chance.cumsum(0)).sum(0)
    rows = cycles(
        np.array(list("abc"))[plan, None], usage=targets[plan, np.arange(people)] * rng.choice(errors, people)
    )
    rows.loc[is_late, "cycle_start"] = pd.Timestamp("2023-02-01")
    found = comparison.estimates(prepare(Data(rows, pd.concat([PLANS, later]))), 0)
    errors = found["estimate"] - [5.3, 0.5, sd, -slope, -slope]
    assert (errors.abs() < 3 * found["std_error"]).all(), found
    assert (found["std_error"] < 0.15 * found["estimate"].abs()).all(), found


def test_a_month_of_mass_leaving_is_no_choice():
    rows = cycles(np.full((200, 6), "a"), usage=np.full((200, 6), 80.0))
    stays_for = np.select([rows["customer_id"] < 60, rows["customer_id"] < 63], [4, 2], 6)
    rows = rows.assign(left_on=(rows["cycle_start"] + pd.DateOffset(months=1)).where(stays_for < 6))
    panel = prepare(Data(rows[rows["cycle_start"].dt.month <= stays_for], PLANS))
    assert (panel.counts["rushed_exits"], (panel.rows["event"] == h.LEAVES).sum()) == (60, 3)

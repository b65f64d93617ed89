from datetime import date

import pytest

from subs_platform import InputError
from subs_platform.feeds import bills
from subs_platform.inputs.accounts import ROW_COUNTS
from subs_platform.inputs.cycles import OUTSIDE_SPELLS
from subs_platform.inputs.metering import show_tariffs
from subs_platform.inputs.schemas import CLEAN, CYCLES, USAGE_DAYS
from subs_platform.metrics.tables import MONTHLY_METRICS
from subs_platform.quality import rules
from subs_platform.quality.checks import validate
from subs_platform.quality.input_rules import CLEAN_RULES
from subs_platform.store import set_variables

BILLING = "customer_id,start_date,plan_id,price\na,2024-01-01,p,5\n"
USAGE = "customer_id,date,quantity\na,2024-01-01,1\na,2024-01-02,1\n"
FIGURES = "period_end,subscribers,adds,losses,churn_rate\n2024Q1,1000,100,50,\n"


@pytest.mark.parametrize(
    ("files", "warning", "count"),
    [
        ({"usage": USAGE + "a,2024-01-05,1"}, "no_day_is_missing", 2),
        ({"usage": USAGE + "a,2024-01-03,5000"}, "no_usage_is_extreme", 1),
        ({"billing": BILLING + "b,2024-01-01,p,"}, "prices_are_known", 1),
        ({"billing": BILLING, "customers": "customer_id\nb"}, "customers_are_listed", 1),
        ({"billing": "customer_id,start_date,price,end_dat\na,2024-01-01,5,"}, "no_column_is_misspelt", 1),
        ({"billing": BILLING, "disclosures": FIGURES}, "billing_matches_disclosures", 1),
        ({"plans": "plan_id,fee,allowance\np,5,100"}, "overage_is_priced", 1),
        ({"disclosures": FIGURES + "2024Q2,1100,100,50,"}, "flows_reconcile", 1),
        ({"disclosures": FIGURES + "2024Q2,1050,100,50,0.05"}, "churn_rate_fits_flows", 1),
        ({"disclosures": "period_end,subscribers\n2024Q1,13.8"}, "counts_are_whole_customers", 1),
        ({"disclosures": FIGURES, "prospects": "date,population\n2024Q1,900"}, "prospects_exceed_subscribers", 1),
        ({"panel": "member_id,date\na,2024-01-05\na,2024-04-05"}, "no_month_is_missing", 2),
    ],
)
def test_what_is_ordinary_warns_and_is_counted(load, files, warning, count):
    assert load(files).warnings() == {warning: count}


def test_sound_inputs_raise_no_warning(load):
    figures = FIGURES + "2024Q2,1050,100,50,0.016\n2024Q4,2000,100,50,"
    assert load(disclosures=figures, usage=USAGE, plans="plan_id,fee\np,5").warnings() == {}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"billing": BILLING, "plans": "plan_id,fee\nq,5"}, "billing.csv, line 2, column plan_id, 'p'.*unknown plan"),
        ({"plans": "plan_id,fee\np,5\np,6"}, "plans.csv, line 3"),
        ({"disclosures": FIGURES + "2024-03-31,999,,,"}, "disclosures.csv, line 3"),
        ({"disclosures": "period_end,Paying users\n2024Q1,5"}, "disclosures.columns"),
    ],
)
def test_what_cannot_be_resolved_stops(load, files, message):
    with pytest.raises(InputError, match=message):
        load(files)


def test_broken_identities_are_caught(load):
    store = load(billing=BILLING, usage=USAGE).stages.store
    with store.connect(CYCLES, MONTHLY_METRICS, ROW_COUNTS, USAGE_DAYS, OUTSIDE_SPELLS, *CLEAN.values()) as con:
        set_variables(con, grace_days=7, as_of=date(2024, 1, 2))
        show_tariffs(con, store)
        bills.write_invoices(con, store)
        damage = {
            CYCLES: f"from {CYCLES} union all from {CYCLES}",
            MONTHLY_METRICS: f"select * replace (mrr + 1 as mrr) from {MONTHLY_METRICS}",
            ROW_COUNTS: f"select * replace (kept - 1 as kept) from {ROW_COUNTS}",
        }
        for table, query in damage.items():
            store.write(con, table, query)
        checks = validate(con, "derived", "all", [*rules.CYCLE_RULES, *rules.METRIC_RULES, *CLEAN_RULES["usage"]])
    failed = {check.name for check in checks if not check.passed}
    assert failed == {"cycles_do_not_overlap", "usage_is_counted_once", "metrics_reconcile", "every_row_is_counted"}

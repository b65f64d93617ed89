"""Cycles that are kept from run to run must be those that one fresh pass would make."""

from datetime import date, timedelta
from uuid import uuid4

import pandas as pd
import pytest
import tangled
from businesses import Loaded, write_files
from hypothesis import given, settings
from hypothesis import strategies as st
from operating import rows

from subs_platform.inputs import cycles
from subs_platform.inputs.metering import CYCLE_METERS
from subs_platform.inputs.schemas import CYCLES
from subs_platform.pipeline import warehouse
from subs_platform.pipeline.graph import LOADING

TABLES = (CYCLES, CYCLE_METERS, cycles.OUTSIDE_SPELLS)
BILLING = "customer_id,subscription_id,plan_id,start_date,end_date,trial_end\na,1,p,2024-01-10,,\nb,2,p,2024-01-20,,\n"
USAGE = (
    "customer_id,subscription_id,date,quantity\na,,2024-01-12,1\na,3,2024-01-30,2\nz,,2024-01-31,4\nb,,2024-04-20,8\n"
)
SETTINGS = "models = []\ngrain = 'day'\n"
SHOP = {
    "billing": BILLING,
    "usage": USAGE,
    "plans": "plan_id,fee,allowance,overage_price\np,10,5,1\n",
    "toml": SETTINGS + "as_of = 2024-04-25",
}


def cycled(business, cycles_a_month=0):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cycles, "CYCLES_A_MONTH", cycles_a_month)
        business.stages.run_all(LOADING[: LOADING.index("clean/cycles") + 1])
    with business.stages.store.connect(*TABLES) as con:
        return [con.execute(f"from {table} order by all").fetchall() for table in TABLES]


def afresh(business):
    return cycled(Loaded(business.folder, business.out.with_name(f"fresh-{uuid4()}")), cycles_a_month=10**9)


def files_of(business):
    return {path.stem: path.stat().st_ino for path in business.stages.store.parts(CYCLES)}


def test_a_new_month_leaves_the_months_that_had_ended_alone(folder):
    business = Loaded(folder(SHOP))
    cycled(business)
    before = files_of(business)
    later = {"billing": BILLING + "c,4,p,2024-05-02,,\n", "usage": USAGE + "c,,2024-05-03,1\n"}
    write_files(business.folder, later | {"toml": SETTINGS + "as_of = 2024-05-25"})
    assert cycled(business) == afresh(business)
    assert [month for month, file in files_of(business).items() if before.get(month) != file] == ["2024-04", "2024-05"]

    business.stages.store.path(CYCLES, "2024-02").write_bytes(b"damaged")
    assert cycled(business) == afresh(business)
    write_files(business.folder, {"billing": BILLING})
    assert cycled(business, cycles_a_month=10**9) == afresh(business)
    assert list(files_of(business)) == ["all"]


def test_whatever_reaches_back_into_a_past_month_is_noticed(folder):
    business = Loaded(folder(SHOP))
    last, billing, rates = cycled(business), BILLING, "plan_id,meter,overage_price\np,default,2\n"
    changes = {
        "usage is restated": {"usage": USAGE.replace("01-12,1", "01-12,3")},
        "an id in the log is first billed": {"billing": (billing := billing + "a,3,p,2024-04-02,,\n")},
        "a trial is dated back": {"billing": (billing := billing + "z,5,p,2024-01-30,,2024-06-01\n")},
        "an end is dated back": {"billing": billing.replace("01-20,,", "01-20,2024-02-03,")},
        "a fee is restated": {"plans": SHOP["plans"].replace("10", "11")},
        "a meter gets a rate": {"rates": rates, "plans": "plan_id,fee\np,11\n"},
    }
    for change, files in changes.items():
        write_files(business.folder, files)
        now = cycled(business)
        assert now == afresh(business) != last, change
        last = now


@given(seed=st.integers(0, 10**6), days=st.lists(st.integers(60, 180), min_size=2, max_size=2, unique=True))
@settings(max_examples=2)
def test_any_later_or_earlier_export_gives_a_fresh_runs_cycles(folder, seed, days):
    business, (billing, usage) = Loaded(folder()), tangled.tables(seed)
    for as_of in (tangled.FIRST + timedelta(day) for day in days):
        write_files(business.folder, tangled.files(*as_known(billing, usage, as_of), as_of))
        found = cycled(business)
    assert found == afresh(business)
    assert len(found[0]) > 20


def as_known(billing, usage, as_of: date):
    has_ended = pd.to_datetime(billing["end_date"]).dt.date.fillna(date.max) <= as_of
    ends = billing["end_date"].where(has_ended | billing["invoiced"].notna())
    return billing.assign(end_date=ends)[billing["start_date"] <= as_of], usage[usage["date"] <= as_of]


def test_only_new_cycles_are_written_to_the_warehouse(folder, monkeypatch):
    business, appended, append = Loaded(folder(SHOP)), {}, warehouse._append

    def noted(con, store, raw, table, names):
        appended[str(table)] = names
        append(con, store, raw, table, names)

    monkeypatch.setattr(cycles, "CYCLES_A_MONTH", 0)
    monkeypatch.setattr(warehouse, "_append", noted)
    business.clean().publish()
    write_files(business.folder, {"usage": USAGE + "a,,2024-05-03,1\n", "toml": SETTINGS + "as_of = 2024-05-25"})
    business.clean().publish()
    assert appended["clean.cycles"] == ["2024-04", "2024-05"]
    assert rows(business.out, "from clean.cycles order by all") == afresh(business)[0]

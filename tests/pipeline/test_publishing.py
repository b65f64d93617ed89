import json
import shutil

import duckdb
import pytest
from businesses import write_files

from subs_platform import InputError
from subs_platform.pipeline import publishing as warehouse
from subs_platform.pipeline.stage import Request
from subs_platform.report import page

BILLING = "customer_id,start_date,price\na,2024-01-01,5\n"
USAGE = "customer_id,date,quantity\na,2024-01-01,1\na,2024-02-01,1\n"
CONTRACT = {
    "clean.cycles": "customer_id cycle_start cycle_end plan_id price usage",
    "quality.checks": "stage table_name name passed severity detail",
    "quality.rejected_rows": "table_name file line reason content",
    "marts.model_status": "model status reason remedy seconds",
    "marts.estimates": "model parameter segment estimate std_error lower upper",
    "marts.monthly_metrics": "month subscribers adds losses churn_rate mrr arpu",
    "marts.expected_leisure": "customer_id month expected_leisure",
    "marts.demand_curve": "segment price share lower upper",
    "marts.type_weights": "plan_id mu sigma kappa1 kappa2 beta weight",
    "marts.user_parameters": "customer_id behaviour mu sigma eta",
    "marts.customer_flows": "period_end measure actual estimate lower upper is_forecast",
    "marts.scenario_results": "scenario model measure estimate lower upper change change_lower change_upper",
    "marts.counterfactual_prices": "model objective segment plan_id fee allowance overage_price gain gain_lower "
    "gain_upper extrapolated",
}


def query(business, sql):
    with duckdb.connect(business.out / "warehouse.duckdb", read_only=True) as con:
        return con.execute(sql).fetchall()


def test_the_warehouse_stands_alone_with_every_table_commented(load, tmp_path):
    business = load(billing=BILLING, customers='customer_id,O\'Brien "score"\na,1').publish()
    copy = shutil.copy(business.out / "warehouse.duckdb", tmp_path / "copy.duckdb")
    shutil.rmtree(business.out)
    with duckdb.connect(copy, read_only=True) as con:
        for table, columns in CONTRACT.items():
            assert con.table(table).columns[: len(columns.split())] == columns.split()
        assert con.sql("select o_brien_score from clean.customers").fetchall() == [(1,)]
        for catalogue in ("duckdb_tables()", "duckdb_columns()"):
            assert con.sql(f"from {catalogue} where not internal and coalesce(comment, '') = ''").fetchall() == []
        assert con.execute("select tags['storage_version'] from duckdb_databases() where not internal").fetchone() == (
            "v1.0.0+",
        )


def test_an_open_warehouse_and_its_leftover_log_do_not_disturb_the_next(one_row):
    business = one_row
    with duckdb.connect(business.out / "warehouse.duckdb") as analyst:
        analyst.execute("pragma disable_checkpoint_on_shutdown; delete from clean.billing")
        write_files(business.folder, {"billing": BILLING + "b,2024-01-01,5"})
        business.clean().publish()
    assert query(business, "select count(*) from clean.billing") == [(2,)]


def test_without_symbolic_links_the_warehouse_is_a_plain_file(load, monkeypatch):
    def refuse(*_):
        raise OSError("not supported")

    monkeypatch.setattr("pathlib.Path.symlink_to", refuse)
    business = load(billing=BILLING).publish().publish()
    assert not (business.out / "warehouse.duckdb").is_symlink()
    assert query(business, "select count(*) from clean.billing") == [(1,)]


def test_a_crash_while_publishing_leaves_the_last_good_pair(one_row, monkeypatch):
    business = one_row
    report = (business.out / "report.html").read_bytes()
    write_files(business.folder, {"billing": BILLING + "b,2024-01-01,5"})
    for module, name in ((warehouse.warehouse, "_comment"), (page, "render")):
        monkeypatch.setattr(module, name, lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            business.clean().publish()
    assert query(business, "select count(*) from clean.billing") == [(1,)]
    assert (business.out / "report.html").read_bytes() == report


def test_publishing_alone_still_sees_a_check_that_failed_in_an_earlier_run(one_row):
    business = one_row
    write_files(business.folder, {"billing": BILLING + "b,soon,5"})
    business.stages.run("raw/billing")
    with pytest.raises(InputError, match=r"billing\.csv, line 3"):
        warehouse.publish(business.stages)


def test_nothing_is_built_on_a_month_that_is_out_of_date(load):
    business = load(usage=USAGE).publish()
    write_files(business.folder, {"usage": USAGE.replace(",1\n", ",2\n")})
    stages = business.stages
    stages.run_all(["raw/usage", "clean/scope"])
    stages.run("clean/usage", Request(wants_month=lambda month: month == "2024-01"))
    with pytest.raises(InputError, match=r"clean/usage.*partitions"):
        stages.run("clean/usage_days")
    stages.run("clean/usage", Request(wants_month=lambda month: month == "2024-02"))
    stages.run("clean/usage_days")
    assert business.rows("select quantity from clean.usage_days") == [2, 2]


def test_a_store_from_a_later_version_is_refused(one_row):
    business = one_row
    (business.out / "store" / "format.json").write_text(json.dumps({"version": 99}))
    with pytest.raises(InputError, match="format 99 is newer"):
        business.clean()

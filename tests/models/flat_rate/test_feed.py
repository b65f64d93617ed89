import duckdb
import pandas as pd
import pytest
from businesses import write_files

from benchmarks import flat_cases
from subs_platform import InputError
from subs_platform.models import flat_rate
from subs_platform.models.flat_rate import feed as feeding

USAGE = "customer_id,date,quantity\na,2024-01-15,1\na,2024-06-30,1\n"
RAISE = '[[scenario]]\nname = "<b>raise</b>"\nplans = [{ plan_id = "p", fee = 12 }]\n'


def choices(business, columns, customer="a"):
    with business.feed("flat_rate") as feed:
        data = feeding.load(feed).data.data
    rows = data.choices.query("customer_id == @customer").sort_values("start_date")
    return rows.assign(start_date=rows["start_date"].dt.strftime("%m-%d"))[columns].to_numpy().tolist()


def published(business, query):
    with duckdb.connect(business.publish().out / "warehouse.duckdb", read_only=True) as con:
        return con.execute(query).fetchall()


def test_months_after_cancelling_are_choices_and_trials_are_not(load):
    billing = """
        customer_id,start_date,trial_end,end_date,price
        a,2024-01-01,2024-01-10,2024-03-10,10
        a,2024-05-12,,,10
    """
    assert choices(load(billing=billing, usage=USAGE), ["start_date", "subscribed", "tenure"]) == [
        ["01-10", True, 0], ["02-10", True, 1], ["03-10", False, 2],
        ["04-10", False, 2], ["05-12", True, 2], ["06-12", True, 3],
    ]  # fmt: skip


def test_list_prices_and_arms_count_and_coupons_do_not(load):
    plans = "plan_id,fee,available_from,reprices_existing\np,10,,\np,12,2024-04-01,true"
    billing = """
        customer_id,start_date,end_date,price,test_arm
        a,2024-01-01,2024-02-01,,
        a,2024-02-01,2024-03-01,3,
        stays,2024-01-01,,,
        tested,2024-01-01,,8,low
    """
    business = load(billing=billing, plans=plans, usage=USAGE)
    assert choices(business, "list_price") == [10, 10, 10, 12, 12, 12]
    assert choices(business, "list_price", "tested") == [8] * 6


def test_longer_cycles_are_listed_apart_and_going_over_to_one_is_not_leaving(load):
    billing = """
        customer_id,start_date,end_date,price,cycle
        a,2023-12-01,2024-02-01,10,month
        a,2024-02-01,2024-05-01,27,quarter
        a,2024-05-01,,10,month
        b,2022-03-01,2024-03-01,100,year
        c,2024-01-01,,100,year
    """
    business = load(billing=billing, usage=USAGE)
    assert choices(business, ["start_date", "subscribed", "is_choice"]) == [
        ["12-01", True, True], ["01-01", True, True], ["05-01", True, False], ["06-01", True, True],
    ]  # fmt: skip
    with business.feed("flat_rate") as feed:
        loaded = feeding.load(feed)
    cycles = loaded.data.data.long_cycles.astype({"renewed": float}).fillna(-1)
    assert cycles[["customer_id", "cycle_months", "list_price", "renewed"]].to_numpy().tolist() == [
        ["a", 3, 27, 1], ["b", 12, 100, 1], ["b", 12, 100, 0], ["c", 12, 100, -1],
    ]  # fmt: skip
    assert not loaded.notes


def test_a_move_between_plans_is_one_choice_and_a_move_to_a_rare_plan_is_none(load):
    others = "".join(f"{plan}{at},2024-01-01,,{plan}\n" for plan in "pq" for at in range(50))
    billing = f"""customer_id,start_date,end_date,plan_id\n{others}a,2024-01-01,2024-02-10,p
a,2024-02-10,2024-04-01,q
b,2024-01-01,2024-03-01,p
b,2024-03-01,,rare
"""
    business = load(billing=billing, usage=USAGE, plans="plan_id,fee\np,10\nq,16\nrare,90")
    rows = choices(business, ["plan_id", "subscribed", "list_price", "first_plan_price"])
    assert rows == [["p", True, 10, 10], *[["q", True, 16, 10]] * 2, *[["q", False, 16, 10]] * 3]
    assert choices(business, "subscribed", "b") == [True, True]


@pytest.mark.parametrize(
    ("files", "reason"),
    [
        ({"plans": "plan_id,fee,allowance,overage_price\np,10,5,1"}, "without an allowance"),
        ({"toml": 'grain = "cycle"'}, "totals per cycle"),
    ],
)
def test_the_model_is_skipped_where_it_does_not_apply(load, files, reason):
    business = load({"billing": "customer_id,start_date\na,2024-01-01", "usage": USAGE} | files)
    fit = business.fit("flat_rate")
    assert fit.status == "skipped" and reason in fit.reason


@pytest.fixture(scope="module")
def service():
    """The paper's design as invoices on a 28-day plan, with a tenth of the base on an annual plan beside it."""
    data = flat_rate.simulate(flat_rate.Design(month_spread=1.0), seed=4).data
    invoices = data.choices.query("subscribed")[["customer_id", "start_date", "end_date"]].assign(plan_id="p")
    annual = pd.DataFrame(
        {"customer_id": range(1000, 1040), "start_date": invoices["start_date"].min(), "plan_id": "annual"}
    )
    tables = {
        "billing": pd.concat([invoices, annual]),
        "usage": data.usage,
        "shifters": data.shifters,
        "customers": data.customers,
    }
    files = {name: frame.to_csv(index=False) for name, frame in tables.items()}
    toml = 'models = ["flat_rate"]\n[flat_rate]\nbootstrap = 20\n'
    return data, files | {"plans": "plan_id,fee,cycle\np,10,28\nannual,96,year", "toml": toml}


@pytest.mark.slow
def test_files_give_the_librarys_answer_and_a_new_scenario_refits_nothing(load, service, monkeypatch):
    data, files = service
    business = load(files)
    [(elasticity,)] = published(
        business, "select estimate from marts.estimates where parameter = 'elasticity' and segment = 'all'"
    )
    assert elasticity == pytest.approx(
        flat_rate.fit(data, flat_rate.Options(bootstrap=0)).estimates["estimate"][0], rel=1e-3
    )

    monkeypatch.setattr(feeding, "fit_from", lambda *_, **__: 1 / 0)
    capped = '[[scenario]]\nname = "cap"\nplans = [{ plan_id = "p", allowance = 1, overage_price = 1 }]'
    write_files(business.folder, {"toml": files["toml"] + RAISE + capped})
    query = """select change, change_lower, change_upper from marts.scenario_results
        where scenario like '%raise%' and measure = 'revenue' and model <> 'recommended'"""
    (replayed, _, _), (modelled, lower, upper) = published(business.clean(), query + " order by model desc")
    on_plan = data.choices.groupby("customer_id")["subscribed"].last().sum()
    assert replayed == pytest.approx(2 * on_plan / (on_plan + 40))
    assert 0 < lower < modelled < upper < replayed
    gaps = business.rows("select scenario, reason from marts.scenario_gaps where model = 'flat_rate'")
    assert gaps == [("cap", "It can change only the fee of the plan p or annual.")]
    report = (business.out / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;raise" in report and "On “cap”" in report and "Revenue" in report


@pytest.mark.slow
def test_invoices_that_the_plans_do_not_explain_make_the_fit_weak(load, service):
    files = service[1]
    business = load(files | {"toml": files["toml"] + "[billing]\ndefaults = { invoiced = 11 }"})
    assert "bills_match_invoices" in business.warnings()
    assert business.fit("flat_rate").status == "weak"
    business.stages.run("marts/counterfactual_prices")
    assert business.rows("from marts.counterfactual_prices") == []


def test_rebill_uses_the_last_whole_cycle_and_matches_invoices(load):
    days = pd.date_range("2024-01-01", "2024-03-10")
    usage = pd.DataFrame({"customer_id": "a", "date": days, "quantity": days.month}).to_csv(index=False)
    billing = """
        customer_id,start_date,end_date,invoiced
        a,2024-01-01,2024-02-01,10
        a,2024-02-01,2024-03-01,19
        a,2024-03-01,,
    """
    business = load(
        usage=usage, billing=billing, plans="plan_id,fee,allowance,overage_price\np,10,40,0.5", toml=RAISE
    ).advise()
    assert business.warnings() == {}
    query = "select measure, estimate, change from marts.scenario_results where scenario <> 'current'"
    assert business.rows(query) == [
        ("subscribers", 1, 0), ("usage", 58, 0), ("revenue", 21, 2), ("overage_revenue", 9, 0),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        (RAISE.replace('"p", fee = 12', '"gold", allowance = 1'), "no plan 'gold'"),
        (RAISE.replace("12", "-1"), "wrong fee"),
        (RAISE.replace("fee", "fees"), "wrong fees"),
        (RAISE * 2, "is taken"),
        ("[pricing]\nfee_range = [9, 3]", "fee_range"),
    ],
)
def test_a_wrong_scenario_stops_before_any_fitting(load, toml, message):
    with pytest.raises(InputError, match=message):
        load(billing="customer_id,start_date\na,2024-01-01", plans="plan_id,fee\np,10", toml=toml)


def test_a_price_test_needs_no_shifters_table(load):
    data = flat_rate.simulate(flat_rate.Design(customers=1000, prices=(8, 12), shifter_effect=0)).data
    invoices = data.choices.query("subscribed").rename(columns={"list_price": "price"}).assign(cycle=28)
    billing = invoices.assign(test_arm=invoices["price"]).to_csv(index=False)
    business = load(
        billing=billing, usage=data.usage.to_csv(index=False), toml='models = ["flat_rate"]\n[flat_rate]\nbootstrap = 0'
    )
    assert business.fit("flat_rate").status == "fitted"
    assert len(business.rows("from marts.expected_leisure")) == 12_000


def test_a_test_on_existing_customers_is_used_only_if_leavers_arms_are_known(load):
    billing = """
        customer_id,start_date,end_date,price,test_arm
        a,2024-01-01,2024-03-01,10,
        b,2024-01-01,2024-03-01,10,
        b,2024-03-01,,13,high
    """
    assert choices(load(billing=billing, usage=USAGE), "is_choice") == [True, True, False, False, False, False]
    known = load(billing=billing, usage=USAGE, customers="customer_id,test_arm\na,high\nb,high")
    assert choices(known, ["is_choice", "list_price"])[1:3] == [[True, 10], [True, 13]]


@pytest.mark.slow
def test_a_change_of_price_missing_from_the_plans_makes_the_fit_weak(load, service):
    business = load(service[1] | {"toml": service[1]["toml"] + "[billing]\ndefaults = { price = 12 }"})
    assert "may be hidden" in business.fit("flat_rate").reason


@pytest.mark.parametrize(
    ("billing", "plans", "toml", "revenue"),
    [
        ("a,2024-01-01,p,100,year", "p,10,", RAISE, 10),  # the yearly discount carries over
        ("a,2024-01-01,p,,month", "p,10,\nold,1,2020-01-01\nq,30,", RAISE.replace("fee = 12", "drop = true"), 30),
    ],
)
def test_rebill_respects_cycles_and_retired_plans(load, billing, plans, toml, revenue):
    business = load(
        billing="customer_id,start_date,plan_id,price,cycle\n" + billing,
        plans="plan_id,fee,available_to\n" + plans,
        toml=toml,
    )
    query = "select estimate from marts.scenario_results where scenario <> 'current' and measure = 'revenue'"
    assert business.advise().rows(query) == [pytest.approx(revenue)]


@pytest.mark.slow
def test_the_desk_hears_of_every_plan_and_currency(load):
    world = flat_cases.service(flat_cases.Case(customers=600, months=10, has_three_offers=True), seed=0)
    invoices = world.tables["choices"].query("subscribed").eval("price = list_price * seats")
    tables = world.tables | {"billing": invoices.drop(columns=["subscribed", "list_price"])}
    files = {name: frame.to_csv(index=False) for name, frame in tables.items() if name != "choices"}
    toml = 'currency = "USD"\nfx = { EUR = 1.0 }\nmodels = ["flat_rate"]\n[flat_rate]\nbootstrap = 5\ntraits = []\n'
    toml += '[[scenario]]\nname = "teams"\nplans = [{ plan_id = "team", fee = 57.5 }]'
    business = load(files, plans="plan_id,fee\nsolo,20\nteam,50", toml=toml)
    fit = business.fit("flat_rate")
    assert fit.status == "fitted" and not fit.diagnostics["has_price_variation"]
    assert [offer["price"] for offer in fit.state["offers"]] == [20, 50, 16]
    query = """select change from marts.scenario_results
        where scenario = 'teams' and measure = 'revenue' and model <> 'recommended' order by model"""
    modelled, replayed = business.advise().rows(query)
    assert 0.2 * replayed < modelled < 0.7 * replayed

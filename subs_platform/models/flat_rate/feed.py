"""Feed the clean tables to `flat_rate`."""

from dataclasses import replace

import pandas as pd

from subs_platform.errors import InputError
from subs_platform.estimation.result import CannotFit, Fit, Status
from subs_platform.feeds import bills
from subs_platform.feeds.exclusions import EXCLUSIONS, left_out
from subs_platform.feeds.feed import Feed, Loaded
from subs_platform.inputs.metering import show_tariffs
from subs_platform.inputs.schemas import CLEAN, CYCLES, USAGE_DAYS
from subs_platform.models import flat_rate
from subs_platform.models.flat_rate.fitting import fit_from
from subs_platform.models.flat_rate.usage_stage import UsageStage
from subs_platform.sql import beside, script
from subs_platform.store import set_variables, value


def load(feed: Feed[flat_rate.Options]) -> Loaded[UsageStage]:
    con, store, scope = feed.con, feed.store, feed.scope
    store.show(
        con, CYCLES, USAGE_DAYS, *(CLEAN[name] for name in ("usage", "plans", "billing", "customers", "shifters"))
    )
    show_tariffs(con, store)
    if value(con, "select min(grain) from clean.usage_days") == "cycle":
        raise CannotFit(Status.SKIPPED, "Usage is given as totals per cycle.", "Export it by day.")
    set_variables(con, plan_id=(named := feed.options.plan_id))
    arm = "test_arm" if "test_arm" in con.sql("from clean.customers").columns else "null"
    con.execute(f"create temp view arms as select customer_id, {arm}::varchar as arm from clean.customers")
    con.execute(script("inputs", "calendar") + EXCLUSIONS + beside(__file__))
    if not (studied := con.execute("select plan_id from studied where is_main").fetchall()):
        if named:
            raise InputError(
                "setting flat_rate.plan_id", f"no one pays monthly for a flat-rate plan {named!r}", "Correct it"
            )
        raise CannotFit(
            Status.SKIPPED, "No one pays monthly for a plan without an allowance.", "It applies only to such plans."
        )
    con.execute("""
        create temp table people as
        select customer_id, (row_number() over (order by customer_id) - 1)::int as code from choices group by 1""")
    ids = con.execute("select customer_id from people order by code").df()["customer_id"]
    # Others' rows stay in, with no code, as they show which days the log covers.
    usage = con.execute("""
        select coalesce(code, -1) as code, date, sum(quantity) as quantity
        from clean.usage left join people using (customer_id) where leads(meter) group by all order by all""").df()
    usage["customer_id"] = pd.Categorical.from_codes(usage.pop("code"), ids)
    frames = (con.execute(f"from {name}").df() for name in ("choices", "clean.shifters", "clean.customers"))
    long_cycles = con.execute("from long_cycles").df()
    data = flat_rate.Data(next(frames), usage, next(frames), next(frames), scope.as_of, studied[0][0], (), long_cycles)
    notes = left_out(
        con,
        len({*ids, *long_cycles["customer_id"]}),
        "an allowance, a rare plan, a cycle under a month, two subscriptions or currencies, or no price",
    )
    if began := value(con, "from unusable_test"):
        notes.append(
            f"Choices from {began} on are left out: a price test began, and those who left at once have no arm. "
            "To use it, give every customer's arm in a column test_arm of customers."
        )
    doubts = bills.invoice_doubts(con, store)
    if months := value(con, "select count(*) from doubtful_months"):
        reason = f"In {months} months most customers did not pay the list price, so a change of price may be hidden."
        doubts.append((reason, "Give list_price in billing, or each version of the plan in plans."))
    return Loaded(UsageStage(replace(data, doubts=tuple(doubts)), feed.options), tuple(notes))


def fit(feed: Feed[flat_rate.Options], usage: UsageStage) -> Fit:
    return fit_from(usage, feed.pricing.fee_range, feed.seed, feed.map)


def expected_leisure(feed: Feed[flat_rate.Options], usage: UsageStage) -> pd.DataFrame:
    return usage.table()

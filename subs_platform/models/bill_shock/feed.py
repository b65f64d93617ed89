"""Feed the clean tables to `bill_shock`."""

from subs_platform.estimation.result import CannotFit, Fit, Status
from subs_platform.feeds import bills
from subs_platform.feeds.exclusions import EXCLUSIONS, left_out
from subs_platform.feeds.feed import Feed, Loaded
from subs_platform.inputs.metering import show_tariffs
from subs_platform.inputs.schemas import CLEAN, CYCLES, SPELLS, USAGE_DAYS
from subs_platform.models import bill_shock
from subs_platform.sql import beside
from subs_platform.store import set_variables, value

_ASSUMED_MONTHS = 12  # of experience, for an opening balance of unknown tenure


def load(feed: Feed[bill_shock.Options]) -> Loaded[bill_shock.Data]:
    con, store, scope = feed.con, feed.store, feed.scope
    store.show(con, CYCLES, SPELLS, USAGE_DAYS, *(CLEAN[name] for name in ("usage", "billing", "customers")))
    show_tariffs(con, store)
    if not value(
        con, "select count(*) from tariffs where provider is null and isfinite(allowance) and overage_price > 0"
    ):
        raise CannotFit(Status.SKIPPED, "No plan charges for usage.", "It applies only to plans with overage.")
    set_variables(con, assumed_months=_ASSUMED_MONTHS)
    arm = "test_arm" if "test_arm" in con.sql("from clean.customers").columns else "null"
    con.execute(f"create or replace temp view arms as select customer_id, {arm}::varchar as arm from clean.customers")
    con.execute(EXCLUSIONS + beside(__file__))
    cycles = con.execute("from bill_shock_cycles").df()
    plans = con.execute("select * exclude (rates) from tariffs").df()
    if cycles.empty:
        reason = "No one pays monthly for one seat while the usage log runs."
        raise CannotFit(Status.SKIPPED, reason, "It applies only to such customers.")
    doubts = bills.invoice_doubts(con, store) + bills.hybrid_doubts(con)
    if (off_list := value(con, "from bill_shock_off_list")) > 0.25:
        reason = f"In {off_list:.0%} of months the price paid is not the plan's fee, which the model assumes."
        doubts.append((reason, "Give each version of a plan in plans, and standing discounts as plans of their own."))
    why = "another cycle, several seats or subscriptions, or no logged month"
    notes = left_out(con, cycles["customer_id"].nunique(), why)
    if scope.history_start:
        notes.append(f"The opening balance is taken to have at least {_ASSUMED_MONTHS} months of experience.")
    return Loaded(bill_shock.Data(cycles, plans, scope.as_of, tuple(doubts)), tuple(notes))


def fit(feed: Feed[bill_shock.Options], data: bill_shock.Data) -> Fit:
    return bill_shock.fit(data, feed.options, seed=feed.seed, map=feed.map)

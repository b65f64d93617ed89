"""The clean tables in the words of `tariffs`: today's menu, today's base, and bills to set against invoices."""

import numpy as np
import pandas as pd

from subs_platform.sql import literal, quoted, script
from subs_platform.store import Connection, Store, empty, value
from subs_platform.tables import Column, Table
from subs_platform.tariffs import Plan
from subs_platform.tariffs.plans import cycle_months
from subs_platform.tariffs.rates import AGGREGATES, usage_column

_CYCLES_AT_ONCE = 1_000_000  # in pandas
INVOICES = Table(
    "work",
    "invoices",
    "The invoices whose cycles are all whole.",
    (
        Column("customer_id", "text", "The customer."),
        Column("invoiced", "number", "Money billed."),
        Column("recomputed", "number", "Money that the plans give for the same usage."),
    ),
)
OVERAGE = Table(
    "work",
    "overage",
    "The overage that the plans give for ended cycles, where billing has no charges for the customer's usage.",
    (
        Column("month", "date", "The month in which the cycles began."),
        Column("is_invoiced", "flag", "True where the cycles' rows say what was invoiced."),
        Column("overage", "number", "Money."),
    ),
)


def _plans(con: Connection, condition: str) -> list[tuple[object, Plan]]:
    """Plans with their available_from, oldest first."""
    columns = [name for name in Plan.model_fields if name != "terms_cycle"]
    query = f"""
        select available_from, {", ".join(columns)}
        from (select *, coalesce(available_to > getvariable('as_of'), true) as is_on_sale from tariffs)
        where {condition} order by available_from nulls first, provider, plan_id"""
    return [
        (since, Plan.model_validate({name: cell for name, cell in zip(columns, row, strict=True) if cell is not None}))
        for since, *row in con.execute(query).fetchall()
    ]


def versions(con: Connection) -> dict[tuple[str, object], Plan]:
    """Our plans by id and available_from, oldest first."""
    return {(plan.plan_id, since): plan for since, plan in _plans(con, "provider is null")}


def todays_rivals(con: Connection) -> list[Plan]:
    """The latest version of each plan that a rival sells."""
    latest = {(plan.provider, plan.plan_id): plan for _, plan in _plans(con, "provider is not null")}
    return [plan for plan in latest.values() if plan.is_on_sale]


def todays_menu(con: Connection) -> dict[str, Plan]:
    """Each plan's latest version. With no plans table, billing's plans are flat-rate at what joiners now pay."""
    if listed := versions(con):
        return {plan.plan_id: plan for plan in listed.values()}
    billed = con.execute(script("feeds", "billed_menu")).fetchall()
    return {plan_id: Plan(plan_id=plan_id, fee=fee, cycle=cycle) for plan_id, fee, cycle in billed}


def show_cycles(con: Connection) -> None:
    """Show `con` the views billed_cycles, base and invoiced_cycles."""
    con.execute(f"create or replace temp view metered as {_with_meters(con)}; {script('feeds', 'billed_cycles')}")


def _with_meters(con: Connection) -> str:
    """Cycles with a column for each figure of each meter. Like `usage`, it is null where the log does not reach."""
    if not (meters := con.execute(script("feeds", "priced_meters")).fetchall()):
        return "from clean.cycles"
    figures = {quoted(usage_column(name, how)): (name, how) for (name,) in meters for how in AGGREGATES}
    spread = ", ".join(f"min({how}) filter (meter = {literal(name)}) as {to}" for to, (name, how) in figures.items())
    return f"""
        select cycles.*, {", ".join(f"coalesce({name}, 0 * usage) as {name}" for name in figures)}
        from clean.cycles
        left join (select customer_id, subscription_id, cycle_start, {spread} from work.cycle_meters group by all)
            as used on cycles.customer_id = used.customer_id and cycles.cycle_start = used.cycle_start
            and cycles.subscription_id is not distinct from used.subscription_id"""


def with_terms(con: Connection, view: str) -> pd.DataFrame:
    """Add the `Plan` that each row is on: its version, at its own billing cycle."""
    show_cycles(con)
    return add_terms(con, con.execute(f"from {view}").df())


def add_terms(con: Connection, rows: pd.DataFrame) -> pd.DataFrame:
    """As `with_terms`, for rows that are already read."""
    listed = versions(con)
    terms = np.empty(len(rows), object)
    for (plan_id, since, cycle), at in rows.groupby(["plan_id", "plan_version", "cycle"], dropna=False).indices.items():
        plan = listed.get(
            (plan_id, None if pd.isna(since) else pd.Timestamp(since).date()), Plan(plan_id=plan_id, fee=0)
        )
        terms_cycle = plan.cycle if _is_other_cycle(plan, cycle, rows.iloc[at]) else None
        terms[at] = [plan.model_copy(update={"cycle": cycle, "terms_cycle": terms_cycle})]
    return rows.assign(terms=terms)


def _is_other_cycle(plan: Plan, cycle: str, rows: pd.DataFrame) -> bool:
    """Whether these pay for several of a plan's cycles at once. If they pay one fee, the plan's is misstated."""
    cycles = cycle_months(cycle) / cycle_months(plan.cycle)
    if cycles == 1 or "price" not in rows or (plan.is_flat_rate and not plan.is_hybrid):
        return False
    with np.errstate(all="ignore"):
        fees = np.log(rows["price"] / plan.list_price(rows["seats"].to_numpy(float)))
    return not abs(fees[np.isfinite(fees)].median()) < abs(np.log(cycles)) / 2


def write_invoices(con: Connection, store: Store) -> None:
    """Store each invoice beside the bill that the plans give for it."""
    cycles = with_terms(con, "invoiced_cycles")
    cycles["usage"] = cycles["usage"].where(cycles["usage_is_complete"])
    cycles["price"] += _overage(cycles)
    con.register("recomputed_cycles", cycles[["invoice", "customer_id", "invoiced", "price"]])
    invoices = """
        select customer_id, invoiced, fsum(price) as recomputed from recomputed_cycles
        group by invoice, customer_id, invoiced having count(price) = count(*) order by all"""
    store.write(con, INVOICES, invoices)


def write_overage(con: Connection, store: Store) -> None:
    plans = versions(con).values()
    if all(plan.is_flat_rate and not plan.is_hybrid for plan in plans):
        store.write(con, OVERAGE, empty(OVERAGE))
        return
    needs_previous = any(plan.rollover for plan in plans)  # which takes a sort of all cycles
    con.execute(script("feeds", "cycles_over").format(cycles="billed_cycles" if needs_previous else "metered"))
    batches = range(value(con, "select count(*) from cycles_over") // _CYCLES_AT_ONCE + 1)
    con.register("overage_cycles", pd.concat([_overage_of_batch(con, batch) for batch in batches]))
    store.write(con, OVERAGE, "select month, is_invoiced, fsum(overage) as overage from overage_cycles group by all")


def _overage_of_batch(con: Connection, batch: int) -> pd.DataFrame:
    """The first has all pieces of cycles, as they are billed together."""
    rows = con.execute(f"from cycles_over where if(is_complete, rowid // {_CYCLES_AT_ONCE}, 0) = {batch}").df()
    cycles = add_terms(con, _joined(rows))
    return cycles[["month", "is_invoiced"]].assign(overage=_overage(cycles))


def _joined(pieces: pd.DataFrame) -> pd.DataFrame:
    """A cycle that a change split is billed once: on all its usage, at its last terms."""
    keys = ["customer_id", "subscription_id", "renews_on"]
    is_split = pieces[~pieces["is_complete"]].duplicated(keys, keep=False).reindex(pieces.index, fill_value=False)
    if not is_split.any():
        return pieces
    split = pieces[is_split].sort_values("cycle_start")
    cycles = split.groupby(keys, dropna=False)
    whole = {name: cycles[name].transform(_joining(name)) for name in pieces if name.endswith(("usage", "month"))}
    return pd.concat([pieces[~is_split], split.assign(**whole).drop_duplicates(keys, keep="last")], ignore_index=True)


def _joining(column: str) -> str:
    if column == "month" or column.startswith("previous_"):
        return "first"
    return next((how for how in AGGREGATES if column.endswith(f":{how}_usage")), "sum")


def _overage(cycles: pd.DataFrame) -> pd.Series:
    overage = pd.Series(0.0, cycles.index)
    for _, rows in cycles.groupby(cycles["terms"].map(id)):
        overage[rows.index] = rows["terms"].iloc[0].charges(rows)["overage"]
    return overage


def hybrid_doubts(con: Connection) -> list[tuple[str, str]]:
    """A reason and a remedy, for a model that knows only a fee and one meter's overage."""
    return [
        (
            f"The plan {plan.plan_id} has charges beyond a fee and one meter's overage, which this model leaves out.",
            "Its estimates of usage may still serve. For a price, give past price changes or set pricing.assume.",
        )
        for plan in versions(con).values()
        if plan.is_hybrid
    ][:1]


def invoice_doubts(con: Connection, store: Store) -> list[tuple[str, str]]:
    """A reason and a remedy, if we seem to have misread the tariff."""
    store.show(con, INVOICES)
    return [
        (f"Bills recomputed from the plans differ from the invoices by {gap}.", "Correct the plans or the prices.")
        for (gap,) in con.execute(script("quality", "bills_match_invoices")).fetchall()
    ]

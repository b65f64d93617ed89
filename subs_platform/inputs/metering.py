"""Meters, and the one that leads: its usage is that of the cycles, and the one that the models study."""

from subs_platform.inputs.schemas import CLEAN, METERS, PLANS, RATES
from subs_platform.inputs.stretches import STRETCHES
from subs_platform.sql import literal, script
from subs_platform.store import Connection, Store
from subs_platform.tables import Column, Table

TARIFF_TABLES = (PLANS, RATES, METERS, STRETCHES)  # with no plans, the menu is what was billed
CYCLE_METERS = Table(
    "work",
    "cycle_meters",
    "Each cycle's usage of each meter that has a rate.",
    (
        Column("customer_id", "text", "The customer."),
        Column("subscription_id", "text", "The subscription."),
        Column("cycle_start", "date", "The cycle's first day."),
        Column("meter", "text", "The meter."),
        Column("sum", "number", "The sum of its daily values."),
        Column("max", "number", "The largest."),
        Column("last", "number", "The latest."),
    ),
)


def write_meters(con: Connection, store: Store) -> None:
    store.show(con, PLANS, RATES, CLEAN["usage"])
    store.write(con, METERS, script("inputs", "meters"))


def lead_meter(con: Connection) -> str | None:
    """Its name, if there are others."""
    query = "select min(meter) filter (is_lead) from clean.meters having not bool_and(is_lead)"
    return next((name for (name,) in con.execute(query).fetchall()), None)


def show_tariffs(con: Connection, store: Store) -> None:
    store.show(con, *TARIFF_TABLES, CYCLE_METERS)
    define_tariffs(con)


def define_tariffs(con: Connection) -> None:
    """Give `con`, which has the TARIFF_TABLES, the table tariffs and the macro leads(meter)."""
    is_lead = f"meter_name(meter) = {literal(name)}" if (name := lead_meter(con)) else "true"
    con.execute(f"create or replace temp macro leads(meter) as {is_lead}; {script('inputs', 'tariffs')}")

"""Cycles in short. Most renewals change nothing, so what needs no usage is worked out from these."""

from subs_platform.inputs.schemas import CYCLES
from subs_platform.tables import Column, Table

_OWN = ("cycle_start", "cycle_end", "renews_on", "is_complete", "usage_is_complete", "add_on_allowance")
STRETCHES = Table(
    "work",
    "stretches",
    "Unbroken runs of a subscription's cycles on the same terms.",
    (
        *(column for column in CYCLES.columns if column.name not in _OWN and not column.name.endswith("usage")),
        Column("start_date", "date", "The first day."),
        Column("stop", "date", "The end of the last cycle."),
        Column("last_start", "date", "The start of the last cycle."),
        Column("renews_on", "date", "The renewal after the last cycle, whether or not the stretch lasted until then."),
        Column("cycles", "count", "How many it has."),
        Column("origin", "date", "The day from which renewals are counted."),
        Column("first_n", "count", "The renewals between the origin and the first cycle."),
    ),
)

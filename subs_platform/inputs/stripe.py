"""Recognise Stripe's exports of subscriptions and invoices, and draft the settings that read them as billing."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from subs_platform.inputs.headers import plain
from subs_platform.sql import quoted

_SNAPSHOT = (
    "A Stripe subscriptions export is a snapshot with no price history: each spell gets its last plan, price and "
    "quantity for all of its past, before coupons. Past MRR may be off, and no price change can be learnt from it. "
    "An export of invoices has that history."
)
_LOOKS_BACK = (
    "This Stripe invoices export lacks the line items' periods. An invoice's own period is usually the one before "
    "that which it pays for, so spells may end a cycle early. Export it again with all columns."
)


@dataclass(frozen=True)
class Export:
    """`cells` has the SQL for each column of billing."""

    name: str
    cells: dict[str, str]
    kept: list[str]
    warning: str | None

    def query(self) -> str:
        # The file's own columns come last, so that rejected rows keep their lines.
        cells = "".join(f"    {sql} as {self.alias(ours)},\n" for ours, sql in self.cells.items())
        return f"select\n{cells}    *\nfrom file" + (f"\nwhere {' and '.join(self.kept)}" if self.kept else "")

    def alias(self, ours: str) -> str:
        return f"stripe_{ours}"


@dataclass(frozen=True)
class _File:
    header: Sequence[str]
    sample: Sequence[Sequence[str]]

    def find(self, *names: str) -> str | None:
        """The first of these columns that is there, with or without "(UTC)"."""
        found = (cell for name in names for cell in self.header if plain(cell).removesuffix("utc") == plain(name))
        return next(found, None)

    def text(self, *names: str) -> str | None:
        return quoted(found) if (found := self.find(*names)) else None

    def time(self, *names: str) -> str | None:
        is_utc = plain(self.find(*names) or "").endswith("utc")
        return rf"regexp_replace({self.text(*names)}, '(:\d\d)$', '\1 UTC')" if is_utc else self.text(*names)

    def number(self, *names: str) -> str | None:
        if not (found := self.find(*names)):
            return None
        at = self.header.index(found)
        has_comma = any(re.search(r",\d\d?$", row[at]) for row in self.sample if at < len(row))
        digits = f"translate({quoted(found)}, ',.', '.')" if has_comma else f"replace({quoted(found)}, ',', '')"
        return f"{digits}::double"


def recognise(header: Sequence[str], sample: Sequence[Sequence[str]]) -> Export | None:
    file = _File(header, sample)
    if not file.find("id") or not file.find("Customer ID", "Customer"):
        return None
    if file.find("Ended At") and file.find("Interval") and file.find("Start Date", "Created", "Start"):
        return _subscriptions(file)
    has_periods = all(file.find(*names) for names in (_STARTS, _ENDS))
    return _invoices(file) if has_periods and file.find("Subscription", "Subscription ID") else None


_STARTS = ("Minimum Line Item Period Start", "Period Start")
_ENDS = ("Maximum Line Item Period End", "Period End")


def _subscriptions(file: _File) -> Export:
    own, plan = file.text("id"), file.text("Plan", "Price ID", "Product")
    seats = f"coalesce({quantity}, 1)" if (quantity := file.number("Quantity")) else "1"
    interval = f"lower({file.text('Interval')})"
    if count := file.number("Interval Count"):
        days = f"map {{'day': 1, 'week': 7, 'month': 30.4375, 'year': 365.25}}[{interval}]"
        cycle = _named(f"round(coalesce({count}, 1) * {days})::int")
    else:
        cycle = f"if({interval} = 'day', '1', {interval})"
    cells = {
        "customer_id": file.text("Customer ID", "Customer"),
        # A subscription with several items has a row for each, and they add up.
        "subscription_id": f"if(count(*) over (partition by {own}) > 1, {own} || ':' || {plan}, {own})"
        if plan
        else own,
        "start_date": file.time("Start Date", "Created", "Start"),
        "end_date": file.time("Ended At"),  # Canceled At is when they asked to leave, not when they left
        "trial_end": file.time("Trial End"),
        "plan_id": plan,
        "seats": seats,
        "cycle": cycle,
        "price": f"{amount} * {seats}" if (amount := file.number("Amount")) else None,
        "currency": file.text("Currency"),
    }
    kept = _leaving_out(file, "Status", "'incomplete', 'incomplete_expired'")
    return Export("subscriptions", {ours: sql for ours, sql in cells.items() if sql}, kept, _SNAPSHOT)


def _invoices(file: _File) -> Export:
    own, start, end = file.text("Subscription", "Subscription ID"), file.text(*_STARTS), file.text(*_ENDS)
    if listed := file.number("Subtotal"):
        less = [file.number("Total Discount Amount"), file.number("Inclusive Tax Amount")]
    else:
        listed, less = file.number("Total", "Amount Due") or "null::double", [file.number("Tax")]
    is_trial = f"{listed} = 0 and {start}::timestamp = min({start}::timestamp) over (partition by {own})"
    cells = {
        "customer_id": file.text("Customer ID", "Customer"),
        "subscription_id": own,
        "start_date": file.time(*_STARTS),
        "end_date": file.time(*_ENDS),
        "trial_end": f"if({is_trial}, {file.time(*_ENDS)}, null)",
        "cycle": _named(f"greatest({end}::timestamp::date - {start}::timestamp::date, 1)"),
        "price": f"round({' - '.join([listed, *(f'coalesce({part}, 0)' for part in less if part)])}, 6)",
        "currency": file.text("Currency"),
    }
    kept = [
        f"{own} is not null",
        f"coalesce({listed}, 0) >= 0",
        *_leaving_out(file, "Status", "'draft', 'void', 'uncollectible'"),
        *_leaving_out(file, "Billing Reason", "'subscription_update'"),  # a proration, not a cycle's price
    ]
    warning = None if file.find(_STARTS[0]) else _LOOKS_BACK
    return Export("invoices", {ours: sql for ours, sql in cells.items() if sql}, kept, warning)


def _named(days: str) -> str:
    spans = (("28 and 31", "month"), ("89 and 92", "quarter"), ("365 and 366", "year"))
    cases = " ".join(f"when days between {span} then '{name}'" for span, name in spans)
    return f"list_transform([{days}], lambda days: case {cases} else days::varchar end)[1]"


def _leaving_out(file: _File, name: str, values: str) -> list[str]:
    return [f"coalesce(lower({column}), '') not in ({values})"] if (column := file.text(name)) else []

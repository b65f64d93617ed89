"""What a run covers: its last day and its currency."""

from dataclasses import dataclass
from datetime import date

from subs_platform.errors import InputError
from subs_platform.inputs.raw import Raw, show_input
from subs_platform.inputs.schemas import BILLING, INPUTS, SCOPE
from subs_platform.settings import Business, Settings
from subs_platform.sql import literal
from subs_platform.store import Connection, Store, set_variables


@dataclass(frozen=True)
class Scope:
    as_of: date
    history_start: date | None
    currency: str | None


def write_scope(con: Connection, business: Business, store: Store) -> None:
    settings = business.settings
    raws = [raw for name in INPUTS if (raw := Raw.stored(store, name)) and raw.files]
    if not raws:
        remedy = f"Name each file after its table ({', '.join(INPUTS)}), as in billing.csv, or run subs init"
        raise InputError(str(business.folder), "no input table was found", remedy)
    active = [raw for raw in raws if INPUTS[raw.table].is_activity] or raws
    days = [date.fromisoformat(last_day) for raw in active for *_, last_day in raw.months.values()]
    as_of = settings.as_of or max(days, default=date(2199, 12, 31))
    if settings.history_start and settings.history_start > as_of:
        cause = f"{settings.history_start} is after the last activity, on {as_of}"
        raise InputError("subs.toml, setting history_start", cause, "Give the first day that the billing log covers")
    values = (as_of, settings.history_start, _currency(con, store, settings, as_of))
    store.write(
        con,
        SCOPE,
        "select " + ", ".join(f"{literal(v)} as {name}" for name, v in zip(SCOPE.names, values, strict=True)),
    )


def _currency(con: Connection, store: Store, settings: Settings, as_of: date) -> str | None:
    if "currency" not in show_input(con, store, BILLING).given:
        return settings.currency
    billed = con.execute(
        """select upper(currency), min((_file, _line)) as place from input.billing
        where currency is not null and start_date <= ? group by 1 order by place""",
        [as_of],
    ).fetchall()
    unconverted = [(code, place) for code, place in billed if code not in settings.fx]
    currency = settings.currency or (unconverted[0][0] if unconverted else None)
    for code, (file, line) in unconverted:
        if code != currency:
            cause = f"the row is in {code}, but results are in {currency} and no exchange rate is set"
            remedy = f'In subs.toml, set currency = "{currency}" and fx = {{ {code} = <its worth in {currency}> }}'
            raise InputError(f"{file}, line {line}, column currency", cause, remedy)
    return currency


def use_scope(con: Connection, settings: Settings, store: Store) -> Scope:
    """Hand the scope and the billing settings to SQL scripts, as variables."""
    store.show(con, SCOPE)
    scope = Scope(*con.execute("from clean.scope").fetchall()[0])
    set_variables(con, as_of=scope.as_of, grace_days=settings.grace_days, trial_days=settings.trial_days)
    con.execute(f"set variable history_start = {literal(scope.history_start)}::date")
    return scope

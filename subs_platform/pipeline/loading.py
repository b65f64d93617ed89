"""The stages from input files to clean tables, cycles and monthly metrics."""

from functools import partial

from subs_platform.code_versions import code_version
from subs_platform.feeds import bills
from subs_platform.inputs import clean, cycles, metering, raw, scope, usage
from subs_platform.inputs.accounts import EXCLUDED_ROWS, REJECTED_ROWS, ROW_COUNTS
from subs_platform.inputs.schemas import (
    CLEAN,
    CYCLES,
    INPUTS,
    LEADS,
    METERS,
    RATES,
    SCOPE,
    SPELLS,
    USAGE,
    USAGE_DAYS,
    Input,
)
from subs_platform.inputs.stretches import STRETCHES
from subs_platform.metrics.tables import COHORT_RETENTION, MONTHLY_METRICS, PLAN_METRICS, PLAN_VALUES, RECONCILIATION
from subs_platform.metrics.values import plan_values
from subs_platform.pipeline import baseline
from subs_platform.pipeline.stage import Made, Stage, Work
from subs_platform.pricing.limits import require_feasible
from subs_platform.quality import input_rules, meter_rules, rules
from subs_platform.quality.checks import validate
from subs_platform.sql import script
from subs_platform.store import checksum, digest, empty, rows_of
from subs_platform.tables import Table

_CODE = code_version("inputs", "quality", "feeds", "tariffs", "metrics")
_BREAKDOWNS = (PLAN_METRICS, COHORT_RETENTION, PLAN_VALUES, RECONCILIATION)
_ACCOUNTS = (ROW_COUNTS, REJECTED_ROWS, EXCLUDED_ROWS)
_CLEAN_AFTER = {
    "billing": ("plans", "rates", "customers"),
    "prospects": ("disclosures",),
    "leads": ("plans",),
    "rates": ("plans",),
}


def _check_reading(table: Input, work: Work) -> Made:
    loaded = raw.Raw.loaded(work.store, table.name)
    work.store.written.extend(loaded.stored_files(work.store))
    if loaded.files:
        input_rules.show_reading(work.con, work.store, loaded, work.settings)
    return Made(work.check("raw", table.name, if_given=table.name))


def _write_scope(work: Work) -> Made:
    baseline.require_nothing_gone(work.settings, work.store)
    scope.write_scope(work.con, work.business, work.store)
    scope.show_strays(work.con, work.settings, work.store)
    return Made(validate(work.con, "clean", "scope", work.stage.rules), checksum(work.con, SCOPE))


def _write_clean(table: Input, work: Work) -> Made:
    if table.name not in work.tables:
        return _leave_absent(table.name, work, CLEAN[table.name])
    work.store.show(work.con, *(CLEAN[other] for other in _CLEAN_AFTER.get(table.name, ())))
    clean.write_clean(work.con, work.settings, work.store, table)
    loaded = raw.Raw.loaded(work.store, table.name)
    content = digest(bool(loaded.files), checksum(work.con, loaded.widened(CLEAN[table.name])))
    return Made(work.check("clean", table.name, if_given=table.name), content)


def _leave_absent(name: str, work: Work, table: Table) -> Made:
    """A table with no file shows as empty, so this needs no database."""
    for path in (work.store.path(table), *(work.store.path(accounts, name) for accounts in _ACCOUNTS)):
        path.unlink(missing_ok=True)
    return Made(result="absent")


def _write_usage(work: Work) -> Made:
    if "usage" not in work.tables and not work.store.parts(CLEAN["usage"]):
        return Made(result=digest(False, {}))
    stale = usage.write_usage(work.con, work.store, work.scope.as_of, work.request.wants_month)
    work.store.written[:] = work.store.parts(CLEAN["usage"])
    return Made(result=digest("usage" in work.tables, usage.month_stamps(work.store)), is_whole=not stale)


def _write_usage_days(work: Work) -> Made:
    if "usage" not in work.tables:
        return _leave_absent("usage", work, USAGE_DAYS)
    usage.write_usage_days(work.con, work.settings, work.store)
    return Made(work.check("clean", "usage", if_given="usage"), checksum(work.con, USAGE_DAYS))


def _write_meters(work: Work) -> Made:
    if "rates" not in work.tables and "meter" not in raw.Raw.loaded(work.store, "usage").given:
        work.store.path(METERS).unlink(missing_ok=True)
        return Made(result="absent")
    metering.write_meters(work.con, work.store)
    return Made(validate(work.con, "clean", "meters", work.stage.rules), checksum(work.con, METERS))


def _write_cycles(work: Work) -> Made:
    cycles.write_cycles(work.con, work.store, work.scope.as_of)
    bills.write_invoices(work.con, work.store)
    bills.write_overage(work.con, work.store)
    # Cycles follow from the stages before them, and not from the scenarios.
    return Made(work.check("derived", "cycles", if_given="billing"), work.sources)


def _vet_scenarios(work: Work) -> None:
    """A wrong one should stop the run before any fitting."""
    work.store.show(work.con, CLEAN["billing"])
    metering.show_tariffs(work.con, work.store)
    work.con.execute(script("inputs", "calendar"))
    menu, rivals = bills.todays_menu(work.con), bills.todays_rivals(work.con)
    for scenario in work.settings.scenario:
        scenario.menu(menu)
        scenario.rivals(rivals)
        scenario.require_future(work.scope.as_of)
    require_feasible(work.settings.pricing, menu)


def _write_metrics(work: Work) -> Made:
    _show_month_ends(work)
    work.store.write(work.con, MONTHLY_METRICS, script("metrics", "monthly_metrics"))
    return Made(work.check("derived", "monthly_metrics", if_given="billing"))


def _write_breakdowns(work: Work) -> Made:
    con, store = work.con, work.store
    if "billing" not in work.tables:
        for table in _BREAKDOWNS:
            store.put(con, table, empty(table), "all")
        return Made()
    _show_month_ends(work)
    for table in (PLAN_METRICS, COHORT_RETENTION, RECONCILIATION):
        store.write(con, table, script("metrics", table.name))
    values = plan_values(con.execute(script("metrics", "renewals")).df())
    store.write(con, PLAN_VALUES, rows_of(con, PLAN_VALUES, values))
    return Made(work.check("derived", "plan_metrics", if_given="billing"))


def _show_month_ends(work: Work) -> None:
    work.store.show(work.con, CYCLES, STRETCHES, SPELLS, CLEAN["billing"], CLEAN["disclosures"])
    work.store.show(work.con, bills.OVERAGE, MONTHLY_METRICS)
    work.con.execute(script("inputs", "calendar") + script("metrics", "month_ends"))


def _raw_stage(table: Input) -> Stage:
    run = partial(_check_reading, table)
    return Stage(
        f"raw/{table.name}",
        f"The {table.name} files as text. Empty if the business has none.",
        reads=(),
        run=run,
        code_version=_CODE,
        settings=(table.name, "timezone", "max_unreadable_share"),
        rules=input_rules.RAW_RULES,
        look=partial(raw.load_raw, table=table),
        stand_in=run if table in (LEADS, RATES) else None,
    )


def _clean_stage(table: Input) -> Stage:
    run = partial(_write_clean, table)
    return Stage(
        f"clean/{table.name}",
        table.meaning,
        reads=(f"raw/{table.name}", "clean/scope", *(f"clean/{other}" for other in _CLEAN_AFTER.get(table.name, ()))),
        run=run,
        code_version=_CODE,
        writes=(CLEAN[table.name],),
        rules=input_rules.CLEAN_RULES[table.name],
        stand_in=run if table in (LEADS, RATES) else None,
    )


STAGES = (
    *map(_raw_stage, INPUTS.values()),
    Stage(
        "clean/scope",
        "The last day that counts, and the currency.",
        reads=tuple(f"raw/{name}" for name in INPUTS),
        run=_write_scope,
        code_version=_CODE,
        writes=(SCOPE,),
        settings=("as_of",),
        rules=input_rules.SCOPE_RULES,
    ),
    *(_clean_stage(table) for table in INPUTS.values() if table is not USAGE),
    Stage(
        "clean/usage",
        USAGE.meaning,
        reads=("raw/usage", "clean/scope"),
        run=_write_usage,
        code_version=_CODE,
        writes=(CLEAN["usage"],),
    ),
    Stage(
        "clean/usage_days",
        USAGE_DAYS.meaning,
        reads=("raw/usage", "clean/scope", "clean/usage"),
        run=_write_usage_days,
        code_version=_CODE,
        writes=(USAGE_DAYS,),
        rules=input_rules.CLEAN_RULES["usage"],
    ),
    Stage(
        "clean/meters",
        METERS.meaning,
        reads=("raw/usage", "clean/usage", "clean/usage_days", "clean/plans", "clean/rates"),
        run=_write_meters,
        code_version=_CODE,
        writes=(METERS,),
        rules=meter_rules.METER_RULES,
        stand_in=_write_meters,
    ),
    Stage(
        "clean/cycles",
        CYCLES.meaning,
        reads=("clean/billing", "clean/plans", "clean/rates", "clean/meters", "clean/usage", "clean/usage_days"),
        run=_write_cycles,
        code_version=_CODE,
        writes=(CYCLES, SPELLS),
        settings=("scenario", "pricing"),
        rules=rules.CYCLE_RULES,
        vet=_vet_scenarios,
    ),
    Stage(
        "marts/monthly_metrics",
        MONTHLY_METRICS.meaning,
        reads=("clean/cycles", "clean/disclosures"),
        run=_write_metrics,
        code_version=_CODE,
        writes=(MONTHLY_METRICS,),
        rules=rules.METRIC_RULES,
    ),
    Stage(
        "marts/plan_metrics",
        "Metrics by plan and by cohort, and each month's invoiced money in its parts.",
        reads=("marts/monthly_metrics",),
        run=_write_breakdowns,
        code_version=_CODE,
        writes=_BREAKDOWNS,
        rules=rules.BREAKDOWN_RULES,
        stand_in=_write_breakdowns,
    ),
)

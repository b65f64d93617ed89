"""What should hold at each stage. Errors stop the run, or fail one model; warnings are ordinary in this field."""

from subs_platform.inputs.schemas import INPUTS, Input
from subs_platform.marts.schemas import MODEL_MARTS
from subs_platform.quality.checks import Rule, Severity
from subs_platform.sql import script

_ROW = "file || ', line ' || line || ', ' || reason as place, (file, line) as rank from set_aside"
_BUG = "This is a fault in subs_platform. Please report it"


def _rule(name: str, severity: Severity, meaning: str, found: str, remedy: str) -> Rule:
    """A rule whose cases are in the file `sql/<name>.sql`."""
    return Rule(name, severity, meaning, script("quality", name), found, remedy)


RAW_RULES = (
    Rule(
        "has_rows",
        "error",
        "The table has rows.",
        "select min(file) as place from files having sum(usable) = 0",
        "the table is empty: there is a header but no rows, or a query keeps none",
        "Export it again, or remove it",
    ),
    Rule(
        "few_rows_are_unreadable",
        "error",
        "Unreadable rows are within max_unreadable_share.",
        f"select {_ROW} where kind = 'unreadable'",
        "{n} row(s) cannot be read, which is more than max_unreadable_share allows",
        "Correct them, or set the table's date_format, decimal, scale or query in subs.toml",
        allowed="select getvariable('max_unreadable_share') * sum(rows) from files",
    ),
    Rule(
        "every_row_is_readable",
        "warn",
        "No row was rejected as unreadable.",
        f"select {_ROW} where kind = 'unreadable'",
        "{n} unreadable row(s) are left out",
        "They are listed in quality.rejected_rows",
    ),
    Rule(
        "no_row_is_repeated",
        "warn",
        "No row repeats another.",
        f"select {_ROW} where kind = 'repeat'",
        "{n} repeated row(s) are dropped",
        "They are listed in quality.rejected_rows",
    ),
    Rule(
        "no_column_is_misspelt",
        "warn",
        "No unused column looks like a missing one.",
        "select theirs || ', like ' || ours as place from lookalikes",
        "{n} unused column(s) look like ones that we read",
        "Rename them, or map them with the setting columns",
    ),
)


def _accounted(table: Input) -> Rule:
    cases = f"""select table_name as place from quality.row_counts
        where table_name = '{table.name}' and read <> kept + rejected + excluded + after_as_of"""
    return Rule(
        "every_row_is_counted", "error", "Rows read equal those kept or set aside.", cases, "rows went missing", _BUG
    )


def _unique(table: Input) -> Rule:
    key = ", ".join(table.key)
    cases = f"""select _file || ', line ' || _line || ', ' || concat_ws(' ', {key}) as place, (_file, _line) as rank
        from kept qualify row_number() over (partition by {key} order by _file, _line) > 1"""
    found = f"{{n}} row(s) have the {key} of an earlier row, but other values"
    return Rule(
        "keys_are_unique",
        "error",
        f"There is one row per {key}.",
        cases,
        found,
        "Keep one, in the file or with a query",
    )


_OWN_RULES = {
    "billing": [
        _rule(
            "plans_are_known",
            "error",
            "Every plan billed is in plans.",
            "{n} row(s) name an unknown plan, which is not in plans",
            "Add the plan to plans, or correct the id",
        ),
        _rule(
            "spells_do_not_overlap",
            "warn",
            "A customer's rows do not overlap.",
            "{n} row(s) overlap an earlier one of the same customer",
            "Different subscription ids add up; otherwise the later row wins while it runs",
        ),
        _rule(
            "prices_are_known",
            "warn",
            "Every row has a price or a plan.",
            "{n} row(s) have no price, and add nothing to MRR",
            "Add a price column, a plans table or billing.defaults",
        ),
        _rule(
            "customers_are_listed",
            "warn",
            "Every customer billed is in customers.",
            "{n} customer(s) are missing from customers",
            "Check that both tables write ids alike",
        ),
        _rule(
            "history_starts_at_launch",
            "warn",
            "No crowd of spells starts in the log's first month.",
            "{n} customers start in the log's first month, far more than later",
            "If they subscribed earlier, set history_start in subs.toml, or they count as adds",
        ),
    ],
    "plans": [
        _rule(
            "terms_are_readable",
            "error",
            "Tiers are thresholds with prices, and overage_unit is positive.",
            "{n} plan(s) have unreadable tiers, or an overage_unit of 0",
            "Write tiers as rising usage thresholds with the overage price from each on, such as 200:0.5; 500:0.2",
        ),
        _rule(
            "overage_is_priced",
            "warn",
            "Plans that charge beyond an allowance have an overage price.",
            "{n} plan(s) have an allowance but no overage price",
            "Add overage_price, or set at_limit",
        ),
    ],
    "disclosures": [
        _rule(
            "figures_are_given",
            "error",
            "Some figure is disclosed.",
            "the table has dates but none of subscribers, adds, losses, churn_rate, arpu and cac",
            "Name its columns in subs.toml with disclosures.columns",
        ),
        _rule(
            "flows_reconcile",
            "warn",
            "Adds less losses equal the change in subscribers.",
            "in {n} period(s), adds less losses do not reconcile with the change in subscribers",
            "Check for acquisitions and restatements; the model gives these figures less weight",
        ),
        _rule(
            "churn_rate_fits_flows",
            "warn",
            "The churn rate is a monthly share that agrees with the flows.",
            "in {n} period(s), the churn rate is implausible or far from the flows",
            "Give it as a share per month, using disclosures.scale if need be",
        ),
        _rule(
            "counts_are_whole_customers",
            "warn",
            "Counts are in customers, not thousands or millions.",
            "{n} subscriber total(s) have decimals",
            "Set disclosures.scale if they are in thousands or millions",
        ),
    ],
    "panel": [
        _rule(
            "no_month_is_missing",
            "warn",
            "Every month of the panel has charges.",
            "{n} month(s) have no charge at all",
            "Check the export: two in a row make every member seem to leave",
        )
    ],
    "prospects": [
        _rule(
            "prospects_exceed_subscribers",
            "warn",
            "There are more prospects than subscribers.",
            "{n} disclosed total(s) exceed every count of prospects",
            "Check prospects.scale",
        )
    ],
}
CLEAN_RULES = {
    name: (_accounted(table), *([_unique(table)] if table.key else []), *_OWN_RULES.get(name, []))
    for name, table in INPUTS.items()
}
CLEAN_RULES["usage"] += (
    _rule(
        "no_day_is_missing",
        "warn",
        "Every day of the log has usage by someone.",
        "{n} day(s) are missing for everyone",
        "Check the export; cycles with such a gap are marked in usage_is_complete",
    ),
    _rule(
        "no_usage_is_extreme",
        "warn",
        "No row is a thousand times the usual.",
        "{n} day(s) have a row over a thousand times the usual",
        "Check for a change of unit or a faulty meter",
    ),
)
CYCLE_RULES = (
    _rule("cycles_do_not_overlap", "error", "A subscription's cycles do not overlap.", "{n} cycle(s) overlap", _BUG),
    _rule(
        "usage_is_counted_once", "error", "Cycles hold no more usage than the log.", "cycles hold too much usage", _BUG
    ),
    _rule(
        "usage_is_inside_spells",
        "warn",
        "All usage falls within a subscription or its trial.",
        "{n} row(s) of clean.usage fall outside any spell",
        "They belong to no cycle. If many do, compare the tables' ids",
    ),
    _rule(
        "bills_match_invoices",
        "warn",
        "Bills recomputed from the plans are within 2% of what was invoiced.",
        "recomputed bills are over 2% from the invoices, so the tariff may be misread",
        "Check the plans' units, rounding and tiers, and that invoiced is before tax",
    ),
)
SCENARIO_RULES = (
    _rule(
        "todays_menu_changes_nothing", "error", "Today's menu is no change.", "{n} result(s) for current change", _BUG
    ),
)
METRIC_RULES = (
    _rule(
        "metrics_reconcile",
        "error",
        "Subscribers and MRR follow from their movements.",
        "{n} month(s) do not add up",
        _BUG,
    ),
    _rule(
        "billing_matches_disclosures",
        "warn",
        "Billing is within 5% of the disclosed subscribers.",
        "at {n} date(s), billing is over 5% from the disclosed subscribers",
        "Check whether billing is a sample, or counts otherwise",
    ),
)


def _in_marts(select: str, needs: set[str]) -> str:
    tables = [table for table in MODEL_MARTS.values() if needs <= set(table.names)]
    return " union all ".join(select.format(table=table, key=", ".join(table.key)) for table in tables)


_PLACE = "select '{table} ' || concat_ws(' ', {key}) as place from {table}"
MODEL_RULES = (
    Rule(
        "estimates_are_finite",
        "error",
        "Every estimate and interval is finite.",
        _in_marts(
            f"{_PLACE} where not isfinite(coalesce(estimate, 'nan') + coalesce(lower, 0) + coalesce(upper, 0))",
            {"estimate"},
        ),
        "{n} estimate(s) are not finite",
        _BUG,
    ),
    Rule(
        "intervals_hold_their_estimates",
        "error",
        "Every estimate lies within its interval.",
        _in_marts(f"{_PLACE} where estimate not between lower and upper", {"estimate"}),
        "{n} estimate(s) lie outside their interval",
        _BUG,
    ),
    Rule(
        "keys_are_unique",
        "error",
        "Every mart has one row per key.",
        _in_marts(f"{_PLACE} group by {{key}} having count(*) > 1", set()),
        "{n} key(s) repeat",
        _BUG,
    ),
    Rule(
        "weights_sum_to_one",
        "error",
        "Type weights, if any, are a distribution.",
        "select 'marts.type_weights' as place from marts.type_weights "
        "having abs(sum(weight) - 1) > 1e-6 or min(weight) < 0 or count(weight) < count(*)",
        "the weights do not sum to 1",
        _BUG,
    ),
    Rule(
        "forecast_adds_up",
        "error",
        "Forecast subscribers follow from forecast adds and losses.",
        script("quality", "forecast_adds_up"),
        "{n} period(s) do not add up",
        _BUG,
    ),
)

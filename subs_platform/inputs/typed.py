"""The rows of a table's cast files, with blanks and defaults filled in and each value held to its range."""

from collections.abc import Collection, Mapping

from subs_platform.inputs.readings import LINE
from subs_platform.inputs.schemas import BILLING, PLANS, Input
from subs_platform.sql import literal, quoted
from subs_platform.tables import Column

_OPEN_ENDED = ("end_date", "available_to")
_IDS = ("customer_id", "member_id", "subscription_id", "event_id")
# Where None is a likely name, only programs' own words are a blank. Other optional columns take all usual ones.
_BLANKS = {
    "plan_id": "is_null_word({0}) or is_dash({0}) or lower({0}) = 'n/a'",
    "test_arm": "is_missing({0}) and {0} <> 'none'",
}


def typed_rows(files: str, table: Input, given: Collection[str], headers: Mapping[str, str]) -> str:
    """All declared columns, and why a row is unreadable: a cell's text, a blank, or a value out of range."""
    tidied = [
        f"tidy({quoted(c.name)}) as {quoted(c.name)}" for c in table.columns if c.name in given and c.kind == "text"
    ]
    cells, problems = [], ["_problem"]
    for column in table.columns:
        cell = f"null::{column.sql_type}"
        if column.name in given:
            cell = _cell(column, is_trait=column.meaning == table.extras)
            problems += _range_problems(column, headers.get(column.name, column.name))
        filled = cell if column.default is None else f"coalesce({cell}, {literal(column.default)})"
        cells.append(f"{filled} as {quoted(column.name)}")
    if "end_date" in given and table.name == BILLING.name:
        problems.append("if(end_date < start_date, 'column end_date: ' || end_date || ' is before the start', null)")
    if "cycle" in given and table.name == PLANS.name:
        problems.append("if(cycle = 'one-time', 'column cycle: a one-time charge belongs in billing, not plans', null)")
    cells += [f"{f'_clock_{name}' if name in given else 'null'}::int as _clock_{name}" for name in table.timed]
    replaced = f"replace ({', '.join(tidied)})" if tidied else ""
    stored = f"select * {replaced}, file_row_number as _row, {LINE} as _at from {files}"
    rows = f"select {', '.join(cells)}, _file, _at as _line, _row, _problem from ({stored})"
    return f"select * replace (coalesce({', '.join(problems)}) as _problem) from ({rows})"


def _cell(column: Column, is_trait: bool) -> str:
    name = quoted(column.name)
    if column.kind == "date" and column.name in _OPEN_ENDED:
        return f"if(means_no_end({name}), null, {name})"
    if column.kind != "text":
        return name
    is_blank = "is_null_word({0})" if column.required or is_trait else _BLANKS.get(column.name, "is_missing({0})")
    return f"if({is_blank.format(name)}, null, {f'whole_id({name})' if column.name in (*_IDS, 'test_arm') else name})"


def _range_problems(column: Column, header: str) -> list[str]:
    name, tests = quoted(column.name), {}
    if column.kind == "number":
        tests[f"isnan({name})" if column.name == "allowance" else f"not isfinite({name})"] = "is not a finite number"
    if column.kind in ("date", "period"):
        tests[f"{name} not between date '1900-01-01' and date '2199-12-31'"] = "is not a date from 1900 to 2199"
    if column.name in _IDS:
        is_rounded = f"contains({name}, '+') and regexp_full_match({name}, '\\d[.,]\\d+[eE]\\+\\d+')"
        tests[is_rounded] = "is an id that a spreadsheet has rounded (export the column as text)"
    if column.minimum is not None:
        tests[f"{name} < {column.minimum}"] = f"is below {column.minimum:g}"
    if column.maximum is not None:
        tests[f"{name} > {column.maximum}"] = f"is above {column.maximum:g} (for percentages, set scale to 0.01)"
    where = f"column {header}: "
    blank = [f"if({name} is null, {literal(where + 'the cell is blank')}, null)"] if column.required else []
    return blank + [
        f"if({test}, {literal(where)} || {name} || {literal(' ' + said)}, null)" for test, said in tests.items()
    ]

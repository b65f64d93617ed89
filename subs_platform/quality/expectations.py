"""What we expect of a table, derived from its declaration: types, ranges, sets, keys and distributions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from subs_platform.quality.checks import BUG, Severity
from subs_platform.sql import literal, quoted
from subs_platform.tables import Column, Table

_PANDAS_TYPES = {"BOOLEAN": "bool", "DATE": "datetime64", "DOUBLE": "float64", "BIGINT": "int64", "VARCHAR": "str"}
_LEAST_POSITIVE = 1e-6
# By table and column: the limits of a plausible median, and what to do about one beyond them.
_MEDIANS: dict[str, dict[str, tuple[float | None, float | None, str]]] = {
    "clean.billing": {"seats": (1, None, "Check that seats counts them, and is no share or other column")},
    "clean.disclosures": {"churn_rate": (None, 0.25, "Check that it is a share per month, and not per year")},
    "clean.panel": {"amount": (_LEAST_POSITIVE, None, "Give charges as positive amounts, and refunds as negative")},
    "clean.usage_days": {"quantity": (_LEAST_POSITIVE, None, "Check the column that is read as quantity")},
    "marts.monthly_metrics": {
        "churn_rate": (None, 0.5, "Check end_date and grace_days, as gaps between invoices count as leaving")
    },
    "marts.expected_leisure": {
        "expected_leisure": (_LEAST_POSITIVE, None, "Check that usage and billing write customers' ids alike")
    },
}


@dataclass(frozen=True)
class Expectation:
    """One of Great Expectations' own, with its twin in SQL for a table that is too large for pandas."""

    type: str
    kwargs: Mapping[str, Any]
    meaning: str
    columns: tuple[str, ...]
    breaches: str | None = None  # an aggregate that is 0 where it holds. A type needs no rows, and so no SQL
    fewest: int = 1  # with fewer values in any of its columns, there is nothing to judge
    severity: Severity = "error"
    remedy: str = BUG

    def can_judge(self, given: Mapping[str, int]) -> bool:
        """`given` has each column's number of values."""
        return all(given[name] >= self.fewest for name in self.columns)

    @property
    def configuration(self) -> dict[str, Any]:
        """As Great Expectations stores it."""
        severity = "warning" if self.severity == "warn" else "critical"
        return {"type": self.type, "kwargs": dict(self.kwargs), "severity": severity}


def expectations(table: Table) -> list[Expectation]:
    """The table's suite."""
    by_column = [each for column in table.columns for each in (_type(column), *_values(column))]
    return [*by_column, *_key(table), *_intervals(table), *_distributions(table)]


def _type(column: Column) -> Expectation:
    return of_type(column.name, _PANDAS_TYPES[column.sql_type], f"{column.name} is of type {column.sql_type}")


def of_type(name: str, pandas_type: str, meaning: str) -> Expectation:
    return Expectation("expect_column_values_to_be_of_type", {"column": name, "type_": pandas_type}, meaning, (name,))


def _values(column: Column) -> Iterator[Expectation]:
    def expect(type: str, meaning: str, breach: str, fewest: int = 1, **kwargs: Any) -> Expectation:
        name = column.name
        breaches = f"count(*) filter ({quoted(name)} {breach})"
        return Expectation(type, {"column": name, **kwargs}, f"{name} {meaning}", (name,), breaches, fewest)

    least = 0 if column.kind == "count" else column.minimum
    most = column.maximum
    if column.required:
        yield expect("expect_column_values_to_not_be_null", "is given", "is null", fewest=0)
    if least is not None:
        yield expect("expect_column_min_to_be_between", f"is at least {least}", f"< {least}", min_value=least)
    if most is not None:
        yield expect("expect_column_max_to_be_between", f"is at most {most}", f"> {most}", max_value=most)
    if choices := list(column.choices):
        meaning = f"is one of {', '.join(choices)}"
        breach = f"not in ({', '.join(map(literal, choices))})"
        yield expect("expect_column_distinct_values_to_be_in_set", meaning, breach, value_set=choices)


def _key(table: Table) -> Iterator[Expectation]:
    if not table.key:
        return
    names = ", ".join(map(quoted, table.key))
    is_given = " or ".join(f"{quoted(name)} is not null" for name in table.key)
    breaches = f"count(*) filter ({is_given}) - count(distinct row({names})) filter ({is_given})"
    meaning = f"there is one row per {', '.join(table.key)}"
    if len(table.key) == 1:
        yield Expectation("expect_column_values_to_be_unique", {"column": table.key[0]}, meaning, table.key, breaches)
    else:
        kwargs = {"column_list": list(table.key)}
        yield Expectation("expect_compound_columns_to_be_unique", kwargs, meaning, table.key, breaches, fewest=0)


def _intervals(table: Table) -> Iterator[Expectation]:
    for lower in table.names:
        if lower.endswith("lower") and (upper := lower.removesuffix("lower") + "upper") in table.names:
            yield Expectation(
                "expect_column_pair_values_a_to_be_greater_than_b",
                {"column_A": upper, "column_B": lower, "or_equal": True, "ignore_row_if": "either_value_is_missing"},
                f"{upper} is at least {lower}",
                (upper, lower),
                f"count(*) filter ({quoted(upper)} < {quoted(lower)})",
            )


def _distributions(table: Table) -> Iterator[Expectation]:
    for name, (least, most, remedy) in _MEDIANS.get(str(table), {}).items():
        beyond = f"< {least}" if most is None else f"> {most}"
        limit = f"at most {most}" if least is None else "positive" if least == _LEAST_POSITIVE else f"at least {least}"
        yield Expectation(
            "expect_column_median_to_be_between",
            {"column": name, "min_value": least, "max_value": most},
            f"the median {name} is {limit}",
            (name,),
            f"(avg(({quoted(name)} {beyond})::int) > 0.5)::int",
            fewest=12,
            severity="warn",
            remedy=remedy,
        )

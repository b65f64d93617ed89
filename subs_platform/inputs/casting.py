"""Cast staged text to the declared types. A cell that cannot be read gives its row a `_problem`."""

from dataclasses import dataclass, field
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from subs_platform.errors import InputError
from subs_platform.inputs import readings
from subs_platform.inputs.dates import read_day, read_formatted
from subs_platform.inputs.doubts import Doubt
from subs_platform.inputs.memo import Memo
from subs_platform.inputs.readings import LINE, Votes
from subs_platform.inputs.schemas import Input
from subs_platform.inputs.settings import InputSettings
from subs_platform.inputs.staging import Staged
from subs_platform.inputs.zones import zone_of
from subs_platform.sql import literal, parquet, quoted, script
from subs_platform.store import Connection, copy, digest
from subs_platform.tables import Column, Kind

_EXPECTED = {
    "date": "a date from 1900 to 2199, such as 2024-03-31",
    "period": "a date or a period, such as 2024-03-31 or 2024Q1",
    "number": "a number",
    "flag": "true or false",
    "cycle": "month, quarter, year, a length such as 6 months, or a number of days",
}
_UNKNOWN_ZONE = ". If the zone's name is unknown or has several meanings, write an offset or one like Asia/Kolkata"
_MONEY = {"price", "list_price", "invoiced", "fee", "overage_price", "amount", "arpu", "cac"}
_MONEY |= {"base_fee", "minimum", "credits"}
_COUNTS = {"subscribers", "adds", "losses", "population", "seats"}
# In these a lone dash is the accounting format's zero. In others, such as disclosed figures, it is a gap.
_DASH_IS_ZERO = {"quantity", "fee", "price", "seats", "invoiced", "revenue", "base_fee", "minimum", "credits"}
_ENDS = ("end_date", "trial_end")
_Joins = dict[str, list[Any]]  # each with the days or zones that it reads
_CURRENCY_CODES = {"$": "USD", "US$": "USD", "€": "EUR", "£": "GBP", "₹": "INR", "R$": "BRL"}


@dataclass
class Caster:
    """Casts all files of a table, as one file's dates may settle the order in another's."""

    con: Connection
    table: Input
    settings: InputSettings
    files: list[Staged]
    memo: Memo
    extras: list[Column] = field(init=False)
    doubts: list[Doubt] = field(default_factory=list)
    _days: dict[tuple[Path, str], tuple[readings.DayTexts, bool, list[str]]] = field(default_factory=dict)
    _votes: dict[str, dict[tuple[Path, str], Votes]] = field(default_factory=lambda: {"date": {}, "number": {}})

    def __post_init__(self) -> None:
        self.con.execute(script("inputs", "cells"))
        self.own = self.settings.table(self.table.name)
        self._text = {f.path: {c.name for c in pq.read_schema(f.path) if c.type == pa.string()} for f in self.files}
        names = dict.fromkeys([*(name for file in self.files for name in file.headers), *self.own.defaults])
        self.extras = [Column(n, self._kind_of(n), self.table.extras or "") for n in names if n not in self.table.names]
        self.columns = [column for column in (*self.table.columns, *self.extras) if column.name in names]
        for column in self.columns:
            for file in self._as_text(column.name):
                self._survey(file, column)
            if column.name in _MONEY and "currency" not in names:
                self._require_one_currency(column.name)

    def _as_text(self, name: str) -> list[Staged]:
        return [file for file in self.files if name in file.headers and name in self._text[file.path]]

    def _cells(self, name: str) -> str:
        files = parquet(*(file.path for file in self._as_text(name)))
        return f"(select tidy({quoted(name)}) as cell, _file, {LINE} as line from {files})"

    def _kind_of(self, name: str) -> Kind:
        """An undeclared column is numeric or a flag only if all of it is. Codes such as 007 stay text."""
        if not self._as_text(name):
            return "text" if isinstance(self.own.defaults.get(name), str | date) else "number"
        numeric, flags = self.con.execute(f"""
            select
                bool_and(isfinite(coalesce(number_with_point(cell), number_with_comma(cell), 'inf'))
                    and not regexp_matches(cell, '^0\\d|^\\d{{16,}}$')),
                bool_and(lower(cell) in ('true', 'false', 'yes', 'no'))
            from (select distinct cell from {self._cells(name)})
            where not is_missing(cell) and not is_formula_error(cell)""").fetchall()[0]
        return "number" if numeric or name in self.own.scale else "flag" if flags else "text"

    def _survey(self, file: Staged, column: Column) -> None:
        key, name = (file.path, column.name), digest(file.path.stem, column.name)
        if column.kind in ("date", "period"):
            self._days[key] = self.memo.fact(name, partial(readings.day_texts, self.con, file, column.name))
            self._votes["date"][key] = readings.date_votes(file, column.name, self._days[key][0])
        elif column.kind == "number" and not self.own.decimal:
            counts = self.memo.fact(name, partial(readings.number_counts, self.con, file, column.name))
            self._votes["number"][key] = Votes(file, column.name, *counts)

    def _require_one_currency(self, name: str) -> None:
        if not self._as_text(name):
            return
        query = f"select currency_of(cell) as sign, min((_file, line)) as at from {self._cells(name)} group by 1"
        signs = self.con.execute(f'from ({query}) where sign is not null order by "at"').fetchall()
        if len({_CURRENCY_CODES.get(sign, sign) for sign, _ in signs}) > 1:
            file, line = signs[-1][1]
            cause = f"the column mixes the currencies {' and '.join(sign for sign, _ in signs)}"
            remedy = "Give all amounts in one currency or, in billing, add a currency column and set fx"
            raise InputError(f"{file}, line {line}, column {name}", cause, remedy)

    def cast(self, file: Staged) -> Path:
        """The typed copy of a file, which is the staged file itself if that needs no change."""
        columns = [c for c in self.columns if c.name in file.headers or c.name in self.own.defaults]
        as_text = self._text[file.path]
        is_typed = all(c.name in file.headers and (c.kind == "text") == (c.name in as_text) for c in columns)
        if is_typed and not self.own.scale and not self.table.timed:
            return file.path
        joins: _Joins = {}
        cells, values, problems = [], [], []
        clocks = dict.fromkeys(self.table.timed, "null::int")
        for index, column in enumerate(columns):
            cell, value = f"cell_{index}", f"value_{index}"
            if column.name not in file.headers:
                values.append(f"{self._default(column)}::{column.sql_type} as {value}")
                continue
            is_text, given = column.name in as_text, quoted(column.name)
            is_day = column.kind in ("date", "period")
            tidied = f"usual_time(tidy({given}))" if is_day else f"tidy({given})"
            cells.append(
                f"{tidied if is_text and column.kind != 'text' else given} as {cell}"
            )  # typed_rows tidies text
            read = self._reader(file, column, cell, joins) if is_text else f"{cell}::{column.sql_type}"
            if factor := self.own.scale.get(column.name):
                # A percent sign has already done what a factor of 0.01 is for.
                undone = f" * percent_factor({cell})" if is_text and factor <= 0.01 else ""
                read = f"round(({read}){undone} * {literal(factor)}, {6 if factor >= 1000 else 15})"
            values.append(f"{read} as {value}")
            if column.name in self.table.timed and is_text:
                cells.append(f"serial_seconds({given}) as serial_{index}")
                has_times, zone = self._days[file.path, column.name][1], literal(self.settings.timezone)
                clock = f"clock_seconds(days_{cell}.day, {cell}, {zone})" if has_times else "null"
                values.append(f"coalesce({clock}, serial_{index})::int as clock_{index}")
                clocks[column.name] = f"clock_{index}"
            if is_text and column.kind != "text":
                before, after = f"column {file.headers[column.name]}: '", f"' is not {_expected(column)}"
                problem = f"{literal(before)} || {cell}[:80] || {literal(after)}"
                is_blank = f"is_missing({cell})" + f" or is_no_day({cell})" * is_day
                if is_day:
                    problem += f" || if(zone_name({cell}) is null, '', {literal(_UNKNOWN_ZONE)})"
                problems.append(f"case when {value} is not null then null when not ({is_blank}) then {problem} end")
        staged = f"select {', '.join([*cells, '_file'])}, {LINE} as _line from {file.relation}"
        results = {column.name: f"value_{index}" for index, column in enumerate(columns)}
        if "allowance" in results and "allowance" in as_text:
            results["allowance"] = _allowance(results)
        results |= {f"_clock_{name}": clock for name, clock in clocks.items()}
        for name in (name for name in _ENDS if name in clocks and name in results):
            results |= _after_the_last_second(name, results[name], clocks)
        named = ", ".join(f"{result} as {quoted(name)}" for name, result in results.items())
        query = f"""
            select
                {named}, _file, _line, null::bigint as _first_line,
                coalesce({", ".join([*problems, "null::varchar"])}) as _problem
            from (select staged.*, {", ".join(values)} from ({staged}) as staged {" ".join(joins)})"""
        # Another file may have settled the order of dates, or the decimal mark, in another way than last time.
        path = file.path.with_suffix(f".{digest(query.replace(file.relation, ''), joins)}.typed")
        if not self.memo.has(path.name):
            copy(self.con, query, path)
        return path

    def _default(self, column: Column) -> str:
        given = self.own.defaults[column.name]
        text = literal(f"{given:.15g}" if isinstance(given, float) else str(given))
        read = _word_reader(column, text) or f"try_cast({text} as {column.sql_type})"
        if self.con.execute(f"select {read} is null").fetchall()[0][0]:
            cause = f"{given!r} is not {_expected(column)}"
            raise InputError(f"subs.toml, setting {self.table.name}.defaults.{column.name}", cause, "Correct it")
        return read

    def _reader(self, file: Staged, column: Column, cell: str, joins: _Joins) -> str:
        if column.kind == "number":
            return self._number_reader(file, column, cell)
        return _word_reader(column, cell) or self._day_reader(file, column, cell, joins)

    def _number_reader(self, file: Staged, column: Column, cell: str) -> str:
        votes, name = self._votes["number"], column.name
        if self.own.decimal:
            has_point = self.own.decimal == "."
        else:
            is_count = name in _COUNTS and name not in self.own.scale
            own, every = votes[file.path, name], [*votes.values()]
            has_point = readings.decide(own, every, "count" if is_count else "number", self.table.name)
        read = f"number_with_{'point' if has_point else 'comma'}({cell})"
        if name in _DASH_IS_ZERO and name in self.table.names:
            look = partial(readings.dashes, self.con, file, name)
            line, has_zeros = self.memo.fact(digest(file.path.stem, name, "dashes"), look)
            if line and (column.required or not has_zeros):
                self.doubts.append(("dash", f"{file.source.name}, line {line}, column {file.headers[name]}"))
                return f"if(is_dash({cell}), 0, {read})"
        return read

    def _day_reader(self, file: Staged, column: Column, cell: str, joins: _Joins) -> str:
        key, votes, zone = (file.path, column.name), self._votes["date"], self.settings.timezone
        if self.own.date_format:
            read_text = partial(read_formatted, pattern=self.own.date_format)
        else:
            day_first = readings.decide(votes[key], [*votes.values()], "date", self.table.name)
            read_text = partial(read_day, day_first=day_first)
        found, has_times, names = self._days[key]
        texts, day = [text for text, *_ in found], f"days_{cell}.day"
        days = [
            date(1970, 1, 1) if t == "1970-01-01" else read_text(t, as_period=column.kind == "period") for t in texts
        ]
        self.con.register(
            f"days_{cell}", pa.table({"text": pa.array(texts, pa.string()), "day": pa.array(days, pa.date32())})
        )
        joins[f"left join days_{cell} on {f'day_text({cell})' if has_times else cell} = days_{cell}.text"] = days
        local = f"local_day({day}, utc_minutes({cell}), {literal(zone)})" if has_times else day
        if not names:
            return local
        known = [name for (name,) in self.con.execute("select name from pg_timezone_names()").fetchall()]
        zones = [{"name": name, "zone": z[0], "ahead": z[1]} for name in names if (z := zone_of(name, zone, known))]
        columns = pa.schema({"name": pa.string(), "zone": pa.string(), "ahead": pa.int32()})
        self.con.register(listed := f"zones_{cell}", pa.Table.from_pylist(zones, columns))
        joins[f"left join {listed} on zone_name({cell}) = {listed}.name"] = zones
        moved = f"day_from_zone({day}, {cell}, {listed}.zone, {listed}.ahead, {literal(zone)})"
        return f"case when {listed}.name is not null then {moved} when zone_name({cell}) is null then {local} end"


def _after_the_last_second(name: str, day: str, clocks: dict[str, str]) -> dict[str, str]:
    """An end at 23:59:59 serves its whole day. Beside a start at midnight, 23:59 has only lost its seconds."""
    clock, cell = clocks[name], day.replace("value", "cell")
    if not clock.startswith("clock"):
        return {}
    is_cut = f"{clock} = 86340 and not contains({cell}, ':59:') and coalesce({clocks['start_date']}, 0) = 0"
    is_closing = f"({clock} >= 86399 or ({is_cut})) and not means_no_end({day})"
    return {name: f"if({is_closing}, {day} + 1, {day})", f"_clock_{name}": f"if({is_closing}, 0, {clock})"}


def _allowance(values: dict[str, str]) -> str:
    """A dash or None is no allowance where usage has a price, and no limit where it has none."""
    cell = values["allowance"].replace("value", "cell")
    is_priced = f"{values.get('overage_price', 0)} > 0 or not is_missing({values.get('tiers', 'null::varchar')})"
    return f"if((is_dash({cell}) or lower({cell}) = 'none') and ({is_priced}), 0, {values['allowance']})"


def _expected(column: Column) -> str:
    return _EXPECTED.get(column.kind) or " or ".join(column.choices)


def _word_reader(column: Column, cell: str) -> str | None:
    if column.kind == "choice":
        cases = " ".join(f"when {literal(choice.replace('_', ''))} then {literal(choice)}" for choice in column.choices)
        return f"case as_word({cell}) {cases} end"
    return {"text": cell, "flag": f"as_flag({cell})", "cycle": f"as_cycle({cell})"}.get(column.kind)

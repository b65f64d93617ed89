"""How a table is declared. Readers, checks, warehouse comments and the reference all follow from this."""

from dataclasses import dataclass, replace
from typing import Literal

Kind = Literal["text", "choice", "cycle", "flag", "date", "period", "number", "count"]
_SQL_TYPES = {"flag": "BOOLEAN", "date": "DATE", "period": "DATE", "number": "DOUBLE", "count": "BIGINT"}


@dataclass(frozen=True)
class Column:
    """A `period` is a date that a month or a quarter names by its last day."""

    name: str
    kind: Kind
    meaning: str
    required: bool = False
    default: str | float | bool | None = None
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()

    @property
    def sql_type(self) -> str:
        return _SQL_TYPES.get(self.kind, "VARCHAR")


@dataclass(frozen=True)
class Table:
    schema: str
    name: str
    meaning: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.schema}.{self.name}"

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def plus(self, *columns: Column) -> "Table":
        return replace(self, columns=self.columns + columns)

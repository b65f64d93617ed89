"""The settings that say where a business's tables are, and how to read them."""

import re
import zoneinfo
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from subs_platform.errors import InputError
from subs_platform.inputs.schemas import INPUTS

FILE_NAME = "subs.toml"
DATABASE_ENDINGS = (".duckdb", ".ddb")
_Positive = Annotated[float, Field(gt=0)]
_Day = Annotated[date, Field(ge=date(1900, 1, 1), le=date(2199, 12, 31))]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class TableSettings(Section):
    file: str | None = Field(
        None,
        description="A file or folder, if it is not named after the table, a `.duckdb` file, "
        "or Parquet at `s3://bucket/path`.",
    )
    table: str | None = Field(None, description="A DuckDB file's table or view. Default: the one named like ours.")
    postgres: str | None = Field(None, description="A query to run on PostgreSQL, in place of a file.")
    postgres_env: str | None = Field(
        None, description="The environment variable with that database's URL. Default: `SUBS_POSTGRES_URL`."
    )
    changed_at: str | None = Field(
        None, description="A date or timestamp column of that query. With it, only new and changed rows are fetched."
    )
    sheet: str | None = Field(None, description="A workbook's sheet. Default: the one named after the table.")
    columns: dict[str, str] = Field({}, description='Our column names, each with yours: `{ date = "Day" }`.')
    scale: dict[str, _Positive] = Field({}, description="Factors for columns given in thousands or percent.")
    defaults: dict[str, bool | float | date | str] = Field({}, description="Constants for missing columns.")
    query: str | None = Field(None, description="DuckDB SQL on the table `file`, whose columns are all text.")
    date_format: str | None = Field(None, description='A `strptime` pattern, such as `"%d/%m/%Y"`.')
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    encoding: str | None = Field(
        None, description='The text encoding, such as `"cp1250"`. Default: UTF-8, UTF-16 or cp1252.'
    )

    @field_validator("date_format")
    @classmethod
    def _has_a_year(cls, pattern: str | None) -> str | None:
        if pattern and "%y" not in pattern.lower():
            raise ValueError('should be a strptime pattern with a year, such as "%d/%m/%Y"')
        return pattern

    @model_validator(mode="after")
    def _one_source_and_no_secret(self) -> Self:
        # Checked on the whole section, so that no message repeats the value.
        if self.file and self.postgres:
            raise ValueError("file and postgres are both given, and a table has one source")
        if self.table and not (self.file or "").lower().endswith(DATABASE_ENDINGS):
            raise ValueError("table is for a file that ends in .duckdb")
        if self.changed_at and not self.postgres:
            raise ValueError("changed_at is for a query in postgres")
        if not re.fullmatch(r"\w*", self.postgres_env or "") or re.match(r"\w+://[^/]*[:@]", self.file or ""):
            raise ValueError("secrets go in the environment: give only a variable's name, or a bucket and path")
        if re.match(r"\s*(jdbc:|postgres(ql)?(\+\w+)?://)", self.postgres or self.file or ""):
            raise ValueError("the database's URL goes in the variable SUBS_POSTGRES_URL, and a query in postgres")
        return self


class BillingSettings(TableSettings):
    system: Literal["stripe", "chargebee", "paddle"] | None = Field(
        None, description="Read this billing system's exports, which are told by their columns, as the table."
    )
    minor_units: bool | None = Field(
        None, description="Whether that system's amounts are in cents. Default: told from each file."
    )

    @model_validator(mode="after")
    def _one_reader(self) -> Self:
        if self.system and (self.query or self.columns or self.scale):
            raise ValueError("system reads the exports as they are, and takes no query, columns or scale")
        return self


class InputSettings(Section):
    as_of: _Day | None = Field(None, description="Later rows are ignored. Default: the last day of activity.")
    timezone: str = Field("UTC", description="Where days begin. Times with no offset are taken as local.")
    currency: str | None = Field(None, description="The currency of all results. Default: the only one billed.")
    fx: dict[str, _Positive] = Field({}, description="The worth of other currencies in it: `{ EUR = 1.08 }`.")
    data_dir: str | None = Field(None, description="A second folder to look for files in.")
    history_start: _Day | None = Field(None, description="Spells running on this day are an opening balance.")
    trial_days: int = Field(0, ge=0, le=366, description="Free days that begin each spell with no `trial_end`.")
    grace_days: int = Field(7, ge=0, le=366, description="A gap up to this long does not end a spell.")
    grain: Literal["day", "cycle"] | None = Field(None, description="What a usage row covers. Default: detected.")
    max_unreadable_share: float = Field(0.01, ge=0, le=1, description="More unreadable rows stop the run.")
    conversion_days: int = Field(60, ge=0, le=730, description="A lead who starts to pay this soon has converted.")

    usage: TableSettings = TableSettings()
    billing: BillingSettings = BillingSettings()
    plans: TableSettings = TableSettings()
    customers: TableSettings = TableSettings()
    shifters: TableSettings = TableSettings()
    disclosures: TableSettings = TableSettings()
    panel: TableSettings = TableSettings()
    prospects: TableSettings = TableSettings()
    leads: TableSettings = TableSettings()
    rates: TableSettings = TableSettings()

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        if name != "UTC" and name not in zoneinfo.available_timezones():
            raise ValueError('should be a time zone\'s name, such as "Europe/Paris"')
        return name

    @field_validator("currency", "fx")
    @classmethod
    def _capitals(cls, codes: Any) -> Any:
        return {code.upper(): rate for code, rate in codes.items()} if isinstance(codes, dict) else codes.upper()

    @model_validator(mode="after")
    def _fit_the_tables(self) -> Self:
        if self.as_of and self.history_start and self.history_start > self.as_of:
            raise ValueError("history_start is after as_of")
        for name, table in INPUTS.items():
            given = self.table(name)
            numbers = [column.name for column in table.columns if column.kind == "number"]
            for key, allowed in (("columns", table.names), ("defaults", table.names), ("scale", numbers)):
                for column in getattr(given, key):
                    if column not in allowed and (column in table.names or not table.extras):
                        raise ValueError(f"{name}.{key} names {column!r}, which is not one of {', '.join(allowed)}")
        return self

    def table(self, name: str) -> TableSettings:
        return getattr(self, name)


@dataclass(frozen=True)
class Inputs:
    """A folder of input files, with the settings for reading them."""

    folder: Path
    settings: InputSettings


def require_folder(folder: Path) -> Path:
    if not folder.is_dir():
        raise InputError(str(folder), "there is no such folder", "Name the folder that holds the input files")
    return folder.resolve()


def settings_path(folder: Path) -> Path:
    """In any letter case, as settings that are passed over would change results without a word."""
    found = {path.name.lower(): path for path in sorted(folder.glob("[sS][uU][bB][sS].*"))}
    if FILE_NAME not in found and (notepads := found.get(f"{FILE_NAME}.txt")):
        raise InputError(str(notepads), "settings are not read under this name", f"Rename it to {FILE_NAME}")
    return found.get(FILE_NAME, folder / FILE_NAME)

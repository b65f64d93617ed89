"""`subs.toml`: every setting, checked before any data is read."""

import difflib
import re
import tomllib
import unicodedata
import zoneinfo
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from subs_platform.errors import InputError
from subs_platform.inputs.limits import LARGEST_SETTINGS
from subs_platform.inputs.schemas import INPUTS
from subs_platform.inputs.text import decode
from subs_platform.models import bill_shock, customer_base, flat_rate, quota_dynamics, type_mixture
from subs_platform.models.catalogue import MODELS
from subs_platform.pricing.options import Pricing
from subs_platform.tariffs.scenarios import CURRENT, Scenario

FILE_NAME = "subs.toml"
_Positive = Annotated[float, Field(gt=0)]
_Day = Annotated[date, Field(ge=date(1900, 1, 1), le=date(2199, 12, 31))]
# These read as well under their table as at the top, so both places are accepted.
_ALSO_UNDER = {"billing": ("history_start", "trial_days", "grace_days"), "usage": ("grain",)}


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class TableSettings(_Section):
    file: str | None = Field(
        None, description="A file or folder, if it is not named after the table, or Parquet at `s3://bucket/path`."
    )
    postgres: str | None = Field(None, description="A query to run on PostgreSQL, in place of a file.")
    postgres_env: str | None = Field(
        None, description="The environment variable with that database's URL. Default: `SUBS_POSTGRES_URL`."
    )
    sheet: str | None = Field(None, description="A workbook's sheet. Default: the one named after the table.")
    columns: dict[str, str] = Field({}, description='Our column names, each with yours: `{ date = "Day" }`.')
    scale: dict[str, _Positive] = Field({}, description="Factors for columns given in thousands or percent.")
    defaults: dict[str, bool | float | date | str] = Field({}, description="Constants for missing columns.")
    query: str | None = Field(None, description="DuckDB SQL on the table `file`, whose columns are all text.")
    date_format: str | None = Field(None, description='A `strptime` pattern, such as `"%d/%m/%Y"`.')
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    encoding: str | None = Field(None, description='The text encoding, such as `"cp1250"`. Default: detected.')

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
        if not re.fullmatch(r"\w*", self.postgres_env or "") or re.match(r"\w+://[^/]*[:@]", self.file or ""):
            raise ValueError("secrets go in the environment: give only a variable's name, or a bucket and path")
        if re.match(r"\s*postgres(ql)?://", self.postgres or self.file or ""):
            raise ValueError("the database's URL goes in the variable SUBS_POSTGRES_URL, and a query in postgres")
        return self


class Operations(_Section):
    load_cron: str = Field("0 5 * * *", description="When the schedule loads new and restated rows, in `timezone`.")
    refit_cron: str = Field("0 7 3 * *", description="When the schedule refits the models.")
    poll_seconds: int = Field(60, ge=1, description="How often the sensor looks for new files.")
    stale_after_days: int | None = Field(
        None, ge=1, description="Warn of tables that end longer ago. Default: 45 in unattended runs, else never."
    )
    drift_limit: _Positive = Field(3.0, description="Warn of parameters that move by more standard errors.")

    @field_validator("load_cron", "refit_cron")
    @classmethod
    def _five_fields(cls, cron: str) -> str:
        if not re.fullmatch(r"[\w*/,#-]+( +[\w*/,#-]+){4}", cron):
            raise ValueError('should be a cron line of minute, hour, day, month and weekday, such as "0 5 * * *"')
        return cron


class Settings(_Section):
    seed: int = Field(0, ge=0, description="Seeds every random draw.")
    as_of: _Day | None = Field(None, description="Later rows are ignored. Default: the last day of activity.")
    timezone: str = Field("UTC", description="Where days begin. Times with no offset are taken as local.")
    currency: str | None = Field(None, description="The currency of all results. Default: the only one billed.")
    fx: dict[str, _Positive] = Field({}, description="The worth of other currencies in it: `{ EUR = 1.08 }`.")
    models: tuple[str, ...] | None = Field(None, description="Which to fit. Default: all that the data can feed.")
    data_dir: str | None = Field(None, description="A second folder to look for files in.")
    history_start: _Day | None = Field(None, description="Spells running on this day are an opening balance.")
    trial_days: int = Field(0, ge=0, le=366, description="Free days that begin each spell with no `trial_end`.")
    grace_days: int = Field(7, ge=0, le=366, description="A gap up to this long does not end a spell.")
    grain: Literal["day", "cycle"] | None = Field(None, description="What a usage row covers. Default: detected.")
    max_unreadable_share: float = Field(0.01, ge=0, le=1, description="More unreadable rows stop the run.")

    operations: Operations = Operations()
    usage: TableSettings = TableSettings()
    billing: TableSettings = TableSettings()
    plans: TableSettings = TableSettings()
    customers: TableSettings = TableSettings()
    shifters: TableSettings = TableSettings()
    disclosures: TableSettings = TableSettings()
    panel: TableSettings = TableSettings()
    prospects: TableSettings = TableSettings()
    customer_base: Annotated[customer_base.Options, Field(default_factory=customer_base.Options)]
    flat_rate: Annotated[flat_rate.Options, Field(default_factory=flat_rate.Options)]
    type_mixture: Annotated[type_mixture.Options, Field(default_factory=type_mixture.Options)]
    quota_dynamics: Annotated[quota_dynamics.Options, Field(default_factory=quota_dynamics.Options)]
    bill_shock: Annotated[bill_shock.Options, Field(default_factory=bill_shock.Options)]
    pricing: Pricing = Pricing()
    scenario: tuple[Scenario, ...] = ()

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

    @field_validator("models")
    @classmethod
    def _known_models(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if unknown := [name for name in names if name not in MODELS]:
            raise ValueError(f"has {unknown[0]!r}, which is not one of {', '.join(MODELS)}")
        return names

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.as_of and self.history_start and self.history_start > self.as_of:
            raise ValueError("history_start is after as_of")
        names = [CURRENT, *(scenario.name for scenario in self.scenario)]
        if taken := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the scenario name {taken[0]!r} is taken: each needs its own, and {CURRENT} is today's")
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
class Business:
    """A folder of input files, with its settings."""

    folder: Path
    settings: Settings

    @classmethod
    def open(cls, folder: Path) -> "Business":
        if not folder.is_dir():
            raise InputError(str(folder), "there is no such folder", "Name the folder that holds the input files")
        return cls(folder.resolve(), read_settings(settings_path(folder)))


def settings_path(folder: Path) -> Path:
    """In any letter case, as settings that are passed over would change results without a word."""
    found = {path.name.lower(): path for path in sorted(folder.glob("[sS][uU][bB][sS].*"))}
    if FILE_NAME not in found and (notepads := found.get(f"{FILE_NAME}.txt")):
        raise InputError(str(notepads), "settings are not read under this name", f"Rename it to {FILE_NAME}")
    return found.get(FILE_NAME, folder / FILE_NAME)


def _parsed(text: str) -> dict[str, Any]:
    try:
        given = tomllib.loads(text)
    except tomllib.TOMLDecodeError:  # text copied from a web page has no-break spaces
        given = tomllib.loads(text := text.replace("\xa0", " "))
    # Plans and traits are named as the tables store them, with accents composed. Files keep their own spelling.
    composed = tomllib.loads(unicodedata.normalize("NFC", text))
    return composed | {name: given[name] for name in (*INPUTS, "data_dir") if name in given}


def read_settings(path: Path) -> Settings:
    if path.exists() and path.stat().st_size > LARGEST_SETTINGS:
        raise InputError(str(path), "it is over 1 MB", "Keep only settings in it, and data in the tables")
    try:
        given = _parsed(re.sub(r"\r\n?", "\n", decode(path.read_bytes()))) if path.exists() else {}
    except (OSError, ValueError, RecursionError) as error:
        remedy = "Put text in straight quotes, and write paths with / between folders"
        raise InputError(str(path), f"cannot be read as TOML: {error}", remedy) from None
    for table, names in _ALSO_UNDER.items():
        for name in names:
            if isinstance(given.get(table), dict) and name in given[table] and name not in given:
                given[name] = given[table].pop(name)
    try:
        return Settings.model_validate(given)
    except ValidationError as errors:
        raise _explained(path, errors.errors()[0]) from None


def _explained(path: Path, error: Any) -> InputError:
    *sections, name = error["loc"] or ("",)
    place = f"{path}, setting {'.'.join(map(str, error['loc']))}" if name != "" else str(path)
    if error["type"] != "extra_forbidden":
        message = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
        cause = message if isinstance(error["input"], dict) else f"{error['input']!r} {message}"
        return InputError(place, cause, "Correct it; docs/reference.md lists every setting")
    section: Any = Settings
    for key in (key for key in sections if isinstance(key, str)):
        section = section.model_fields[key].annotation
        section = get_args(section)[0] if get_args(section) else section  # of a list, or of an optional table
    if close := difflib.get_close_matches(name, section.model_fields, n=1):
        remedy = f"Write {close[0]} if that is what you meant"
    elif name in Settings.model_fields:
        remedy = "Move it above the first [section]"
    else:
        remedy = f"Remove it, or use one of {', '.join(section.model_fields)}"
    return InputError(place, "this version has no such setting", remedy)

"""Run stages, and keep the record of each.

A check that fails blocks only the run that it is part of. So every stage also leaves a record of the
inputs it saw and of its checks, and no stage builds on one that failed or is out of date. A stage
whose record is up to date does nothing.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from operator import attrgetter
from typing import Any

from pydantic_core import to_jsonable_python

from subs_platform.errors import InputError
from subs_platform.estimation.arrays import Map
from subs_platform.inputs.schemas import Input
from subs_platform.pipeline.graph import FITTING, LOADING, RAW, STAGES, sources
from subs_platform.pipeline.stage import Made, Request, Stage, Work
from subs_platform.quality.checks import Check, raise_first_error
from subs_platform.quality.validation import Validation, validate_tables
from subs_platform.settings import Business
from subs_platform.store import Store, digest
from subs_platform.version import __version__

_CLEANING = ("currency", "fx", "history_start", "trial_days", "grace_days", "grain")
_Record = dict[str, Any]
_Seen = dict[str, _Record | None]
_AS_USUAL = Request()


def _checks(record: _Record) -> list[Check]:
    return [Check(**check) for check in record["checks"]]


def _validated(work: Work, made: Made) -> Made:
    if not (tables := [table for table in work.stage.writes if work.store.parts(table)]):
        return made
    work.store.show(work.con, *tables)
    level = "clean" if any(isinstance(table, Input) for table in tables) else "derived"
    checks, validations = validate_tables(work.con, level, tables)
    return replace(made, checks=[*made.checks, *checks], validations=validations)


@dataclass(frozen=True)
class Stages:
    business: Business
    store: Store

    def run(self, name: str, request: Request = _AS_USUAL) -> list[Check]:
        """Bring one stage up to date, and return its checks."""
        return self._run(STAGES[name], STAGES[name].run, request)

    def run_all(self, names: Iterable[str] = STAGES, map: Map = map) -> list[Check]:
        """Run these stages in order, and stop at the first error that is not a model's own."""
        found = []
        for name in names:
            checks = self.run(name, Request(map))
            raise_first_error(checks)
            found += checks
        return found

    def is_current(self, name: str) -> bool:
        return self._current_record(name, {}) is not None

    def are_done(self, names: Iterable[str]) -> bool:
        seen: _Seen = {}
        return all((self._current_record(name, seen) or {}).get("is_final", False) for name in names)

    def result(self, name: str) -> tuple[str | None, Mapping[str, Any]]:
        """A digest of what a stage last made, and its facts."""
        record = self.store.load(f"records/{name}") or {}
        return record.get("result"), record.get("facts", {})

    def validations(self) -> list[Validation]:
        """How each table met its expectations when it was last written."""
        records = [self.store.load(f"records/{name}") or {} for name in STAGES]
        return [Validation(**each) for record in records for each in record.get("validations", ())]

    def state(self, names: Iterable[str] = FITTING) -> str:
        """A digest that changes when one of these stages is run again or loses a file, or with a setting."""
        records = [self.store.load(f"records/{name}") or {} for name in names]
        files = [self.store.fingerprints(record.get("files", ())) for record in records]
        code = [STAGES[name].code_version for name in names]
        return digest(__version__, code, self.business.settings.model_dump(exclude={"operations"}), records, files)

    def can_keep_fits(self) -> bool:
        """Whether all that rests on fits is as it was last published, under the same settings and code."""
        return (self.store.load("published") or {}).get("fits") == self.state()

    def require_all(self, keep_fits: bool = False) -> list[Check]:
        seen: _Seen = {}
        self._ready(RAW, seen)  # bad input is the cause to name
        if keep_fits and self.can_keep_fits():
            kept = [check for name in FITTING for check in _checks(self.store.load(f"records/{name}"))]
            return self._ready(LOADING, seen) + kept
        return self._ready(STAGES, seen)

    def require(self, names: Iterable[str]) -> list[Check]:
        """The stored checks of stages that must be up to date and sound."""
        return self._require(names, {})

    def _require(self, names: Iterable[str], seen: _Seen) -> list[Check]:
        found = []
        for name in names:
            if not (record := self._current_record(name, seen)):
                cause = "it is missing, or older than the inputs or settings"
                remedy = "Materialise it first, with all its partitions, or use subs run"
                raise InputError(f"asset {name}", cause, remedy)
            checks = _checks(record)
            for check in checks:
                if check.error and check.stage != "model":
                    raise InputError(*check.error)
            found += checks
        return found

    def _ready(self, names: Iterable[str], seen: _Seen) -> list[Check]:
        """As `require`, with stand-ins for the stages that an older job does not name."""
        self._require((name for name in names if not STAGES[name].stand_in), seen)
        for stage in (STAGES[name] for name in names):
            if stage.stand_in and not self._current_record(stage.name, seen):
                self._run(stage, stage.stand_in, _AS_USUAL)
                seen.clear()
        return self._require(names, seen)

    def _run(self, stage: Stage, function: Callable[[Work], Made], request: Request) -> list[Check]:
        seen: _Seen = {}
        self._ready(stage.reads, seen)
        try:
            if stage.look and not request.has_looked:
                stage.look(self.business, self.store)
        except InputError:
            self._forget(stage.name)
            raise
        record = self._current_record(stage.name, seen)
        if record and record["is_final"] and not request.scenarios:
            return _checks(record)
        stamp, sourced = self._stamp(stage, seen), self._sources(stage, seen)
        has_scope = "clean/scope" in sources(stage.name)
        with ExitStack() as closing:
            work = Work(stage, self.business, self.store, request, stamp, sourced, has_scope, closing)
            record = self.store.load(f"records/{stage.name}") or {}
            if not (stage.vet and record.get("sources") == sourced and self._has_its_files(record)):
                self._forget(stage.name)
                made = function(work)
                if not made.is_whole:
                    return list(made.checks)
                record = self._record(work, made if made.validations is not None else _validated(work, made))
            if stage.vet:
                self.store.save(f"records/{stage.name}", record | {"stamp": None})  # so that a refusal loses no work
                stage.vet(work)
        self.store.save(f"records/{stage.name}", record | {"stamp": stamp})
        return _checks(record)

    def _record(self, work: Work, made: Made) -> _Record:
        return {
            "sources": work.sources,
            "result": made.result or work.stamp,
            "is_final": made.is_final,
            "files": self.store.fingerprints(self.store.written),
            "facts": made.facts,
            "checks": [asdict(check) for check in made.checks],
            "validations": [vars(each) for each in made.validations or ()],
        }

    def _has_its_files(self, record: _Record) -> bool:
        return "files" in record and self.store.fingerprints(record["files"]) == record["files"]

    def _current_record(self, name: str, seen: _Seen) -> _Record | None:
        if name not in seen:
            record = self.store.load(f"records/{name}")
            is_current = record and record["stamp"] == self._stamp(STAGES[name], seen)
            seen[name] = record if is_current and self._has_its_files(record) else None
        return seen[name]

    def _stamp(self, stage: Stage, seen: _Seen) -> str:
        return digest(self._sources(stage, seen), self._values(stage.settings))

    def _sources(self, stage: Stage, seen: _Seen) -> str:
        if stage.look:
            return digest(stage.code_version, (self.store.load(stage.name) or {}).get("stamp"))
        results = [(self._current_record(source, seen) or {}).get("result") for source in sources(stage.name)]
        return digest(__version__, stage.code_version, results, self._values(_CLEANING))

    def _values(self, names: Iterable[str]) -> Any:
        return to_jsonable_python([attrgetter(name)(self.business.settings) for name in names])

    def _forget(self, name: str) -> None:
        (self.store.root / "records" / f"{name}.json").unlink(missing_ok=True)
        self.store.written.clear()

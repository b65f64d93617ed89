"""Run the assets in this process, or serve them in the Dagster UI."""

import logging
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

import dagster as dg

from subs_assets.definitions import READ_JOB, definitions
from subs_assets.usage import usage_months
from subs_platform.settings import Business
from subs_platform.store import Store

_INSTANCE = "telemetry:\n  enabled: false\nnux:\n  enabled: false\nconcurrency:\n  runs:\n    max_concurrent_runs: 1\n"


def dagster_home(out: Path) -> Path:
    """Dagster's own records live with the business, so that the UI shows runs from the command line too."""
    home = Store(out.resolve()).open().out / "dagster"
    home.mkdir(exist_ok=True)
    if not (home / "dagster.yaml").exists():
        (home / "dagster.yaml").write_text(_INSTANCE, encoding="utf-8")
    return home


def run_job(
    job: str, folder: Path, out: Path, workers: int, say: Callable[[str], None], keep_records: bool = True
) -> None:
    """The inputs are read first, in a run of their own, because usage's months are the partitions."""
    Business.open(folder)
    os.environ["DAGSTER_DISABLE_TELEMETRY"] = "true"
    home = dagster_home(out)
    with dg.DagsterInstance.from_config(str(home)) if keep_records else dg.DagsterInstance.ephemeral() as instance:
        progress = _Progress(say)
        _execute(definitions(folder, out, workers).resolve_job_def(READ_JOB), instance, progress, {})
        if job != READ_JOB:
            months = usage_months(Store(out.resolve())).get_partition_keys()
            tags = {"dagster/asset_partition_range_start": months[0], "dagster/asset_partition_range_end": months[-1]}
            whole = definitions(folder, out, workers).resolve_job_def(job)
            rest = {key for key in whole.asset_layer.executable_asset_keys if key.path[0] != "raw"}
            _execute(whole.get_subset(asset_selection=rest), instance, progress, tags)


def run_op_job(job: str, folder: Path, out: Path, workers: int, say: Callable[[str], None]) -> None:
    """A job that builds on a finished run, and has no partitions."""
    with dg.DagsterInstance.from_config(str(dagster_home(out))) as instance:
        _execute(definitions(folder, out, workers).resolve_job_def(job), instance, _Progress(say), {})


class _Progress:
    def __init__(self, say: Callable[[str], None]) -> None:
        self.say, self.started = say, time.monotonic()

    def __call__(self, record: logging.LogRecord) -> None:
        event = getattr(record, "dagster_meta", {}).get("dagster_event")
        if getattr(record, "is_progress", False):
            self.say(f"{time.monotonic() - self.started:5.0f} s    {record.dagster_meta['orig_message']}")  # type: ignore[attr-defined]
        if event and event.is_step_start:
            self.say(f"{time.monotonic() - self.started:5.0f} s  {event.step_key.replace('__', '.')}")


def _execute(job: dg.JobDefinition, instance: dg.DagsterInstance, progress: _Progress, tags: dict[str, str]) -> None:
    logger = logging.Logger("progress")
    handler = logging.Handler()
    handler.emit = progress  # type: ignore[method-assign]
    logger.addHandler(handler)
    quiet = job.with_logger_defs({"progress": dg.LoggerDefinition(lambda _: logger)})
    quiet.execute_in_process({"loggers": {"progress": {}}}, instance=instance, tags=tags)


def serve(folder: Path, out: Path, host: str, port: int, workers: int) -> None:
    """Replace this process with Dagster's web server and daemon."""
    settings = {"SUBS_BUSINESS": folder.resolve(), "SUBS_OUT": out.resolve(), "SUBS_WORKERS": workers}
    environment = os.environ | {name: str(value) for name, value in settings.items()}
    environment["DAGSTER_HOME"] = str(dagster_home(out))
    os.chdir(environment["DAGSTER_HOME"])
    command = [
        sys.executable,
        "-m",
        "dagster",
        "dev",
        "-m",
        "subs_assets.workspace",
        "--host",
        host,
        "--port",
        str(port),
    ]
    os.execve(sys.executable, command, environment)

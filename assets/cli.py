"""The `subs` command. Imports are late, so that help and mistakes get a quick answer."""

import atexit
import gc
import os
import sys
import tempfile
from datetime import datetime
from pathlib import Path

import click

from subs_platform import InputError, __version__
from subs_platform.errors import MachineError, is_disk_full, is_out_of_memory

_PATH = click.Path(path_type=Path)
_MONTH = click.DateTime(["%Y-%m", "%Y-%m-%d"])
_folder = click.argument("folder", metavar="DIR", type=_PATH)
_out = click.option("--out", required=True, type=_PATH, help="The folder for everything made from DIR.")
_workers = click.option(
    "--workers", default=0, type=click.IntRange(0, 1024), help="Threads for the models. Default: one per core."
)


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> None:
        try:
            super().invoke(context)
        except InputError as error:
            click.echo(f"Error: {error}", err=True)
            sys.exit(2)
        except Exception as error:
            if is_disk_full(error):
                remedy = "Make room and run again. The last good warehouse and report are untouched"
                raise click.ClickException(f"there is no space left on the disk. {remedy}.") from None
            if is_out_of_memory(error):
                remedy = "Raise SUBS_MEMORY_LIMIT, as to 6GB, and run again. Finished stages are kept"
                raise click.ClickException(f"DuckDB has reached its limit on memory. {remedy}.") from None
            if isinstance(error, MachineError):
                raise click.ClickException(str(error)) from None
            raise


@click.group(cls=_Commands)
@click.version_option(__version__, prog_name="subs")
def main() -> None:
    """Customer and revenue analysis for subscription businesses.

    Exit status: 0 for a finished run, 2 for bad input or settings, 1 for anything else.
    """
    # The libraries make a million lasting objects. By default they are searched for garbage often, and again at exit.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)


@main.command()
@click.argument("name", default="streaming")
@click.option("--out", type=_PATH, help="The output folder. Default: out/NAME.")
@_workers
def demo(name: str, out: Path | None, workers: int) -> None:
    """Simulate a business and run it: streaming, saas, api, broadband, mobile-data, mobile-voice or investor."""
    from subs_platform.demo import demo_folder

    out = out or Path("out") / name
    _run(demo_folder(name, out), out, workers)


@main.command()
@click.argument("name")
@_folder
@click.option("--seed", default=0, type=click.IntRange(0, 2**63 - 1), help="Another seed gives other customers.")
def simulate(name: str, folder: Path, seed: int) -> None:
    """Write a simulated business's input files and true values to DIR."""
    from subs_platform.demo import write_business

    write_business(name, folder, seed)
    click.echo(f"Wrote the simulated business {name} to {folder}. Its true values are in truth.json.")


@main.command()
@_folder
def init(folder: Path) -> None:
    """Look at the files in DIR and draft a commented subs.toml."""
    from subs_platform.inputs.draft import draft_warnings, write_draft

    path = write_draft(folder)
    click.echo("\n".join([*draft_warnings(path), f"Wrote {path}. Correct its guesses, then run: subs check {folder}"]))


@main.command()
@_folder
def check(folder: Path) -> None:
    """Read and check the inputs in DIR, and say which models they can feed."""
    from subs_assets import running
    from subs_assets.console import input_summary
    from subs_assets.jobs import CHECK_JOB

    with tempfile.TemporaryDirectory(prefix="subs-check-") as scratch:
        running.run_job(CHECK_JOB, folder, Path(scratch), 0, lambda _: None, keep_records=False)
        click.echo(input_summary(folder, Path(scratch)))


@main.command()
@_folder
@_out
@_workers
@click.option("--keep-fits", is_flag=True, help="Load new rows, and publish them beside the last fits.")
@click.option("--accept-changes", is_flag=True, help="Publish even if a table or column of the last warehouse is gone.")
def run(folder: Path, out: Path, workers: int, keep_fits: bool, accept_changes: bool) -> None:
    """Run everything on DIR. Writes warehouse.duckdb and report.html."""
    _run(folder, out, workers, keep_fits=keep_fits, accept_changes=accept_changes)


@main.command()
@_folder
@_out
@click.option("--from", "first", type=_MONTH, help="The first month, such as 2024-03. Default: a year back.")
@click.option("--to", "last", type=_MONTH, help="The last month. Default: the latest.")
@click.option("--parallel", default=0, type=click.IntRange(0, 1024), help="Months at a time. Default: one per core.")
def backfill(folder: Path, out: Path, first: datetime | None, last: datetime | None, parallel: int) -> None:
    """Load DIR, and fit the models as of the end of past months, for the warehouse's schema history."""
    from subs_assets import backfilling, running
    from subs_assets.console import run_summary
    from subs_assets.jobs import MAIN_JOB, READ_JOB

    with running.alone(folder, out, _progress):
        running.run_job(READ_JOB, folder, out, 0, _progress)
        months = backfilling.chosen_months(folder, out, first, last)
        is_sound = backfilling.fit_months(months, folder, out, parallel, click.echo)
        running.run_job(MAIN_JOB, folder, out, 0, _progress, keep_fits=True)
        summary, has_failed = run_summary(folder, out)
    click.echo(summary)
    sys.exit(int(has_failed or not is_sound))


@main.command()
@_folder
@_out
@_workers
def equilibrium(folder: Path, out: Path, workers: int) -> None:
    """Run DIR, then find the menus that competing firms would set without and with alerts."""
    from subs_assets.equilibrium import EQUILIBRIUM_JOB
    from subs_platform.pipeline.equilibrium import fixed_cost
    from subs_platform.settings import Business

    fixed_cost(Business.open(folder).settings)
    _run(folder, out, workers, EQUILIBRIUM_JOB)


@main.command()
@_folder
@_out
@click.option(
    "--set",
    "terms",
    multiple=True,
    metavar="PLAN.TERM=VALUE",
    help="A change, such as basic.fee=45 or team.tokens:overage_price=2.5. Repeat it.",
)
@click.option("--drop", multiple=True, metavar="PLAN", help="A plan to withdraw.")
@click.option("--alerts", is_flag=True, help="Customers are told when they reach their allowance.")
@click.option("--keep-existing", is_flag=True, help="Existing customers keep their terms where the change is worse.")
@click.option("--keep-for-months", type=int, help="They keep them for this long.")
@click.option("--max-step", type=float, help="The largest rise at one renewal: 0.15 is 15%.")
@click.option("--start", metavar="DATE", help="Its first day, such as 2025-04-01. Default: the day after the data.")
def scenario(
    folder: Path,
    out: Path,
    terms: tuple[str, ...],
    drop: tuple[str, ...],
    alerts: bool,
    keep_existing: bool,
    **rollout: object,
) -> None:
    """Answer one scenario from the fits that subs run stored. Nothing is refitted or published."""
    from subs_assets.console import scenario_summary
    from subs_platform.pipeline.results import open_desk
    from subs_platform.tariffs.asking import from_options

    asked = from_options(terms, drop, alerts=alerts, keep_existing=keep_existing, **rollout)
    click.echo(scenario_summary(open_desk(folder, out).answer(asked)))


@main.command()
@_folder
@_out
@click.option("--dry-run", is_flag=True, help="Only count the fits and runs that would go.")
def prune(folder: Path, out: Path, dry_run: bool) -> None:
    """Remove replaced fits and records of runs that are older than operations.keep_days."""
    from subs_assets import pruning, running

    pruning.require_a_run(folder, out)
    with running.alone(folder, out, _progress):
        click.echo(pruning.prune(folder, out, dry_run=dry_run))


def _run(
    folder: Path,
    out: Path,
    workers: int,
    then: str | None = None,
    keep_fits: bool = False,
    accept_changes: bool = False,
) -> None:
    from subs_assets import running
    from subs_assets.console import run_summary
    from subs_assets.jobs import MAIN_JOB

    with running.alone(folder, out, _progress):
        if accept_changes:
            running.accept_changes(folder, out)
        running.run_job(MAIN_JOB, folder, out, workers, _progress, keep_fits=keep_fits)
        if then:
            from subs_assets.launching import run_op_job

            run_op_job(then, folder, out, workers, _progress)
        summary, has_failed = run_summary(folder, out)
    click.echo(summary)
    sys.exit(int(has_failed))


def _progress(line: str) -> None:
    click.echo(line, err=True)


@main.command()
@_folder
@_out
@click.option("--port", default=3000, show_default=True, type=click.IntRange(1, 65535))
@click.option("--host", default="127.0.0.1", show_default=True, help="The UI has no login, so share it with care.")
@_workers
@click.option("--schedules", is_flag=True, help="Start with the schedules and the sensor on.")
def ui(folder: Path, out: Path, port: int, host: str, workers: int, schedules: bool) -> None:
    """Serve the Dagster UI and daemon on DIR."""
    from subs_assets import launching, running

    running.read_if_possible(folder, out, _progress)
    if schedules:
        os.environ["SUBS_SCHEDULES"] = "on"
    click.echo(f"The UI will be at http://{host}:{port}. Stop it with Ctrl-C.")
    launching.serve(folder, out, host, port, workers)

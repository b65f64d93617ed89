"""What the commands print when they finish."""

import textwrap
from pathlib import Path

from subs_platform.inputs.schemas import SCOPE
from subs_platform.marts.fits import current_fits, tables_present
from subs_platform.models.catalogue import MODELS, skipped
from subs_platform.models.result import Status
from subs_platform.quality.checks import Check
from subs_platform.quality.schemas import ROW_COUNTS
from subs_platform.report.findings import customer_base_findings
from subs_platform.report.sections import SECTIONS
from subs_platform.settings import Business
from subs_platform.stages import UPSTREAM, Stages
from subs_platform.store import Store, value
from subs_platform.warehouse import REPORT, WAREHOUSE, watched


def _wrapped(text: str) -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.fill(printable, 100, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)


def _warnings(checks: list[Check]) -> list[str]:
    found = [_wrapped(f"{check.table_name}: {check.detail}") for check in checks if not check.passed]
    return [f"\n{len(checks) - len(found)} of {len(checks)} checks passed{'. Warnings:' if found else '.'}", *found]


def input_summary(folder: Path, out: Path) -> str:
    stages = Stages(Business.open(folder), Store(out))
    with stages.store.connect(ROW_COUNTS, SCOPE) as con:
        lines = [f"Rows to {value(con, 'select as_of from clean.scope')}:"]
        lines.append(f"  {'table':12}" + "".join(f"{name:>13}" for name in ROW_COUNTS.names[1:]))
        for name, *counts in con.execute("from quality.row_counts").fetchall():
            lines.append(f"  {name:12}" + "".join(f"{count:13,}" for count in counts))
    lines += [*_warnings(stages.require(name for name in UPSTREAM if name.startswith(("raw/", "clean/")))), "\nModels:"]
    for name, entry in MODELS.items():
        skip = skipped(name, tables_present(stages.store), stages.business.settings.models)
        runs = f"can run. To tell anything it needs {entry.also_needs}." if entry.also_needs else "can run."
        lines.append(_wrapped(f"{name} ({entry.answers}): {f'cannot run. {skip.reason}' if skip else runs}"))
    return "\n".join(lines)


def run_summary(folder: Path, out: Path) -> tuple[str, bool]:
    """The text, and whether a model failed."""
    stages = Stages(Business.open(folder), Store(out.resolve()))
    lines, fits = _warnings(stages.require_all(keep_fits=True) + watched(stages.store)), current_fits(stages.store)
    findings = {"customer_base": customer_base_findings} | {name: part.findings for name, part in SECTIONS.items()}
    for name, fit in fits.items():
        first = findings[name](fit)[:1] if fit.state else []
        lines += [f"\n{name}: {fit.status}", *map(_wrapped, [f"{fit.reason} {fit.remedy}", *first])]
    lines += [f"\nReport:    {out / REPORT}", f"Warehouse: {out / WAREHOUSE}"]
    return "\n".join(lines), any(fit.status == Status.FAILED for fit in fits.values())

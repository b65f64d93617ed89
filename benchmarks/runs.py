"""Whole commands, each as a ratio of CPU time to its baseline in the same run. Needs Linux or macOS."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.large_business import ROWS_EACH, write_business, write_month
from benchmarks.loading import ORDERS, bare_read, load, write_usage
from benchmarks.measuring import measured
from subs_platform.inputs.sources import Source

THREE_ROWS = """customer_id,start_date,end_date,plan_id,price
a,2024-01-01,,basic,5
b,2024-02-01,2024-05-01,basic,5
c,2024-03-01,,basic,5
"""
EXAMPLES = Path(__file__).parents[1] / "examples"


def used() -> float:
    return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))


def cpu(function, *arguments) -> float:
    before = used()
    function(*arguments)
    return used() - before


def python(*arguments: str | Path) -> float:
    def run() -> None:
        result = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
        if result.returncode:
            sys.exit(result.stderr)

    return cpu(run)


def subs(*arguments: str | Path) -> float:
    return python("-m", "subs_assets", *arguments)


def importing() -> float:
    return python("-c", "import dagster, duckdb, pandas, great_expectations")


def show(work: str, seconds: float, baseline: str, base_seconds: float, target: float | None) -> None:
    aim = f", target {target}" if target else ""
    print(
        f"{work}: {seconds:.1f} s, {seconds / base_seconds:.2f} of {baseline} ({base_seconds:.1f} s){aim}", flush=True
    )


def small(folder: Path, rows: int) -> None:
    (folder / "shop").mkdir()
    (folder / "shop" / "billing.csv").write_text(THREE_ROWS)
    place, base = (folder / "shop", "--out", folder / "out"), importing()
    show("Three rows", subs("run", *place), "the import", base, 2)
    show("Nothing changed", subs("run", *place), "the import", base, 0.5)
    show("A scenario", subs("scenario", *place, "--set", "basic.fee=6"), "the import", base, 0.5)


def loading(folder: Path, rows: int) -> None:
    write_usage(folder / "usage.csv", 1000, "by date")
    load(folder)  # for the imports
    for order in ORDERS:
        (folder / order).mkdir()
        write_usage(path := folder / order / "usage.csv", rows, order)
        show(f"Loading {rows:,} usage rows {order}", cpu(load, path.parent), "the bare read", cpu(bare_read, path), 4)


def _large(folder: Path, rows: int) -> tuple[tuple[Path | str, ...], float]:
    measured(write_business, folder / "shop", rows // ROWS_EACH)
    place = (folder / "shop", "--out", folder / "out")
    return place, subs("run", *place)


def month(folder: Path, rows: int) -> None:
    _add_month(folder, rows, *_large(folder, rows))


def _add_month(folder: Path, rows: int, place: tuple[Path | str, ...], full: float) -> None:
    write_month(folder / "shop", rows // ROWS_EACH, 24)
    show(f"A 25th month of {rows:,} rows, with fits kept", subs("run", *place, "--keep-fits"), "their run", full, 0.2)


def tenfold(folder: Path, rows: int) -> None:
    base, (place, whole) = _large(folder / "tenth", rows)[1], _large(folder / "whole", 10 * rows)
    show(f"{10 * rows:,} rows, published", whole, "a tenth of them", base, 11)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"Its peak memory: {peak / 1e9:.1f} GB, target 8")
    hashing = sum(cpu(Source(path, path.name).sha256) for path in (folder / "whole" / "shop").rglob("*.csv"))
    allowed = 0.5 * importing() + 1.5 * hashing
    show("Nothing changed in them", subs("run", *place), "half the import and 1.5 hashings", allowed, 1)
    _add_month(folder / "whole", 10 * rows, place, whole)


def examples(folder: Path, rows: int) -> None:
    for name, target in (("buffer", 3), ("dish", None)):
        show(name, subs("run", EXAMPLES / name, "--out", folder / name), "the import", importing(), target)


def demo(folder: Path, rows: int) -> None:
    os.environ["NUMBA_CACHE_DIR"] = str(folder / "kernels")
    for name in ("first", "second"):
        show(f"The {name} demo", subs("demo", "--out", folder / name), "the import", importing(), None)


def main() -> None:
    parts = {part.__name__: part for part in (small, loading, month, tenfold, examples, demo)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--rows", type=int, default=10_000_000, help="of usage")
    arguments = parser.parse_args()
    for name in arguments.parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder), arguments.rows)


if __name__ == "__main__":
    main()

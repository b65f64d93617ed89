"""Kill `subs run` at random moments, each time on what the last kill left, and look at the warehouse."""

import argparse
import multiprocessing
import os
import random
import shutil
import sys
import tempfile
import time
from pathlib import Path

import openpyxl

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from businesses import write_files
from operating import NO_MODELS, contents, exported

_PROCESSES = multiprocessing.get_context("forkserver")
# A kill during the imports would test nothing.
_PROCESSES.set_forkserver_preload(["subs_assets.running", "subs_platform.report.page", "great_expectations"])
_LOADED = ("raw", "clean")


def _run(arguments: list[str], log: Path) -> None:
    from subs_assets.cli import main

    sys.stdout = sys.stderr = log.open("w", buffering=1)
    os.dup2(sys.stdout.fileno(), 2)
    main(arguments)


def start(folder: Path, out: Path, *options: str) -> tuple[multiprocessing.Process, Path]:
    (log := folder.with_name("log")).write_text("")
    process = _PROCESSES.Process(target=_run, args=(["run", str(folder), "--out", str(out), *options], log))
    process.start()
    return process, log


def finish(folder: Path, out: Path, *options: str) -> float:
    started = time.monotonic()
    process, log = start(folder, out, *options)
    process.join()
    assert process.exitcode == 0, log.read_text()
    return time.monotonic() - started


def export(folder: Path, month: int) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    write_files(folder, exported(month) | {"toml": NO_MODELS})


def kill_one(folder: Path, out: Path, seconds: float, rng: random.Random) -> str | None:
    """Returns the step that was killed. One kill in five aims at the short step that publishes."""
    aims = rng.random() < 0.2
    process, log = start(folder, out, "--keep-fits")
    while aims and process.is_alive() and " publish" not in log.read_text():
        process.join(0.02)
    process.join(rng.uniform(0, seconds / 4 if aims else seconds))
    process.kill()
    process.join()
    assert process.exitcode in (0, -9), log.read_text()
    steps = [line.split()[-1] for line in log.read_text().splitlines() if " s  " in line]
    return (steps or ["the start"])[-1] if process.exitcode else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    kills, rng, killed, recoveries = parser.parse_args().kills, random.Random(0), [], 0
    with tempfile.TemporaryDirectory() as name:
        folder, out, fresh = Path(name) / "business", Path(name) / "out", {}
        for month in (5, 6):
            export(folder, month)
            finish(folder, Path(name) / str(month))
            fresh[month] = contents(Path(name) / str(month))
        whole = {month: contents(Path(name) / str(month), _LOADED) for month in fresh}
        shutil.copytree(Path(name) / "5", out, symlinks=True)
        seconds, published = finish(folder, out, "--keep-fits"), 6
        while len(killed) < kills:
            export(folder, wanted := 11 - published)
            step = kill_one(folder, out, seconds, rng)
            (published,) = (month for month in whole if whole[month] == contents(out, _LOADED))
            assert (out / "report.html").read_text().rstrip().endswith("</html>")
            assert openpyxl.load_workbook(out / "scenarios.xlsx").sheetnames
            killed += [step] if step else []
            if step and len(killed) % 20 == 0:
                export(folder, published := wanted)
                finish(folder, out)
                assert contents(out) == fresh[wanted] and not list(out.rglob(".*")), list(out.rglob(".*"))
                recoveries += 1
                print(f"{len(killed)} kills", flush=True)
    print(f"{len(killed)} kills in {len(set(killed))} steps, {killed.count('publish')} of them while publishing.")
    print(f"Every warehouse was whole, and all {recoveries} runs left to finish gave a fresh run's tables.")


if __name__ == "__main__":
    main()

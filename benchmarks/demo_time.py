"""A first `subs demo`, which compiles the kernels, and a second one into another folder."""

import os
import subprocess
import sys
import tempfile
import time


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/kernels"}
        for name in ("first", "second"):
            started = time.perf_counter()
            command = [sys.executable, "-m", "subs_assets", "demo", "--out", f"{folder}/{name}"]
            subprocess.run(command, check=True, capture_output=True, env=environment)
            print(f"The {name} demo took {time.perf_counter() - started:.0f} s.")


if __name__ == "__main__":
    main()

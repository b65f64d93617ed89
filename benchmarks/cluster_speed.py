"""Per-user fits on one, two and four Dask workers of one thread. Each worker needs an idle core to be of use."""

import argparse
import time

from distributed import LocalCluster

from subs_platform.cluster import cluster_map
from subs_platform.estimation import metered
from subs_platform.models import quota_dynamics
from subs_platform.models.quota_dynamics.profiles import profile_users, resolution
from subs_platform.models.quota_dynamics.shocks import NORMAL

_LOCAL = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def fit_on(workers, warm_up, cycles):
    """The results, the seconds, and each worker's CPU seconds."""
    with (
        LocalCluster(n_workers=workers, **_LOCAL) as cluster,
        cluster.get_client() as client,
        cluster_map(cluster.scheduler_address) as mapper,
    ):
        profile_users(warm_up, resolution(warm_up.daily), 0.9, NORMAL, mapper)
        before, started = client.run(time.process_time), time.perf_counter()
        found = profile_users(cycles, resolution(cycles.daily), 0.9, NORMAL, mapper)
        seconds, after = time.perf_counter() - started, client.run(time.process_time)
    results = b"".join(found[name].tobytes() for name in found.dtype.names)
    return results, seconds, [after[worker] - before[worker] for worker in after]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--users", type=int, default=1200)
    designs = quota_dynamics.Design(users=300, months=2), quota_dynamics.Design(users=parser.parse_args().users)
    warm_up, cycles = (metered.prepare(quota_dynamics.simulate(design).data) for design in designs)
    runs = {workers: fit_on(workers, warm_up, cycles) for workers in (1, 2, 4)}
    alone, alone_seconds, (alone_cpu,) = runs[1]
    for workers, (results, seconds, cpu) in runs.items():
        print(
            f"{workers} worker(s): {seconds:.1f} s, {alone_seconds / seconds:.2f} times as fast as one. "
            f"The busiest has {max(cpu) / alone_cpu:.2f} of one's CPU time. The same results: {results == alone}"
        )


if __name__ == "__main__":
    main()

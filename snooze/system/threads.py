"""Work inside one record, spread over the cores that this process may use."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from snooze.errors import UsageError

Item = TypeVar("Item")
Result = TypeVar("Result")

# Each thread holds a few channels of a night, so memory would grow with a large machine's cores.
_DEFAULT_LIMIT = 8
# A worker's share of the cores, all of which a user's own code may take.
_JOB_CORES = "SNOOZE_JOB_CORES"
_LIBRARY_LIMITS = (
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "TF_NUM_INTRAOP_THREADS",
    "LOKY_MAX_CPU_COUNT",
)
CGROUPS = Path("/sys/fs/cgroup")
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")


def thread_count(processes: int = 1) -> int:
    """For each of that many processes."""
    if chosen := os.environ.get("SNOOZE_THREADS"):
        if not chosen.isdecimal() or int(chosen) < 1:
            raise UsageError(f"SNOOZE_THREADS is {chosen!r}; it must be a whole number from 1")
        return int(chosen)
    return min(max(core_count() // processes, 1), _DEFAULT_LIMIT)


def worker_environment(workers: int) -> dict[str, str]:
    """Return the variables that give each of that many workers its share of the cores."""
    threads = thread_count(workers)
    cores = threads if os.environ.get("SNOOZE_THREADS") else max(core_count() // workers, 1)
    return {"SNOOZE_THREADS": str(threads), _JOB_CORES: str(cores)}


def library_thread_limits() -> dict[str, str]:
    """Return the variables that hold other libraries to this job's cores. A whole machine needs none."""
    stated = os.environ.get(_JOB_CORES) or os.environ.get("SNOOZE_THREADS")
    if not stated and not cores_of_batch_job() and core_count() == os.cpu_count():
        return {}
    return dict.fromkeys(_LIBRARY_LIMITS, stated or str(core_count()))


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, cores_of_batch_job() or cores, *_quotas(CGROUPS, CGROUP_MEMBERSHIP)])


def cores_of_batch_job() -> int | None:
    """Return the cores that SLURM, SGE or LSF gave this job, if it is one."""
    counts = (os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "NSLOTS", "LSB_DJOB_NUMPROC"))
    return next((int(count) for count in counts if count.isdecimal()), None)


@cache
def _quotas(root: Path, membership: Path) -> list[int]:
    """A container or a batch job may see every core and be allowed the time of only a few."""
    places = {root, root / "cpu"}
    quotas = []
    with suppress(OSError, ValueError):
        for _, controllers, name in (line.split(":", 2) for line in membership.read_text().splitlines()):
            if not controllers or "cpu" in controllers.split(","):
                innermost = Path(name.lstrip("/"))
                places |= {
                    root / ("cpu" if controllers else "") / group for group in (innermost, *innermost.parents)
                }
    for place in places:
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((place / name).read_text() for name in names).split())
                quotas += [-(-quota // period)] if quota > 0 < period else []
    return quotas


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def thread_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map in order. BLAS stays on one thread, so results do not depend on the thread count."""
    with _libraries().limit(limits=1, user_api="blas"):
        if thread_count() == 1:
            return [function(item) for item in items]
        pool = ThreadPoolExecutor(thread_count())
        try:
            return list(pool.map(function, items))
        finally:
            pool.shutdown(cancel_futures=True)

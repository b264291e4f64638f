"""Run a Snooze command on SLURM jobs, and replace each job that ends before the command does.

python slurm.py snooze-train reproduce --data /shared/training --models /shared/models --device gpu
"""

import getpass
import subprocess
import sys
from contextlib import suppress

import dask
from dask_jobqueue import SLURMCluster

JOBS = 4
SECONDS_BETWEEN_LOOKS = 10
# So many ends in a row without a worker are no accident, and more jobs would only burden the queue.
MOST_FAILED_STARTS = 5 * JOBS


def ended_jobs(cluster):
    """Name the jobs that have left the queue. Dask notices only the end of those that had connected."""
    submitted = dict(cluster.workers)
    listing = ["squeue", "--all", "--noheader", "--format=%i", f"--user={getpass.getuser()}"]
    try:
        queued = subprocess.check_output(listing, text=True, timeout=60).split()
    except (OSError, subprocess.SubprocessError) as error:
        print(f"slurm.py: will ask the queue again ({error})", file=sys.stderr)
        return []
    return [name for name, job in submitted.items() if job.job_id not in queued]


def keep_jobs_running(cluster, command):
    failed_starts = 0
    while command.poll() is None:
        ended = ended_jobs(cluster)
        failed_starts = 0 if cluster.scheduler_info["workers"] else failed_starts + len(ended)
        if failed_starts >= MOST_FAILED_STARTS:
            sys.exit(f"slurm.py: {failed_starts} jobs ended without connecting; see their slurm-*.out files")
        if ended:
            print(f"slurm.py: replacing {len(ended)} job(s) that ended", file=sys.stderr)
            cluster.sync(cluster.scale_down, ended)
        cluster.scale(jobs=JOBS)
        with suppress(subprocess.TimeoutExpired):
            command.wait(SECONDS_BETWEEN_LOOKS)


# A long training may outlive many jobs, and Dask would blame it for their end.
dask.config.set({"distributed.scheduler.allowed-failures": 20})
with SLURMCluster(
    cores=1, processes=1, job_cpu=8, memory="32GB", walltime="48:00:00", job_extra_directives=["--gres=gpu:1"]
) as cluster:
    command = subprocess.Popen([*sys.argv[1:], "--scheduler", cluster.scheduler_address])
    try:
        keep_jobs_running(cluster, command)
    except SystemExit:
        command.terminate()
        raise
sys.exit(command.returncode)

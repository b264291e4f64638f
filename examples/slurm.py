"""Run a Snooze command on SLURM jobs, and replace each job that ends before the command does.

python slurm.py snooze-train reproduce --data /shared/training --models /shared/models --device gpu
"""

import subprocess
import sys
import time

import dask
from dask_jobqueue import SLURMCluster

JOBS = 4

# A long training may outlive many jobs, and Dask would blame it for their end.
dask.config.set({"distributed.scheduler.allowed-failures": 20})
with SLURMCluster(
    cores=1, processes=1, job_cpu=8, memory="32GB", walltime="48:00:00", job_extra_directives=["--gres=gpu:1"]
) as cluster:
    command = subprocess.Popen([*sys.argv[1:], "--scheduler", cluster.scheduler_address])
    while command.poll() is None:
        cluster.scale(jobs=JOBS)  # submits a new job for each that has ended
        time.sleep(1)
sys.exit(command.returncode)

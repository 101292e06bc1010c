"""Run a job on Slurm nodes, through dask-jobqueue.

    python deploy/slurm.py JOB.toml --nodes 8 --queue batch --interface ib0

The job's output must be on a disk that the nodes share, or in an object store. If the allocation
ends first, run the same command again.
"""

import argparse
import subprocess
import sys

from dask_jobqueue import SLURMCluster


def main() -> int:
    parser = argparse.ArgumentParser(description="Run a dgrf job on Slurm nodes.")
    parser.add_argument("job")
    parser.add_argument("--nodes", type=int, default=4)
    parser.add_argument("--cores", type=int, default=32, help="of each node")
    parser.add_argument("--memory", default="120GB", help="of each node")
    parser.add_argument("--walltime", default="02:00:00")
    parser.add_argument("--queue")
    parser.add_argument("--account")
    parser.add_argument("--interface", required=True, help="that the nodes share, such as ib0")
    parser.add_argument("--show", action="store_true", help="print the batch script, and stop")
    arguments = parser.parse_args()

    with SLURMCluster(
        queue=arguments.queue,
        account=arguments.account,
        cores=arguments.cores,
        processes=max(1, arguments.cores // 4),
        memory=arguments.memory,
        walltime=arguments.walltime,
        interface=arguments.interface,
        local_directory="${TMPDIR:-/tmp}",  # an FFT's scratch belongs on the node's own disk
        # A worker's status page would listen on every interface, whatever `interface` says.
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        if arguments.show:
            print(cluster.job_script())
            return 0
        cluster.scale(jobs=arguments.nodes)
        options = ["--scheduler", cluster.scheduler_address, "--wait", "86400"]  # for the queue
        return subprocess.call([sys.executable, "-m", "dgrf", "run", arguments.job, *options])


if __name__ == "__main__":
    sys.exit(main())

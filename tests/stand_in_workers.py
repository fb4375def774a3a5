"""Run as a script: starts a real Dask worker, in this one process, for each job script in a folder."""

import asyncio
import fcntl
import gc
import logging
import os
import resource
import shlex
from itertools import pairwise
from pathlib import Path

import numpy as np

_subsamples = {}


def waiting_for_all(data, lambdas):
    """An estimator that, on a worker, waits until the test unlocks the folder of jobs."""
    _subsamples.setdefault(data.tobytes(), len(_subsamples))
    is_in_pilot = _subsamples[data.tobytes()] < 2
    if not is_in_pilot and (folder := os.environ.get("STAND_IN_JOBS")):
        with Path(folder, ".lock").open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH)
    correlations = np.corrcoef(data.T).round(8)
    return [correlations * (abs(correlations) > penalty) for penalty in lambdas]


async def serve(folder):
    import dask
    from distributed import Worker

    from stars_cli.cluster.scheduler import Keys, ProcessWorker

    class SharedWorker(ProcessWorker):
        close = Worker.close  # which does not end the process

        def start_periodic_callbacks(self):
            """So many heartbeats would take all of one process's time."""
            for callback in self.periodic_callbacks.values():
                callback.stop()

    async def start(script):
        after = dict(pairwise(shlex.split(script.read_text().strip().splitlines()[-1])))
        worker = await SharedWorker(
            after["distributed.cli.dask_worker"],
            name=after["--name"],
            nthreads=1,
            memory_limit=0,
            host="127.0.0.1",
            security=Keys(Path(after["--tls-key"]).parent).security(),
            local_directory=str(folder),
        )
        # Two requests at once leave it with the three sockets that a busy worker has.
        await asyncio.gather(worker.heartbeat(), worker.heartbeat())
        script.with_suffix(".connected").touch()
        return worker

    # With locks, each new worker would examine the scratch folders of all the others.
    dask.config.set(
        {"distributed.comm.timeouts.connect": "200s", "distributed.worker.use-file-locking": False}
    )
    workers = {}
    while True:
        jobs = set(folder.glob("*.job"))
        if workers and not jobs:
            os._exit(0)  # they have been cancelled
        new = sorted(jobs - set(workers))[:25]
        workers |= zip(new, await asyncio.gather(*map(start, new)), strict=True)
        await asyncio.sleep(0 if new else 0.1)


if __name__ == "__main__":
    logging.disable()
    gc.disable()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    asyncio.run(serve(Path(os.environ["STAND_IN_JOBS"])))

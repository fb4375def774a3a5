"""Replay a finished run on any number of imagined cores.

scripts/bench replay FOLDER [--subsamples 200] [--cores 1 10 100 1000] [--real SECONDS]

Each replay is a real `gstars run` of the folder's spec, in a new process, whose executor keeps a clock in
place of workers. So the tasks, their order, the guesses and all that the driver does are the code's own.

- The driver's processor time is added to the clock: imports, reading, planning, reducing and the report.
- A fit takes the time that the folder records for it. A guess that was never needed is not in the folder,
  and takes that of the same λ indices. Other tasks are run and timed.
- Dask's start, its end and its cost for each task are measured here first, and charged to the driver.
- Subsamples past the folder's own repeat them, from the third on.
- All workers are there from the start, and the file system is never slower than here.

"Tasks alone" is a second replay, in which the driver and Dask take no time.
With `--real`, the wall time of the folder's own run on two workers is compared with its replay.
"""

import argparse
import heapq
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter, deque
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

from stars_cli.runs.executor import Executor
from stars_cli.runs.store.folder import RunFolder
from stars_cli.spec.needs import THREADS_IN_DRIVER


class Recording:
    """The fits of a finished run, by the key that says they are the same."""

    def __init__(self, folder):
        from stars_cli.runs.store.fits import FitStore

        store = FitStore(folder, folder.read_plan())
        self.files, self.seconds, self._by_index = {}, {}, {}
        for segment in store.segments:
            times = [
                float(fit.record["seconds"])
                for fit in store.read(segment.kind, segment.number, segment.indices)
            ]
            key = segment.kind, store.plan.task(segment).key
            self.files[key], self.seconds[key] = folder.task_file(segment), sum(times)
            for index, seconds in zip(segment.indices, times, strict=True):
                self._by_index.setdefault(index, []).append(seconds)

    def guessed_seconds(self, segment):
        """Below the deepest λ index fitted, each is taken to cost twice the one before."""
        nearest = (
            min(self._by_index, key=lambda known, at=index: abs(known - at)) for index in segment.indices
        )
        return sum(
            max(self._by_index[known]) * 2 ** max(index - known, 0)
            for index, known in zip(segment.indices, nearest, strict=True)
        )


class ImaginedCores(Executor):
    def __init__(self, cores, recording, seconds_per_task, with_driver):
        super().__init__()
        self._driver_clock = time.process_time if with_driver else lambda: 0.0
        self._cores, self._recording, self._seconds_per_task = cores, recording, seconds_per_task
        self._queued, self._busy = deque(), []
        self._offset = 0.0
        self.waits, self.longest_task = Counter(), 0.0

    def now(self):
        return self._driver_clock() + self._offset

    @contextmanager
    def off_the_clock(self):
        started = self._driver_clock()
        yield
        self._offset -= self._driver_clock() - started

    def cores(self):
        return self._cores

    def _start(self, folder, task):
        self._offset += self._seconds_per_task
        self._queued.append((folder, task))
        if len(self._busy) < self._cores:
            self._begin(self.now())

    def _next_ended(self, wanted_cores):
        end, name, folder = heapq.heappop(self._busy)
        if self._queued:
            self._begin(end)
        wait = max(end - self.now(), 0)
        self.waits[_stage(name)] += wait
        self._offset += wait
        return (folder, name), None

    def _begin(self, moment):
        folder, task = self._queued.popleft()
        with self.off_the_clock():
            started = time.process_time()
            seconds = self._done(folder, task) + time.process_time() - started
        heapq.heappush(self._busy, (moment + seconds, task.name, folder))

    def _done(self, folder, task):
        """Leaves the task's file, and returns the seconds that were spared."""
        from stars_cli.runs.fit_tasks import FitTask

        if not isinstance(task, FitTask):
            task.run(folder)
            return 0.0
        segment, recording = task.task.segment, self._recording
        if (key := (segment.kind, task.task.key)) not in recording.files:
            if task.is_ahead:
                return recording.guessed_seconds(segment)
        elif not task.file(folder).exists() and not (task.is_final and task.aside(folder).exists()):
            task.file(folder).write_bytes(recording.files[key].read_bytes())
            self.longest_task = max(self.longest_task, recording.seconds[key])
            return recording.seconds[key]
        task.run(folder)
        return 0.0


def _stage(name):
    kind, _, rest = name.partition("-")
    return "pilot" if kind == "subsample" and int(rest[:4]) < 2 else kind


def replay_here(source, cores, subsamples, dask, with_driver):
    """In a process that has imported nothing more than `gstars run` would have by now."""
    import numpy as np

    import stars_cli.cluster.starting
    from stars_cli.cli import main

    uses_dask = cores > THREADS_IN_DRIVER and with_driver
    executor = ImaginedCores(cores, None, dask["per_task"] * uses_dask, with_driver)
    with tempfile.TemporaryDirectory() as scratch:
        spec, indices = Path(scratch, "spec.json"), Path(scratch, "rows.txt")
        with executor.off_the_clock():
            plan = RunFolder(source).read_plan()
            executor._recording = Recording(RunFolder(source))
            repeats = np.resize(np.arange(2, plan.subsample_count), subsamples - 2)
            np.savetxt(indices, plan.rows[[0, 1, *repeats]], fmt="%d")
            settings = plan.spec.model_dump(mode="json", by_alias=True, exclude_defaults=True)
            settings |= {"subsamples": {"indices": str(indices)}, "cluster": {}, "output": f"{scratch}/run"}
            spec.write_text(json.dumps(settings))
        stars_cli.cluster.starting.executor_for = lambda *_: nullcontext(executor)
        main(["run", str(spec)], standalone_mode=False)
        seconds = executor.now() + dask["start_and_end"] * uses_dask
    parts = {"driver": seconds - sum(executor.waits.values()), **executor.waits}
    print(f"\n{json.dumps({'seconds': seconds, 'longest_task': executor.longest_task, 'parts': parts})}")


@dataclass(frozen=True)
class Nothing:
    name: str

    def run(self, folder):
        pass


def dask_costs(count=300):
    """In processor seconds, of the local cluster in this process, which has not yet imported Dask."""
    from stars_cli.progress import Progress

    started = time.process_time()
    from stars_cli.cluster.dask_tasks import OnClient
    from stars_cli.cluster.scheduler import own_scheduler

    with own_scheduler({"protocol": "inproc"}, None, Progress(), 2) as client:
        before = time.process_time()
        list(OnClient(client)(RunFolder(Path()), [Nothing(f"nothing-{at}") for at in range(count)]))
        tasks = time.process_time() - before
    return {"start_and_end": time.process_time() - started - tasks, "per_task": tasks / count}


def replayed(source, cores, subsamples, dask, with_driver):
    arguments = json.dumps([str(source), cores, subsamples, dask, with_driver])
    done = subprocess.run(
        [sys.executable, Path(__file__).parents[1] / "bench", "replay", "--here", arguments],
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def compare(source, subsamples, cores, real_seconds):
    dask = dask_costs()
    print(f"Dask: {dask['start_and_end']:.2f} s to start and end, {1000 * dask['per_task']:.1f} ms a task")
    if real_seconds:
        count = RunFolder(source).read_plan().subsample_count
        predicted = replayed(source, 2, count, dask, True)["seconds"]
        error = predicted / real_seconds - 1
        print(
            f"Two workers, N = {count}: {real_seconds:.1f} s real, {predicted:.1f} s replayed ({error:+.1%})"
        )
    print(f"N = {subsamples}\n| Cores | Seconds | Speed-up | Tasks alone | Speed-up | Of which |")
    print("|---|---|---|---|---|---|", flush=True)
    alone = None
    for count in sorted({1, *cores}):
        found = replayed(source, count, subsamples, dask, True)
        times = found["seconds"], replayed(source, count, subsamples, dask, False)["seconds"]
        alone = alone or times
        cells = " | ".join(f"{now:,.1f} | {one / now:.1f}" for now, one in zip(times, alone, strict=True))
        parts = ", ".join(f"{name} {seconds:.1f}" for name, seconds in found["parts"].items())
        print(f"| {count:,} | {cells} | {parts} |", flush=True)
    longest = found["longest_task"]
    print(f"The longest task takes {longest:.1f} s, so no schedule could pass {alone[1] / longest:.0f}.")


def main():
    if sys.argv[1:2] == ["--here"]:
        source, *rest = json.loads(sys.argv[2])
        return replay_here(Path(source), *rest)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, help="of a finished run, whose data file is still there")
    parser.add_argument("--subsamples", type=int, default=200)
    parser.add_argument("--cores", type=int, nargs="+", default=[1, 10, 100, 1000])
    parser.add_argument("--real", type=float, metavar="SECONDS")
    arguments = parser.parse_args()
    return compare(arguments.folder.absolute(), arguments.subsamples, arguments.cores, arguments.real)

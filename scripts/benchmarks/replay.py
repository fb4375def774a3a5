"""Replay a finished run on any number of imagined cores.

scripts/bench replay FOLDER [--subsamples 200] [--cores 1 10 100 1000] [--real SECONDS]
scripts/bench replay erdos-renyi | chains-20000 | chains-100000

A name in place of a folder first makes that workload's run here, with a few subsamples on two workers. The
chains are fitted by `mb` with B-StARS at β = 20/p, since no sparse graph of that size reaches the usual 0.1.

Each replay is a real `gstars run` of the folder's spec, in a new process, whose executor keeps a clock in
place of workers. So the tasks, their order, the guesses and all that the driver does are the code's own.

- The driver's processor time is added to the clock: imports, reading, planning, reducing and the report.
- A fit takes the time that the folder records for it. A guess that was never needed is not in the folder,
  and takes that of the same λ indices. Other tasks are run and timed.
- The cores are in nodes of 16, and the driver has one such. Idle ones are spread evenly over the running
  tasks. How much of a task threads could share is measured, and each further thread counts as 3/4 of a core.
- Dask's start, its end and its cost for each task are measured here first, and charged to the driver.
- Subsamples past the folder's own repeat them, from the third on.
- All workers are there from the start, and the file system is never slower than here.

With `--real`, the wall time of the folder's own run on two workers is compared with its replay.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter, deque
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

from stars_cli import threads

_WORTH_OF_A_THREAD = 0.75


def with_threads(seconds, shareable, count):
    return seconds - shareable + shareable / (1 + _WORTH_OF_A_THREAD * (count - 1))


class Sharing:
    """Stands in for `threads.share`. It does the items in turn, and adds up what others could have done."""

    def __init__(self, threads_now):
        self.shareable, self.spared = 0.0, 0.0
        self.threads_now = threads_now
        threads.share, threads.available_threads = self, lambda: self.threads_now()

    def __call__(self, work, items):
        results, serial = [], []
        for item in items:
            started = time.process_time() - self.shareable
            results.append(work(item))
            serial.append(time.process_time() - self.shareable - started)
        shareable = sum(serial) - max(serial, default=0)
        self.shareable += shareable
        self.spared += shareable - with_threads(shareable, shareable, self.threads_now())
        return results

    def timed(self, work):
        """Its seconds, and those of them that could be shared."""
        before, self.threads_now = (self.threads_now, self.spared), lambda: threads.MOST_THREADS
        started, shared = time.process_time(), self.shareable
        work()
        self.threads_now, self.spared = before
        return time.process_time() - started, self.shareable - shared


def shareable_parts(source, sharing):
    """Of one task of each kind and last λ index. For blocks of nodes, the part that is their joining."""
    from stars_cli.runs.store.fits import FitStore
    from stars_cli.runs.store.folder import RunFolder
    from stars_cli.runs.tasks import stored_fits
    from stars_cli.stability.graphlets import graphlet_vector

    store, parts = FitStore(RunFolder(source), plan := RunFolder(source).read_plan()), {}
    for segment in sorted(store.segments, key=lambda segment: -segment.number):
        if (key := f"{segment.kind} {segment.stop}") in parts or segment.kind == "auto":
            continue
        if plan.node_blocks:  # the graphlets take about half of it
            fits, started = (
                list(store.read(segment.kind, segment.number, segment.indices)),
                time.process_time(),
            )
            for fit in fits:
                graphlet_vector(fit.pairs, plan.variables)
            parts[key] = min(2 * (time.process_time() - started) / _seconds(fits), 1)
        else:
            task = plan.task(segment)
            seconds, shareable = sharing.timed(
                lambda task=task: list(stored_fits(task, plan.dataset.with_missing))
            )
            parts[key] = shareable / seconds
    return parts


def _seconds(fits):
    return sum(float(fit.record["seconds"]) for fit in fits)


class Recording:
    """The fits of a finished run, by the key that says they are the same."""

    def __init__(self, folder, parts):
        from stars_cli.runs.store.fits import FitStore

        store = FitStore(folder, folder.read_plan())
        self.files, self.seconds, self._by_index, self._parts = {}, {}, {}, parts
        for segment in store.segments:
            fits = list(store.read(segment.kind, segment.number, segment.indices))
            key = segment.kind, store.plan.task(segment).key
            self.files[key], self.seconds[key] = folder.task_file(segment).read_bytes(), _seconds(fits)
            for index in segment.indices:
                # Blocks of nodes fit all their λ at once, so the first has all the time.
                seconds = (
                    _seconds(fits) / len(fits)
                    if store.plan.node_blocks
                    else _seconds([fits[index - segment.start]])
                )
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

    def part(self, segment):
        known = {
            int(key.split()[1]): part for key, part in self._parts.items() if key.split()[0] == segment.kind
        }
        return known[min(known, key=lambda stop: abs(stop - segment.stop))] if known else 0.0


@dataclass
class Running:
    key: tuple
    seconds: float
    shareable: float
    left: float = 1.0  # as a share of it


def imagined_cores(cores, seconds_per_task, sharing):
    from stars_cli.runs.executor import Executor
    from stars_cli.runs.fit_tasks import FitTask

    class ImaginedCores(Executor):
        def __init__(self):
            super().__init__()
            self.recording, self.waits = None, Counter()
            self._queued, self._busy, self._ended = deque(), [], deque()
            self._offset = self._reached = 0.0
            self._blocks = set()  # that are done, since they leave no file here

        def now(self):
            return time.process_time() - sharing.spared + self._offset

        @contextmanager
        def off_the_clock(self):
            started = time.process_time()
            yield
            self._offset -= time.process_time() - started

        def cores(self):
            return cores

        def _start(self, folder, task):
            self._offset += seconds_per_task
            now = self.now()
            with self.off_the_clock():
                self._advance(now)
                self._queued.append((folder, task))
                self._begin()

        def _next_ended(self, wanted_cores):
            now = self.now()
            with self.off_the_clock():
                self._advance(now)
                if not self._ended:
                    self._advance(self._reached + self._until_an_end())
                    self.waits[_stage(self._ended[0][1])] += self._reached - now
                    self._offset += self._reached - now
            return self._ended.popleft(), None

        def _durations(self):
            count = min(cores / len(self._busy), threads.MOST_THREADS)
            return [with_threads(each.seconds, each.shareable, count) + 1e-6 for each in self._busy]

        def _until_an_end(self):
            return min(each.left * whole for each, whole in zip(self._busy, self._durations(), strict=True))

        def _advance(self, moment):
            while self._busy and self._reached < moment:
                step = min(self._until_an_end(), moment - self._reached)
                for each, whole in zip(self._busy, self._durations(), strict=True):
                    each.left -= (step + 1e-9) / whole
                self._reached += step + 1e-12
                self._ended += [each.key for each in self._busy if each.left <= 0]
                self._busy = [each for each in self._busy if each.left > 0]
                self._begin()
            self._reached = max(self._reached, moment)

        def _begin(self):
            while self._queued and len(self._busy) < cores:
                folder, task = self._queued.popleft()
                self._busy.append(Running((folder, task.name), *self._done(folder, task)))

        def _done(self, folder, task):
            """Leaves the task's file. Returns its seconds, and those of them that threads could share."""
            if not isinstance(task, FitTask):
                return sharing.timed(lambda: task.run(folder))
            segment, recording, blocks = task.task.segment, self.recording, len(task.task.node_blocks)
            key, part = (segment.kind, task.task.key), recording.part(segment)
            if task.file(folder).exists() or (task.is_final and task.aside(folder).exists()):
                return sharing.timed(lambda: task.run(folder))
            if key not in recording.files and not task.is_ahead:
                recording.seconds[key] = sharing.timed(lambda: FitTask(task.task).run(folder))[0]
                recording.files[key] = folder.task_file(segment).read_bytes()
                folder.task_file(segment).unlink()
            seconds = recording.seconds.get(key) or recording.guessed_seconds(segment)
            if task.block:
                was_guessed = (key, segment.number, task.block) in self._blocks
                self._blocks.add((key, segment.number, task.block))
                return 0.0 if was_guessed else seconds * (1 - part) / blocks, 0.0
            if key in recording.files:
                task.file(folder).write_bytes(recording.files[key])
            return (seconds * part, 0.0) if blocks else (seconds, seconds * part)

    return ImaginedCores()


def _stage(name):
    kind, _, rest = name.partition("-")
    return "pilot" if kind == "subsample" and int(rest[:4]) < 2 else kind


def replay_here(source, cores, subsamples, dask, parts):
    """In a process that has imported nothing more than `gstars run` would have by now."""
    sharing = Sharing(lambda: min(cores, threads.MOST_THREADS))

    import numpy as np

    import stars_cli.cluster.starting
    from stars_cli.cli import main
    from stars_cli.runs.store.folder import RunFolder
    from stars_cli.spec.needs import THREADS_IN_DRIVER

    uses_dask = cores > THREADS_IN_DRIVER
    executor = imagined_cores(cores, dask["per_task"] * uses_dask, sharing)
    with tempfile.TemporaryDirectory() as scratch:
        spec, indices = Path(scratch, "spec.json"), Path(scratch, "rows.txt")
        with executor.off_the_clock():
            plan = RunFolder(source).read_plan()
            executor.recording = Recording(RunFolder(source), parts)
            repeats = np.resize(np.arange(2, plan.subsample_count), subsamples - 2)
            np.savetxt(indices, plan.rows[[0, 1, *repeats]], fmt="%d")
            settings = plan.spec.model_dump(mode="json", by_alias=True, exclude_defaults=True)
            settings |= {"subsamples": {"indices": str(indices)}, "cluster": {}, "output": f"{scratch}/run"}
            spec.write_text(json.dumps(settings))
        stars_cli.cluster.starting.executor_for = lambda *_: nullcontext(executor)
        main(["run", str(spec)], standalone_mode=False)
        seconds = executor.now() + dask["start_and_end"] * uses_dask
    stages = {"driver": seconds - sum(executor.waits.values()), **executor.waits}
    print(f"\n{json.dumps({'seconds': seconds, 'stages': stages})}")


@dataclass(frozen=True)
class Nothing:
    name: str

    def run(self, folder):
        pass


def dask_costs(count=300):
    """In processor seconds, of the local cluster in this process, which has not yet imported Dask."""
    from stars_cli.progress import Progress
    from stars_cli.runs.store.folder import RunFolder

    started = time.process_time()
    from stars_cli.cluster.dask_tasks import OnClient
    from stars_cli.cluster.scheduler import own_scheduler

    with own_scheduler({"protocol": "inproc"}, None, Progress(), 2) as client:
        before = time.process_time()
        list(OnClient(client)(RunFolder(Path()), [Nothing(f"nothing-{at}") for at in range(count)]))
        tasks = time.process_time() - before
    return {"start_and_end": time.process_time() - started - tasks, "per_task": tasks / count}


def in_a_new_process(*arguments):
    command = [sys.executable, Path(__file__).parents[1] / "bench", "replay", "--here", json.dumps(arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1])


def compare(source, subsamples, cores, real_seconds):
    from stars_cli.runs.store.folder import RunFolder

    dask, parts = dask_costs(), in_a_new_process(str(source))
    print(f"Dask: {dask['start_and_end']:.2f} s to start and end, {1000 * dask['per_task']:.1f} ms a task")
    if real_seconds:
        count = RunFolder(source).read_plan().subsample_count
        predicted = in_a_new_process(str(source), 2, count, dask, parts)["seconds"]
        error = predicted / real_seconds - 1
        print(
            f"Two workers, N = {count}: {real_seconds:.1f} s real, {predicted:.1f} s replayed ({error:+.1%})"
        )
    print(f"N = {subsamples}\n| Cores | Seconds | Speed-up | Of which |\n|---|---|---|---|", flush=True)
    alone = None
    for count in sorted({1, *cores}):
        found = in_a_new_process(str(source), count, subsamples, dask, parts)
        seconds, alone = found["seconds"], alone or found["seconds"]
        stages = ", ".join(f"{name} {seconds:.1f}" for name, seconds in found["stages"].items())
        print(f"| {count:,} | {seconds:,.1f} | {alone / seconds:.1f} | {stages} |", flush=True)


def made(name, scratch):
    """The folder of a workload's run on two workers, and its wall time."""
    import numpy as np

    from benchmarks import common as bench
    from benchmarks.wide import chains

    if name == "erdos-renyi":
        bench.measured("simulate", "--graph=erdos-renyi", "-n2000", "-p4000", "--seed=1", "--output", scratch)
        spec = bench.ROOT / "configs" / "paper-erdos-renyi.yaml"
        settings = f"data.path={scratch / 'data.csv'}", "subsamples.count=10"
    else:
        np.save(scratch / "data.npy", chains(300, size := int(name.removeprefix("chains-")), seed=1)[0])
        spec = bench.ROOT / "configs" / "paper-thresholding.yaml"
        settings = f"data.path={scratch / 'data.npy'}", "subsamples.count=6", "selection.criterion=bstars"
        settings += (f"selection.beta={20 / size}",)
    return scratch / "run", bench.whole_run(spec, scratch / "run", 2, *settings).seconds


def main():
    if sys.argv[1:2] == ["--here"]:
        source, *rest = json.loads(sys.argv[2])
        if rest:
            return replay_here(Path(source), *rest)
        return print(json.dumps(shareable_parts(Path(source), Sharing(lambda: 1))))
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", help="of a finished run, whose data file is still there; or a workload")
    parser.add_argument("--subsamples", type=int, default=200)
    parser.add_argument("--cores", type=int, nargs="+", default=[1, 10, 100, 1000])
    parser.add_argument("--real", type=float, metavar="SECONDS")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        source, real = Path(arguments.folder).absolute(), arguments.real
        if not source.exists() and re.fullmatch(r"erdos-renyi|chains-\d+00", arguments.folder):
            source, real = made(arguments.folder, Path(scratch))
        return compare(source, arguments.subsamples, arguments.cores, real)

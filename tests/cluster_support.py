"""Small runs through the command line, and ways to stop them at a known point."""

import os
import subprocess
import time
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

import psutil
import yaml
from support import GSTARS, ROOT, gstars

from stars_cli.progress import Progress
from stars_cli.runs.run import Run
from stars_cli.runs.status import status_of

DATA = ROOT / "configs" / "quickstart" / "data.csv"
# Lets runs import tests/toy_estimators.py.
TOYS = {"PYTHONPATH": os.pathsep.join([str(ROOT / "tests"), str(ROOT)])}
TOY_SPEC = {"model": {"method": "toy_estimators:threshold"}, "subsamples": {"count": 8}}
AWKWARD = 'it\'s a "run" $HOME $(touch injected) `touch injected` ;é'


def write_spec(folder, **sections):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "spec.yaml").write_text(yaml.safe_dump({"data": str(DATA), **sections}))
    return folder / "spec.yaml"


def answer(folder):
    tables = [(folder / name).read_text(encoding="utf-8") for name in ("edges.tsv", "path.tsv")]
    assert all(table.count("\n") > 5 for table in tables)
    return tables


def answer_of(folder, **sections):
    gstars("run", write_spec(folder, **sections), env=TOYS)
    return answer(folder / "results")


def task_files(folder):
    """A file that is written again gets a new time."""
    return {path.name: path.stat().st_mtime_ns for path in (folder / "tasks").glob("*.h5")}


def status(folder):
    return asdict(status_of(Run.open(folder, Progress())))


def wait_for(condition, seconds=150, pause=0.02):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "what was awaited never happened"
        time.sleep(pause)
    return found


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Clock:
    """Stands in for the time module."""

    now = 0.0

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


class Listener(Progress):
    def __init__(self):
        self.said = []
        self.note = self.warn = self.said.append


class Started(subprocess.Popen):
    log: Path

    def said(self):
        return self.log.read_text(encoding="utf-8")

    def until(self, condition, **options):
        def met():
            alive = self.poll() is None
            found = condition()
            assert found or alive, self.said()
            return found

        return wait_for(met, **options)

    def ends_with(self, status):
        assert self.wait(200) == status, f"exit status {self.returncode}\n{self.said()}"
        assert "Traceback" not in self.said()


@contextmanager
def started(log, *arguments, env=None, wrapper=()):
    with log.open("w") as file:
        process = Started(
            [*wrapper, *GSTARS, *map(str, arguments)],
            stdout=file,
            stderr=file,
            env={**os.environ, **TOYS, **(env or {})},
        )
    process.log = log
    try:
        yield process
    finally:
        process.terminate()
        process.wait(60)


class Gate:
    """Holds the toy estimator in every task after the pilot, until it is opened."""

    def __init__(self, folder):
        self.folder = folder / "gate"
        self.folder.mkdir()
        self.env = {"TOY_GATE": str(self.folder)}

    def held(self):
        """The process id and the SLURM job of each worker that has reached it."""
        return {int(path.stem): path.suffix[1:] for path in self.folder.glob("[0-9]*")}

    def open(self, but_not_for=None):
        for earlier in self.folder.glob("except-*"):
            earlier.unlink()
        if but_not_for:
            (self.folder / f"except-{but_not_for}").touch()
        (self.folder / "open").touch()

"""Why a task failed, kept until it succeeds."""

import json
import socket
import time
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from stars_cli.errors import GstarsError
from stars_cli.runs.spans import Span, Task
from stars_cli.runs.store.files import write_atomically
from stars_cli.runs.store.fits import FitStore, span_named
from stars_cli.runs.store.folder import RunFolder


@dataclass(frozen=True)
class Failure:
    task: str
    key: str
    error: str
    host: str
    time: str
    traceback: list[str]


def failure_file(folder: RunFolder, span: Span) -> Path:
    return folder.failures / f"{span.name}.json"


def record_failure(folder: RunFolder, task: Task, error: str, traceback: str = "") -> None:
    now = time.strftime("%Y-%m-%dT%H:%M:%S%z")
    failure = Failure(task.span.name, task.key, error, socket.gethostname(), now, traceback.splitlines())
    with suppress(OSError, GstarsError):  # the error itself matters more, and is shown anyway
        folder.failures.mkdir(exist_ok=True)
        write_atomically(failure_file(folder, task.span), json.dumps(asdict(failure), indent=2).encode())


def forget_failure(folder: RunFolder, span: Span) -> None:
    with suppress(OSError):
        failure_file(folder, span).unlink()


def standing_failures(store: FitStore) -> dict[Span, Failure]:
    """Those of this plan's tasks whose fits are still missing."""
    failures = {}
    for path in sorted(store.folder.failures.glob("*.json")):
        span = span_named(path.stem)
        if span and store.applies(span) and store.missing([span]):
            with suppress(OSError, ValueError, TypeError):
                failure = Failure(**json.loads(path.read_bytes()))
                if failure.key == store.plan.task(span).key:
                    failures[span] = failure
    return failures

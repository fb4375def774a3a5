"""Where things are in a run folder."""

import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from stars_cli.criteria.segments import Segment
from stars_cli.errors import InputError
from stars_cli.runs.plan import Plan
from stars_cli.runs.store.files import PARTIAL_SUFFIX, write_error
from stars_cli.runs.store.plan_file import read_plan

OUTPUTS = (
    "summary.json",
    "result.h5",
    "path.tsv",
    "edges.tsv",
    "nodes.tsv",
    "graph.graphml",
    "report.html",
    "modules.tsv",
    "module_scores.tsv",
    "module_traits.tsv",
)
_ABANDONED_AFTER_SECONDS = 3600


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @cached_property
    def plan_file(self) -> Path:
        return self.path / "run.h5"

    @property
    def result_file(self) -> Path:
        return self.path / "result.h5"

    @property
    def chances_file(self) -> Path:
        return self.path / "chances.h5"

    @cached_property
    def tasks(self) -> Path:
        return self.path / "tasks"

    @property
    def failures(self) -> Path:
        return self.path / "failures"

    @property
    def scratch(self) -> Path:
        """Work that only saves time: fits made ahead of need, unjoined blocks of nodes, and edge counts."""
        return self.path / "scratch"

    @property
    def logs(self) -> Path:
        """Batch jobs' scripts and output."""
        return self.path / "logs"

    def task_file(self, segment: Segment) -> Path:
        return self.tasks / f"{segment.name}.h5"

    def read_plan(self) -> Plan:
        if not self.plan_file.is_file():
            if groups := sorted(file.parent.name for file in self.path.glob("group-[12]*/run.h5")):
                raise InputError(
                    f"{self.path} holds a comparison, which `gstars compare` resumes and reports. For a "
                    f"group's own run, give its folder, such as {self.path / groups[0]}."
                )
            raise InputError(
                f"{self.path} is not a run folder: it has no run.h5. Give the output folder of `gstars run` "
                "or `gstars plan`. On a cluster, it must be on a file system that all nodes share."
            )
        return read_plan(self.plan_file)

    def create(self) -> None:
        try:
            self.tasks.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(
                f"Cannot make the folder {self.tasks}: {error.strerror}. Choose another output folder."
            ) from error
        except OSError as error:
            raise write_error(self.tasks, error) from error

    def create_scratch(self) -> None:
        with suppress(OSError):  # whoever must write there says what is wrong
            self.scratch.mkdir(exist_ok=True)

    def clear_scratch(self) -> None:
        shutil.rmtree(self.scratch, ignore_errors=True)

    def outputs_present(self) -> list[Path]:
        return [self.path / name for name in OUTPUTS if (self.path / name).exists()]

    def remove_abandoned_writes(self) -> None:
        """Those of killed runs. A young one may belong to a run that is still going."""
        for folder in (self.path, self.tasks):
            for partial in folder.glob(f".*{PARTIAL_SUFFIX}"):
                with suppress(OSError):
                    if time.time() - partial.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                        partial.unlink()

    @contextmanager
    def exclusively(self) -> Iterator[None]:
        """Keeps two runs from interleaving a set of files. Each file is safe even where locks fail."""
        with ExitStack() as stack:
            if sys.platform != "win32":
                import fcntl

                with suppress(OSError):
                    fcntl.flock(stack.enter_context((self.path / ".lock").open("a")), fcntl.LOCK_EX)
            yield

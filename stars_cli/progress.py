"""Where a run says what it is doing: nowhere, as a bar on a terminal, or as timed lines in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from stars_cli.phrases import counted, duration
from stars_cli.signals import finally_or_on_signal

_SECONDS_BETWEEN_LINES = 20


class Progress:
    """Says nothing. The command line overrides it."""

    def note(self, text: str) -> None:
        pass

    def warn(self, text: str) -> None:
        pass

    @contextmanager
    def stage(self, label: str, fits: int, unit: str = "fit") -> Iterator[Callable[[int], None]]:
        """Gives a function to call with each number of fits, or of other units, just finished."""
        yield lambda finished: None


def console_progress() -> Progress:
    return _TerminalProgress() if sys.stderr.isatty() else _LogProgress()


class _LogProgress(Progress):
    def note(self, text: str) -> None:
        with suppress(OSError):  # a full or closed log is no reason to lose a run
            print(f"[{time.strftime('%H:%M:%S')}] {text}", file=sys.stderr, flush=True)

    def warn(self, text: str) -> None:
        self.note(f"Warning: {text}")

    @contextmanager
    def stage(self, label: str, fits: int, unit: str = "fit") -> Iterator[Callable[[int], None]]:
        started, over = time.monotonic(), threading.Event()
        finished: list[int] = []

        def keep_reporting() -> None:
            while not over.wait(_SECONDS_BETWEEN_LINES):
                done, elapsed = sum(finished), time.monotonic() - started
                left = f", about {duration(elapsed * (fits - done) / done)} left" if done else ""
                self.note(f"{label}: {done:,} of {counted(fits, unit)} after {duration(elapsed)}{left}")

        threading.Thread(target=keep_reporting, daemon=True).start()
        try:
            yield finished.append
        finally:
            over.set()
        self.note(f"{label}: {counted(fits, unit)} in {duration(time.monotonic() - started)}")


class _TerminalProgress(Progress):
    def note(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    def warn(self, text: str) -> None:
        self.note(f"Warning: {text}")

    @contextmanager
    def stage(self, label: str, fits: int, unit: str = "fit") -> Iterator[Callable[[int], None]]:
        from rich import console, progress, table

        bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False, table_column=table.Column(min_width=32)),
            progress.BarColumn(bar_width=24),
            progress.MofNCompleteColumn(table_column=table.Column(min_width=9, justify="right")),
            progress.TimeRemainingColumn(compact=True, elapsed_when_finished=True),
            console=console.Console(stderr=True),
        )
        with bar, finally_or_on_signal(bar.console.show_cursor):
            task = bar.add_task(label, total=fits)
            yield lambda finished: bar.advance(task, finished)

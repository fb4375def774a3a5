"""The command group, the settings of its process, and how failures become messages and exit statuses."""

import atexit
import ctypes
import gc
import io
import os
import sys
from contextlib import suppress
from typing import Any

import click

from stars_cli.cli.commands import (
    cancel_command,
    compare_command,
    compile_command,
    init_command,
    plan_command,
    plot_command,
    reduce_command,
    replicate_command,
    report_command,
    run_command,
    status_command,
    submit_command,
    work_command,
)
from stars_cli.cli.simulate import score_command, simulate_command
from stars_cli.errors import GstarsError, out_of_memory
from stars_cli.machine import use_one_thread_from_now
from stars_cli.signals import stop_on_signals
from stars_cli.version import __version__

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # of glibc's mallopt
_MEBIBYTE = 2**20


class _Commands(click.Group):
    def main(self, *arguments: Any, **options: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # batch jobs often run in an ASCII locale
                stream.reconfigure(encoding="utf-8", errors="backslashreplace")
        stop_on_signals()
        return super().main(*arguments, **options)

    def invoke(self, context: click.Context) -> Any:
        try:
            super().invoke(context)
            sys.stdout.flush()
        except GstarsError as error:
            click.echo(f"Error: {error}", err=True)
            context.exit(error.exit_status)
        except MemoryError as error:
            click.echo(f"Error: {out_of_memory(error)}", err=True)
            context.exit(1)
        except BrokenPipeError:  # as in `gstars report DIR | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="gstars")
def main() -> None:
    """Find the network of direct associations in a table of samples × variables.

    The penalty λ is chosen by how stable edges and graphlets are under subsampling. Instability is
    the mean of 4θ(1−θ) over pairs, so β = 0.1 here is β = 0.05 in the original StARS paper.

    \b
    Example:
      gstars init counts.biom > spec.yaml
      gstars run spec.yaml

    \b
    Tab completion, for ~/.bashrc (or with zsh_source or fish_source):
      eval "$(_GSTARS_COMPLETE=bash_source gstars)"
    """
    prepare_for_work()


for _command in (
    init_command,
    run_command,
    compare_command,
    replicate_command,
    plan_command,
    work_command,
    submit_command,
    status_command,
    cancel_command,
    reduce_command,
    report_command,
    plot_command,
    simulate_command,
    score_command,
    compile_command,
):
    main.add_command(_command)


def as_program() -> None:
    main(prog_name="gstars")


def prepare_for_work() -> None:
    """Before numpy loads."""
    use_one_thread_from_now()
    # Combing the libraries' objects for cycles, on import and at exit, is a tenth of a short run.
    gc.set_threshold(300_000)
    atexit.register(gc.freeze)
    # So is giving each freed array back to the system, and faulting its pages in again for the next.
    with suppress(AttributeError, OSError, TypeError):
        library = ctypes.CDLL(None)
        library.mallopt(_MMAP_THRESHOLD, 32 * _MEBIBYTE)
        library.mallopt(_TRIM_THRESHOLD, 96 * _MEBIBYTE)
        library.mallopt(_ARENA_MAX, 1)  # or each thread would keep as much for itself

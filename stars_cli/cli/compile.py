"""`gstars compile`."""

import click

import stars_cli
from stars_cli.cli import options


@click.command("compile")
@options.cores_option
def compile_command(workers: int | None) -> None:
    """Compile the kernels now, so that no run has to.

    For container images and shared installs. Kernels are saved in the installation if you can write there,
    or in NUMBA_CACHE_DIR if that is set, and serve processors like this one. For any with AVX2, set these
    both here and for each run:

    \b
      export NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=

    \b
    Example:
      gstars compile --workers 4
    """
    click.echo(f"The kernels are in {stars_cli.compile_kernels(workers=workers, progress=True)}")

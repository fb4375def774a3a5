"""Compiling the kernels ahead of the first run."""

from pathlib import Path

from stars_cli.api.settings import check_workers, progress_for
from stars_cli.errors import GstarsError


def compile_kernels(*, workers: int | None = None, progress: bool = False) -> Path:
    """Compile every kernel for this processor, as `gstars compile` does, so that no run waits for one.

    Parameters
    ----------
    workers : int, optional
        Processes to compile in; by default one for each core.
    progress : bool
        Say on standard error what is being done.

    Returns
    -------
    Path
        The folder that the kernels are saved in.

    Examples
    --------
    >>> import stars_cli
    >>> stars_cli.compile_kernels(workers=1).is_dir()
    True
    """
    check_workers(workers)

    from stars_cli.disk_cache import failed_folders, writable_folder
    from stars_cli.runs.compiling import compile_all
    from stars_cli.runs.machine import allowed_cores

    remedy = "Set NUMBA_CACHE_DIR to a folder with 50 MB free that you can write to, now and for each run."
    if (folder := writable_folder()) is None:
        raise GstarsError(f"There is no lasting folder to save kernels in. {remedy}")
    compile_all(workers or allowed_cores(), progress_for(progress))
    if folder in failed_folders:
        raise GstarsError(f"Some kernels could not be saved in {folder}. {remedy}")
    return folder

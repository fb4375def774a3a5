"""Writing views into the run folder, or wherever the user points: a file, a folder, a device or a stream."""

import errno
import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from stars_cli.errors import GstarsError, InputError
from stars_cli.report.formats import all_charts, render
from stars_cli.report.tables import factors_tsv
from stars_cli.runs.result import Result
from stars_cli.runs.store.files import write_atomically
from stars_cli.runs.store.folder import RunFolder
from stars_cli.runs.store.result_file import write_result

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_FILES = {
    "path.tsv": "path",
    "edges.tsv": "edges",
    "nodes.tsv": "nodes",
    "modules.tsv": "modules",
    "module_scores.tsv": "scores",
    "module_traits.tsv": "traits",
    "graph.graphml": "graphml",
    "report.html": "html",
    "summary.json": "json",  # last, so that scripts may wait for it
}


def names_a_folder(target: str | os.PathLike[str]) -> bool:
    with suppress(OSError):
        return os.fspath(target).endswith(("/", os.sep)) or Path(target).expanduser().is_dir()
    return False


def save(
    target: str | os.PathLike[str] | BinaryIO, pieces: Iterable[bytes], protected: Sequence[Path] = ()
) -> None:
    try:
        if not isinstance(target, str | os.PathLike):
            _pour(pieces, target)
        elif names_a_folder(target):
            raise InputError(f"{os.fspath(target)} is a folder, which only plots can go to. Name a file.")
        else:
            _save_to_path(Path(target).expanduser(), pieces, protected)
    except BrokenPipeError:
        raise
    except OSError as error:
        is_path = isinstance(target, str | os.PathLike)
        raise _write_error(str(target) if is_path else "the output", error) from error


def save_plots(folder: Path, result: Result, file_format: str) -> None:
    from stars_cli.report.charts.figures import figure_bytes

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _write_error(str(folder), error) from error
    for chart in all_charts(result):
        save(folder / f"{chart.name}.{file_format}", [figure_bytes([chart], file_format)])


def _save_to_path(path: Path, pieces: Iterable[bytes], protected: Sequence[Path]) -> None:
    """In place, not by renaming, so that links, pipes and devices stay what they are."""
    if path.exists() and any(own.exists() and path.samefile(own) for own in protected):
        raise InputError(f"{path} holds the run itself. Write to another file.")
    if _is_standard_output(path):  # opening it again would truncate what `>>` appends to
        _pour(pieces, sys.stdout.buffer)
        return
    with path.open("wb") as file:
        try:
            _pour(pieces, file)
        except BaseException:
            if path.is_file() and not path.is_symlink():  # a table cut short would pass for a smaller one
                path.unlink()
            raise


def _is_standard_output(path: Path) -> bool:
    with suppress(OSError, ValueError, AttributeError):
        return os.path.samestat(path.stat(), os.fstat(sys.stdout.buffer.fileno()))
    return False


def _pour(pieces: Iterable[bytes], stream: BinaryIO) -> None:
    stream.writelines(pieces)
    stream.flush()


def _write_error(label: str, error: OSError) -> GstarsError:
    if error.errno in _NO_ROOM:
        return GstarsError(f"Cannot write {label}: {error.strerror}. Free some space, or write elsewhere.")
    return InputError(
        f"Cannot write {label}: {error.strerror or error}. Choose a folder that exists and is writable."
    )


def publish(folder: RunFolder, result: Result) -> None:
    with folder.exclusively():
        write_result(folder.result_file, result)
        _publish_factors(folder.path / "factors.tsv", result)
        for file, name in _FILES.items():
            write_atomically(folder.path / file, b"".join(render(name, folder, result)))


def _publish_factors(file: Path, result: Result) -> None:
    if result.plan.spec.model.latent:
        write_atomically(file, factors_tsv(result.plan).encode(errors="backslashreplace"))
    elif file.is_file() and file.read_bytes().startswith(b"sample\tfactor_1"):
        file.unlink()  # it is of a run that this one replaced, and not the user's own

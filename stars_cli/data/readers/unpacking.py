"""A path or standard input as one seekable stream of plain bytes, whatever it is packed in."""

import hashlib
import io
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeAlias

from stars_cli.data import limits
from stars_cli.data.source import Source
from stars_cli.errors import InputError
from stars_cli.phrases import listed
from stars_cli.spec.data import STANDARD_INPUT
from stars_cli.spec.tree import marked_encoding

_IN_MEMORY = 32 * 2**20
_MOST_LAYERS = 4
_LINES_BESIDE_ROWS = 20_000  # titles and comments
_MATRIX = re.compile(r"(matrix)?\.mtx(\.gz)?$")
# Zip files that are a format of their own, told by a member.
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
Chooser: TypeAlias = Callable[[list[str]], str]  # picks one of an archive's members


class NoSuchPartError(InputError):
    """The file that should lie beside a matrix is not there."""


@contextmanager
def opened(source: Source, beside: re.Pattern[str] | None = None) -> Iterator[IO[bytes]]:
    """With `beside`, not the table but the file in its folder or archive whose name ends so."""
    with ExitStack() as files:
        choose = partial(_chosen_member, beside=beside, source=source)
        file = _open(_file_path(source, beside), source, files)
        source.digests.append(hashlib.file_digest(file, "sha256").hexdigest())  # type: ignore[call-overload]
        packed_size = size_of(file)
        for _ in range(_MOST_LAYERS):
            inner = _unpacked(file, packed_size, choose, source, files)
            if inner is None:
                break
            file = inner
        if beside and first_bytes(file, 2) == b"%%":  # the matrix itself, which came alone
            raise NoSuchPartError
        yield file


def _file_path(source: Source, beside: re.Pattern[str] | None) -> Path:
    path = source.settings.path
    if beside and not (path.is_file() or path.is_dir()):  # a pipe can be read only once
        raise NoSuchPartError
    is_matrix = beside and _MATRIX.search(path.name)
    if path == STANDARD_INPUT or not (path.is_dir() or is_matrix):
        return path
    folder = path.parent if is_matrix else path
    try:
        names = sorted(each.name for each in folder.iterdir())
    except OSError as error:
        raise source.error(f"its folder cannot be listed ({error.strerror}).") from None
    if beside and is_matrix:
        return folder / _neighbour(path.name, names, beside)
    if not any(map(_MATRIX.search, names)):
        raise source.error(
            "this is a folder, with no `matrix.mtx` in it. Name the file that holds the table."
        )
    return folder / _chosen_member(names, beside, source)


def size_of(file: IO[bytes]) -> int:
    """Leaves the file at its start."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    return size


def first_bytes(file: IO[bytes], count: int = 4096) -> bytes:
    """Leaves the file at its start."""
    file.seek(0)
    start = file.read(count)
    file.seek(0)
    return start


def is_workbook(members: list[str]) -> bool:
    return not _WORKBOOK_MEMBERS.isdisjoint(members)


def check_expansion(size: int, packed_size: int, source: Source, most: int | None = None) -> None:
    most = most or limits.MAX_BYTES
    if size > most:
        raise source.error(f"its content is past the limit of {most / 2**30:g} GiB. Save a smaller table.")
    if size > max(limits.EXPANSION_ALLOWANCE, limits.MAX_EXPANSION * packed_size):
        raise source.error(
            f"it expands past the limit of {limits.MAX_EXPANSION} times its size. "
            "If it really is a table, decompress it first."
        )


def _open(path: Path, source: Source, files: ExitStack) -> IO[bytes]:
    if path == STANDARD_INPUT:
        if sys.stdin is None or sys.stdin.isatty():
            raise source.error("nothing is piped in. Pipe a table in, or name a file in data.path.")
        return _copied(sys.stdin.buffer, limits.MAX_BYTES, source, files)
    try:
        file = files.enter_context(path.open("rb"))
    except FileNotFoundError:
        raise source.error(f"no such file.{_missing_file_advice(path)}") from None
    except (OSError, ValueError) as error:
        raise source.error(f"cannot be opened ({getattr(error, 'strerror', error)}).") from None
    if not path.is_file():  # a pipe can be read only once
        return _copied(file, limits.MAX_BYTES, source, files)
    check_expansion(size_of(file), limits.MAX_BYTES, source)
    return file


def _missing_file_advice(path: Path) -> str:
    from stars_cli.spec.messages import did_you_mean

    if re.search(r"\b(https?|ftp|s3):/", path.as_posix()):
        return " Addresses are not fetched: download the file first."
    if "\\" in path.name:
        return " Separate folders with `/`."
    try:
        advice = did_you_mean(path.name, [neighbour.name for neighbour in path.parent.iterdir()])
    except OSError:
        advice = ""
    return advice or " A path in a spec is relative to the spec's folder."


def _copied(stream: Any, packed_size: int, source: Source, files: ExitStack) -> IO[bytes]:
    copy = files.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY))  # noqa: SIM115
    rows, is_table = 0, None
    while chunk := stream.read(2**20):
        is_table = _has_a_row_on_each_line(chunk) if is_table is None else is_table
        rows += (chunk.count(b"\n") or chunk.count(b"\r")) if is_table else 0
        if rows > limits.MAX_NAMES + _LINES_BESIDE_ROWS:
            raise source.error(
                f"it is past the limit of {limits.MAX_NAMES:,} rows. Save a smaller part of the table."
            )
        try:
            copy.write(chunk)
        except OSError as error:
            raise source.error(
                f"cannot be unpacked into {tempfile.gettempdir()} ({error.strerror}). "
                "Set TMPDIR to a folder with room."
            ) from None
        check_expansion(copy.tell(), packed_size, source)
    copy.seek(0)
    return copy


def _has_a_row_on_each_line(start: bytes) -> bool:
    """Text, but not JSON, Matrix Market, SOFT or R's, which give each value a line."""
    text = start[:4096].decode(marked_encoding(start) or "latin-1", errors="replace")
    return not re.search(r"[\0-\x08]|\A\W?\s*([\[{^]|%%|RDA|A\r?\n)", text)


def _unpacked(
    file: IO[bytes], packed_size: int, choose: Chooser, source: Source, files: ExitStack
) -> IO[bytes] | None:
    try:
        stream = _unpacker(file, choose, source)
        return None if stream is None else _copied(stream, packed_size, source, files)
    except InputError:
        raise
    except Exception as error:  # each library fails in its own way on a damaged file
        raise source.error(
            f"cannot be unpacked ({error}). It may be cut short: copy or download it again."
        ) from None


def _unpacker(file: IO[bytes], choose: Chooser, source: Source) -> Any:
    start = first_bytes(file)
    if start.startswith(b"\x1f\x8b"):
        import gzip

        return gzip.GzipFile(fileobj=file, mode="rb")
    if re.match(rb"BZh[1-9](1AY&SY|\x17rE8P)", start):
        import bz2

        return bz2.BZ2File(file)
    if start.startswith(b"\xfd7zXZ\0"):
        import lzma

        return lzma.LZMAFile(file)
    if start.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow

        return pyarrow.CompressedInputStream(file, "zstd")
    if start.startswith(b"FEA1\0"):
        return _as_feather_2(file)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zip_member(file, choose, source)
    return _tar_member(file, choose) if start[257:263] in (b"ustar\0", b"ustar ") else None


def _as_feather_2(file: IO[bytes]) -> IO[bytes]:
    """Version 1 is not an Arrow file. Rewritten as one, it needs no reader of its own."""
    from pyarrow import feather, ipc

    with warnings.catch_warnings(action="ignore"):  # that the version is old
        table = feather.read_table(file, use_threads=False)
    table.validate(full=True)
    copy = io.BytesIO()
    with ipc.new_file(copy, table.schema) as writer:
        writer.write_table(table)
    copy.seek(0)
    return copy


def _zip_member(file: IO[bytes], choose: Chooser, source: Source) -> IO[bytes] | None:
    import zipfile

    archive = zipfile.ZipFile(file)
    names = [member.filename for member in archive.infolist() if not member.is_dir()]
    if is_workbook(names) or (names and all(name.endswith(".npy") for name in names)):
        file.seek(0)
        return None
    if any(re.fullmatch(r"[^/]+/metadata\.yaml", name) for name in names):  # a QIIME 2 artifact
        names = [name for name in names if re.match(r"[^/]+/data/", name)]
        if not any(name.endswith((".biom", ".tsv", ".csv")) for name in names):
            raise source.error(
                f"this QIIME 2 artifact holds {listed([PurePosixPath(name).name for name in names])}, "
                "not a table. Use one of type FeatureTable."
            )
    member = archive.getinfo(choose(names))
    check_expansion(member.file_size, size_of(file), source)
    return archive.open(member)


def _tar_member(file: IO[bytes], choose: Chooser) -> IO[bytes] | None:
    import tarfile

    archive = tarfile.TarFile(fileobj=file)
    return archive.extractfile(choose([item.name for item in archive if item.isfile()]))


def _chosen_member(names: list[str], beside: re.Pattern[str] | None, source: Source) -> str:
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    table = _table_among(names, source)
    return _neighbour(table, names, beside) if beside else table


def _neighbour(matrix: str, names: list[str], ending: re.Pattern[str]) -> str:
    """GEO puts a sample's name before those of its three files."""
    prefix = _MATRIX.sub("", matrix)
    for name in names:
        if name.startswith(prefix) and ending.fullmatch(name[len(prefix) :].lstrip("._-")):
            return name
    raise NoSuchPartError


def _table_among(names: list[str], source: Source) -> str:
    source.forms.add("archive")
    matrices = list(filter(_MATRIX.search, names))
    if len(names) == 1 or (len(matrices) == 1 and not source.settings.dataset):
        return (matrices or names)[0]
    wanted = [name for name in names if source.settings.dataset in (name, PurePosixPath(name).name)]
    if len(wanted) == 1:
        return wanted[0]
    if not names:
        raise source.error("the archive is empty.")
    raise source.choice_error("dataset", "files", matrices or names)

"""A path or standard input as one seekable stream of plain bytes, whatever it is packed in."""

import hashlib
import io
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from stars_cli.data import limits
from stars_cli.data.source import Source, listed
from stars_cli.errors import InputError
from stars_cli.spec.data import STANDARD_INPUT

_IN_MEMORY = 32 * 2**20
_MOST_LAYERS = 3
# Zip files that are a format of their own, told by a member.
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


@contextmanager
def opened(source: Source) -> Iterator[IO[bytes]]:
    with ExitStack() as files:
        file = _open(source, files)
        source.digests.append(hashlib.file_digest(file, "sha256").hexdigest())  # type: ignore[call-overload]
        packed_size = size_of(file)
        for _ in range(_MOST_LAYERS):
            inner = _unpacked(file, packed_size, source, files)
            if inner is None:
                break
            file = inner
        yield file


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


def _open(source: Source, files: ExitStack) -> IO[bytes]:
    path = source.settings.path
    if path == STANDARD_INPUT:
        if sys.stdin is None or sys.stdin.isatty():
            raise source.error("nothing is piped in. Pipe a table in, or name a file in data.path.")
        return _copied(sys.stdin.buffer, limits.MAX_BYTES, source, files)
    if path.is_dir():
        raise source.error("this is a folder. Name the file that holds the table.")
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
    while chunk := stream.read(2**20):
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


def _unpacked(file: IO[bytes], packed_size: int, source: Source, files: ExitStack) -> IO[bytes] | None:
    try:
        stream = _unpacker(file, source)
        return None if stream is None else _copied(stream, packed_size, source, files)
    except InputError:
        raise
    except Exception as error:  # each library fails in its own way on a damaged file
        raise source.error(
            f"cannot be unpacked ({error}). It may be cut short: copy or download it again."
        ) from None


def _unpacker(file: IO[bytes], source: Source) -> Any:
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
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _zip_member(file, source)
    return _tar_member(file, source) if start[257:263] in (b"ustar\0", b"ustar ") else None


def _zip_member(file: IO[bytes], source: Source) -> IO[bytes] | None:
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
    member = archive.getinfo(_chosen_member(names, source))
    check_expansion(member.file_size, size_of(file), source)
    return archive.open(member)


def _tar_member(file: IO[bytes], source: Source) -> IO[bytes] | None:
    import tarfile

    archive = tarfile.TarFile(fileobj=file)
    return archive.extractfile(_chosen_member([item.name for item in archive if item.isfile()], source))


def _chosen_member(names: list[str], source: Source) -> str:
    names = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    if len(names) == 1:
        return names[0]
    wanted = [name for name in names if source.settings.dataset in (name, PurePosixPath(name).name)]
    if len(wanted) == 1:
        return wanted[0]
    if not names:
        raise source.error("the archive is empty.")
    raise source.choice_error("dataset", "files", names)

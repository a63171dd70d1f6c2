"""The bytes of an input: from a path or standard input, unpacked, within limits, and hashed."""

import hashlib
import io
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, TYPE_CHECKING

import polars as pl

from revmax.core import limits
from revmax.core.errors import InputError, RevmaxError
from revmax.core.reading import TableLike
from revmax.core.wording import hint, listed, shown

if TYPE_CHECKING:
    from zipfile import ZipFile

Guard = Callable[[str, int, bytes], None]
"""Told an input's name, its size so far and its first bytes, so that it can refuse in time."""

_HEAD = 1 << 16
_STEP = 1 << 22
_ZIP = b"PK\x03\x04"
_NO_PART = r"(?i)[._]|readme|licen[cs]e"  # such as _SUCCESS and checksums


@dataclass(eq=False)
class Source:
    """An input's unpacked bytes. `sha256` is of the file as it is stored."""

    name: str
    data: bytes | bytearray
    sha256: str
    sheet: str | None = None
    """The sheet or array that the path names after a #."""
    notes: list[str] = field(default_factory=list)
    advance: Callable[[int], None] = lambda _: None
    """Told of the lines that have been parsed."""

    def error(self, offset: int, text: str, lines_below: int = 0) -> InputError:
        """An error on the line that holds this byte, or on a later one."""
        line = self.data.count(b"\n", 0, offset) + 1 + lines_below
        return InputError(f"{self.name}, line {line}: {text}")


@contextmanager
def refusing(source: Source, kind: str) -> Iterator[None]:
    """Turn whatever a damaged file makes a library raise into an error of ours."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            yield
    except InputError:
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        raise InputError(
            f"{source.name} can't be read as {kind}: {shown(error)}. Save it again, or as CSV."
        ) from None


def _no_guard(name: str, size: int, head: bytes) -> None:
    pass


def is_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike) or hasattr(source, "read")


def part_files(source: TableLike) -> list[Path] | None:
    """The files of a folder that holds one table in parts, or None if this is no folder."""
    if not isinstance(source, str | os.PathLike) or os.fspath(source) in ("", "-"):
        return None
    try:
        if not (folder := Path(source).expanduser()).is_dir():
            return None
    except (OSError, RuntimeError):  # the reader of files says what is wrong
        return None
    files = sorted(
        path
        for path in folder.rglob("*")
        if not any(re.match(_NO_PART, name) for name in path.relative_to(folder).parts)
        and path.is_file()
        and path.stat().st_size
    )
    if not files:
        raise InputError(f"{folder} is a folder with no table in it. Give a file.")
    if len({path.suffix for path in files if not path.suffix[1:].isdigit()}) > 1:
        raise InputError(
            f"{folder} is a folder with files of several kinds "
            f"({listed(path.name for path in files)}). Give one, or a folder with only its parts."
        )
    return files


def open_source(source: TableLike, guard: Guard = _no_guard) -> Source:
    """Read a path, "-" for standard input, or an open file. "book.xlsx#Name" picks a sheet."""
    sheet = None
    if hasattr(source, "read"):
        name, data = str(getattr(source, "name", "the input")), source.read()
        data = data.encode(errors="replace") if isinstance(data, str) else data
        guard(name, len(data), data[:_HEAD])
    elif os.fspath(source) == "-":
        name, data = "standard input", _standard_input(guard)
    else:
        name = os.fsdecode(source)
        book, mark, tail = name.rpartition("#")
        if mark and book.lower().endswith((".xlsx", ".xlsm", ".mat", ".npz")):
            name, sheet = book, tail
        data = _file_bytes(name, guard)
    sha256 = hashlib.sha256(data).hexdigest()
    return Source(name, _unpacked(name, data, guard), sha256, sheet)


def _standard_input(guard: Guard) -> bytes | bytearray:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("'-' stands for standard input, but nothing is piped in. Give a path.")
    return _drained("standard input", sys.stdin.buffer, limits.UNPACKED_BYTES, guard)


def _file_bytes(name: str, guard: Guard) -> bytes | bytearray:
    path = Path(name)
    try:
        with path.expanduser().open("rb", buffering=0) as file:
            size = os.fstat(file.fileno()).st_size
            if not size:  # a pipe
                return _drained(name, file, limits.UNPACKED_BYTES, guard)
            guard(name, size, file.read(_HEAD))
            _check_size(name, size, limits.UNPACKED_BYTES)
            file.seek(0)
            return file.read()
    except FileNotFoundError:
        if "://" in name:
            raise InputError(f"{name} is a web address. Download it, and give the path.") from None
        near = [str(other) for other in path.parent.glob("*")]
        raise InputError(f"{name} doesn't exist. Check the path.{hint(name, near)}") from None
    except (OSError, ValueError, RuntimeError) as error:
        if isinstance(error, InputError):
            raise
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{name} can't be read: {cause}. Check the path and its rights.") from None


def _check_size(name: str, size: int, limit: int, held: int = 0) -> None:
    if size > limit:
        raise InputError(
            f"{name} holds more than {limit / 2**20:,.0f} MiB. The limit is "
            f"{limits.UNPACKED_BYTES >> 30} GiB, and {limits.PACKING_RATIO} times the size of a "
            "packed file. If the file is sound, unpack it first, or give a part of it."
        )
    if size > limits.FREELY_UNPACKED_BYTES:
        import psutil

        if size - held + (1 << 28) > psutil.virtual_memory().available:
            raise InputError(
                f"{name} holds at least {size / 2**20:,.0f} MiB, more than the memory that is "
                "free. Use a larger machine, or give a part of the file."
            )


def _drained(
    name: str, stream: IO[bytes] | io.BufferedIOBase, limit: int, guard: Guard
) -> bytearray:
    data = bytearray()
    while piece := stream.read(_STEP):
        if not data and piece.count(0) == len(piece) > 1024:
            raise InputError(f"{name} starts with nothing but zero bytes. Give a text file.")
        data += piece
        guard(name, len(data), bytes(data[:_HEAD]))
        _check_size(name, len(data), limit, held=len(data))
    return data


def _unpacked(name: str, data: bytes | bytearray, guard: Guard) -> bytes | bytearray:
    limit = max(limits.FREELY_UNPACKED_BYTES, limits.PACKING_RATIO * len(data))
    limit = min(limit, limits.UNPACKED_BYTES)
    for _ in range(4):
        try:
            stream = _unpacker(name, data, limit)
            if stream is None:
                return data
            with stream:
                data = _drained(name, stream, limit, guard)
        except RevmaxError:
            raise
        except Exception as error:  # each of the five libraries has errors of its own
            raise InputError(
                f"{name} can't be unpacked: {error}. It may be cut short; copy it again."
            ) from None
    raise InputError(f"{name} is packed more than three times over. Unpack it first.")


def _unpacker(
    name: str, data: bytes | bytearray, limit: int
) -> IO[bytes] | io.BufferedIOBase | None:
    if data.startswith(b"\x1f\x8b"):
        import gzip

        return gzip.GzipFile(fileobj=io.BytesIO(data))
    if data.startswith(b"BZh") and data[4:10] in (b"1AY&SY", b"\x17rE8P\x90"):
        import bz2

        return bz2.BZ2File(io.BytesIO(data))
    if data.startswith(b"\xfd7zXZ\x00"):
        import lzma

        return lzma.LZMAFile(io.BytesIO(data))
    if data.startswith((_ZIP, b"PK\x05\x06")):
        import zipfile

        return _zip_member(name, zipfile.ZipFile(io.BytesIO(data)), limit)
    if data[257:263] in (b"ustar\x00", b"ustar "):
        import tarfile

        archive = tarfile.TarFile(fileobj=io.BytesIO(data))
        return archive.extractfile(_only(name, [m.name for m in archive if m.isfile()]))
    return None


def _zip_member(name: str, archive: "ZipFile", limit: int) -> IO[bytes] | None:
    members = [member for member in archive.infolist() if not member.is_dir()]
    _check_size(name, sum(member.file_size for member in members), limit)
    names = [member.filename for member in members]
    if "[Content_Types].xml" in names or (names and all(n.endswith(".npy") for n in names)):
        return None
    if "content.xml" in names and "mimetype" in names:
        raise InputError(f"{name} is an OpenDocument file. Save it as xlsx or CSV.")
    if any(member.flag_bits & 1 for member in members):
        raise InputError(f"{name} has a password. Unpack it first.")
    return archive.open(_only(name, names))


def _only(name: str, members: list[str]) -> str:
    """An archive's one file, not counting the hidden ones that macOS adds."""
    files = [member for member in members if not Path(member).name.startswith(".")]
    # KONECT packs its graph, out.NAME, with files that describe it.
    graphs = [member for member in files if Path(member).name.startswith("out.")]
    if len(files) != 1 and len(graphs) != 1:
        raise InputError(
            f"{name} holds {len(files)} files ({listed(files)}). Unpack it, and give one of them."
        )
    return (graphs or files)[0]

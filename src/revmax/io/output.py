"""Writing that never damages an earlier result, and CSV that no spreadsheet runs."""

import os
import re
import shutil
import signal
import stat
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import polars as pl

from revmax.core.errors import InputError
from revmax.io.folder_lock import locked

Content = str | bytes | Callable[[BinaryIO], object]
PathLike = str | os.PathLike[str]

_FORMULA = r"^('*[=+\-@\t\r])"
_STAGING = ".revmax-"
_ABANDONED_SECONDS = 24 * 3600  # far longer than any file takes to write
_ENDING = [getattr(signal, f"SIG{name}", None) for name in ("INT", "TERM", "HUP", "QUIT")]


def expanded(path: PathLike) -> Path:
    """The path with ~ as the home folder. No shell does that for Python, or for --out=~/plan."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib's raises on ~nobody)


def csv_bytes(frame: pl.DataFrame) -> bytes:
    """UTF-8 CSV in which text that starts like a formula has a leading apostrophe."""
    text = pl.selectors.string(include_categorical=True) | pl.selectors.enum()
    safe = frame.with_columns(text.cast(pl.String).str.replace(_FORMULA, "'$1"))
    names = pl.Series(frame.columns, dtype=pl.String)
    safe.columns = names.str.replace(_FORMULA, "'$1").to_list()
    # Quotes keep a leading # from being read as a comment, and a semicolon or tab from starting
    # a cell, and so a formula, where a spreadsheet splits at those.
    texts = [names, *(cells for cells in safe if cells.dtype == pl.String)]
    risky = any(cells.str.contains(r"^[#%]|[;\t|]").any() for cells in texts)
    return safe.write_csv(quote_style="non_numeric" if risky else "necessary").encode()


def write_file(path: PathLike, content: Content) -> None:
    """Write a file whole, or leave the earlier one as it was."""
    path = expanded(path)
    with _explaining(path):
        if path.exists() and not path.is_file() and not path.is_dir():  # a pipe or a device
            with path.open("wb") as stream:
                _put(stream, content)
            return
        path = path.resolve()
    write_files(path.parent, {path.name: content})


def write_files(folder: PathLike, contents: Mapping[str, Content]) -> None:
    """Write all of these files into a folder, or none. Its other files stay.

    A process that is killed outright leaves the first file, old or new, and only others of its set.
    """
    folder = expanded(folder)
    with _explaining(folder), ExitStack() as cleanup:
        for name in contents:
            check_writable(folder / name, folder=False)
        for parent in reversed([p for p in (folder, *folder.parents) if not p.exists()]):
            parent.mkdir(exist_ok=True)
            cleanup.callback(_remove_if_empty, parent)
        _clear_stale(folder, is_alone=cleanup.enter_context(locked(folder)))
        staging = Path(tempfile.mkdtemp(prefix=_STAGING, dir=folder))
        cleanup.callback(shutil.rmtree, staging, ignore_errors=True)
        for number, (name, content) in enumerate(contents.items()):
            with _explaining(folder / name), (staging / f"new{number}").open("wb") as file:
                _put(file, content)
                file.flush()
                os.fsync(file.fileno())
        with _uninterrupted():
            _move_in(staging, [folder / name for name in contents])


def check_writable(path: PathLike, folder: bool) -> None:
    """Refuse, before any long work, a place where the file or folder can't be written."""
    path = expanded(path)
    with _explaining(path):
        if path.exists():
            if path.is_dir() != folder:
                is_now, wanted = ("a file", "a folder") if folder else ("a folder", "a file")
                raise InputError(f"{path} is {is_now}. Give the path of {wanted}.")
            if not folder and not path.is_file():
                return
        places = (path, *path.absolute().parents) if folder else path.absolute().parents
        nearest = next(place for place in places if place.exists())
        tempfile.TemporaryFile(dir=nearest).close()


def _put(file: BinaryIO, content: Content) -> None:
    if callable(content):
        content(file)
    else:
        file.write(content.encode(errors="replace") if isinstance(content, str) else content)


def _move_in(staging: Path, targets: list[Path]) -> None:
    """Rename the new files into place. If one rename fails, put the old files back.

    The others leave before the first is replaced, so no moment has old and new files together.
    """
    with ExitStack() as undo:
        for number, target in reversed(list(enumerate(targets))):
            new, old = staging / f"new{number}", staging / f"old{number}"
            if target.exists():
                new.chmod(stat.S_IMODE(target.stat().st_mode))
                if number:
                    target.rename(old)
                    undo.callback(old.rename, target)
                elif len(targets) > 1:
                    _keep_copy(target, old)
        for number, target in enumerate(targets):
            existed = target.exists()
            (staging / f"new{number}").replace(target)
            if existed:
                undo.callback((staging / f"old{number}").replace, target)
            else:
                undo.callback(target.unlink)
        undo.pop_all()


def _clear_stale(folder: Path, is_alone: bool) -> None:
    """Remove what killed runs left. Without a lock, only age tells them from running ones."""
    for staging in folder.glob(f"{_STAGING}*"):
        with suppress(OSError):
            is_ours = all(re.fullmatch(r"(new|old)\d+", file.name) for file in staging.iterdir())
            if is_ours and (is_alone or time.time() - staging.stat().st_mtime > _ABANDONED_SECONDS):
                shutil.rmtree(staging)


def _keep_copy(path: Path, copy: Path) -> None:
    try:
        copy.hardlink_to(path)
    except OSError:  # a file system without links
        shutil.copy2(path, copy)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path} can't be written: {error.strerror or error}. Nothing was changed. "
            "Free some space, close the program that has it open, or choose another place."
        ) from None


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C, a hang-up and a request to end back until the block is done."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    with ExitStack() as restore:
        restore.callback(lambda: signal.raise_signal(caught[0]) if caught else None)
        for kind in filter(None, _ENDING):
            if signal.getsignal(kind) is not None:  # None is a handler that Python can't restore
                earlier = signal.signal(kind, lambda number, _: caught.append(number))
                restore.callback(signal.signal, kind, earlier)
        yield

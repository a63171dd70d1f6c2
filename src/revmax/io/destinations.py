"""Whether inputs are there and results can be written, found out before any long work."""

import os
from collections.abc import Iterable

from revmax.core.errors import InputError
from revmax.io.output import check_writable, expanded


def check_inputs(*paths: str | None) -> None:
    """Refuse a file that isn't there, and standard input twice."""
    if paths.count("-") > 1:
        raise InputError(
            "Standard input (-) can be only one of the inputs. Give the rest as files."
        )
    for path in paths:
        # A name such as book.xlsx#Sheet picks a part of a file.
        if path is None or path == "-":
            continue
        if not any(os.path.lexists(expanded(p)) for p in (path, path.rpartition("#")[0]) if p):
            raise InputError(f"There is no file {path!r}. Check its name and folder.")


def check_folder(
    out: str | os.PathLike[str], names: Iterable[str], inputs: Iterable[object] = ()
) -> None:
    """Refuse a folder that can't take files of these names, or where one would replace an input."""
    _check_named(out)
    check_writable(out, folder=True)
    sources = list(inputs)
    for target in (expanded(out) / name for name in names):
        if os.path.lexists(target):
            check_file(target, sources)


def check_file(out: str | os.PathLike[str], inputs: Iterable[object] = ()) -> None:
    _check_named(out)
    check_writable(out, folder=False)
    for source in inputs:
        if isinstance(source, str | os.PathLike) and _same_file(source, out):
            raise InputError(f"Writing {out} would replace one of the inputs. Give another --out.")


def check_suffix(out: str, wanted: str, others: Iterable[str]) -> None:
    """Refuse a name that promises another format than the file will have."""
    if out.lower().endswith(tuple(others)):
        raise InputError(
            f"--out is {out!r}, but the file won't be in that format. End its name in {wanted}."
        )


def _check_named(out: str | os.PathLike[str]) -> None:
    # Most often an unset shell variable, which would put the results in the working folder.
    if os.fspath(out) in ("", "-"):
        raise InputError(f"--out is {os.fspath(out)!r}. Give a path.")


def _same_file(one: str | os.PathLike[str], other: str | os.PathLike[str]) -> bool:
    try:
        return expanded(one).samefile(expanded(other))
    except (OSError, ValueError):
        return False

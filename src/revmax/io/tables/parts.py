"""One table from the files of a folder, as Spark and databases export it."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from revmax.core.errors import InputError
from revmax.core.names import folded
from revmax.core.wording import counted, listed
from revmax.io.tables.table import Table


def joined_parts(folder: str, tables: Sequence[Table]) -> Table:
    """The parts' rows in turn. Parts with a header join by name, and others by position."""
    lead = tables[0]
    names = {folded(name): name for name in lead.frame.columns}
    frames, lines, parts, before = [], [], [], 0
    for table in tables:
        if table.may_have_header and {folded(str(c)) for c in table.frame.row(0)} == set(names):
            table.promote_first()
        own = [folded(name) for name in table.frame.columns] if table.has_header else list(names)
        if sorted(own) != sorted(names) or table.frame.width != len(names):
            raise InputError(
                f"{folder} is a folder whose files are not parts of one table: {lead.name} has "
                f"the columns {listed(names.values())}, and {table.name} "
                f"{listed(table.frame.columns)}. Give one file, or a folder with only its parts."
            )
        table.frame.columns = [names[key] for key in own]
        if table.height:
            frames.append(table.frame.select(names.values()))
            offsets = np.arange(table.height) if isinstance(table.lines, int) else 0
            lines.append(before + table.lines + offsets)
            parts.append((before, table.name))
            before += table.line(table.height - 1)
    try:
        frame = pl.concat(frames or [lead.frame], how="vertical_relaxed", rechunk=False)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"The files of {folder} don't fit together: {error}.") from None
    files = [Path(table.name).name for table in tables]
    joined = f"Joined {counted(len(files), 'file')}: {listed(files, most=3)}."
    return replace(
        lead,
        name=folder,
        frame=frame,
        lines=np.concatenate(lines) if lines else 1,
        parts=parts,
        sha256=hashlib.sha256("".join(str(t.sha256) for t in tables).encode()).hexdigest(),
        notes=[joined, *(note for table in tables for note in table.notes)],
    )

"""The one way in for a table, from a path, standard input or a Python object."""

from collections.abc import Collection

from revmax.core.reading import TableLike
from revmax.io.formats import recognise
from revmax.io.options import AS_FOUND, Spelling
from revmax.io.sources import is_file, open_source
from revmax.io.tables.frames import as_table
from revmax.io.tables.table import Table, Wanted


def read_table(
    src: TableLike,
    words: Collection[str] = (),
    spelling: Spelling = AS_FOUND,
    *,
    what: str = "table",
    header: bool | None = None,
) -> Table:
    """Read the table that messages call `what`. `words` are the keys that its header may hold."""
    if is_file(src):
        source = open_source(src)
        found = recognise(source, spelling.encoding)
        if found.table is None:
            raise found.refusal(source, what)
        table = found.table(source, Wanted(what, words, header))
    else:
        table = as_table(src, f"the {what}")
    table.decimal = spelling.decimal
    return table

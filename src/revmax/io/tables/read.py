"""The one way in for a table, from a path, a folder, standard input or a Python object."""

from collections.abc import Collection

from revmax.core.names import header_key
from revmax.core.reading import TableLike
from revmax.io.formats import recognise
from revmax.io.options import AS_FOUND, TABLE_ROLES, Spelling, columns_of
from revmax.io.sources import is_file, open_source, part_files
from revmax.io.tables.frames import as_table
from revmax.io.tables.parts import joined_parts
from revmax.io.tables.table import Table, Wanted


def read_table(
    src: TableLike,
    words: Collection[str] = (),
    spelling: Spelling = AS_FOUND,
    *,
    what: str = "table",
    header: bool | None = None,
    may_be_list: bool = False,
) -> Table:
    """Read the table that messages call `what`. `words` are the keys that its header may hold."""
    named = columns_of(what, spelling.columns) if what in TABLE_ROLES else {}
    words = {*words, *(header_key(name) for name in named.values() if not name.isdecimal())}
    wanted = Wanted(what, words, header, may_be_list and not named)

    def read_file(file: TableLike) -> Table:
        source = open_source(file)
        found = recognise(source, what, spelling.encoding)
        if found.table is None:
            raise found.refusal(source, what)
        return found.table(source, wanted)

    if files := part_files(src):
        table = joined_parts(str(src), [read_file(file) for file in files])
    else:
        table = read_file(src) if is_file(src) else as_table(src, f"the {what}")
    table.decimal, table.given = table.decimal or spelling.decimal, spelling.columns
    return table

"""The one way in for a table, from a path, standard input or a Python object."""

import re
from collections.abc import Collection

from revmax.core.reading import TableLike
from revmax.io.decoding import check_line_lengths, decode
from revmax.io.options import AS_FOUND, Spelling
from revmax.io.sources import is_file, open_source
from revmax.io.tables.delimited import read_delimited
from revmax.io.tables.frames import as_table
from revmax.io.tables.layout import find_layout
from revmax.io.tables.table import Table
from revmax.io.tables.workbooks import Workbook, read_parquet

JSON_OPENING = rb'\{\s*"[^"\n]*"\s*:|\[\s*[\[{]'


def read_table(
    src: TableLike,
    words: Collection[str] = (),
    spelling: Spelling = AS_FOUND,
    *,
    what: str = "table",
    header: bool | None = None,
) -> Table:
    """Read the table that messages call `what`. `words` are the keys that its header may hold."""
    if not is_file(src):
        table = as_table(src, f"the {what}")
    elif (source := open_source(src)).is_parquet:
        table = read_parquet(source)
    elif source.is_workbook:
        book = Workbook(source)
        table, _ = book.table(book.choose(words, what), words, header)
    else:
        decode(source, spelling.encoding)
        if re.match(JSON_OPENING, bytes(source.data[:1000]).lstrip()):
            raise source.error(0, f"this is JSON. Give the {what} as CSV, xlsx or Parquet.")
        check_line_lengths(source)
        table = read_delimited(source, find_layout(source, words, header))
    table.decimal = spelling.decimal
    return table

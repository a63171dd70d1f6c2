"""Tables from xlsx workbooks and Parquet files."""

import io
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np
import polars as pl

from revmax.core import limits
from revmax.core.errors import InputError
from revmax.core.names import NameIndex, header_key
from revmax.core.wording import listed, shown
from revmax.io.sources import Source
from revmax.io.tables.delimited import drop_filler
from revmax.io.tables.frames import as_text, tidied
from revmax.io.tables.headers import (
    TITLE_ROWS,
    Row,
    column_names,
    find_start,
    known_words,
    title_note,
    without_empty_end,
)
from revmax.io.tables.table import BLANKS, Table, Wanted

_SHEET_ROWS = 1 << 20
_SHEET_CELLS = 50_000_000


@contextmanager
def _refusing(source: Source, kind: str) -> Iterator[None]:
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


def read_sheet(source: Source, wanted: Wanted) -> Table:
    book = Workbook(source)
    return book.table(book.choose(wanted.words, wanted.what), wanted.words, wanted.header)[0]


def read_parquet(source: Source, _: Wanted) -> Table:
    with _refusing(source, "Parquet"):
        scan = pl.scan_parquet(io.BytesIO(source.data))
        rows = scan.select(pl.len()).collect().item()
        if rows > max(limits.ISOLATED_USERS, limits.PACKING_RATIO * len(source.data)):
            raise InputError(
                f"{source.name} declares {rows:,} rows, more than {limits.PACKING_RATIO} for each "
                "of its bytes. If the file is sound, save it as CSV."
            )
        frame = tidied(scan.collect().drop("__index_level_0__", strict=False))
    return Table(source.name, frame, "Parquet", sha256=source.sha256)


class Workbook:
    """The sheets of an xlsx file, with the stored results of its formulas."""

    def __init__(self, source: Source) -> None:
        import openpyxl  # which refuses XML entities, since defusedxml is installed

        self._source = source
        with _refusing(source, "an xlsx workbook"):
            book = openpyxl.load_workbook(
                io.BytesIO(source.data), read_only=True, data_only=True, keep_links=False
            )
            self._sheets = {sheet.title: sheet for sheet in book.worksheets}

    def __contains__(self, sheet: str) -> bool:
        return sheet in self._sheets

    def rows(self, sheet: str, most: int | None = None) -> list[tuple[int, Row]]:
        """The first filled rows of a sheet, with their numbers."""
        with _refusing(self._source, "an xlsx workbook"):
            return list(islice(self._filled_rows(sheet), most))

    def _filled_rows(self, sheet: str) -> Iterator[tuple[int, Row]]:
        self._sheets[sheet].reset_dimensions()  # some programs declare them wrongly
        widest = filled = 0
        for number, values in enumerate(self._sheets[sheet].iter_rows(values_only=True), 1):
            widest, filled = max(widest, len(values)), filled + bool(values)
            if number > _SHEET_ROWS or widest * filled > _SHEET_CELLS:
                raise InputError(
                    f"{self._source.name}: the sheet {shown(sheet)} passes {_SHEET_ROWS:,} rows "
                    f"or {_SHEET_CELLS:,} cells. Save the table as CSV."
                )
            if row := without_empty_end([_text(value) for value in values]):
                yield number, row

    def choose(self, words: Collection[str], what: str) -> str:
        """The sheet that was asked for, or the only one that can be meant."""
        name, titles = self._source.name, list(self._sheets)
        if self._source.sheet is not None:
            place = NameIndex(titles).find(self._source.sheet)
            if place is None:
                raise InputError(
                    f"{name} has no sheet {shown(self._source.sheet)}. It has {listed(titles)}."
                )
            return titles[place]
        shown_titles = [t for t in titles if self._sheets[t].sheet_state == "visible"]
        tops = {title: self.rows(title, TITLE_ROWS) for title in shown_titles}
        filled = [title for title in tops if tops[title]]
        known = {t: max(known_words(row, words) for _, row in tops[t]) for t in filled}
        aliases = {"graph": ("edges", "network")}.get(what, ())
        for fitting in (
            [title for title in filled if header_key(title) in (what, *aliases)],
            [title for title in filled if known[title] > 1],
            [title for title in filled if known[title] > 0],
            filled,
        ):
            if len(fitting) == 1:
                return fitting[0]
            if fitting:
                raise InputError(
                    f"{name} has several sheets that may hold the {what}: {listed(fitting)}. "
                    f"Name one after the path, as in {shown(f'book.xlsx#{fitting[0]}')}."
                )
        raise InputError(f"{name} is empty. Check the path, or export the file again.")

    def table(self, sheet: str, words: Collection[str], header: bool | None) -> tuple[Table, bool]:
        """A sheet's table, and whether its first row of data may be a header after all."""
        name = f"{self._source.name}, sheet {shown(sheet)}"
        numbered = self.rows(sheet)
        if not numbered:
            raise InputError(f"{name} is empty. Name another sheet.")
        rows = [row for _, row in numbered]
        start = find_start(rows[:200], words, header)
        top = start.row + bool(start.header)
        names = column_names(
            name, rows[start.row] if start.header else [], max(map(len, rows[start.row :]))
        )
        columns = [
            [row[i] or None if i < len(row) else None for row in rows[top:]]
            for i in range(len(names))
        ]
        frame = pl.DataFrame(columns, dict.fromkeys(names, pl.String), orient="col")
        lines = np.array([number for number, _ in numbered[top:]], np.int64)
        table = Table(name, frame, "xlsx", bool(start.header), lines, sha256=self._source.sha256)
        if start.row:
            table.notes.append(title_note(rows[: start.row]))
        drop_filler(table)
        return table, start.header is None


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    return "" if value is None else as_text(value).strip(BLANKS)

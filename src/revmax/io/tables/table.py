"""A table on its way in: cells, the lines they came from, and their reading as ids or numbers."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from revmax.core import limits
from revmax.core.arrays import Floats, Ints
from revmax.core.errors import InputError
from revmax.core.names import NameIndex, header_key
from revmax.core.reading import Reading
from revmax.core.wording import hint, listed, shown
from revmax.io.tables import numerals
from revmax.io.tables.ids import (
    narrowed,
    without_float_form,
    written_as_floats,
    written_in_thousands,
)

BLANKS = " \t\n\r\v\f\u00a0\u2007\u2009\u202f\u3000\u200b\ufeff"
_SPREADSHEET_ERRORS = ["#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"]


@dataclass(frozen=True)
class Wanted:
    """What a reader is told of the table that it should find."""

    what: str
    words: Collection[str] = ()
    """The keys that its header may hold."""
    header: bool | None = None


@dataclass(eq=False)
class Table:
    """Cells are integers or trimmed text, or of any type if the source has types; empty is null."""

    name: str
    frame: pl.DataFrame
    format: str = "data frame"
    has_header: bool = True
    lines: int | Ints = 1
    """Each row's line, or the first row's if the others follow without a gap."""
    unit: str = "row"
    separator: str = ","
    decimal: str | None = None
    """The decimal mark that the user gave for numbers which leave it open."""
    sha256: str | None = None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name in self.frame.columns:
            if name == "*" or (name.startswith("^") and name.endswith("$")):  # patterns to Polars
                raise InputError(f"{self.name}: no column can be named {shown(name)}. Rename it.")

    @property
    def height(self) -> int:
        return self.frame.height

    def line(self, row: int) -> int:
        return int(self.lines + row if isinstance(self.lines, int) else self.lines[row])

    def place(self, row: int) -> str:
        return f"{self.name}, {self.unit} {self.line(row)}"

    def error(self, row: int, text: str) -> InputError:
        return InputError(f"{self.place(row)}: {text}")

    def reading(self, **facts: object) -> Reading:
        notes = tuple(dict.fromkeys(self.notes))
        return Reading(self.name, self.sha256, notes, {"format": self.format, **facts})

    def keep(self, rows: pl.Series) -> None:
        """Drop the rows that this mask leaves out."""
        kept = rows.arg_true().to_numpy().astype(np.int64)
        self.lines = kept + self.lines if isinstance(self.lines, int) else self.lines[kept]
        self.frame = self.frame.filter(rows)

    def drop_first(self) -> None:
        self.lines = self.lines + 1 if isinstance(self.lines, int) else self.lines[1:]
        self.frame = self.frame.slice(1)

    def find(self, *synonyms: str) -> str | None:
        """The column whose header is the earliest of these keys."""
        keys = [header_key(column) for column in self.frame.columns]
        for synonym in synonyms:
            found = [c for c, key in zip(self.frame.columns, keys, strict=True) if key == synonym]
            if len(found) > 1:
                raise InputError(f"{self.name}: the columns {listed(found)} clash. Rename one.")
            if found:
                return found[0]
        return None

    def need(self, role: str, *synonyms: str) -> str:
        column = self.find(role, *synonyms)
        if column is not None:
            return column
        if not self.has_header and self.sha256 is None:
            raise InputError(
                f"The columns of {self.name} have no names. Give a data frame or a dict of "
                f"columns, {role} among them."
            )
        if not self.has_header:
            raise InputError(
                f"{self.name} has no header. Add a first line that names the columns, "
                f"{role} among them."
            )
        raise InputError(
            f"{self.name} has no column {shown(role)}; its columns are "
            f"{listed(self.frame.columns)}. Add the column, or rename the one that is meant."
        )

    def column(self, wanted: str | int) -> str:
        """The column that the user chose, by name or by position from 1."""
        columns, wanted = self.frame.columns, str(wanted).strip()
        place = NameIndex(columns).find(wanted)
        if place is None and wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(columns):
            place = int(wanted[:9]) - 1
        if place is None:
            raise InputError(
                f"{self.name} has no column {shown(wanted)}. "
                f"Choose from {listed(columns)}.{hint(wanted, columns)}"
            )
        return columns[place]

    def text(self, column: str) -> pl.Series:
        cells = self.frame[column]
        if cells.dtype.is_nested() or cells.dtype in (pl.Object, pl.Binary, pl.Duration):
            raise InputError(
                f"{self.name}: the column {shown(column)} holds {cells.dtype}. "
                "Give text or numbers."
            )
        return cells.cast(pl.String)

    def ids(self, column: str) -> pl.Series:
        (ids,) = self.id_columns([column])
        return ids if ids.dtype == pl.String else ids.cast(pl.Int64)

    def id_columns(self, columns: list[str], declared: pl.Series | None = None) -> list[pl.Series]:
        """Columns of one kind of id, read together so that one id has one meaning in all."""
        found = [self._labels(column) for column in columns]
        if declared is not None:
            found.append(Table(f"{self.name}, users", declared.to_frame("id"))._labels("id"))
        if written_in_thousands(found):
            self.notes.append("Ids with thousands separators, such as 1,234, are read without.")
            found = [narrowed(ids.cast(pl.String).str.replace_all(r"\D", "")) for ids in found]
        elif written_as_floats(found):
            self.notes.append("Ids written as floats, such as 12.0, are read as whole numbers.")
            found = [self._whole(ids) if ids.dtype == pl.String else ids for ids in found]
        return found

    def _labels(self, column: str) -> pl.Series:
        cells = self.frame[column]
        if cells.has_nulls():
            raise self.error(
                first(cells.is_null()),
                f"the cell in {shown(column)} is empty. Fill it in, or remove the row.",
            )
        if cells.dtype in (pl.Int32, pl.Int64):
            return cells
        if cells.dtype == pl.Float32 and (cells.abs() > 2**24).any():
            raise self._rounded(cells, cells.abs() > 2**24)
        ids = narrowed(self.text(column))
        if ids.dtype == pl.String and (broken := ids.is_in(_SPREADSHEET_ERRORS)).any():
            row = first(broken)
            raise self.error(row, f"{ids[row]} is a formula's error, not an id. Mend the cell.")
        return ids

    def _whole(self, ids: pl.Series) -> pl.Series:
        whole, lost = without_float_form(ids)
        if lost.any():
            raise self._rounded(ids, lost)
        return narrowed(whole)

    def _rounded(self, ids: pl.Series, lost: pl.Series) -> InputError:
        return self.error(
            min(first(lost), self.height - 1),
            f"the id {shown(ids[first(lost)])} was stored as a float and has lost digits. "
            "Export the ids as text.",
        )

    def numbers(
        self,
        column: str,
        low: float = -math.inf,
        high: float = math.inf,
        empty: float | None = None,
        mend: str = "",
    ) -> Floats:
        """A column of finite numbers within bounds. Empty cells are `empty`, or else refused."""
        cells = self.frame[column]
        floats = self._floats(column)
        wrong = ~(floats.is_finite() & floats.is_between(low, high)).fill_null(False)
        if empty is not None:
            wrong &= cells.is_not_null()
        if wrong.any():
            row = first(wrong)
            value = "empty" if cells[row] is None else shown(cells[row])
            unbounded = high >= limits.AMOUNT and not high < (floats[row] or 0) < math.inf
            bounds = f" from {low:g} " + ("up" if unbounded else f"to {high:g}")
            raise self.error(
                row,
                f"{shown(column)} is {value}. "
                f"Give a number{bounds if low > -math.inf else ''}{mend}.",
            )
        return (floats if empty is None else floats.fill_null(empty)).to_numpy(writable=True)

    def glance(self, column: str) -> Floats:
        """A rough reading of a column's first filled cells, to tell its kind; NaN for text."""
        cells = self.frame[column].drop_nulls().head(1000)
        if cells.dtype == pl.String:
            floats = cells.cast(pl.Float64, strict=False)
            if floats.has_nulls():
                cells = numerals.bare(cells)
                floats = numerals.values(cells, [*numerals.marks_shown(cells), "."][0])
            return floats.to_numpy()
        if cells.dtype.is_numeric():
            return cells.cast(pl.Float64).to_numpy()
        return np.full(len(cells), np.nan)

    def _floats(self, column: str) -> pl.Series:
        if self.frame[column].dtype.is_numeric() or self.frame[column].dtype == pl.Boolean:
            return self.frame[column].cast(pl.Float64)
        cells = self.text(column)
        floats = cells.cast(pl.Float64, strict=False)
        if floats.null_count() == cells.null_count() and (
            cells.head(200).str.contains(r"^0\.|\.(\d{1,2}|\d{4,})$").any()
            or not cells.str.contains(".", literal=True).any()
        ):
            return floats
        signs = numerals.currencies(cells)
        if signs.drop_nulls().n_unique() > 1:
            sign = signs.drop_nulls()[0]
            row = first(signs != sign)
            raise self.error(
                row, f"{shown(cells[row])} stands among amounts in {sign}. Use one currency."
            )
        bare = numerals.bare(cells)
        return numerals.values(bare, self._decimal_mark(column, bare))

    def _decimal_mark(self, column: str, bare: pl.Series) -> str:
        """The mark that the column shows, or the table, or the user; 1.234 alone shows none."""
        if marks := numerals.marks_shown(bare):
            return marks[0]
        unclear = numerals.fits(bare, ".") & bare.str.contains("[.,]")
        if not unclear.any():
            return "."
        texts = [cells.head(1000) for cells in self.frame if cells.dtype == pl.String]
        marks = numerals.marks_shown(numerals.bare(pl.concat(texts))) if texts else []
        if len(marks) == 1 or self.decimal:
            return marks[0] if len(marks) == 1 else str(self.decimal)
        commas = unclear & bare.str.contains(",", literal=True)
        row = first(commas if commas.any() else unclear)
        cell = shown(self.frame[column][row])
        if self.separator == ";" or (commas.any() and self.separator != ","):
            raise self.error(
                row,
                f"{cell} in {shown(column)} may have a decimal mark or a thousands separator. "
                "Give the decimal mark with --decimal . or --decimal ,",
            )
        if commas.any():
            self.notes.append(
                f"The comma in {cell} is read as a thousands separator; --decimal , changes that."
            )
        return "."


def first(mask: pl.Series) -> int:
    return int(mask.arg_true()[0])


def trimmed(frame: pl.DataFrame) -> pl.DataFrame:
    """The frame without blanks around its text, and with null for empty text."""
    text = pl.col(pl.String).str.strip_chars(BLANKS)
    return frame.with_columns(pl.when(text != "").then(text).name.keep())

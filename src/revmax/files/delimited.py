"""Delimited text becomes a table, a block at a time and with one row for each line.

Polars parses every block that is regular. The others go through `cells.split_rows`, which gives
the same result more slowly, or the line at fault.
"""

import re
from collections.abc import Callable, Iterator

import numpy as np
import polars as pl

from revmax.files.cells import OPEN_QUOTE, OpenQuoteError, split_rows
from revmax.files.headers import column_names, without_empty_end
from revmax.files.layout import SEPARATORS, Layout
from revmax.files.sources import Source
from revmax.model.errors import InputError
from revmax.model.ids import narrowed
from revmax.model.table import Table, trimmed
from revmax.model.wording import counted, shown

BLOCK_BYTES = 1 << 22
_ESCAPED = r"^'('*[=+\-@])"


def read_delimited(
    source: Source, layout: Layout, advance: Callable[[int], None] = lambda _: None
) -> Table:
    """Parse the source's rows, and tell `advance` of the bytes done."""
    top = source.data.count(b"\n", 0, layout.offset) + 1
    header = [re.sub(_ESCAPED, r"\1", name) for name in layout.names]
    names = column_names(f"{source.name}, line {max(1, top - 1)}", header, layout.width)
    parser = _Parser(source.name, layout, top)
    frames = []
    for block in _blocks(source.data, layout.offset):
        frames.append(parser.parse(block))
        advance(len(block))
    frame = pl.concat(frames or [parser.parse(b"\n")], how="vertical_relaxed", rechunk=False)
    frame.columns = names
    table = Table(
        source.name,
        frame,
        f"{SEPARATORS[layout.separator]}-separated text",
        bool(layout.names),
        top,
        "line",
        layout.separator,
        sha256=source.sha256,
        notes=source.notes,
    )
    if parser.comments:
        table.notes.append(f"Skipped {counted(parser.comments, 'comment line')} among the rows.")
    drop_filler(table)
    return table


def drop_filler(table: Table) -> None:
    """Drop empty rows, repeats of the header, and empty columns that have no name."""
    frame = table.frame
    if all(cells.has_nulls() for cells in frame):
        table.keep(frame.select(pl.any_horizontal(pl.all().is_not_null())).to_series())
    ends = table.frame[:, :2]
    if table.has_header and all(cells.dtype == pl.String for cells in ends):
        same = ends.select(
            (pl.nth(i) == name).fill_null(False) for i, name in enumerate(ends.columns)
        )
        repeats = same.select(pl.all_horizontal(pl.all())).to_series()
        if repeats.any():
            table.notes.append(f"Skipped {counted(int(repeats.sum()), 'repeat')} of the header.")
            table.keep(~repeats)
    kept = [
        cells
        for number, cells in enumerate(table.frame, 1)
        if cells.name != f"column{number}" or cells.null_count() < len(cells)
    ]
    if kept:
        table.frame = pl.DataFrame(kept)


def _blocks(data: bytes | bytearray, start: int) -> Iterator[bytes]:
    """Pieces of whole lines, cut outside quotes."""
    while start < len(data):
        end = data.find(b"\n", start + BLOCK_BYTES) + 1 or len(data)
        if data.find(b'"', start, end) >= 0 and data.count(b'"', start, end) % 2:
            # To the line on which the quotes are even again; a lone inch mark leaves them odd.
            stop, quotes = end, 1
            while quotes % 2 and stop < min(len(data), end + BLOCK_BYTES):
                stop, line = data.find(b"\n", stop) + 1 or len(data), stop
                quotes += data.count(b'"', line, stop)
            end = stop
        block = bytes(memoryview(data)[start:end])
        yield block if block.endswith(b"\n") else block + b"\n"
        start = end


class _Parser:
    """Parses a file's blocks in order, and keeps count of its lines."""

    def __init__(self, name: str, layout: Layout, line: int) -> None:
        self.name, self.layout, self.line = name, layout, line
        self.comments = 0
        self.columns = [str(i) for i in range(max(layout.width, layout.padded_width))]
        self.integers: set[str] | None = None

    def parse(self, block: bytes) -> pl.DataFrame:
        if b"#" in block or b"%" in block:
            block = self._without_comments(block)
        frame = self._regular(block)
        if frame is None:
            frame = self._irregular(block)
        if b"'" in block:
            frame = frame.with_columns(pl.col(pl.String).str.replace(_ESCAPED, "$1"))
        frame = pl.DataFrame([_compact(narrowed(cells)) for cells in frame])
        self.line += frame.height
        return frame

    def _without_comments(self, block: bytes) -> bytes:
        def blank(match: re.Match[bytes]) -> bytes:
            if match[1] is None or not self.layout.is_comment(match[1].decode()):
                return match[0]
            self.comments += 1
            return b""

        separator = re.escape(self.layout.separator.encode())
        if _holds(block, r"(?m)^ *[#%]"):
            quoted = rb'(?:^|(?<=%b))"(?:[^"]++|"")*+"|' % separator if b'"' in block else b""
            block = re.sub(rb"(?m)" + quoted + rb"^ *([#%][^\n]*)", blank, block)
        if self.layout.separator == " " and _holds(block, r"(?m)[ \t]#([ \t]|$)"):
            block = re.sub(rb'(?m)("[^"\n]*")|[ \t]#(?:[ \t][^\n]*)?$', rb"\1", block)
        return block

    def _regular(self, block: bytes) -> pl.DataFrame | None:
        separator, has_quotes = self.layout.separator, b'"' in block
        if has_quotes:
            cell = rf'(?:"(?:[^"\n]|"")*"|[^"{separator}\t\n]{"+" if separator == " " else "*"})'
            if not _holds(block, rf"\A(?:(?:{cell}(?:[{separator}]{cell})*)?\n)*\z"):
                return None
        elif separator == " ":
            block = _single_spaced(block)
        if self.integers is None:
            cells = block[: block.index(b"\n")].split(separator.encode())
            self.integers = {str(i) for i, cell in enumerate(cells) if cell.isdigit()}
        frame = None
        if self.integers and not has_quotes and not _has_padded_integer(block):
            frame = self._polars(block, self.integers)
        if frame is None:
            frame = self._polars(block, set())
            if frame is None:
                return None
            self.integers = {c.name for c in frame if narrowed(c.head(1000)).dtype != pl.String}
        blanks = {b" ", b"\t", b"\v", b"\f", b'"'} - {separator.encode()}
        if not block.isascii() or any(blank in block for blank in blanks):
            frame = trimmed(frame)
        width = self.layout.width
        if any(cells.null_count() < len(cells) for cells in frame[:, width:]):
            return None
        return frame[:, :width]

    def _polars(self, block: bytes, integers: set[str]) -> pl.DataFrame | None:
        separator = self.layout.separator
        try:
            return pl.read_csv(
                separator.join(self.columns).encode() + b"\n" + block,
                separator=separator,
                quote_char='"' if b'"' in block else None,
                schema={c: pl.Int64 if c in integers else pl.String for c in self.columns},
            )
        except pl.exceptions.PolarsError:
            return None

    def _irregular(self, block: bytes) -> pl.DataFrame:
        width = self.layout.width
        columns: list[list[str | None]] = [[None] * block.count(b"\n") for _ in range(width)]
        try:
            for line, cells in split_rows(block.decode(), self.layout.separator):
                if any(cells[width:]):
                    raise self._too_wide(line, without_empty_end(cells))
                for column, cell in zip(columns, cells, strict=False):
                    column[line] = cell or None
        except OpenQuoteError as error:
            raise InputError(f"{self.name}, line {self.line + error.line}: {OPEN_QUOTE}") from None
        return pl.DataFrame(columns, dict.fromkeys(self.columns[:width], pl.String), orient="col")

    def _too_wide(self, line: int, cells: list[str]) -> InputError:
        separator = self.layout.separator
        return InputError(
            f"{self.name}, line {self.line + line}: {shown(separator.join(cells))} has "
            f"{len(cells)} cells, but the table has {counted(self.layout.width, 'column')}. "
            f"Put quotes around a value that holds a {SEPARATORS[separator]}, or mend the row."
        )


def _holds(block: bytes, pattern: str) -> bool:
    """Search with Polars, whose regular expressions are many times quicker than Python's."""
    return bool(pl.Series([block]).cast(pl.String).str.contains(pattern)[0])


def _compact(cells: pl.Series) -> pl.Series:
    if cells.dtype != pl.Int64:
        return cells
    small = cells.cast(pl.Int32, strict=False)
    return small if small.null_count() == cells.null_count() else cells


def _single_spaced(block: bytes) -> bytes:
    """The block with one space between cells, and none around its lines."""
    if b"\t" in block:
        block = block.replace(b"\t", b" ")
    codes = np.frombuffer(b"\n" + block, np.uint8)
    blank = codes <= ord(" ")
    if not (blank[1:] & blank[:-1]).any():
        return block
    codes = codes[1:][~((codes[1:] == ord(" ")) & (codes[:-1] == ord(" ")))]
    return (b"\n" + codes.tobytes()).replace(b" \n", b"\n").replace(b"\n ", b"\n")[1:]


def _has_padded_integer(block: bytes) -> bool:
    """Whether some cell may be like 007, +7 or -0, which parsing as an integer would change."""
    if b"+" in block or (b"-" in block and b"-0" in block):
        return True
    codes = np.frombuffer(b"\n" + block, np.uint8)
    digit = codes - np.uint8(ord("0")) < 10
    return bool(
        ((codes[1:-1] == ord("0")) & digit[2:] & ~digit[:-2] & (codes[:-2] != ord("."))).any()
    )

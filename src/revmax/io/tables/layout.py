"""What the first lines of delimited text show: separator, comments, title and header."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from revmax.core.errors import InputError
from revmax.io.decoding import check_line_lengths
from revmax.io.sources import Source
from revmax.io.tables.cells import OPEN_QUOTE, OpenQuoteError, split_rows
from revmax.io.tables.headers import (
    TITLE_ROWS,
    Row,
    find_start,
    known_words,
    title_note,
    usual_width,
    without_empty_end,
)
from revmax.io.tables.numerals import is_numeral
from revmax.io.tables.table import Wanted

SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}
_SAMPLE_LINES = 200  # enough to tell a separator
_PREAMBLE = re.compile(rb"(?:[ \t]*+(?:[#%]++(?:[ \t][^\n]*+)?)?\n)*+")
_INLINE_COMMENT = r"[ \t]#(?:[ \t][^\n]*)?$"


@dataclass
class Layout:
    """The rows start at byte `offset`. `header` is None if the first row may be one."""

    separator: str
    offset: int
    width: int
    header: bool | None = False
    names: Row = field(default_factory=list)
    padded_width: int = 0
    """The width with the empty cells that some programs put at the end of each line."""
    numeric: bool = True
    """Whether the first rows start with a number, so that no id starts with # or %."""
    rows: dict[int, Row] = field(default_factory=dict)
    """The first rows of data, by the number of lines from `offset` to each."""

    def is_comment(self, line: str) -> bool:
        """Whether a line that starts with # or % is a comment, as against #hashtag,bob."""
        if re.match(r"#(N/A|[A-Z/0]+[!?])", line):  # a spreadsheet's error
            return False
        if re.match(r"[#%]+([ \t]|$)", line) or (self.numeric and self.separator == " "):
            return True
        cells = _rows(line, self.separator)
        if not cells or not min(2, self.width) <= len(cells[0][1]) <= self.width:
            return True
        return self.numeric and is_numeral(cells[0][1][0].lstrip("#%"))


def preamble(source: Source) -> list[str]:
    """The comment lines at the start of the file."""
    head = re.match(rb"(?:[ \t]*+(?:[#%][^\n]*+)?\n)*+", source.data[: 1 << 16])
    return [line.strip() for line in head[0].decode().split("\n") if line.strip()] if head else []


def find_layout(source: Source, wanted: Wanted) -> Layout:
    check_line_lengths(source)
    data, words, header = source.data, wanted.words, wanted.header
    opening = _PREAMBLE.match(data)
    offset = opening.end() if opening else 0
    comments = data[max(0, offset - 4096) : offset].decode(errors="replace").strip()
    declared = re.compile(rb'"?sep=([\t;,|])"?[\t;,]*\n', re.IGNORECASE).match(data, offset)
    offset = declared.end() if declared else offset
    lines = _sample(data, offset)
    plain = [line for line in lines if line.strip() and line.lstrip()[0] not in "#%"]
    separator = declared[1].decode() if declared else _separator(plain or lines, words)
    if separator == " " and wanted.may_be_list and not _has_known_word(plain, words):
        separator = ","

    body = [row for _, row in _rows("\n".join(plain or lines), separator)]
    numeric = bool(body[1:]) and all(is_numeral(row[0]) for row in body[-20:][1:])
    layout = Layout(separator, offset, usual_width(body), numeric=numeric)
    kept: list[str] = []
    for line in lines:
        if line.lstrip()[:1] in ("#", "%") and layout.is_comment(line.lstrip()):
            comments += "" if any(kept) else "\n" + line
            line = ""
        kept.append(re.sub(_INLINE_COMMENT, "", line) if separator == " " else line)
    numbered = _rows("\n".join(kept), separator, source, offset)
    if not numbered:
        raise InputError(f"{source.name} holds no rows. Check the path, or export it again.")
    rows = [row for _, row in numbered]
    if separator != " ":
        layout.padded_width = min((line.count(separator) + 1 for line in plain[-3:]), default=0)
    start = find_start(rows, words, header, layout.padded_width)
    if start.row:
        source.notes.append(title_note(rows[: start.row]))

    layout.header, first = start.header, start.row
    if start.header:
        layout.names, first = rows[first], first + 1
        layout.names[0] = layout.names[0].lstrip("#% ")
        if _lacks_corner(layout.names, rows[first:]):
            layout.names.insert(0, "")
    elif header is None and (names := _commented_header(comments, separator, rows, words)):
        layout.header, layout.names = True, names
    layout.width = len(layout.names) or _width(rows[first:], layout.padded_width)
    skipped = numbered[first][0] if first < len(rows) else numbered[-1][0] + 1
    layout.rows = {line - skipped: row for line, row in numbered[first:]}
    layout.offset += sum(len(line.encode()) + 1 for line in lines[:skipped])
    return layout


def _width(rows: list[Row], padded_width: int) -> int:
    """The width of rows with no header, whose last columns may be seldom filled."""
    return max(usual_width(rows), min(padded_width, max(map(len, rows), default=0)))


def _has_known_word(lines: list[str], words: Collection[str]) -> bool:
    return any(known_words(line.split(), words) for line in lines[:1])


def _lacks_corner(header: Row, rows: list[Row]) -> bool:
    """Whether the rows start with labels that have no header, as R writes them."""
    labels = [row[0] for row in rows]
    numbered = len(rows) > 1 and labels == [str(n) for n in range(1, len(rows) + 1)]
    wider = all(len(row) == len(header) + 1 for row in rows)
    return bool(rows) and wider and (numbered or labels == header[: len(rows)])


def _sample(data: bytes | bytearray, offset: int) -> list[str]:
    lines: list[str] = []
    limit, filled = offset + (1 << 21), 0
    while offset < min(len(data), limit) and filled < _SAMPLE_LINES and len(lines) < 20_000:
        end = data.find(b"\n", offset)
        end = len(data) if end < 0 else end
        lines.append(data[offset:end].decode())
        filled += end > offset
        offset = end + 1
    return lines


def _rows(
    text: str, separator: str, source: Source | None = None, offset: int = 0
) -> list[tuple[int, Row]]:
    """The filled rows up to an open quote, which is refused if nothing but a header is above."""
    rows = []
    try:
        for line, cells in split_rows(text, separator):
            if any(cells):
                rows.append((line, without_empty_end(cells)))
    except OpenQuoteError as error:
        if source is not None and len(rows) < 2:
            raise source.error(offset, OPEN_QUOTE, error.line) from None
    return rows


def _commented_header(
    comments: str, separator: str, rows: list[Row], words: Collection[str]
) -> Row | None:
    """A header in the last comment, as SNAP and NumPy write it."""
    last = comments.rpartition("\n")[2].lstrip("#% \t")
    for candidate in (separator, " ", ","):
        for _, names in _rows(last, candidate):
            if len(names) == usual_width(rows) and known_words(names[:2], words) == 2:
                return names
    return None


def _separator(lines: list[str], words: Collection[str]) -> str:
    text = "\n".join(lines)
    tables = {
        separator: [row for _, row in _rows(text, separator)]
        for separator in SEPARATORS
        if separator in text or separator == " "
    }
    spaced = tables[" "]
    if "\t" in text and _mixes_blanks(text):
        return " "
    # 1 2 0,5
    if re.search(r"\d,\d", text) and all(
        re.fullmatch(r" *+[^\s,;]++ ++[^\s,;]++( ++\d++(,\d++)?([eE]-\d++)?)+ *+", line)
        for line in lines
    ):
        return " "

    def merit(separator: str) -> tuple[bool, bool, bool, float]:
        rows = tables[separator]
        width = usual_width([row for row in rows if len(row) > 1])
        share = sum(len(row) == width for row in rows) / max(1, len(rows), len(spaced))
        split = sum(len(row) > 1 for row in rows) / max(1, len(rows))
        named = any(known_words(row, words) > 1 for row in rows[:TITLE_ROWS])
        if separator == " ":  # names hold spaces far more often than the other separators
            return named and share > 0.8, False, split > 0, share
        return named, split >= 0.5, split > 0, round(split, 1)

    # A header of one word, over names with spaces
    if spaced and len(spaced[0]) == 1 and known_words(spaced[0], words) and len(tables) == 1:
        return ","
    return max(tables, key=merit)


def _mixes_blanks(text: str) -> bool:
    """Whether numbers are set apart by tabs in some places and by spaces in others."""
    top, *lines = re.sub(_INLINE_COMMENT, "", text, flags=re.MULTILINE).split("\n")
    if all(map(is_numeral, top.split())):
        lines.append(top)
    elif all(line.count("\t") == top.count("\t") > 0 for line in lines):
        return False  # a header over numbers such as 12 000
    return any(re.search(r"\d ++[\d.]", line) for line in lines) and all(
        is_numeral(cell) for line in lines for cell in line.split()
    )

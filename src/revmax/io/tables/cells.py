"""The plain, slow splitting of text into cells: for a table's first rows and for odd quoting."""

import re
from collections.abc import Iterator

from revmax.io.tables.headers import Row
from revmax.io.tables.table import BLANKS

OPEN_QUOTE = "a cell starts with a quote that nothing closes. Close it, or remove it."
_QUOTED = re.compile(r'[ \u00a0]*"((?:[^"]++|"")*+)"')


class OpenQuoteError(Exception):
    """A cell starts with a quote that nothing closes; `line` counts from 0."""

    def __init__(self, line: int) -> None:
        self.line = line


def split_rows(text: str, separator: str) -> Iterator[tuple[int, Row]]:
    """Each row with its line from 0. A space as the separator stands for any run of blanks."""
    start = line = 0
    while start < len(text):
        end = _line_end(text, start)
        if text.find('"', start, end) < 0:
            plain = text[start:end]
            cells = (
                plain.replace("\t", " ").split(" ") if separator == " " else plain.split(separator)
            )
        else:
            cells, end = _quoted_row(text, start, separator, line)
        cells = [cell.strip(BLANKS) for cell in cells]
        yield line, [cell for cell in cells if cell] if separator == " " else cells
        line += 1 + text.count("\n", start, end)
        start = end + 1


def _line_end(text: str, start: int) -> int:
    end = text.find("\n", start)
    return len(text) if end < 0 else end


def _quoted_row(text: str, start: int, separator: str, line: int) -> tuple[Row, int]:
    stops = " \t\n" if separator == " " else separator + "\n"
    plain = re.compile(f"[^{stops}]*")
    cells = []
    while True:
        quoted = _QUOTED.match(text, start)
        rest = plain.match(text, quoted.end() if quoted else start)
        assert rest is not None
        if quoted and not rest[0].strip(BLANKS):
            cells.append(quoted[1].replace('""', '"'))
        else:  # quotes that are part of a name, as in: "Bud" Smith
            rest = plain.match(text, start)
            assert rest is not None
            if rest[0].lstrip(BLANKS).startswith('"') and rest[0].count('"') == 1:
                raise OpenQuoteError(line)
            cells.append(rest[0])
        if text[rest.end() : rest.end() + 1] in ("", "\n"):
            return cells, rest.end()
        start = rest.end() + 1

"""Text in any encoding and with any line ends becomes UTF-8 with line feeds."""

import codecs
import re

from revmax.core import limits
from revmax.core.errors import InputError
from revmax.core.wording import shown
from revmax.io.sources import Source

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DECLARED = rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)"""
# What other code pages look like when read as cp1252: runs of accents, and signs inside words.
_GARBLED = (
    r"[^\x00-\x7f]{3}|[\ufffd¤¦¨¬¯³¸¹¼½¾×÷ƒ†‡ˆ‰˜]|[A-Za-z][£¥±¶§¢¿¡„‚][A-Za-z]"
    r"|[£¥][a-z]|[a-z][À-ÞŠŽŸŒ]|Ã[\x80-\xbf]"
)


def decode(source: Source, encoding: str | None) -> None:
    """Recode the source in place. `encoding` is for text that is not Unicode."""
    data = source.data
    if wide := _wide_encoding(bytes(data[:400])):
        data = _recoded(source, wide)
    elif b"\0" in data:
        raise source.error(
            data.index(b"\0"),
            "a zero byte stands here, so this is no text, or it is damaged. Save the table as CSV.",
        )
    elif (offset := _first_bad_byte(data)) is not None:
        data = _from_code_page(source, offset, encoding)
    while data.startswith(codecs.BOM_UTF8):
        data = data[3:]
    if not data.isascii() and b"\n" + codecs.BOM_UTF8 in data:  # where files were joined
        data = data.replace(b"\n" + codecs.BOM_UTF8, b"\n")
    if data.endswith(b"\x1a"):  # the end mark of DOS
        data = data[:-1]
    source.data = data
    if b"\r" in data:
        for ending in (b"\r\n", b"\r"):
            source.data = data = data.replace(ending, b"\n") if ending[:1] in data else data
    if not re.search(rb"\S", data):
        raise InputError(f"{source.name} is empty. Check the path, or export the file again.")


def check_line_lengths(source: Source) -> None:
    data, start = source.data, 0
    while len(data) - start > limits.LINE_BYTES:
        end = data.rfind(b"\n", start, start + limits.LINE_BYTES + 1)
        if end < 0:
            raise source.error(
                start,
                f"the line is longer than the limit of {limits.LINE_BYTES:,} bytes. "
                "Give a table with a line for each row.",
            )
        start = end + 1


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 + 8 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _first_bad_byte(data: bytes | bytearray) -> int | None:
    start = len(data) if data.isascii() else 0
    while start < len(data):
        stop = start + (1 << 24)
        try:
            start += codecs.utf_8_decode(memoryview(data)[start:stop], None, stop >= len(data))[1]
        except UnicodeDecodeError as error:
            return start + error.start
    return None


def _recoded(source: Source, encoding: str) -> bytes:
    try:
        text = source.data.decode(encoding)
        if "\0" in text:
            raise UnicodeError
        return text.encode()
    except (ValueError, LookupError) as error:
        raise source.error(
            getattr(error, "start", 0),
            f"this is not {encoding} text. Save the file as UTF-8, or give the right --encoding.",
        ) from None


def _from_code_page(source: Source, offset: int, encoding: str | None) -> bytes:
    declared = re.match(_DECLARED, source.data[:200])
    if encoding is None and declared and not declared[1].lower().startswith(b"utf"):
        encoding = declared[1].decode()
    if encoding is not None:
        return _recoded(source, encoding)
    text = source.data.decode("cp1252", errors="replace")
    word = re.findall(r"[^\s,;]*$", text[max(0, offset - 20) : offset])[0]
    word += re.findall(r"^[^\s,;]*", text[offset : offset + 20])[0]
    if re.search(_GARBLED, text) or not source.data[:offset].isascii():
        raise source.error(
            offset,
            f"the text near {shown(word)} is not UTF-8. Name its code page with --encoding "
            "(such as cp1252, cp1251, mac-roman, shift-jis or gbk), or save it as UTF-8.",
        )
    source.notes.append(
        f"The text is not UTF-8, and is read as Western European (cp1252), as in {shown(word)}. "
        "If that looks wrong, give --encoding."
    )
    return text.encode()

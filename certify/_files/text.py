"""Bytes to text, and text to the lines that say something."""

import codecs
from pathlib import Path
from typing import NamedTuple

from baselines.problems.errors import InputError
from certify._files.numerals import MISSING
from certify._files.variables import MOST_TEXT_BYTES

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = str.maketrans(
    {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None, "\x1a": None}
)


class Line(NamedTuple):
    """A line of a file. The first has the number 1."""

    number: int
    text: str


def encoding_of(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if the first bytes say so."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return encoding


def decode(path: Path, most_bytes: int = MOST_TEXT_BYTES) -> str:
    """The file's text. Numbers are ASCII, so a legacy code page cannot change one."""
    if (size := path.stat().st_size) > most_bytes:
        raise InputError(f"it has {size:,} bytes, and the limit for text is {most_bytes:,}.")
    data = path.read_bytes()
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding:
            raise
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("it is neither text nor one of .npy, .npz, .mat and HDF5.")
    return text


def lines_of(path: Path) -> tuple[list[Line], list[Line]]:
    """The lines with content, and the comments."""
    lines: list[Line] = []
    comments: list[Line] = []
    for count, line in enumerate(decode(path).translate(_PLAIN).splitlines(), 1):
        bare = line.lstrip()
        if bare.startswith(("#", "%", "```")) and not (MISSING.match(bare) and bare.strip("#")):
            comments.append(Line(count, bare))
        elif line.strip(' \t,;"'):
            lines.append(Line(count, line))
    if not lines:
        raise InputError("it holds no numbers.")
    return lines, comments


def passed_over(kind: str, lines: list[Line]) -> list[str]:
    """A remark that quotes the first few of these lines, if there are any."""
    quotes = " and ".join(f"{text.strip()[:40]!r} (line {count})" for count, text in lines[:3])
    more = f" and {len(lines) - 3} more" if len(lines) > 3 else ""
    return [f"passed over the {kind} {quotes}{more}"] if lines else []


def printable(text: object) -> str:
    """With control characters spelt out, so that a name cannot give orders to a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))

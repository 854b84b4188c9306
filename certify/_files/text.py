"""Matrices in CSV and plain text, as spreadsheets, MATLAB and NumPy write them."""

import codecs
import contextlib
import csv
import re
from pathlib import Path

import numpy as np

from baselines.problems.errors import InputError
from certify._files.variables import MOST_TEXT_BYTES, Node, stored

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = str.maketrans(
    {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u200b": None, "\ufeff": None, "\x1a": None}
)
# MATLAB prints "1 + 2i". The spaces on both sides tell it from the two entries "1 +2i".
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) +([+-]) +(?=[\d.,]+(?:[eE][+-]?\d+)?[ijIJ])")

# How spreadsheets and people mark a value that is missing. Such a cell is damaged data, not a
# label.
_MISSING = re.compile(r"#[A-Z/0]+[!?]|#N/A|#{3,}(?=[,;\t]|$)|(?i:n/?a|null|none)\b")

Row = tuple[int, list[str]]


def decode(path: Path, most_bytes: int = MOST_TEXT_BYTES) -> str:
    """The file's text. Numbers are ASCII, so a legacy code page cannot change one."""
    if (size := path.stat().st_size) > most_bytes:
        raise InputError(f"it has {size:,} bytes, and the limit for text is {most_bytes:,}.")
    data = path.read_bytes()
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding:
            raise
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("it is neither text nor one of .npy, .npz, .mat and HDF5.")
    return text


def number(cell: str) -> complex | None:
    """`1.5`, `1+2i`, `1+2j` or `(1+2j)`, with a point or a comma; None for anything else."""
    text = re.sub(r"\s*([+-])\s*", r"\1", cell.strip()).replace("+-", "-").replace(",", ".")
    text = re.sub(r"\*?[iI](\)?)$", r"j\1", text)
    if "_" in text or text.lower() == "j":
        return None
    try:
        return complex(text)
    except ValueError:
        return None


def read(path: Path, _: contextlib.ExitStack, var: str | None) -> Node:
    """One matrix. Titles, a header, row labels, comments and blank lines are passed over."""
    lines = [
        (count, _SPACED_COMPLEX.sub(r"\1", line))
        for count, line in enumerate(decode(path).translate(_PLAIN).splitlines(), 1)
        if line.strip(' \t,;"') and not _is_comment(line.lstrip())
    ]
    if not lines:
        raise InputError("it holds no numbers.")
    delimiter = _delimiter([line for _, line in lines])
    rows = _body([(count, _cells(line, delimiter)) for count, line in lines])
    _require_one_decimal_mark(rows, delimiter)
    if (
        delimiter == ";"
        and len(lines) == 1
        and "," in lines[0][1]
        and path.suffix.lower() != ".csv"
    ):
        raise InputError(
            "its one line may be a MATLAB matrix or have decimal commas. Give each row a "
            "line of its own, or name the file .csv for decimal commas."
        )
    matrix = []
    for count, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise InputError(
                f"line {count} has {len(cells)} entries, but line {rows[0][0]} has "
                f"{len(rows[0][1])}."
            )
        matrix.append([number(cell) for cell in cells])
        if None in matrix[-1]:
            raise InputError(
                f"line {count} has {cells[matrix[-1].index(None)][:40]!r} where a number should be."
            )
    array = np.array(matrix, complex)
    return stored(array if array.imag.any() else array.real)


def _is_comment(line: str) -> bool:
    return line.startswith(("#", "%")) and not (_MISSING.match(line) and line.strip("#"))


def _is_label(cell: str) -> bool:
    return number(cell) is None and not re.match(r"[-+(.]?\d", cell) and not _MISSING.match(cell)


def _delimiter(lines: list[str]) -> str | None:
    """Told from the last line, which is data. None stands for spaces."""
    last = re.sub(r'"[^"]*"', "0", lines[-1]).strip()
    if re.fullmatch(r"[^ .;]+;", last):  # one column, closed by its delimiter
        return ";"
    for delimiter in ";\t|":
        if delimiter in last.removesuffix(";"):
            return delimiter
    if "," not in last or (re.search(r"\d,\d\S* +[-+(\d]", last) and ", " not in last):
        return None
    data = [line.strip() for line in lines if not _is_label(line.strip())]
    pairs = [re.fullmatch(r"-?\d+,(\d+)(?:[eE][+-]?\d+)?", line) for line in data]
    if all(pairs) and any(pair and re.match(r"0\d", pair[1]) for pair in pairs):
        return None  # one column with decimal commas: no whole number starts with a zero
    return ","


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.strip().removesuffix(";").split()]
    cells = [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    ]
    while not cells[-1]:
        cells.pop()
    return cells


def _body(rows: list[Row]) -> list[Row]:
    """The rows of data. A row that could be damaged data is kept, so that it is reported."""
    width = len(rows[-1][1])
    numbered = [str(column) for column in range(width)]
    while len(rows) > 1:
        first, *others = cells = rows[0][1]
        named = others == numbered[:-1] or all(map(_is_label, others))
        if not first and named and len(cells) == width:  # the header above an index column
            return [(count, cells[1:]) for count, cells in rows[1:]]
        header = all(number(cell) is None for cell in cells) and _is_label(first)
        title = first and _is_label(first) and len(cells) != width
        if not (header or title):
            break
        rows = rows[1:]
    if width > 1 and all(cells[0] and _is_label(cells[0]) for _, cells in rows):
        rows = [(count, cells[1:]) for count, cells in rows]
    counting = rows[0][1] == numbered
    if (
        counting
        and width > 1
        and any(not cell.lstrip("-").isdigit() for _, cells in rows for cell in cells)
    ):
        raise InputError(
            f"line {rows[0][0]} counts 0, 1, ..., and may be a header or data. Remove it, or "
            "write it as 0.0."
        )
    return rows


def _require_one_decimal_mark(rows: list[Row], delimiter: str | None) -> None:
    commas = [(count, cell) for count, cells in rows for cell in cells if "," in cell]
    if not commas:
        return
    grouped = all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas)
    if any("." in cell for _, cells in rows for cell in cells) or (grouped and delimiter != ";"):
        raise InputError(
            f"line {commas[0][0]} has {commas[0][1][:40]!r}, whose comma may mark decimals or "
            "thousands. Save it with decimal points and no thousands separators."
        )

"""Split the lines of a table into fields: which mark separates them, and which is decimal."""

import csv
import re
from typing import NamedTuple

from baselines.problems.errors import InputError
from certify._files.numerals import PAIR, close_up, is_label, unpad
from certify._files.text import Line

_INNER_COMMA = "\0"  # stands for the comma of a pair while a line is split; no text has one
_ONE_NUMBER = re.compile(r"[+-]?\d+(?:,(\d+))?(?:[eE][+-]?\d+)?")
_WITH_COMMA = re.compile(r"[\d\s.,()*/+\-eEdDfijIJm]+")
QUANTITY = re.compile(r"gain|power|noise|weight|snr|sinr|value|budget", re.IGNORECASE)
TITLE = re.compile(r".*[:=].*|.* \d+|[A-Z]|\W+|(?i:.*matrix.*|channels?)")
"""A line that announces a matrix, and so names no column."""


class Row(NamedTuple):
    """A line of a table."""

    line: int
    text: str
    fields: list[str]
    indent: int


def split(lines: list[Line], is_csv: bool) -> tuple[list[Row], str | None]:
    """The rows, and their delimiter. None stands for spaces."""
    if any(re.search(r"\d\.(?:j| +[+-])", text) for _, text in lines[:50]):
        unpadded = unpad("\n".join(text for _, text in lines)).split("\n")
        lines = [Line(line.number, text) for line, text in zip(lines, unpadded, strict=True)]
    marked = [
        Line(count, PAIR.sub(rf"(\1{_INNER_COMMA}\2)", close_up(text))) for count, text in lines
    ]
    delimiter = _delimiter(marked)
    if delimiter == ";" and len(lines) == 1 and "," in marked[0].text and not is_csv:
        raise InputError(
            "its one line may be a MATLAB matrix or have decimal commas. Put brackets around a "
            "matrix, or name the file .csv for decimal commas."
        )
    rows = [
        Row(count, text.strip(), fields_of(own, delimiter), len(text) - len(text.lstrip()))
        for (count, text), (_, own) in zip(lines, marked, strict=True)
    ]
    rows = [row for row in rows if row.fields]
    while rows and not any(row.fields[0] for row in rows):  # a sheet's empty first column
        rows = [row._replace(fields=row.fields[1:]) for row in rows]
    if not rows:
        raise InputError("it holds no numbers.")
    return rows, delimiter


def fields_of(line: str, delimiter: str | None) -> list[str]:
    """Without their quotes, and without empty ones at the end."""
    if delimiter is None:
        found = re.findall(r'"[^\W\d][^"]*"|\S+', line.strip().removesuffix(";"))
        found = [field.strip('"') for field in found]
    else:
        found = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    while found and not found[-1].strip():
        found.pop()
    return [field.strip().replace(_INNER_COMMA, ",") for field in found]


def _delimiter(lines: list[Line]) -> str | None:
    """Told from the last line, which is data."""
    last = re.sub(r'"[^"]*"|^\s*\[\d+,\]', "0", lines[-1].text).strip()
    if re.fullmatch(r"[^ .;]+;", last):  # one column, closed by its delimiter
        return ";"
    for delimiter in ";\t|":
        if delimiter in last.removesuffix(";"):
            return delimiter
    if "," not in last:
        return None
    if re.search(r"\d,\d[^\s,]* +[-+(\d]", last) and ", " not in last:
        return None
    return None if _has_decimal_commas(lines) else ","


def _has_decimal_commas(lines: list[Line]) -> bool:
    """Whether lines such as `1,5` are one column and not two."""
    start = next((k for k, (_, text) in enumerate(lines) if not is_label(text.strip())), 0)
    data = [text.strip() for _, text in lines[start:]]
    matches = [match for text in data if (match := _ONE_NUMBER.fullmatch(text))]
    if len(matches) < len(data):
        return False
    decimals = [match[1] or "" for match in matches]
    if any(re.match(r"0\d", digits) for digits in decimals):  # no whole number starts with a zero
        return True
    # As whole numbers, these would be a column of zeros or digits beside a column of larger ones.
    small = len(data) > 2 and all(text.startswith(("0,", "-0,")) for text in data)
    small &= "0" not in decimals
    # Decimals that differ in length end in no zero.
    uneven = len(set(map(len, decimals))) > 1 and not any(d.endswith("0") for d in decimals)
    small |= (
        all(re.fullmatch(r"-?\d,(?:\d*[1-9]|0)", text) for text in data)
        and any(re.match(r"-?0,[1-9]", text) for text in data)
        and max(map(len, decimals)) > 1
    )
    above, first = lines[start - 1], lines[start]
    header = above.text.strip()
    if (
        start
        and above.number + 1 == first.number
        and "," not in header
        and not TITLE.fullmatch(header)
    ):
        # A title tends to have several words.
        named = re.fullmatch(r'\S+(?: [(\[].*)?|".*"', header) and "0" not in decimals
        if named and (uneven or header[0] == '"' or QUANTITY.search(header)):
            return True
        if uneven and len(data) > 2:
            return True
        if " " in header and not (uneven or QUANTITY.search(header)):
            return False
    elif start:
        return False
    if not (small or all(len(digits) > 4 for digits in decimals if digits)):
        return False
    raise InputError(
        f"line {first.number} has {data[0]!r}, which may be one number with a decimal comma or "
        "two numbers. Write decimal points, or put a space after each comma."
    )


def check_commas(rows: list[Row], delimiter: str | None) -> list[str]:
    """Refuse a comma within an entry that may mean two things, and remark on the others."""
    entries = [Line(row.line, field) for row in rows for field in row.fields]
    inner = [entry for entry in entries if "," in entry.text]
    pairs = [entry for entry in inner if PAIR.fullmatch(entry.text)]
    others = [entry for entry in inner if not PAIR.fullmatch(entry.text)]
    commas = [entry for entry in others if _WITH_COMMA.fullmatch(entry.text)]
    points = any("." in field for _, field in entries)
    amount = r"[1-9]\d*,\d{3}(\.\d+)?|\d+\.\d{3},\d+" if points else r"\d+,\d+"
    for line, field in pairs if len(pairs) < len(entries) else ():
        if re.fullmatch(amount, field[1:-1]):
            raise InputError(
                f"line {line} has {field[:40]!r}, which may be a complex pair or a spreadsheet's "
                "negative number. Write it as 1+2j or with a minus sign."
            )
    grouped = all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", field) for _, field in commas)
    if commas and (points or (grouped and delimiter != ";")):
        raise InputError(
            f"line {commas[0].number} has {commas[0].text[:40]!r}, whose comma may mark decimals "
            "or thousands. Save it with decimal points and no thousands separators."
        )
    if (
        delimiter == ","
        and all(_ONE_NUMBER.fullmatch(row.text) for row in rows)
        and "," in rows[0].text
    ):
        return [f"took {rows[0].text!r} for two numbers"]
    return [
        f"took {found[0].text!r} for {what}"
        for found, what in (
            (pairs, "a complex number"),
            (commas, "one number with a decimal comma"),
        )
        if found
    ]

"""Part a table's numbers from its titles, its header and its row labels.

Whatever might be data stays with the numbers, where it is read or refused.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from baselines.problems.errors import InputError
from certify._files.fields import TITLE, Row
from certify._files.headings import INDEX, alike, counts, is_corner, keys_among
from certify._files.numerals import is_formula, is_label, number
from certify._files.text import Line, passed_over

_UNITS = {"i", "j", "I", "J"}
_PAIRS = (["i", "j"], ["I", "Q"])  # headers, although they begin with an imaginary unit


class Parts(NamedTuple):
    """A table, taken apart."""

    body: list[Row]
    above: list[Row]
    """The titles and the header."""
    header: list[str]
    """A name for each column of the body, or none at all."""
    labels: list[str]
    """A name for each row of the body, or none at all."""
    corner: str
    """The name of the labels' column."""
    remarks: list[str]


def without_text_columns(rows: list[Row]) -> tuple[list[Row], dict[str, set[str]]]:
    """The rows without any column of words that cannot be their labels, and its words by name."""
    top = next((k for k, row in enumerate(rows) if not all(map(is_label, row.fields))), len(rows))
    body, header = rows[top:], rows[top - 1].fields if top else []
    width = max((len(row.fields) for row in body), default=0)
    named, dropped, after_numbers = len(header) >= width, [], False
    for index in range(width):
        column = _column(body, index)
        if any(number(field) is not None for field in column):
            after_numbers = True
        elif named and index in keys_among(header):
            continue  # a key of a long table
        elif named and (after_numbers or not all(column)):
            in_a_series = alike(header[max(index - 1, 0) :][:2])  # then it is damaged data
            dropped += [index] * (any(f and is_label(f) for f in column) and not in_a_series)
        elif after_numbers and len(body) > 1 and _are_labels(column):
            dropped.append(index)
    start = top - named if dropped else len(rows)
    kept = [
        row._replace(fields=[field for k, field in enumerate(row.fields) if k not in dropped])
        for row in rows[start:]
    ]
    words = {repr(header[k][:40]) if named else str(k + 1): {*_column(body, k)} for k in dropped}
    return rows[:start] + kept, words


def take_apart(rows: list[Row]) -> Parts:
    """Titles and headers come off the top, and then labels off the left."""
    width, start = len(rows[-1].fields), 0
    while start < len(rows) - 1 and (_is_header(rows, start) or _is_title(rows, start)):
        start += 1
    above, body = rows[:start], rows[start:]
    headers = [row for row in above if len(row.fields) == width and not _announces(row)]
    indexed = [row for row in headers if is_corner(row.fields[0]) and counts(_column(body, 0))]
    header = (indexed or headers)[0].fields if headers else []
    margin = _unnamed_columns(header, body) if header else _row_names(above, body)
    while margin < width - 1 and _are_labels(_column(body, margin)):
        margin += 1
    if not header and above and margin and len(above[-1].fields) == width - margin:
        header = [""] * margin + above[-1].fields
    labels = _column(body, margin - 1) if margin else []
    titles = [Line(row.line, row.text) for row in above if row not in headers]
    remarks = [
        *passed_over("line", titles),
        *passed_over("header", [Line(row.line, row.text) for row in headers]),
        *([f"passed over the row labels, from {labels[0][:40]!r} on"] if any(labels) else []),
    ]
    body = [row._replace(fields=row.fields[margin:]) for row in body]
    return Parts(body, above, header[margin:], labels, "".join(header[:margin][-1:]), remarks)


def _announces(row: Row) -> bool:
    """Whether this is a title such as `H =`, which has as many words as there are columns."""
    spaced = row.text.split() == row.fields and not counts(row.fields[1:])
    return spaced and bool(TITLE.fullmatch(row.text))


def _column(rows: list[Row], index: int) -> list[str]:
    return [row.fields[index] if index < len(row.fields) else "" for row in rows]


def _are_labels(fields: Sequence[str]) -> bool:
    """A lone `i` or `j` is a letter only among several other letters or words."""
    if _counts_with_j(fields):
        return True
    words = [field for field in fields if field not in _UNITS]
    enough = len(words) == len(fields) or len(words) > 1
    return enough and all(word and is_label(word) for word in words)


def _counts_with_j(fields: Sequence[str]) -> bool:
    """`j1, j2, j3` are names far more often than they are 1j, 2j and 3j."""
    return len(fields) > 1 and all(field == f"j{k}" for k, field in enumerate(fields, 1))


def _is_header(rows: list[Row], index: int) -> bool:
    first, *others = fields = rows[index].fields
    width, below = len(rows[-1].fields), _column(rows[index + 1 :], 0)
    if len(fields) == width - 1 and counts(fields, 0) and counts(below, 0):
        return len(below) > 1  # as pandas prints
    if len(fields) != width:
        return False
    if _counts_with_j(fields):
        return True
    if counts(others) and (not first or (INDEX.fullmatch(first) and counts(below))):
        return counts(others, 0) or counts(below) or _are_labels(below)
    words = [field for field in fields if field and field not in _UNITS]
    if index and not is_label(below[-1]) and any(map(is_label, words)):
        words = [word for word in words if word != "-"]  # in a row of units, a dash means none
        first = words[0]
    if any(number(word) is not None or is_formula(word) for word in words):
        return False
    sibling = alike([first, below[0]]) or len(first) == len(below[0]) == 1
    if sibling and not all(map(is_label, words)):  # a labelled row like the next, but damaged
        return False
    if not _UNITS.isdisjoint(fields):
        return (
            len(words) > 1
            or (first in _UNITS and bool(words) and counts(below))
            or fields in _PAIRS
        )
    return is_label(first) and bool(first or all(map(is_label, words)))


def _is_title(rows: list[Row], index: int) -> bool:
    fields, last = rows[index].fields, rows[-1].fields
    first = next(field for field in fields if re.search(r"\w", field) or field is fields[-1])
    if not is_label(first):
        return False
    if len(fields) == len(last):  # a row of data, unless it has words beyond a label
        return (
            (is_label(fields[-1]) or len(fields) > 3)
            and not is_label(last[0])
            and " " in rows[index].text
            and (sum(map(is_label, fields)) > len(fields) / 2)
        )
    values = sum(not is_label(field) for field in last)
    holds_a_row = len(fields) > values > 1 and not any(map(is_label, fields[-values:]))
    is_cut_short = len(fields) > 1 and alike([fields[0], last[0]]) and not is_label(fields[1])
    return not (holds_a_row or is_cut_short)


def _unnamed_columns(header: list[str], body: list[Row]) -> int:
    """How many columns are an index, as pandas and R mark by leaving them without a name."""
    if counts(header[1:]):
        return 1
    blank = next(index for index, name in enumerate(header) if name)
    inner = [field for index in range(1, blank) for field in _column(body, index)]
    outer = _column(body, 0)  # an index of several levels repeats its first
    nested = len(set(outer)) < len(outer) and all(f.isdigit() or is_label(f) for f in inner)
    if blank > 1 and not (nested or all(map(is_label, inner))):
        raise InputError(
            f"its header leaves {blank} columns without a name, which may be an index or data. "
            "Name them, or remove them."
        )
    return blank


def _stands_over(header: Row, body: list[Row]) -> bool:
    """Whether names are flush right over all columns but the first, as pandas and R print them."""

    def ends(row: Row) -> list[int]:
        return [row.indent + word.end() for word in re.finditer(r"\S+", row.text)]

    names = ends(header)
    beside = len(names) > 1 and header.indent > ends(body[0])[0]
    return beside and all(ends(row)[1:] == names for row in body)


def _row_names(above: list[Row], body: list[Row]) -> int:
    """1 if the rows start with numbers as names, which R quotes and leaves out of its header."""
    first, width = _column(body, 0), len(body[-1].fields)
    if width > 1 and all(re.fullmatch(r'"\d+"[^"]+', row.text) for row in body):
        return 1
    if not above or TITLE.fullmatch(above[-1].text.rstrip("0123456789")) or _are_labels(first):
        return 0
    line, text, names, _ = above[-1]
    short, listed = len(names) == width - 1, alike(names) or counts(names, 0)
    if short and all(map(str.isdigit, first)) and (listed or (text[0] == '"' and counts(first, 1))):
        return 1
    if short and _stands_over(above[-1], body) and all(map(str.isdigit, first)):
        return 1
    whole = all(re.fullmatch(r"-?\d+", field) for row in body for field in row.fields)
    if not all(map(is_label, names)) or line + 1 < body[0].line:
        return 0
    has_corner = text.split() != names and is_corner(names[0])
    # A title has words with spaces between them.
    is_title = " " in text.replace(", ", ",") and max(map(len, names)) > 2 and len(body) < 5
    if short and len(body) > 1 and counts(first) and not is_title:
        cause = "The first column may be row names or data"
    elif whole and "," in text and " " not in text and width == 2 * len(names):
        cause = "The commas may mark decimals or separate columns"
    elif listed or (len(names) > width and has_corner):
        cause = "A name or a column may be missing"
    else:
        return 0
    raise InputError(
        f"line {line} names {len(names)} columns, but the rows have {width} entries. {cause}. "
        "Give every column a name, or start that line with # if it is a title."
    )

"""One matrix in CSV or plain text, as spreadsheets, MATLAB, R and NumPy write it."""

import contextlib
import re
from collections.abc import Callable
from itertools import compress, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from certify._files import fields, headings, long_tables, margins, pasted
from certify._files.fields import Row
from certify._files.names import LOSS, complex_parts, decibels
from certify._files.numerals import entry, is_label
from certify._files.text import Line, lines_of, passed_over
from certify._files.variables import AxisLabels, Contents, Stored, narrowed, stored

_DISPLAY = re.compile(
    r"Columns? \d+(?: (?:through|to|and) \d+)?:?$|1\.0+e[+-]\d+ +\*$|Common scale factor"
    r"|.*(?:\(:,:,|\[:, :, )2\b|Compressed Column Sparse"
)
_REAL = re.compile(r"[\d.eE+-]+")
_SAVE_ASCII = re.compile(r"-?\d\.(?:\d{7,8}|\d{16})e[+-]\d+")
_AS_WRITTEN = "FILE:[:] takes the numbers as they stand"

_Readings = dict[str, Callable[[], Array]]
"""Other ways to take a table's numbers, by the `var` that chooses each."""


class _Table(NamedTuple):
    """A table's numbers, and what the text around them says."""

    body: list[Row]
    comments: list[Line]
    long: long_tables.LongTable | None
    values: Array
    """All numbers of the body, with any index or total."""
    by_row: headings.Sorting
    by_column: headings.Sorting
    data: Array
    """The values without an index or a total."""
    header: list[str]
    """A name for each column of the data, or none at all."""
    labels: list[str]
    """A name for each row of the data, or none at all."""
    corner: str
    """The name of the column that labels or counts the rows."""
    words: list[str]
    """The comments, the titles and the header, as they were written."""
    units: list[str]
    """What a column of text says, if it mentions dB."""
    remarks: list[str]


def read(path: Path, _: contextlib.ExitStack, var: str | None) -> Contents:
    """The matrix, or the other reading that `var` names. Two equally likely ones are refused."""
    lines, comments = lines_of(path)
    if pasted.has_brackets(lines):
        return pasted.read(lines, comments)
    _refuse_display(lines)
    rows, delimiter = fields.split(lines, is_csv=path.suffix.lower() == ".csv")
    table = _table(rows, delimiter, comments, var)
    doubts, readings = _other_readings(table)
    remarks = list(table.remarks)
    unsure = _unsure_margins(table, remarks)
    if _names_a_part(var):
        remarks += [f"took the numbers as they stand, although {doubt}" for doubt in doubts]
        return Contents(_as_written(table), True, remarks)
    if unsure:
        raise InputError(
            f"{unsure[0]}. Remove it, or name a part: FILE:[:,1:] leaves out the first column, "
            f"FILE:[1:] the first row, and {_AS_WRITTEN}."
        )
    if doubts and (var not in readings or len(doubts) > 1):
        hint = _AS_WRITTEN if len(doubts) == 1 else "Save plain numbers, one matrix to a file"
        raise InputError(f"{'; and '.join(doubts)}. {hint}.")
    return _contents(table, readings, var, remarks)


def _names_a_part(var: str | None) -> bool:
    """Whether `var` is an index such as `[:,1:]`, which takes the numbers as they stand."""
    return var is not None and var.startswith("[")


def _refuse_display(lines: list[Line]) -> None:
    for count, text in lines:
        if _DISPLAY.match(text.strip()):
            raise InputError(
                f"line {count} has {text.strip()[:40]!r}: this is a display that is scaled or in "
                "pieces. Save the variable itself, as with save('h.mat', 'H')."
            )


def _table(rows: list[Row], delimiter: str | None, comments: list[Line], var: str | None) -> _Table:
    """Set aside columns of text, then keys, then titles and labels, and last an index or total."""
    rows, text_columns = margins.without_text_columns(rows)
    long = None if _names_a_part(var) else long_tables.find(rows, var)
    body, above, header, labels, corner, remarks = margins.take_apart(long.rows if long else rows)
    remarks += [f"passed over the column {name} as text" for name in text_columns]
    remarks += passed_over("comment", comments) + fields.check_commas(body, delimiter)
    values = _values(body)
    header = header or _commented_header(comments, body, delimiter)
    by_column = headings.sort_columns([] if long else header, values, "column")
    by_row = headings.sort_columns(labels, values[:, by_column.data].T, "row")
    return _Table(
        body=body,
        comments=comments,
        long=long,
        values=values,
        by_row=by_row,
        by_column=by_column,
        data=values[by_row.data][:, by_column.data],
        header=list(compress(header, by_column.data)),
        labels=list(compress(labels, by_row.data)),
        corner="".join(compress(header, ~by_column.data)) or corner,
        words=[text for _, text in comments] + [row.text for row in above],
        units=next((sorted(own) for own in text_columns.values() if any(map(decibels, own))), []),
        remarks=remarks,
    )


def _unsure_margins(table: _Table, remarks: list[str]) -> list[str]:
    """The rows and columns that are as likely to be no data. Lesser doubts go to `remarks`."""
    unsure = table.by_column.doubts + table.by_row.doubts
    if not (table.header or table.labels or table.by_column.remarks):
        unsure += _bare_counting(table.body, remarks)
    elif not table.long and _is_grid(table.body):
        remarks.append(
            "took its first two columns for data, although they may be keys of a long table, "
            "which need names such as user and antenna"
        )
    return unsure


def _contents(table: _Table, readings: _Readings, var: str | None, remarks: list[str]) -> Contents:
    """The chosen reading in its shape: a matrix, a stack of blocks, or a long table's array."""
    body, comments, data, long = table.body, table.comments, table.data, table.long
    array = readings[var]() if var is not None and var in readings else data
    remarks = remarks + table.by_column.remarks + table.by_row.remarks
    remarks += _on_the_sign(data, table.words + table.labels, var)
    column_axis = headings.axis_name(table.header)
    axes = AxisLabels((headings.axis_name(table.labels, table.corner), column_axis))
    if long:
        array = long.fold(array)
        remarks.append(long.remark())
        names = [headings.axis_name([], key) for key in long.keys] + [column_axis]
        axes = AxisLabels(tuple(names[: array.ndim]), binding=True)
    elif var == "blocks" and len(data) == len(body) and (blocks := _blocks(body, comments)):
        array = array.reshape(blocks, -1, array.shape[1])
    else:
        remarks += _possible_joins(body, comments)
    known = (
        var in readings or (long and var in table.header) or (var == "blocks" and array.ndim > 2)
    )
    return Contents({var: stored(array)} if known else stored(array), True, remarks, axes)


def _values(body: list[Row]) -> Array:
    matrix = [[entry(field, row.line) for field in row.fields] for row in body]
    for row in body:
        if len(row.fields) != len(body[0].fields):
            raise InputError(
                f"line {row.line} has {len(row.fields)} entries, but line {body[0].line} has "
                f"{len(body[0].fields)}."
            )
    return narrowed(matrix)


def _commented_header(comments: list[Line], body: list[Row], delimiter: str | None) -> list[str]:
    """`numpy.savetxt` writes its header as a comment."""
    text = dict(comments).get(body[0].line - 1, "")
    names = fields.fields_of(re.sub(r"^[#%] *(?=[^,;\t ])", "", text), delimiter)
    named = len(names) == len(body[0].fields) and all(map(is_label, names))
    named = named and all(len(name.split()) < 4 for name in names)  # or else it is a sentence
    # "# user channels" is a title, unless the column below its first word could be an index.
    first = [row.fields[0] for row in body]
    indexes = headings.counts(first) or (len(first) > 2 and all(map(_REAL.fullmatch, first)))
    if named and delimiter is None and headings.is_corner(names[0]) and not indexes:
        return []
    return names if named and not fields.TITLE.fullmatch(text) else []


def _other_readings(table: _Table) -> tuple[list[str], _Readings]:
    """Why the numbers are hardly meant as they stand, and the other readings."""
    data, header, labels = table.data, table.header, table.labels
    words, units = table.words, table.units
    doubts: list[str] = []
    readings: _Readings = {}
    unit = next(filter(None, map(decibels, words + labels + units)), "")
    uniform = all(len(set(map(decibels, names))) <= 1 for names in (header, labels, units))
    if uniform and not np.iscomplexobj(data):
        level = data - 30 * (unit.lower() == "dbm")
        readings["powers"] = lambda: 10 ** (np.minimum(level, 3000) / 10)
        readings["amplitudes"] = lambda: np.sqrt(readings["powers"]())
        readings["losses"] = lambda: 10 ** (np.minimum(-level, 3000) / 10)
    if unit and readings and any(map(LOSS.search, words + labels)) and (data >= 0).all():
        doubts.append(f"it says that it has losses in {unit}: FILE:losses takes 10^(-x/10)")
    elif unit:
        choices = (
            ": FILE:powers takes 10^(x/10), FILE:amplitudes 10^(x/20), and FILE:losses 10^(-x/10)"
        )
        doubts.append(f"it says that it has numbers in {unit}{choices * bool(readings)}")
    for axis, names in enumerate((labels, header)):
        real, imaginary = complex_parts(names)
        if real and imaginary and real != imaginary:
            doubts.append("it names real and imaginary parts")
            readings = {} if not unit else readings
            if len(real) == len(imaginary) and sorted(real + imaginary) == [*range(len(names))]:
                doubts[-1] += ", which FILE:complex joins"
                readings["complex"] = (data.take(real, axis) + 1j * data.take(imaginary, axis)).copy
    return doubts, readings


def _on_the_sign(data: Array, words: list[str], var: str | None) -> list[str]:
    """A remark if a conversion from dB turns losses into amplification."""
    if var == "losses" and (data < 0).all():
        return ["took negative numbers for losses, although they may be gains for FILE:powers"]
    if var in ("powers", "amplitudes") and any(map(LOSS.search, words)) and (data > 0).all():
        return ["took its numbers for gains, although it names losses, which FILE:losses takes"]
    return []


def _blocks(body: list[Row], comments: list[Line]) -> int:
    """How many matrices of one size the rows fall into, if that is hardly chance."""
    cuts = [k for k in range(1, len(body)) if body[k].line > body[k - 1].line + 1]
    heights = set(np.diff([0, *cuts, len(body)]))
    marked = len(cuts) > 1 or any(body[0].line < count < body[-1].line for count, _ in comments)
    return len(cuts) + 1 if marked and len(heights) == 1 and heights != {1} else 0


def _possible_joins(body: list[Row], comments: list[Line]) -> list[str]:
    """A remark if the rows may be those of several matrices, which the file cannot tell."""
    if blocks := _blocks(body, comments):
        return [f"took its rows for one matrix, although they may be {blocks} for FILE:blocks"]
    cuts = [below for above, below in pairwise(body) if below.line > above.line + 1]
    if len(cuts) == 1 and len(body) > 2:
        return [f"took the rows before line {cuts[0].line} and from there on for one matrix"]
    if body[0].indent and all(_SAVE_ASCII.fullmatch(field) for row in body for field in row.fields):
        return [
            "took it for one real matrix, although save -ascii joins variables and drops "
            "imaginary parts"
        ]
    return []


def _are_triplets(body: list[Row]) -> bool:
    """Whether each row starts with a place in a matrix, as in a sparse one that is listed."""
    if len(body) < 3 or len(body[0].fields) not in (3, 4):
        return False
    if not all(field.isdigit() for row in body for field in row.fields[:2]):
        return False
    places = [(int(row.fields[0]), int(row.fields[1])) for row in body]
    ordered = places in (sorted(set(places)), sorted(set(places), key=lambda place: place[::-1]))
    return ordered and all("." in row.fields[2] for row in body)


def _is_grid(body: list[Row]) -> bool:
    """Whether the first two of several columns list every place in a matrix once."""
    if len(body[0].fields) < 3 or not all(f.isdigit() for row in body for f in row.fields[:2]):
        return False
    rows, columns = ({row.fields[k] for row in body} for k in (0, 1))
    places = {tuple(row.fields[:2]) for row in body}
    return min(len(rows), len(columns)) > 1 and len(rows) * len(columns) == len(places) == len(body)


def _bare_counting(body: list[Row], remarks: list[str]) -> list[str]:
    """Doubts about a first row or column that counts, with no word to say why.

    Mostly data are the likelier reading, and this adds a remark instead.
    """
    top, left = body[0].fields, [row.fields[0] for row in body]
    if _are_triplets(body):
        remarks.append("took its rows for data, although each may list a row, a column and a value")
    if all(field.lstrip("-").isdigit() for row in body for field in row.fields):
        return []
    if top == [str(len(body) - 1), "2"]:
        remarks.append(f"took line {body[0].line} for data, although it may state a size")
    if len(top) > 1 and len(left) > 1 and headings.counts(top, 0):  # as pandas names its columns
        return [f"line {body[0].line} counts from 0, and may be a header or data"]
    if len(top) > 1 and len(left) > 4 and headings.counts(left):
        return ["its first column counts the rows, and may be an index or data"]
    for kind, names, others in (("row", top, left), ("column", left, top)):
        if len(others) > 1 and headings.counts(names) and names != ["1"]:
            remarks.append(f"took the first {kind} for data, although it counts from {names[0]}")
    return []


def _as_written(table: _Table) -> Stored:
    """A part is counted among all the numbers, but may not mix data with an index or a total."""
    values, is_data = table.values, np.outer(table.by_row.data, table.by_column.data)

    def part(index: Any) -> Array:
        if is_data[index].any() and not is_data[index].all():
            raise InputError(
                "that part mixes data with an index or a total. A part counts every row and column "
                "of numbers, so leave those out, as in FILE:[:,1:]."
            )
        return np.asarray(values[index])

    return Stored(values.shape, lambda: values, part)

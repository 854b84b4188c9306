"""Arrays that were pasted with their brackets from NumPy, PyTorch, MATLAB or Julia."""

import re
from typing import Any

from baselines.problems.errors import InputError
from certify._files.numerals import PAIR, close_up, entry, is_label, unpad
from certify._files.text import Line, passed_over
from certify._files.variables import Contents, narrowed, require_depth, stored

_OPENING = re.compile(
    r"\s*(?P<name>[\w.]+\s*=\s*)?"
    r"(?:(?P<call>(?:\w+\.)*(?:(?:as)?array|Array|matrix|[tT]ensor)\(\s*)"
    r"|(?:Complex|Float|Int|Real|Rational|Any)[\w{}]*)?"
)
_KEYWORDS = re.compile(r"(?:,\s*(?:dtype|shape|device|requires_grad|grad_fn)=(?:\(.*?\)|[^,()]+))+")
_TOKEN = re.compile(r"[\[\],;\n]|(?:\([^()\[\]\n]*\)|[^\s\[\],;])+")
_NUMPY_WIDTH = 75


def has_brackets(lines: list[Line]) -> bool:
    """Whether the text ends in a closing bracket, and not in a labelled row such as `[2,] 1 2`."""
    tail = _KEYWORDS.sub("", "\n".join(text for _, text in lines[-3:]))
    last = tail.rstrip("); \t\n").rpartition("\n")[2]
    return "]" in last and not re.search(r'\][^\s,;|*/]*[\s,;|]+["+(.-]*[\dij][^\]]*$', last)


def read(lines: list[Line], comments: list[Line]) -> Contents:
    """One array. Titles may stand above it, and a name or a call such as `array(` before it."""
    start = next(k for k, (_, text) in enumerate(lines) if "[" in text or "]" in text)
    start -= start > 0 and lines[start - 1].text.rstrip().endswith("(")
    titles, lines = lines[:start], lines[start:]
    text = "\n".join(re.sub(r"\s[#%].*", "", text) for _, text in lines)
    first, last = text.find("["), text.rfind("]") + 1
    opening, closing = _OPENING.fullmatch(text[:first]), _KEYWORDS.sub("", text[last:])
    strays = [title for _, title in titles if not is_label(title.split()[0])]
    strays += [text[:first]] * (not opening) + [closing] * bool(closing.strip("); \t\n"))
    if strays or not opening:
        raise InputError(
            f"it has {strays[0].strip()[:40]!r} outside the brackets. Nothing is evaluated, so "
            "paste the values of one array alone."
        )
    lines = lines[text.count("\n", 0, first) :]
    body = re.sub(r"\bnp\.(?:float|int|complex)\d+\(([^()]*)\)", r"\1", text[first:last])
    if any(", " in pair[0] for pair in PAIR.finditer(body)):
        raise InputError(
            "its (a, b) may be rows or complex numbers. Write [a, b] for a row, or a+bj."
        )
    if opening["name"] or ";" in body:  # in MATLAB, three dots continue a line
        body = re.sub(r"\.\.\. *\n(?=.*[^\s.])(?! *\[)", " ", body) if not opening["call"] else body
    body = unpad(close_up(body))
    groups = _groups(body, [count for count, _ in lines])
    if len(groups) > 1 or any(isinstance(item, list) for item in groups[0]):
        values = _nested(groups if len(groups) > 1 else groups[0])
        if len(groups) > 1 and (";" in body or "[[" in body or not re.search(r"\]\s*,?\n", body)):
            raise InputError("it holds several arrays. Give each a file of its own.")
    else:
        values = (
            [_nested(groups[0])] if opening["call"] else _rows(groups[0], body, opening["name"])
        )
    try:
        array = narrowed(values)
    except ValueError:
        raise InputError("the rows within its brackets differ in length.") from None
    remarks = passed_over("line", titles) + passed_over("comment", comments)
    return Contents(stored(array), True, remarks)


def _groups(body: str, line_numbers: list[int]) -> list[Any]:
    """What the outermost brackets hold: numbers, separators, and lists for inner brackets."""
    stack: list[list[Any]] = [[]]
    line, previous = 0, ""
    for token in _TOKEN.findall(body):
        count = line_numbers[line]
        if token == "[":
            require_depth(len(stack))
            stack[-1].append([])
            stack.append(stack[-1][-1])
        elif len(stack) == 1 and token not in ",;\n":
            raise InputError(
                f"line {count} has {token[:40]!r} outside the brackets. Paste one array alone."
            )
        elif token == "]":
            stack.pop()
        elif token == "," and previous in ("[", ","):
            raise InputError(f"line {count} has a comma with no entry before it.")
        elif len(stack) > 1:
            stack[-1].append(token if token in ",;\n" else entry(token, count))
        line, previous = line + (token == "\n"), token
    if len(stack) > 1:
        raise InputError("one of its brackets is never closed.")
    return stack[0]


def _nested(group: list[Any]) -> list[Any]:
    """As Python reads it: only brackets make rows."""
    items = [item for item in group if not isinstance(item, str)]
    if ";" in group and not all(isinstance(item, list) for item in items):
        raise InputError("it has blocks within its brackets. Write the matrix out, row by row.")
    return [_nested(item) if isinstance(item, list) else item for item in items]


def _rows(group: list[Any], body: str, name: str | None) -> list[list[complex]]:
    """As MATLAB reads it: a semicolon or a new line ends a row, unless a vector was wrapped."""
    if re.search(r";;(?!\s*\]$)", body):
        raise InputError("its ;; joins further axes. Save such an array as .npy or .mat.")
    if re.search(r"(?<![\d.(+-])[+-]?\d+,\d+ +[+-]?\d+,\d", body):
        raise InputError("its commas may mark decimals or separate entries. Write decimal points.")
    rows: list[list[complex]] = [[]]
    for item in group:
        if item in (";", "\n"):
            rows.append([])
        elif item != ",":
            rows[-1].append(item)
    rows = [row for row in rows if row]
    top, _, below = body.partition("\n")
    full = len(top) + len("".join(below.split()[:1])) + 3 > _NUMPY_WIDTH and not name
    if ";" in body or len(rows) < 2 or len(rows[0]) == 1 or not (full or top.rstrip()[-1] == ","):
        return rows
    if len(rows[-1]) < len(rows[0]) and len({len(row) for row in rows[:-1]}) == 1:
        return [[value for row in rows for value in row]]
    raise InputError(
        "its lines may be the rows of a matrix or one long vector. End each row with a semicolon, "
        "or put the vector on one line."
    )

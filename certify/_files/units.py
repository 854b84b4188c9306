"""Powers and noise as people type them."""

import os
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from certify._files.axes import Arranged
from certify._files.reading import explained, read_variable, split_variable
from certify._files.text import printable
from certify._files.variables import Variable

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*((?i:dbm|dbw|db|w)|m[wW])?")


def quantity(name: str, text: str) -> float:
    """A number in linear units. dBm and mW come out in watts."""
    match = _QUANTITY.fullmatch(text.strip().replace("\u2212", "-"))
    if match is None:
        raise InputError(
            f"{name} must be a number such as 0.5, 10dB, 46dBm, 2W or 200mW, several with commas "
            f"between them, or a file; got {text!r}."
        )
    value, unit = float(match[1]), (match[2] or "").lower()
    if unit.startswith("db"):
        return float(10 ** min((value - 30 * (unit == "dbm")) / 10, 300))
    return value / 1000 if unit == "mw" else value


def quantity_list(name: str, text: str) -> list[float]:
    """Quantities with commas between them. Either all have a unit, or none has."""
    parts = text.split(",")
    values = [quantity(name, part) for part in parts]
    if len({part.strip()[-1].isalpha() for part in parts}) > 1:
        raise InputError(
            f"{name}: give every number its unit, as in 10dBm,20dBm, or none; got {text!r}."
        )
    return values


def quantities(
    name: str,
    text: str,
    *,
    vector: bool = True,
    said: list[str] | None = None,
    arrange: Callable[[Variable], Arranged | None] | None = None,
) -> Array | list[Array]:
    """One quantity, a list of them, or the array in `FILE` or `FILE:VARIABLE`.

    If anything in the file was passed over, or `arrange` puts its axes in order, `said` gets a
    line about it.
    """
    path, var = split_variable(text)
    if os.path.isfile(path):  # noqa: PTH113 - Path raises on a list too long to be a file's name
        variable = read_variable(path, var)
        data, how = variable.data, "".join(f"; {remark}" for remark in variable.remarks)
        with explained(path):
            arranged = arrange(variable) if arrange else None
        if arranged is not None:
            data, how = arranged.data, f" as {arranged.description}"
        if how and said is not None:
            said.append(printable(f"Read {name} from {Path(path).name}{how}."))
        if vector and variable.matrices_only and not isinstance(data, list):
            return data.squeeze() if data.ndim == 2 and 1 in data.shape else data
        return data
    values = quantity_list(name, text)
    return np.array(values if len(values) > 1 else values[0])

"""What the names of a table's columns or rows say about the numbers under them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from certify._files.fields import QUANTITY

_THING = (
    r"sub[ _-]?(?:carrier|channel|band)|carrier|tone|sc|bin|mode|stream|user|ue|link|antenna|ant"
    r"|[rt]x(?: ?[/\\] ?[rt]x)?|receiver|transmitter|row|col|column|sample|snapshot|packet|trial"
)
_COUNTER = r"index|idx|id|no\.?|nr\.?|num|number|#"
INDEX = re.compile(
    rf"(?:{_THING})(?:[ _.-]?(?:{_COUNTER}))?|{_COUNTER}|unnamed: \d+"
    r"|(?:freq|frequency|time|timestamp|[ft](?=[\W_]+[kmgun]?(?:hz|s)\b))(?:[\W_]+\w{1,3}\W?)?",
    re.IGNORECASE,
)
AXIS_WORDS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("user", "ue"), ("user",)),
    **dict.fromkeys(("antenna", "ant"), ("tx", "rx")),
    "rx": ("rx", "receiver"),
    "receiver": ("receiver", "rx"),
    "tx": ("tx", "transmitter"),
    "transmitter": ("transmitter", "tx"),
    "tone": ("tone",),
    "carrier": ("carrier",),
    **dict.fromkeys(("subcarrier", "freq", "frequency"), ("subcarrier",)),
    **dict.fromkeys(("snapshot", "time"), ("snapshot",)),
    "packet": ("packet",),
    **dict.fromkeys(("sample", "trial", "realization", "realisation", "drop"), ("batch",)),
}
"""The words by which a header names an axis, and the axes that each may stand for."""
_AXIS = re.compile(
    rf"(?i)(?<![a-z])([rt]x(?=[ _.-]?ant)|(?:{'|'.join(AXIS_WORDS)})(?=s?(?![a-z])))"
    r"(?:[ _.-]?ant(?:enna)?)?"
)
_COUNTED = re.compile(
    r"(?i:[rt]x[ _.-]?ant(?:enna)?s?|users|antennas|subcarriers|reali[sz]ation|drop)"
)
"""Names that may stand above an index, but less surely than those of `INDEX`."""
_OTHER_KEY = re.compile(rf"Var\d|variable|level_\d|{_COUNTED.pattern}")  # also from melt and stack
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt|somme|mean|average|avg):?", re.I)
_PHASE = re.compile(r"(?<![a-z])(?:phase|angle|arg|deg)(?![a-z])", re.IGNORECASE)


class Sorting(NamedTuple):
    """Which columns are data."""

    data: Array
    remarks: list[str]
    doubts: list[str]


def counts(fields: Sequence[str], start: int | None = None) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..."""
    first = int(fields[:1] == ["1"]) if start is None else start
    return bool(fields) and all(field == str(k) for k, field in enumerate(fields, first))


def alike(names: Sequence[str]) -> bool:
    """Whether these are several names that differ only in a number, as `tx1` and `tx2` do."""
    stems = {re.sub(r"\d+", "0", name) for name in names}
    return len(names) > 1 and len(stems) == 1 and _is_numbered(stems.pop())


def _is_numbered(name: str) -> bool:
    """Whether a name has both a letter and a digit."""
    return bool(re.search(r"[^\W\d]", name) and re.search(r"\d", name))


def is_corner(name: str) -> bool:
    """Whether this would stand above an index."""
    return not name or bool(INDEX.fullmatch(name))


def keys_among(names: Sequence[str]) -> list[int]:
    """The names that may be keys of a long table, if there are several."""
    keys = [
        k for k, name in enumerate(names) if INDEX.fullmatch(name) or _OTHER_KEY.fullmatch(name)
    ]
    return keys if len(keys) > 1 and not alike(names) else []  # MATLAB calls all columns Var1, ...


def axis_name(names: Sequence[str], index: str = "") -> str:
    """What a series such as `user1, user2` counts, or else the name of its `index`; or ""."""
    for text in (names[0] if alike(names) else "", index):
        if len(found := _AXIS.findall(text)) == 1:
            return found[0].lower()
    return ""


def sort_columns(names: Sequence[str], values: Array, kind: str) -> Sorting:
    """Set aside an index or a total, if both its name and its numbers say that it is one."""
    data, remarks, doubts = np.ones(values.shape[1], bool), [], []
    marked = [bool(INDEX.fullmatch(name) or _TOTAL.fullmatch(name)) for name in names]
    for k, name in enumerate(names if not all(marked) else ()):
        own, others = values[:, k], values[:, np.logical_not(marked)]
        if _TOTAL.fullmatch(name):
            what, totals = "a total", (others.sum(axis=1), others.mean(axis=1))
            sure = any(np.allclose(own, total, rtol=0.01, atol=0) for total in totals)
        elif marked[k]:
            steps = np.diff(own.real)
            what = "an index"
            sure = not own.imag.any() and bool((steps > 0).all())
            sure &= name.lower().startswith(("f", "ti")) or not (own.real % 1).any()
        elif k == 0 and (_may_count(names, values) or _may_number(names, values)):
            what, sure = "an index", False
        elif k == len(names) - 1 and _may_add_up(names, values):
            what, sure = "a total", False
        elif _PHASE.search(name) and len(names) > 1:
            what, sure = "a phase", False
        else:
            continue
        if sure:
            data[k] = False
            remarks.append(f"passed over the {kind} {name[:40]!r} as {what}")
        else:
            doubts.append(f"its {kind} {name[:40]!r} may be {what} or data")
    return Sorting(data, remarks, doubts)


def _may_add_up(names: Sequence[str], values: Array) -> bool:
    """Whether the last column is the sum of the others, and its name is not one of a series."""
    if len(names) < 3 or len(values) < 2 or len(names[-1]) < 2 or alike(names[-2:]):
        return False
    return bool(values[:, -1].all()) and np.allclose(
        values[:, :-1].sum(axis=1), values[:, -1], atol=0
    )


def _may_number(names: Sequence[str], values: Array) -> bool:
    """Whether a first column such as `realization` has rising whole numbers, in any steps."""
    own = values[:, 0]
    rising = len(own) > 1 and (np.diff(own.real) > 0).all() and (own == own.real.round()).all()
    return len(names) > 1 and bool(rising and _COUNTED.fullmatch(names[0]))


def _may_count(names: Sequence[str], values: Array) -> bool:
    """Whether a first column of 1, 2, ... stands apart from the others by its name."""
    own, letters = values[:, 0], all(len(name) == 1 for name in names[1:])
    counting = len(own) > 1 and own[0] in (0, 1) and bool((np.diff(own) == 1).all())
    if not counting or len(names) < 2 or _is_numbered(names[0]) or QUANTITY.search(names[0]):
        return False
    if names[0].lower() in ("i", "j", "k", "n", "channel"):
        return True
    return alike(names[1:]) or (len(own) > 2 and not letters)

"""What the name of a column or a variable says about its unit, and about complex parts."""

import re
from collections.abc import Sequence

_DECIBELS = re.compile(
    r"(?<![A-Za-z\d])(?<!\d )(?<!\d [\[(])(?<![a-z]\.(?=db))(?i:db[mwi]?)(?![A-Za-z])"
    r"|(?<=[A-Za-z])dB[mWi]?(?![a-z])"
)
_SETTING = re.compile(r"(?i)db[mwi]?[\])]?[ =:]+(?:is )?[+-]?\d")
_PART = r"(?i:(?<![a-z])(?:{0})(?![a-z]))|(?<=[a-z])(?:{1})(?![a-z])|^(?:{1})(?=[A-Z])|^{2}\d*$"
_REAL = re.compile(_PART.format("re|h?real", "Re|Real", "I"))
_IMAGINARY = re.compile(_PART.format("im|h?imag|imaginary", "Im|Imag", "Q"))
_DENIAL = re.compile(r"(?i)(?<![a-z])(?:not|no|non|never|from|instead of|than)[\W_]+(?:in )?db")
LOSS = re.compile(r"(?i)loss|attenuation|(?<![a-z])pl(?![a-z])")


def decibels(text: str) -> str | None:
    """The unit, if this says that values are in dB. "SNR = 10 dB" and "not dB" do not."""
    found = _DECIBELS.search(_DENIAL.sub("", _SETTING.sub("", text)))
    return found[0] if found else None


def complex_parts(names: Sequence[str]) -> tuple[list[int], list[int]]:
    """The names that mark real parts, and those that mark imaginary parts."""
    return (
        [k for k, name in enumerate(names) if _REAL.search(name)],
        [k for k, name in enumerate(names) if _IMAGINARY.search(name)],
    )

"""The released conformance cases keep their names, kinds, order and numbers.

`python tests/testing/test_released_cases.py` prints the record of the installed release. A record
is never made again.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from certify.testing import cases

RELEASED = {
    path.stem.rpartition("-")[2]: json.loads(path.read_text())
    for path in sorted((Path(__file__).parents[1] / "data").glob("released-cases-*.json"))
}
PAIRS = [(release, family) for release, families in RELEASED.items() for family in families]
SEEDS = (0, 7)


def fingerprint(value):
    """The shape, and a sum of magnitudes and phases that changes with any entry or its place.

    Unlike a hash, it lets the last bit differ between machines.
    """
    if isinstance(value, tuple):
        return [number for part in value for number in fingerprint(part)]
    entries = np.ravel(value).astype(complex)
    direction = entries / np.maximum(np.abs(entries), 1e-300)
    terms = np.log(np.abs(entries) + 1e-99) + direction.real + 2 * direction.imag
    return [*np.shape(value), round(float(terms @ np.sqrt(2 + np.arange(len(terms)))), 8)]


def record(family):
    found = {}
    for seed in SEEDS:
        for case in cases(family, seed=seed):
            arguments = found.setdefault(f"{case.kind} {case.name}", {})
            for name, value in case.problem._arguments().items():
                arguments.setdefault(name, []).extend(fingerprint(value))
    return found


@pytest.mark.parametrize(("release", "family"), PAIRS)
def test_released_cases_keep_their_names_and_numbers(release, family):
    old, new = RELEASED[release][family], record(family)
    assert [name for name in new if name in old] == list(old)
    for name, arguments in old.items():
        for argument, numbers in arguments.items():
            assert new[name][argument] == pytest.approx(numbers, rel=0, abs=1e-7), (name, argument)


@pytest.mark.parametrize(("release", "family"), PAIRS)
def test_the_released_call_gains_no_case_but_unequal_noise(release, family):
    added = record(family).keys() - RELEASED[release][family].keys()
    assert {name.split()[0] for name in added} <= (
        {"unequal-noise"} if release == "0.1.0" else set()
    )


def test_the_records_have_every_released_class():
    assert {release: len(found) for release, found in RELEASED.items()} == {
        "0.1.0": 11,
        "0.2.0": 18,
    }


if __name__ == "__main__":
    from baselines.registry import REGISTRY, slug

    lines = (f'"{slug(cls)}": {json.dumps(record(cls), separators=(",", ":"))}' for cls in REGISTRY)
    print("{", ",\n".join(lines), "}", sep="\n")

"""Every public name documents its parameters and has an example, and every example runs."""

import doctest
import enum
import importlib
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from surface import MODULES, parameters, public

import certify
from baselines import examples

ROOT = Path(__file__).parent.parent
# Users get these from a function, so their constructors are not documented.
RESULTS = (certify.Certificate, certify.Solution, certify.Comparison, certify.ConvexModel)

NAMES = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in map(importlib.import_module, MODULES)
    for name in module.__all__
    if callable(getattr(module, name))
} | {
    f"{examples.__name__}.{name}": function
    for name, function in inspect.getmembers(examples, inspect.isfunction)
    if function.__module__ == examples.__name__ and not name.startswith("_")
}
METHODS = {
    method.__qualname__: method
    for cls in filter(inspect.isclass, NAMES.values())
    for name in public(cls)
    if inspect.isfunction(method := getattr(cls, name))
}


def doctests():
    """Of private modules too. Each starts with no names, as it does when a reader pastes it."""
    for file in sorted([*ROOT.glob("certify/**/*.py"), *ROOT.glob("baselines/**/*.py")]):
        if ">>> " in file.read_text(encoding="utf-8"):
            name = ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
            found = doctest.DocTestFinder().find(importlib.import_module(name), globs={})
            yield from (test for test in found if test.examples)


def described(docstring):
    """The names that head the entries under `Args:` and `Attributes:`."""
    text = inspect.cleandoc(docstring)
    sections = re.findall(r"^(?:Args|Attributes):\n((?: .*\n?)+)", text, re.MULTILINE)
    heads = re.findall(r"^ {4}([\w*][\w*, ]*):", "".join(sections), re.MULTILINE)
    return set(re.findall(r"\w+", " ".join(heads)))


@pytest.mark.parametrize("example", list(doctests()), ids=lambda test: test.name)
def test_the_example_runs(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags, report = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE, []
    try:
        result = doctest.DocTestRunner(verbose=False, optionflags=flags).run(
            example, out=report.append
        )
    finally:
        plt.close("all")
    assert not result.failed, "".join(report)


@pytest.mark.parametrize("name", NAMES)
def test_a_public_name_has_an_example(name):
    section = (NAMES[name].__doc__ or "").partition("Examples:\n")[2]
    assert doctest.DocTestParser().get_examples(section), f"{name} has no example."


@pytest.mark.parametrize("name", NAMES | METHODS)
def test_every_parameter_is_described(name):
    thing = (NAMES | METHODS)[name]
    assert thing.__doc__, f"{name} has no docstring."
    if thing not in RESULTS and not isinstance(thing, enum.EnumType):
        taken = {parameter for parameter, *_ in parameters(thing)} - {"self"}
        assert taken <= described(thing.__doc__)


def test_a_parameter_that_is_only_mentioned_is_not_described():
    docstring = """Uses `power`.

    Args:
        rtol, atol: As for
            noise: elsewhere.
        **options: Others.

    Returns:
        weights: None.
    """
    assert described(docstring) == {"rtol", "atol", "options"}


def test_no_result_is_named_only_to_be_returned():
    """Ruff's RET504 passes over a name that has an annotation."""
    detour = re.compile(r"^( +)(\w+): [^=\n]+ = .*\n\1return \2$", re.MULTILINE)
    files = [*(ROOT / "certify").rglob("*.py"), *(ROOT / "baselines").rglob("*.py")]
    assert [path.name for path in files if detour.search(path.read_text())] == []

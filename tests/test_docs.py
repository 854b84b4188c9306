"""The examples of the README and the docs run as they are written."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from support import ROOT

import certify

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"^```(python|sh)\n(.*?)^```(?:\n\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL
)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda page: page.name
)
def test_the_examples_of_a_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    namespace = {}
    for language, code, shown in BLOCK.findall(page.read_text()):
        if language == "sh":
            subprocess.run(["sh", "-ec", code], check=True)
        elif "def test_" in code:
            Path("test_example.py").write_text(code)
            subprocess.run([sys.executable, "-m", "pytest", "-q", "test_example.py"], check=True)
        if language == "python":
            exec(code, namespace)
            printed = capsys.readouterr().out
            if shown:
                assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)[^)]*\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_ci_runs_the_readmes_test_command():
    command = next(
        line for line in PAGES[0].read_text().splitlines() if line.endswith("bin/pytest")
    )
    assert command in (ROOT / ".ci" / "run").read_text().splitlines()


def test_the_api_page_has_every_public_name_once():
    listed = re.findall(r"^\.\. auto\w+:: (\w+)", (ROOT / "docs" / "api.md").read_text(), re.M)
    modules = ["channels", "interference", "plots", "testing"]
    assert sorted(listed + modules) == sorted(certify.__all__)


def test_the_citation_is_for_this_version():
    assert f"\nversion: {certify.__version__}\n" in (ROOT / "CITATION.cff").read_text()

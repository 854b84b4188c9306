"""The examples of the README and the docs, and the notebooks, run as they are written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda page: page.name
)
def test_the_examples_of_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    namespace = {}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "sh":
            subprocess.run(["sh", "-ec", code], check=True)
        elif "def test_" in code:
            Path("test_example.py").write_text(code)
            subprocess.run([sys.executable, "-m", "pytest", "-q", "test_example.py"], check=True)
        if language == "python":
            exec(code, namespace)
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_ci_runs_the_readmes_test_command():
    command = next(
        line for line in PAGES[0].read_text().splitlines() if line.endswith("bin/pytest")
    )
    assert command in (ROOT / ".ci" / "run").read_text().splitlines()


@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_a_notebook_runs_and_its_solutions_pass(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("JUPYTER_RUNTIME_DIR", str(tmp_path))
    notebook = nbformat.read(path, as_version=4)
    assert any(
        "image/png" in output.get("data", {})
        for cell in notebook.cells
        for output in cell.get("outputs", [])
    )
    # Each exercise's marking cell runs again, after the solution that is folded away below it.
    for marking, answer in zip(list(notebook.cells), notebook.cells[1:], strict=False):
        if solution := answer.source.startswith("<details>") and BLOCK.search(answer.source):
            code = f"{solution[2]}\n{marking.source}\nassert answer is not None"
            notebook.cells.append(nbformat.v4.new_code_cell(code))
    nbclient.NotebookClient(
        notebook, timeout=300, resources={"metadata": {"path": str(tmp_path)}}
    ).execute()
    assert notebook.cells[-1].outputs[0].text.startswith("Correct")

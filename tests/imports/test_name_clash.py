"""A user's own `baselines` and ours work side by side."""

import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import DATA, ROOT

import certify

SOLVER = "def equal(problem):\n    return [problem.power / 2] * 2\n"
OURS = [path.stem for path in (ROOT / "baselines").glob("[a-z]*") if path.suffix != ".typed"]
CROWD = {f"baselines/{name}.py": SOLVER for name in OURS}
LAYOUTS = {
    "module": ("baselines", {"baselines.py": SOLVER}),
    "package": ("baselines", {"baselines/__init__.py": SOLVER}),
    "folder": ("baselines.wmmse", {"baselines/wmmse.py": SOLVER}),
    "folder with our names": ("baselines.waterfilling", CROWD),
    "package with our names": (
        "baselines.channels",
        CROWD | {"baselines/__init__.py": "import certify"},
    ),
}
USE = """
import pickle, sys
assert {module}.equal(certify.SumMse([1, 1], power=4)) == [2, 2]
problem = certify.SingleUser([[1, 2]], antenna_power=1)
assert certify.solve(problem).certificate.saddle.ok
model = certify.channels.Rayleigh(rx=1, tx=2)
open("kept", "wb").write(pickle.dumps([problem, model, certify.solve(problem)]))
assert pickle.load(open(sys.argv[1], "rb"))[0].channel.shape == (2, 3)
import {module} as again
assert again is {module}
"""
EVERYTHING = """
import importlib, pathlib
root = pathlib.Path(certify.__file__).parent
for file in root.rglob("[!_]*.py"):
    importlib.import_module(".".join(file.relative_to(root.parent).with_suffix("").parts))
for family in ("single-user", "broadcast", "interference", "max-mse"):
    own = certify.testing.cases(family)[0].problem
    assert certify.methods(own) and certify.solve(own, "cvxpy", rtol=1e-3).certificate.ok
assert {module}.equal
"""


def lay_out(folder, name):
    module, files = LAYOUTS[name]
    for path, text in files.items():
        (folder / path).parent.mkdir(exist_ok=True)
        (folder / path).write_text(text)
    return module


@pytest.mark.parametrize("first", ["ours", "theirs"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_both_can_be_imported_in_either_order(layout, first, tmp_path):
    module = lay_out(tmp_path, layout)
    imports = ["import certify", f"import {module}"][:: 1 if first == "ours" else -1]
    late = EVERYTHING if (layout, first) == ("package with our names", "ours") else ""
    script = "\n".join([*imports, USE, late]).format(module=module)
    released = DATA / "release-0.1.0" / "problems.pickle"
    subprocess.run([sys.executable, "-c", script, released], cwd=tmp_path, check=True)
    problem, model, solution = pickle.loads((tmp_path / "kept").read_bytes())
    assert (type(problem), type(model)) == (certify.SingleUser, certify.channels.Rayleigh)
    assert certify.check(problem, solution.x).ok


@pytest.mark.parametrize(
    ("layout", "source"),
    [
        ("module", "baselines"),
        ("module", "baselines.py"),
        ("folder", "baselines.wmmse"),
        ("package with our names", "baselines.waterfilling"),
    ],
)
def test_a_function_from_there_runs_in_worker_processes(layout, source, tmp_path):
    lay_out(tmp_path, layout)
    line = "sweep --problem sum-mse --model rayleigh:rx=2,tx=2 --power 4 --samples 4 --chunk 2"
    command = [Path(sys.executable).with_name("certify"), *line.split(), "--jobs", "2", "--json"]
    output = subprocess.check_output([*command, "--function", f"{source}:equal"], cwd=tmp_path)
    best, even = json.loads(output)["rows"]
    assert (even["method"], even["failed"]) == ("equal", 0)
    assert best["mean"] < even["mean"] < 2


WATCHED = """
import sys, certify, baselines.waterfilling
names = ("baselines", "baselines.waterfilling")
theirs = [sys.modules[name] for name in names]

def watch(event, arguments):
    if event in ("import", "exec") and [sys.modules.get(name) for name in names] != theirs:
        taken.append(event)

taken = []
sys.addaudithook(watch)
solution = certify.solve(certify.SumMse([1, 2], power=1), "cvxpy")
certify.plots.water(solution)
solution.certificate.save("c.json")
assert certify.verify("c.json", rigorous=True).ok and not taken
"""


def test_their_names_are_never_borrowed_once_certify_is_imported(tmp_path):
    """Another thread could be importing theirs at that moment."""
    lay_out(tmp_path, "folder with our names")
    subprocess.run([sys.executable, "-c", WATCHED], cwd=tmp_path, check=True)


def test_a_second_copy_of_the_project_on_the_path_is_no_clash(tmp_path):
    for package in ("baselines", "certify"):
        shutil.copytree(ROOT / package, tmp_path / package)
    script = """
import sys, certify
assert certify.solve(certify.Broadcast([[[1, 2]], [[2, 1]]], power=1)).ok
assert "cvxpy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)

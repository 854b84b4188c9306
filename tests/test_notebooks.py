"""The lessons run, and their marking accepts each solution and explains a likely mistake."""

import ast
import importlib
import json
import re
from fractions import Fraction

import cvxpy as cp
import nbclient
import nbformat
import numpy as np
import pytest
from support import ROOT

import certify

FOLDER = ROOT / "notebooks"
LESSONS = sorted(FOLDER.glob("*.ipynb"))
each_lesson = pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)

# For each exercise of a lesson: a piece of its solution, a mistake in its place, and the response.
MISTAKES = {
    1: [
        (" and x.min() >= 0", "", "negative power.*not nonnegative"),
        (", x >= 0", "", "infeasible"),
        ("np.maximum(1 / nu - 1 / gains, 0)", "1 / nu - 1 / gains", "your bound is"),
        ("0.333", "3", "Stationarity fails"),
        ("range(60)", "range(3)", "problem 1 of 3"),
        ("gains**-0.5", "1", "suboptimal|fails"),
    ],
    2: [
        ("(np.diag(S).real <= p).all()", "np.trace(S).real <= p.sum()", "accept.*antenna_power"),
        ("cp.real(cp.diag(S)) <= p", "cp.real(cp.trace(S)) <= p.sum()", "antenna_power.*violated"),
        ("lam @ p + ", "", "cannot be an upper bound"),
        ("/ p", "/ p / 2", "Dual feasibility fails"),
        ("range(300)", "range(2)", "infeasible"),
    ],
    3: [
        ("Sigma[k + 1 :]", "Sigma[:k]", "your objective is"),
        ("[sum(traces) <= P]", "[t <= P / 3 for t in traces]", "suboptimal"),
        ("P * nu", "nu", "cannot be an upper bound"),
        ("[0, 5, 0]", "[1, 2, 2]", "fails"),
        ("3.0445", "4.39", "in bits"),
        (" - signals\n", " + 0 * signals\n", "suboptimal"),
    ],
    4: [
        ("heard[0, 0] / (1 + heard[0, 1])", "heard[0, 0]", "your objective is"),
        (" - w[0] * np.log(q_even).sum()", " - w[0]", "solution is right, but"),
        ("(q @ p) * d.max()", "p.sum() * d.max()", "your bound is"),
        ("d.max()", "1", "fails"),
        ("q * e / p", "q", "fails"),
    ],
    5: [
        ("cross @ x", "cross.T @ x", "your objective is"),
        ("w @ cp.hstack(log_sinr)", "sum(log_sinr)", "suboptimal"),
        (" - cross.T @ (w / heard)", "", "fails"),
        (" + lam @ (p - x)", "", "cannot be an upper bound"),
        ("range(500)", "range(1)", "fails"),
        ("cross @ low", "cross @ high", "in it reaches"),
        ("1.01", "3", "suboptimal"),
    ],
    6: [
        (" / noise", "", "your objective is"),
        ("cp.real(cp.diag(T)) <= 1", "cp.real(cp.diag(T)) <= p", "suboptimal"),
        (" / np.sqrt(noise)", "", "cannot be an upper bound"),
        (" / p", "", "fails"),
        ("root[:, None] * (F @ F.conj().T) * root", "F @ F.conj().T", "infeasible"),
    ],
    7: [
        ("s.sum() <= P", "s.max() <= P", "accept.*power is violated"),
        ("cp.Maximize", "cp.Minimize", "convex: look at the objective"),
        ("P * d.max()", "P * d.mean()", "cannot be an upper bound"),
        ("d.max()", "d.mean()", "Dual feasibility fails"),
        ("1e-4", "1e-1", "suboptimal"),
    ],
    8: [
        ("(sinr >= targets).all()", "(sinr >= targets).any()", "You accept"),
        ("np.sqrt(targets[k])", "targets[k]", "suboptimal|infeasible"),
        (" if j != k", "", "unbounded|optimal value"),
        ("np.linalg.solve(A, H.conj().T)", "np.linalg.pinv(H)", "fails"),
        ("range(200)", "range(2)", "fails"),
    ],
    9: [
        ("1 + heard.sum", "2 + heard.sum", "your objective is"),
        ("m[k] * error", "error", "suboptimal|model's value"),
        ("H.conj().T * (m * u)", "H.conj().T * u", "suboptimal"),
        ("range(200)", "range(2)", "fails"),
        ("zip(low, H", "zip(high, H", "in it reaches"),
    ],
    10: [
        ("M_watts / sigma_watts[:, None] @ p >= 1", "M_watts @ p >= sigma_watts", "infeasible"),
        ("(M.T @ y)", "(M @ y)", "your bound is"),
    ],
}

DEFINITE = "np.array_equal({0}, {0}.conj().mT) and np.linalg.eigvalsh({0}).min() >= 0 and "
UNCLIPPED = ("np.maximum(1 - 1 / rho, 0)", "1 - 1 / rho", "your bound is")
UNCLIPPED_STEP = ("np.maximum(1 - 1 / values**2, 0)", "1 - 1 / values**2", "Did a NaN arise")

# More answers, by lesson and exercise, in the same form. These mistakes leave the lesson's own
# optimum in place, or show only at a few points. A response of None marks an unusual right answer.
VARIANTS = {
    (1, 1): [("x.min() >= 0", "x[0] >= 0", "negative power at index 1")],
    (1, 2): [("cp.Maximize(rate)", "cp.Minimize(-rate)", None)],
    (1, 3): [("np.maximum(1 / nu - 1 / gains, 0)", "(1 / nu - 1 / gains).clip(0, P)", "bound is")],
    (1, 5): [
        ("floors.min() + problem.power", "problem.power", "problem 3 of 3"),
        ("floors.min() + problem.power", "floors.max()", "problem 3 of 3"),
        ("(low - floors, 0)", "(low - floors, 0)[:, None]", None),
    ],
    (2, 1): [("rate, (", f"rate, {DEFINITE.format('S')}(", None)],
    (2, 3): [UNCLIPPED],
    (2, 5): [UNCLIPPED_STEP],
    (3, 1): [
        ("rate, np", f"rate, {DEFINITE.format('Sigma')}np", None),
        ("np.trace(Sigma.sum(axis=0))", "Sigma.sum()", "You reject.*correlated"),
    ],
    (3, 2): [("[cp.Variable((2, 2), hermitian=True) for _ in H]", "tuple(S)", None)],
    (3, 4): [("[0, 5, 0]", "[[0], [5], [0]]", None)],
    (3, 6): [(") / K", ")", "problem 3 of 3.*suboptimal"), (") / K", ") / 2", None)],
    (4, 1): [("(sinr), (", f"(sinr), {DEFINITE.format('Sigma')}(", None)],
    (4, 2): [("s >= 0, ", "", "allows a point with a negative power")],
    (5, 1): [("x <= p", "x <= [4, np.inf, 6]", "You accept.*link 1")],
    (5, 5): [
        ("w * direct / total", "w * direct / heard", "problem 3 of 3.*fails"),
        ("gain / harm", "np.sqrt(gain / harm)", None),
    ],
    (5, 6): [
        ("cross @ low", "cross @ (low + high) / 2", "in it reaches"),
        ("log1p(direct * high /", "log((noise + G @ high) /", None),
    ],
    (6, 1): [("rate, (", f"rate, {DEFINITE.format('S')}(", None)],
    (6, 2): [
        ("T >> 0, ", "", "allows a matrix with a negative eigenvalue"),
        ("* Vh", "* Vh.conj().T", "correlated, your objective"),
    ],
    (6, 3): [UNCLIPPED],
    (6, 5): [("levels += 1 - used", "break", "problem 4 of 4"), ("Vh.conj()", "Vh", "4 of 4")],
    (7, 1): [("s.min() >= 0", "s.min() > 0", "You reject.*zero")],
    (7, 3): [("d.max()", "d[s > 1e-6].max()", "silences the strongest user")],
    (8, 1): [("sinr >= targets", "signal >= targets", "You accept.*interfere")],
    (8, 2): [("cp.sum_squares(X)", "cp.norm(X, 'fro')", None)],
    (8, 3): [("cp.Maximize(cp.sum(lam))", "cp.Minimize(-cp.sum(lam))", None)],
    # With these arguments, the matrix A loses its weights and the right side keeps them.
    (9, 4): [("*touch(H, X)", "*(lambda u, m: (u / m, m**2))(*touch(H, X))", "another KKT point")],
    (9, 5): [
        ("zip(low, H", "zip((low + high) / 2, H", "in it reaches"),
        ("high * gains", "np.minimum(high, P - low.sum() + low) * gains", None),
    ],
}

ROUNDING = """
def rounded(marker, problem, x, **multipliers):
    three = np.vectorize(lambda z: complex(f"{z:.3g}"), [complex])
    x, *rest = (np.real_if_close(three(part)) for part in [x, *multipliers.values()])
    marker(problem, x, **dict(zip(multipliers, rest)))
"""


def attempts(notebook, lesson):
    """Code for wrong, right and rounded answers to each exercise, and the due response."""
    cells = notebook.cells
    exercises = [i for i, cell in enumerate(cells) if "exercise" in cell.metadata.get("tags", [])]
    for number, (i, mistake) in enumerate(zip(exercises, MISTAKES[lesson], strict=True), 1):
        marking = ast.unparse(ast.parse(cells[i].source).body[-1])
        solution = re.search(r"```python\n(.*?)```", cells[i + 1].source, re.DOTALL)[1]
        for piece, other, response in [mistake, *VARIANTS.get((lesson, number), [])]:
            assert piece in solution
            due = rf"Not yet\. .*({response})" if response else r"Correct\."
            yield solution.replace(piece, other) + marking, due
        yield solution + marking, r"Correct\."
        if marking.startswith(("mark.kkt", "mark.point")):
            yield ROUNDING + "rounded(" + marking.replace("(", ", ", 1), r"Correct\."


@each_lesson
def test_a_lesson_runs_and_marks_both_ways(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("JUPYTER_RUNTIME_DIR", str(tmp_path))
    notebook = nbformat.read(path, as_version=4)
    lesson, tried = list(notebook.cells), list(attempts(notebook, int(path.name.split("-")[0])))
    notebook.cells += [nbformat.v4.new_code_cell(code) for code, _ in tried]
    nbclient.NotebookClient(
        notebook, timeout=300, coalesce_streams=True, resources={"metadata": {"path": str(FOLDER)}}
    ).execute()
    for cell in notebook.cells[: len(lesson)]:
        if "exercise" in cell.metadata.get("tags", []):
            assert cell.outputs[0].text == "Not answered yet.\n"
    for cell, (_, response) in zip(notebook.cells[len(lesson) :], tried, strict=True):
        printed = [output.text for output in cell.outputs if output.get("name") == "stdout"]
        assert re.match(response, printed[-1]), cell.source


@each_lesson
def test_a_lesson_is_stored_ready_to_read(path):
    cells = nbformat.read(path, as_version=4).cells
    text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    prose = re.sub(r"```.*?```", "", text, flags=re.DOTALL)
    assert len(re.findall(r"^# ", prose, re.MULTILINE)) == 1
    assert f"({path.name})" in (FOLDER / "README.md").read_text()
    assert all((FOLDER / target).exists() for target in re.findall(r"\]\((\S+?)\)", prose))

    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    figures = [output.get("data", {}).pop("image/png", None) for output in outputs]
    assert any(figures)
    assert not any(o.output_type == "error" or o.get("name") == "stderr" for o in outputs)
    assert not re.search(r"(?<![\w<])/\w+/\w+/", json.dumps(outputs))


@pytest.fixture
def mark(monkeypatch, capsys):
    """What a function of the marking module prints."""
    monkeypatch.syspath_prepend(FOLDER)

    def run(name, *args, **kwargs):
        getattr(importlib.import_module("marking"), name)(*args, **kwargs)
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("answer", "response"),
    [
        (np.log(21), "Correct"),
        (3.0445, "Correct"),
        (3.04, "Correct"),
        (3, "too low"),
        (3.1, "too high"),
        (1.52, "factor 1/2"),
        (1.32, "log10"),
        (np.nan, "real and finite"),
        ([3.04, 3.04], "one number"),
        ("log 21", "one number"),
    ],
)
def test_a_value_may_be_rounded_to_three_digits(mark, answer, response):
    assert response in mark("value", certify.Broadcast([[[1]], [[2]], [[2**0.5]]], power=5), answer)


@pytest.mark.parametrize(
    ("x", "multiplier", "response"),
    [
        ([7 / 3, 4 / 3, 0], 0.3, "Correct"),
        ([2.33, 1.33, 0], 0.3, "Correct"),
        ([2.34, 1.34, 0], 0.301, "Correct"),
        ([[2.33], [1.33], [0]], [0.3], "Correct"),
        ([Fraction(7, 3), Fraction(4, 3), 0], Fraction(3, 10), "Correct"),
        ([2.5, 7 / 6, 0], 0.3, "Stationarity"),  # its rate is within 0.2% of the optimum
        ([3, 2, 0], 0.3, "power is violated"),
        ([2.33, 1.33], 0.3, "shape"),
        # The point's own multiplier would certify it, and must not stand in for the student's.
        ([7 / 3, 4 / 3, 0], 0.2, "Dual feasibility"),
        ([7 / 3, 4 / 3, 0], 0, "open"),
        ([7 / 3, 4 / 3, 0], -0.3, "negative"),
    ],
)
def test_a_point_and_its_multiplier_are_both_marked(mark, x, multiplier, response):
    problem = certify.ParallelChannels([1, 1 / 2, 1 / 5], power=11 / 3)
    assert response in mark("kkt", problem, x, power=multiplier)


def test_a_function_may_change_its_argument_and_return_an_array(mark):
    def formulate(x):
        feasible = x.sum() <= 3 and x.min() >= 0
        x *= [1, 0.5]
        return np.array([np.log1p(x).sum(), feasible])

    assert "Correct" in mark("formulation", certify.ParallelChannels([1, 0.5], power=3), formulate)


def test_marking_a_model_leaves_its_solution_and_multipliers_in_place(mark):
    x = cp.Variable((2, 1))
    program = cp.Problem(cp.Maximize(cp.sum(cp.log1p(x))), [x >= 0, cp.sum(x) == 2])
    assert "Correct" in mark("model", certify.ParallelChannels([1, 1], power=2), program, x)
    np.testing.assert_allclose(x.value, 1, rtol=1e-4)
    np.testing.assert_allclose(program.constraints[1].dual_value, 0.5, rtol=1e-4)


def test_multipliers_that_bound_nothing_are_not_replaced(mark):
    problem = certify.SingleUser([[1, 1]], antenna_power=1)
    assert "Correct" in mark("kkt", problem, np.ones((2, 2)), antenna_power=[0.4, 0.4])
    assert "no finite bound" in mark("kkt", problem, np.ones((2, 2)), antenna_power=[0.4, 0])

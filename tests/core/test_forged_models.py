"""Saved certificates of users' models: honest ones, edited ones, and the proofs' own values."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from catalogue import ENTRIES
from flint import arb, ctx
from graphs import NUMBERS, cached_graph
from support import DATA
from test_model_evaluation import RADIUS, truths

from certify import InputError, verify
from certify._models.lowering import lower
from certify._models.lowering.lifts import RULES
from certify._proofs.balls import real
from certify._proofs.graphs import RULES as BALL_RULES
from certify._proofs.graphs import Balls, each, imag_part, real_part

SAVED = sorted((DATA / "version-4").glob("*.json"))


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_version_4_files_open(path, rigorous):
    result = verify(path, rigorous=rigorous)
    assert (result.objections, result.certificate.verdict) == ((), path.stem.split("-")[0])


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_they_outlive_a_change_to_the_lowering(path, monkeypatch):
    monkeypatch.setattr(lower, "REVISION", lower.REVISION + 1)
    monkeypatch.delattr(lower, "lower")
    result = verify(path)
    assert (result.objections, result.certificate.verdict) == ((), path.stem.split("-")[0])
    assert "from an earlier lowering" in result.remarks[0]


def test_they_have_every_lift():
    used = {
        own["rule"] for path in SAVED for own in json.loads(path.read_text())["arguments"]["lifts"]
    }
    assert used == set(RULES)


@pytest.fixture
def edited(tmp_path):
    def run(name, edit, rigorous=False):
        saved = json.loads((DATA / "version-4" / f"{name}.json").read_text())
        edit(saved, saved["arguments"]["graph"], saved["arguments"]["program"])
        (tmp_path / "c.json").write_text(json.dumps(saved))
        return verify(tmp_path / "c.json", rigorous=rigorous)

    return run


def larger_budget(saved, graph, program):
    next(own for own in graph["nodes"] if own["data"] and own["data"]["re"] == [5])["data"][
        "re"
    ] = [6]


def with_a_cut(saved, graph, program):
    """The model allows a budget of 6, but a further row says 5."""
    larger_budget(saved, graph, program)
    entries, last = program["A"], len(program["b"]) - 1
    for name, values in (("row", [last + 1] * 2), ("column", [0, 1]), ("value", [1, 1])):
        entries[name] += values
    program["b"][last:] = [6, 5]
    program["errors"]["b"].append(0)
    program["blocks"].append(program["blocks"][-1])
    saved["arguments"]["conditions"].append(-1)
    saved["dual"]["multipliers"].insert(last, 0)


def with_hidden_cones(saved, graph, program):
    """The logarithms are too tight, and their lift has no value at any point."""
    program["A"]["value"][program["A"]["value"].index(-0.25)] = -0.2
    saved["arguments"]["lifts"][0]["inputs"][0]["values"] = [-1, -1, -1, -1]


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (larger_budget, "does not state its model: budget"),
        (with_a_cut, "does not state its model: budget has a cone"),
        (with_hidden_cones, "could not be compared"),
        (lambda saved, graph, program: graph.update(maximise=False), "the objective"),
        (lambda saved, graph, program: program.update(offset=1e-3), "the objective"),
        (lambda saved, graph, program: program["c"].__setitem__(2, -0.9), "the objective"),
    ],
)
def test_a_program_that_does_not_state_its_graph_proves_nothing(
    edit, words, edited, rigorous, monkeypatch
):
    assert "The file's cone program" in edited("optimal-water", edit).objections[0]
    monkeypatch.setattr(lower, "REVISION", lower.REVISION + 1)
    result = edited("optimal-water", edit, rigorous)
    assert words in result.objections[0]
    assert (result.certificate.lower, result.certificate.upper) == (-np.inf, np.inf)


@pytest.mark.parametrize("name", ["A", "b", "c"])
def test_a_program_may_differ_from_the_derived_one_only_as_processors_do(name, edited):
    def nudged(share):
        def edit(saved, graph, program):
            own, key = (program["A"], "value") if name == "A" else (program, name)
            own[key] = [value * (1 + share) if value % 1 else value for value in own[key]]
            own[key][-1] += 1e-12 * (share > 1e-15)

        return edited("optimal-geometric", edit)

    assert (nudged(2e-16).ok, nudged(2e-16).remarks) == (True, ())
    assert "is not the one that its model is lowered to" in nudged(1e-12).objections[0]


def test_the_bound_has_the_errors_of_the_derived_program(edited):
    def edit(saved, graph, program):
        program["errors"]["b"] = [0] * len(program["b"])

    assert edited("optimal-geometric", edit).certificate.problem._errors.b.any()


def node_of(graph, operation):
    return next(own for own in graph["nodes"] if own["operation"] == operation)


def number_of(graph, operation):
    return graph["nodes"].index(node_of(graph, operation))


def set_data(operation, value):
    def edit(saved, graph, program):
        data = node_of(graph, operation)["data"]
        data["re"] = [value] * len(data["re"])

    return edit


@pytest.mark.parametrize(
    ("name", "edit", "words"),
    [
        (
            "water",
            lambda s, g, p: node_of(g, "multiply").update(operation="scaled"),
            "no variable of a",
        ),
        (
            "functions",
            lambda s, g, p: node_of(g, "scaled").update(operation="divide"),
            "reaches into",
        ),
        ("functions", set_data("perspective", 0), "within a perspective"),
        (
            "functions",
            lambda s, g, p: g.update(objective=number_of(g, "squares_over")),
            "lies within",
        ),
        ("functions", set_data("norm", 1), "has data"),
        ("functions", set_data("geo_mean", -1), "has data"),
        ("functions", set_data("huber", -1), "has data"),
        ("matrices", set_data("take", -1), "has data"),
        ("functions", set_data("quad_form", 1), "does not have the factor"),
        ("matrices", set_data("eigenvalues", 0), "has data"),
        ("matrices", lambda s, g, p: node_of(g, "conjugate").update(operation="exp"), "only real"),
        (
            "geometric",
            lambda s, g, p: g["constraints"][0].update(relation="semidefinite"),
            "no place",
        ),
        (
            "geometric",
            lambda s, g, p: node_of(g, "divide").update(operation="difference"),
            "a difference",
        ),
    ],
)
def test_a_graph_that_the_lowering_would_misread_is_refused(name, edit, words, edited):
    with pytest.raises(InputError, match=words):
        edited(f"optimal-{name}", edit)


@pytest.mark.parametrize("part", ["lifted", "centre"])
def test_only_the_point_itself_is_judged(part, edited, rigorous):
    def edit(saved, *_):
        saved["point"] = {"x": [4.01, 0.9901], part: saved["point"]["lifted"]}

    assert edited("optimal-water", edit, rigorous).certificate.verdict == "infeasible"


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda s, g, p: g["nodes"][2].update(arguments=[0, 9]), "does not follow its arguments"),
        (lambda s, g, p: g["nodes"][2].update(arguments=[-1, 0]), "does not follow its arguments"),
        (lambda s, g, p: g["nodes"][2].update(operation="sin"), "sin"),
        (lambda s, g, p: g["nodes"][2].update(shape=[1]), "shape"),
        (lambda s, g, p: g["nodes"][0].update(shape=[1]), "stated shape"),
        (lambda s, g, p: g.update(objective=-1), "no node of it"),
        (lambda s, g, p: g.update(objective=0), "not one real number"),
        (lambda s, g, p: s["arguments"].update(lowering=99), "lowering 99"),
        (lambda s, g, p: g.update(maximise="no"), "true or false"),
        (lambda s, g, p: s["arguments"]["conditions"].pop(), "do not fit"),
        (lambda s, g, p: s["arguments"]["lifts"][0].update(rule="eval"), "unknown rule"),
        (lambda s, g, p: p["errors"].update(offset=-1), "0 or more"),
        (lambda s, g, p: p["errors"].update(c=[0]), "shapes"),
    ],
)
def test_a_malformed_file_is_refused(edit, words, edited):
    with pytest.raises(InputError, match=words):
        edited("optimal-water", edit)


@pytest.mark.parametrize(
    "path", sorted(DATA.glob("release-0.3.0/false-certificates/*.json")), ids=lambda path: path.stem
)
def test_a_false_certificate_of_format_3_is_rejected(path, rigorous):
    assert "The file claims verdict" in verify(path, rigorous=rigorous).objections[0]


@pytest.mark.parametrize("number", NUMBERS, ids=lambda number: str(ENTRIES[number]))
def test_every_node_lies_in_its_ball_and_that_is_small(number):
    (graph, x), (middle, *corners) = cached_graph(number), truths(number)
    with ctx.workprec(128):
        at_point = Balls(graph, real(x))
        on_box = Balls(graph, each(arb, x, 1.001 * RADIUS * np.abs(x)))
        assert at_point.is_defined
        for balls, points, width in (
            (at_point, [middle], 1e-13),
            (on_box, corners[:3], 1e3 * RADIUS),
        ):
            for node in (k for k, own in enumerate(graph.nodes) if own.operation != "constant"):
                for own, part in (
                    (real_part(balls[node]), np.real),
                    (imag_part(balls[node]), np.imag),
                ):
                    for first, second in (point[node] for point in points):
                        # The pair of doubles is itself only within 1e-30 of the truth.
                        truth = real(part(first)) + real(part(second)) + arb(0, 1e-28)
                        assert each(arb.overlaps, own, truth).all(), graph.nodes[node].name
                    assert (
                        each(lambda ball: float(ball.rad()), own) <= width * (1 + np.abs(first))
                    ).all()


@pytest.mark.parametrize(
    ("operation", "data", "arguments", "values"),
    [
        ("rel_entr", None, [arb(0, 0.1), arb(1e-3)], [0, 0.1 * np.log(100)]),
        ("rel_entr", None, [arb(0, 0.1), arb(1)], [0, 0.1 * np.log(0.1)]),
        ("rel_entr", None, [arb(0, 0.1), arb(50)], [0, 0.1 * np.log(0.002)]),
        ("rel_entr", None, [arb(0, 1), arb(1)], [0, -1 / np.e]),
        ("norm", -2, [[arb(0), arb(1)]], [0]),
        ("norm", -2, [[arb(1), arb(1)]], [0.5**0.5]),
        ("norm", 0.5, [[arb(0), arb(4)]], [4]),
        ("norm", 1.5, [[arb(0), arb(-4)]], [4]),
        ("squares_over", None, [[arb(1)], arb(-1)], None),
        ("power", 0.5, [arb("nan")], None),
        ("resolvent", None, [[[arb(2)]]], None),
    ],
)
def test_a_ball_at_the_edge_of_a_domain(operation, data, arguments, values):
    """It may be unknown, and must be where there are no values."""
    node = SimpleNamespace(data=np.array(data))
    own = BALL_RULES[operation](node, *(np.array(own, object) for own in arguments))
    (ball,) = np.ravel(own)
    assert not ball.is_finite() or values
    assert not ball.is_finite() or all(ball.overlaps(arb(v, 1e-12)) for v in values)


def test_the_ball_of_a_small_eigenvalue_holds_it():
    matrix = -np.array([[1e-9, 1e-5], [1e-5, 1]])
    with ctx.workprec(256):
        (a, b), (_, d) = real(matrix)
        truth = (a + d) / 2 + (((a - d) / 2) ** 2 + b**2).sqrt()
        ball = BALL_RULES["eigenvalues"](SimpleNamespace(data=np.array(1)), real(matrix)).item()
        assert ball.contains(truth)
        assert ball.rad() < 1e-7 * abs(truth)

"""The catalogue's functions as graphs, and the nodes of a graph in numbers of 400 bits."""

import functools

import cvxpy as cp
import numpy as np
from catalogue import ENTRIES, built
from exactly import mp

from certify._models.bracket import candidate_from
from certify._models.graph import dense
from certify._models.lowering.lower import lower
from certify._models.model import Model
from certify._models.reading.read import read

NUMBERS = range(len(ENTRIES))


def model_of(objective, constraints=(), gp=None):
    graph = read(cp.Problem(objective, list(constraints)), gp).graph
    return Model(graph, lower(graph))


def point_of(model, *values):
    return candidate_from(model, [np.asarray(value) for value in values])["x"][0]


def problem_of(number):
    """The best total of one function of the catalogue, and a point in its domain."""
    entry = ENTRIES[number]
    function = built(entry.text, cp.Variable(entry.value.shape, **entry.attributes))
    if entry.geometric:
        total, convex = cp.prod(function), function.is_log_log_convex()
    else:
        total, convex = cp.sum(function), function.is_convex()
    return cp.Problem((cp.Minimize if convex else cp.Maximize)(total)), entry


def graph_and_point(number):
    problem, entry = problem_of(number)
    graph = read(problem, entry.geometric).graph
    (layout,), x = graph.variables, np.zeros(graph.size + 1)
    for places, part in ((layout.real, entry.value.real), (layout.imag, entry.value.imag)):
        x[np.abs(places)] = np.sign(places) * part
    return graph, x[1:]


cached_graph = functools.cache(graph_and_point)


def each(function, *arrays):
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), object)


def exactly(array):
    return each(lambda z: mp.mpc(complex(z)) if np.iscomplexobj(array) else mp.mpf(float(z)), array)


def _matrix(x):
    return mp.matrix(x.tolist())


def _eigenvalues(x):
    return sorted(mp.eigh((_matrix(x) + _matrix(x).H) / 2, eigvals_only=True), reverse=True)


def _singular(x):
    return [mp.sqrt(abs(value)) for value in _eigenvalues(x @ each(mp.conj, x).T)[: min(x.shape)]]


_OPERATIONS = {
    "take": lambda data, *x: np.concatenate([[mp.mpf(0)], *x], axis=None)[data],
    "add": lambda _, *x: sum(x),
    "difference": lambda _, x, y: x - y,
    "negative": lambda _, x: -x,
    "conjugate": lambda _, x: each(mp.conj, x),
    "real": lambda _, x: each(mp.re, x),
    "imag": lambda _, x: each(mp.im, x),
    "sum": lambda _, x: x.sum(-1),
    "cumsum": lambda _, x: x.cumsum(-1),
    "multiply": lambda _, x, y: x * y,
    "divide": lambda _, x, y: x / y,
    "matmul": lambda _, x, y: x @ y,
    "abs": lambda _, x: abs(x),
    "exp": lambda _, x: each(mp.exp, x),
    "log": lambda _, x: each(mp.log, x),
    "log1p": lambda _, x: each(mp.log, 1 + x),
    "xexp": lambda _, x: x * each(mp.exp, x),
    "power": lambda p, x: x ** exactly(p),
    "even_power": lambda p, x: abs(x) ** exactly(p),
    "huber": lambda m, x: np.where(abs(x) < float(m), x * x, float(m) * (2 * abs(x) - float(m))),
    "rel_entr": lambda _, x, y: x * each(mp.log, x / y),
    "one_minus": lambda _, x: 1 - x,
    "max": lambda _, x: x.max(-1),
    "min": lambda _, x: x.min(-1),
    "cummax": lambda _, x: np.maximum.accumulate(x, -1),
    "dotsort": lambda w, x: np.sort(x) @ exactly(w),
    "norm": lambda p, x: (abs(x) ** exactly(p)).sum(-1) ** (1 / exactly(p)),
    "squares_over": lambda _, x, y: (abs(x) ** 2).sum(-1) / y,
    "log_sum_exp": lambda _, x: each(mp.log, each(mp.exp, x).sum(-1)),
    "geo_mean": lambda w, x: (x ** exactly(w)).prod(-1) ** (1 / exactly(w).sum(-1)),
    "monomial": lambda w, x: (x ** exactly(w)).prod(-1),
    "quad_form": lambda _, x, y: mp.re(each(mp.conj, x) @ y @ x),
    "log_det": lambda _, x: sum(map(mp.log, _eigenvalues(x))),
    "matrix_frac": lambda _, x, y: mp.re(
        np.trace(np.array((_matrix(x).H * _matrix(y) ** -1 * _matrix(x)).tolist()))
    ),
    "eigenvalues": lambda k, x: sum(
        value * min(max(float(k) - n, 0), 1) for n, value in enumerate(_eigenvalues(x))
    ),
    "sigma_max": lambda _, x: _singular(x)[0],
    "nuclear_norm": lambda _, x: sum(_singular(x)),
    "perron_root": lambda _, x: max(map(abs, mp.eig(_matrix(x), right=False))),
    "resolvent": lambda _, x: np.array(((mp.eye(len(x)) - _matrix(x)) ** -1).tolist()),
    "scaled": lambda _, x, scale: x / scale,
    "perspective": lambda _, scale, function: scale * function,
}


def exact_nodes(graph, x):
    """Of a point whose entries are numbers of 400 bits."""
    values, entries = [], np.append(mp.mpf(0), x)
    for node in graph.nodes:
        if node.operation == "constant":
            own = exactly(dense(node.data))
        elif node.operation == "variable":
            real, imag = (entries[abs(k)] * np.sign(k) for k in graph.variables[node.data][1:])
            own = real + imag * mp.j if np.any(imag) else real
        else:
            own = _OPERATIONS[node.operation](node.data, *(values[k] for k in node.arguments))
        values.append(np.broadcast_to(np.asarray(own, object), node.shape))
    return values


def as_doubles(values):
    """A pair of doubles whose sum has twice their digits."""
    first = each(complex, values).astype(complex)
    return first, each(complex, values - exactly(first)).astype(complex)

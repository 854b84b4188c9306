"""A user's model in a certificate of format 4. docs/saved-certificates.md describes the keys."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from baselines.problems.base import Array, Sparse
from baselines.problems.errors import InputError
from baselines.problems.programs import (
    ConeProgram,
    Errors,
    Layout,
    checked_layout,
    entries_of,
    whole_numbers,
)
from certify._files.writing import jsonable
from certify._models.audit import reopened
from certify._models.graph import NO_DATA, Condition, Graph, Node, Operation, Relation
from certify._models.lowering.affine import Affine, in_order
from certify._models.lowering.builder import DEFINING
from certify._models.lowering.coefficients import Rows
from certify._models.lowering.lifts import RULES, Lift
from certify._models.lowering.lower import Lowered
from certify._models.model import Model
from certify._models.well_formed import require_well_formed

Json = dict[str, Any]


def encode_model(model: Model) -> Json:
    """The graph, and its cone program with all that ties the two together."""
    graph, lowered = model._graph, model._lowered
    program, errors = lowered.program._arguments(), lowered.program._errors
    return {
        "graph": {
            **jsonable(
                {name: program.pop(name) for name in ("variables", "maximise", "geometric")}
            ),
            "nodes": [
                own._asdict() | {"data": _encode_array(own.data), "error": _encode_array(own.error)}
                for own in graph.nodes
            ],
            "objective": graph.objective,
            "constraints": [
                {"relation": own.relation, "node": own.node, "name": own.name}
                | {"exponent": _encode_array(own.exponent)}
                for own in graph.constraints
            ],
        },
        "program": jsonable(program | {"errors": errors._asdict() | {"A": entries_of(errors.A)}}),
        "lowering": lowered.revision,
        "conditions": lowered.conditions,
        "lifts": [
            own._asdict()
            | {"inputs": list(map(_encode_affine, own.inputs))}
            | {"numbers": list(map(_encode_array, own.numbers))}
            | {"scale": own.scale and _encode_affine(own.scale)}
            for own in lowered.lifts
        ],
    }


def decode_model(saved: Json) -> Model:
    """Only the form is checked here. Whether the program states the graph is for `verify`."""
    own, program = saved["graph"], dict(saved["program"])
    if not all(isinstance(own[name], bool) for name in ("maximise", "geometric")):
        raise InputError("maximise and geometric must be true or false.")
    columns = len(program["c"])
    variables = tuple(checked_layout(Layout(**layout), columns) for layout in own["variables"])
    graph = Graph(
        variables,
        tuple(map(_decode_node, own["nodes"])),
        _whole("objective", own["objective"]),
        tuple(map(_decode_constraint, own["constraints"])),
        own["maximise"],
        own["geometric"],
    )
    errors, conditions = Errors(**program.pop("errors")), _wholes("conditions", saved["conditions"])
    cones = ConeProgram(
        **program,
        variables=variables,
        maximise=graph.maximise,
        geometric=graph.geometric,
        errors=errors,
    )
    require_well_formed(graph)
    fits = all(DEFINING <= number < len(graph.conditions) for number in conditions)
    if not fits or len(conditions) != len(cones.blocks):
        raise InputError("its conditions do not fit its blocks.")
    lifts, revision = (
        tuple(map(_decode_lift, saved["lifts"])),
        _whole("lowering", saved["lowering"]),
    )
    return reopened(graph, Lowered(cones, lifts, conditions, revision=revision))


def _whole(name: str, value: float) -> int:
    return int(whole_numbers(name, value).item())


def _wholes(name: str, values: list[float]) -> tuple[int, ...]:
    return tuple(whole_numbers(name, np.array(values, float)).tolist())


def _encode_array(array: Array | Sparse) -> Json | None:
    """Flat, with "inf" and "-inf" for an infinite bound."""
    if array.shape == (0,):
        return None
    places = entries_of(array) if sparse.issparse(array) else {"value": np.ravel(array)}
    values = places.pop("value")
    parts = {"re": values.real, "im": values.imag} if values.dtype.kind == "c" else {"re": values}
    listed = {
        name: [number if math.isfinite(number) else str(number) for number in part.tolist()]
        for name, part in parts.items()
    }
    return {"shape": array.shape, **jsonable(places), **listed}


def _decode_array(saved: Json | None) -> Array | Sparse:
    if saved is None:
        return NO_DATA
    values, shape = np.array(saved["re"], float), _wholes("shape", saved["shape"])
    if "im" in saved:
        values = values.astype(complex)
        values.imag = np.array(saved["im"], float).reshape(values.shape)
    if "row" not in saved:
        return values.reshape(shape)
    places = tuple(whole_numbers(name, np.array(saved[name], float)) for name in ("row", "column"))
    return sparse.csr_array((values, places), shape)


def _decode_node(saved: Json) -> Node:
    operation, data = Operation(saved["operation"]), _decode_array(saved["data"])
    if operation in (Operation.TAKE, Operation.VARIABLE, Operation.PERSPECTIVE):
        data = whole_numbers("data", data)
    arguments, shape = (_wholes(name, saved[name]) for name in ("arguments", "shape"))
    return Node(
        operation, arguments, shape, data, str(saved["name"]), _decode_array(saved["error"])
    )


def _decode_constraint(saved: Json) -> Condition:
    node, exponent = _whole("node", saved["node"]), _decode_array(saved["exponent"])
    return Condition(Relation(saved["relation"]), node, str(saved["name"]), exponent)


def _encode_affine(array: Affine) -> Json:
    rows, parts = array.compact().rows, 1 + (array.imag_places is not None)
    lengths = np.diff(rows.starts)[1:]
    own = {"lengths": lengths, "columns": rows.columns, "values": rows.values}
    return {"shape": array.shape, "parts": parts, **jsonable(own)}


def _decode_affine(saved: Json) -> Affine:
    lengths, columns = (whole_numbers(n, np.array(saved[n], float)) for n in ("lengths", "columns"))
    values = np.array(saved["values"], float)
    rows = Rows.of(lengths, columns, values, np.zeros(len(values)))
    return in_order(rows, _wholes("shape", saved["shape"]), _whole("parts", saved["parts"]))


def _decode_lift(saved: Json) -> Lift:
    if saved["rule"] not in RULES:
        raise InputError(f"it has a lift with the unknown rule {saved['rule']!r}.")
    return Lift(
        saved["rule"],
        _whole("first", saved["first"]),
        tuple(map(_decode_affine, saved["inputs"])),
        tuple(map(_decode_array, saved["numbers"])),
        _whole("signed", saved["signed"]),
        saved["scale"] and _decode_affine(saved["scale"]),
    )

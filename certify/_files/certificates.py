"""The saved certificate: one JSON document, described in docs/saved-certificates.md."""

import base64
import json
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from baselines import registry
from baselines.problems.base import Array, Problem
from baselines.problems.errors import InputError
from baselines.problems.partition import STORED_TYPES, BoxTree, Partition
from baselines.problems.programs import ConeProgram
from certify._files import json_files
from certify._files.models import decode_model, encode_model
from certify._files.reading import PathLike, explained
from certify._files.writing import jsonable, write_text
from certify._models.model import Model

FORMAT, VERSION = "mimo-certify certificate", 4
_MOST_BYTES = 2**30


@dataclass(frozen=True)
class Saved:
    """A file's contents. Only the problem has been validated; none of the rest is trusted."""

    problem: Problem
    rtol: float
    atol: float
    point: dict[str, Any]
    best: dict[str, Any] | None
    dual: dict[str, Any]
    claims: dict[str, Any]


def write_certificate(saved: Saved, path: PathLike) -> None:
    """Floats are written with all their digits, so they come back exactly."""
    document = {
        "format": FORMAT,
        **_encode_problem(saved.problem),
        "rtol": saved.rtol,
        "atol": saved.atol,
        "claims": jsonable(saved.claims),
        "point": _encode(saved.point),
        "best": saved.best and _encode(saved.best),
        "dual": _encode(saved.dual),
    }
    write_text(path, json.dumps(document, allow_nan=False) + "\n")


def _encode_problem(problem: Problem) -> dict[str, Any]:
    """Each gets the first version that can hold it, so that earlier releases can still read it."""
    if isinstance(problem, Model):
        return {"version": 4, "problem": "Model", "arguments": encode_model(problem)}
    if isinstance(problem, ConeProgram):
        return {"version": 3, "problem": "ConeProgram", "arguments": jsonable(problem._arguments())}
    name = registry.problem_class(problem).__name__
    return {"version": 2, "problem": name, "arguments": _encode(problem._arguments())}


def _decode_problem(name: Any, arguments: dict[str, Any]) -> Problem:
    if name == "Model":
        return decode_model(arguments)
    if name == "ConeProgram":
        return ConeProgram(**arguments)
    return registry.class_named(name)(**_decode(arguments))


def _encode(values: dict[str, Any]) -> dict[str, Any]:
    def encode(name: str, value: Any) -> Any:
        if name == "partition":
            return [_encode_partition(tree) for tree in np.ravel(np.array(value, object))]
        return {"parts": jsonable(value)} if isinstance(value, list | tuple) else jsonable(value)

    return {name: encode(name, value) for name, value in values.items()}


def _encode_partition(tree: BoxTree | Partition) -> dict[str, Any]:
    arrays = {f.name: getattr(tree, f.name).astype(STORED_TYPES[f.name]) for f in fields(tree)}
    return {
        name: {"shape": a.shape, "base64": base64.b64encode(a.tobytes()).decode()}
        for name, a in arrays.items()
    }


def read_certificate(path: PathLike) -> Saved:
    """Open a file of this or any earlier version."""
    with explained(path) as file:
        document = json_files.parse(file, _MOST_BYTES)
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise InputError(
                "it is not a saved certificate; Certificate.save and --certificate write those."
            )
        if document.get("version") not in range(1, VERSION + 1):
            raise InputError(
                f"it has version {document.get('version')!r}, and this release reads versions "
                f"1 to {VERSION}."
            )
        if missing := [f.name for f in fields(Saved) if f.name not in document]:
            raise InputError(f"it lacks {', '.join(missing)}.")
        problem = _decode_problem(document["problem"], document["arguments"])
        claims = _decode({name: document["claims"][name] for name in ("value", "lower", "upper")})
        claims["verdict"] = np.array(document["claims"]["verdict"], str)
        if any(np.shape(claim) != problem.batch_shape for claim in claims.values()):
            raise InputError(
                f"its claims do not have the problem's batch shape {problem.batch_shape}."
            )
        best = document["best"] and _decode(document["best"])
        point, dual = _decode(document["point"]), _decode(document["dual"])
        return Saved(problem, document["rtol"], document["atol"], point, best, dual, claims)


def _decode(values: dict[str, Any]) -> dict[str, Any]:
    def array(name: str, value: Any) -> Array:
        if (found := json_files.array(value)) is None:
            raise InputError(f"its {name} is not a rectangular array of numbers.")
        return found

    def decode(name: str, value: Any) -> Any:
        if name == "partition":
            return [_decode_partition(tree) for tree in value]
        if isinstance(value, dict) and "parts" in value:
            return [array(name, part) for part in value["parts"]]
        return value if name in ("tone_axis", "precoders") else array(name, value)

    return {name: decode(name, value) for name, value in values.items()}


def _decode_partition(parts: dict[str, Any]) -> BoxTree | Partition:
    """One with pins is of format 1, even if it was saved again in a later file."""

    def array(name: str) -> Array:
        data = base64.b64decode(parts[name]["base64"])
        return np.frombuffer(data, STORED_TYPES[name]).reshape(parts[name]["shape"])

    kind = Partition if "pins" in parts else BoxTree
    return kind(**{f.name: array(f.name) for f in fields(kind)})

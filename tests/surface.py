"""The public interface as plain data, and one object of each public kind.

`python tests/surface.py FOLDER` records both for the installed release. A record is never made
again: a new release gets a new folder.
"""

import dataclasses
import enum
import importlib
import inspect
import json
import pickle
import sys
import tempfile
from pathlib import Path

import cvxpy as cp
import numpy as np
import typer

import certify
from certify._cli import app

MODULES = (
    "certify",
    "certify.testing",
    "certify.channels",
    "certify.interference",
    "certify.plots",
)


def problems():
    """Every class, with every optional argument somewhere. A release adds its own at the end."""
    channel = np.array([[1, 0.5j, 0.2], [0.3, 1, -1j]])
    users, gains = np.array([channel, channel[::-1].conj() / 2]), np.array([[1, 0.2], [0.1, 2]])
    noise, leak = np.array([[2, 0.5j], [-0.5j, 1]]), np.multiply.outer(1 - np.eye(2), gains / 20)
    return [
        certify.SingleUser(channel, antenna_power=[1, 2, 0.5], noise=[1, 2]),
        certify.SingleUser(
            users, power=2, noise_covariance=noise, limits=(np.ones((3, 3)), 1), tone_axis=0
        ),
        certify.Broadcast([channel, channel[:1] / 2], power=[1, 10], weights=[1, 2], noise=[1, 3]),
        certify.MultipleAccess(users, power=2, user_power=1.5, noise_covariance=noise),
        certify.ParallelChannels([1, 0.25], power=5, noise=[1, 2]),
        certify.SumMse([1, 4], power=1),
        certify.MinPower([1, 4], total_mse=0.5),
        certify.MaxMse([[1, 3], [2]], power=1, streams=2),
        certify.HarmonicSinr([[1], [4]], power=1),
        certify.ChernoffBer([3, 1], power=2, min_snr=0.5),
        certify.AverageBer([3, 1], power=2),
        certify.Interference(
            gains, noise=0.1, max_power=1, weights=[1, 2], limits=([1, 2], 1.5), snr_gap=2
        ),
        certify.Interference(
            [gains, gains.T], noise=1, max_power=1, tone_axis=0, intercarrier=leak
        ),
        certify.ParallelChannels([1, 0.25], power=5, weights=[1, 2], max_power=3, min_power=0.5),
        certify.RateTarget([1, 0.25], rate=1),
        certify.TargetSinr(
            gains, targets=[1, 2], noise=1, max_power=3, limits=([1, 2], 9), self_interference=0.1
        ),
        certify.MaxMinSinr(gains, noise=[1, 2], limits=([1, 1], 2), weights=[1, 2]),
        certify.ProductSinr(gains, noise=1, max_power=[1, 2], self_interference=[0.1, 0]),
        certify.TargetBeams(
            channel, targets=[1, 2], antenna_power=1, serving=[[1, 1, 0], [0, 1, 1]]
        ),
        certify.MaxMinBeams(
            channel, power=2, antenna_power=1, limits=(np.diag([1, 1, 0]), 1), weights=[1, 2]
        ),
        certify.SumRateBeams(channel, power=[1, 10], weights=[1, 2], noise=[1, 2]),
        certify.EnergyEfficiency(gains, noise=0.1, max_power=1, circuit_power=0.5),
    ]


def model_results():
    """What the public functions return for a user's own model."""
    s, p = cp.Variable((2, 2), hermitian=True, name="s"), cp.Variable(2, nonneg=True, name="p")
    h = np.array([[1, 0.5j], [0.3, 1]])
    rate = cp.log_det(np.eye(2) + h @ s @ h.conj().T) + cp.sum(cp.sqrt(p))
    budget = (cp.real(cp.trace(s)) + cp.sum(p) <= 4).set_label("budget")
    program = cp.Problem(cp.Maximize(rate), [s >> 0, budget])
    solution = certify.solve(program)
    return {
        "model's solution": solution,
        "model's problem": solution.problem,
        "model's certificate": solution.certificate,
        "model's plain solution": certify.solve(program, "cvxpy", rtol=1e-4),
        "model's poor answer": certify.check(program, {s: np.eye(2), p: [1, 0]}),
        "model's broken answer": certify.check(program, {s: np.eye(2), p: [2, 1]}),
        "model's comparison": certify.compare(program, solvers="CLARABEL"),
    }


def results():
    """What the public functions return, by a name for each."""
    every, found = problems(), {}
    for number, problem in enumerate(every):
        name, solution = f"{type(problem).__name__} {number}", certify.solve(problem, history=True)
        found |= {
            name: problem,
            f"solution of {name}": solution,
            f"certificate of {name}": solution.certificate,
            f"kkt of {name}": solution.certificate.kkt,
        }
    single, downlink, links = every[0], every[2][1], every[11]
    model = certify.channels.Rayleigh(rx=2, tx=2)
    comparison = certify.compare(single, ["auto", "fixed-point"], history=True)
    report = certify.testing.conformance(lambda p: p.gains * 0, "sum-mse", kinds=["ties"])
    with tempfile.TemporaryDirectory() as folder:
        certify.solve(single).certificate.save(Path(folder, "c.json"))
        found["verification"] = certify.verify(Path(folder, "c.json"))
    found |= model_results()
    return found | {
        "check": certify.check(single, np.eye(3) / 2),
        "history": comparison["fixed-point"].solution.history,
        "comparison": comparison,
        "row": comparison["auto"],
        "saddle": certify.solve(single).certificate.saddle,
        "region": certify.region(downlink, rtol=0.05),
        "model": model,
        "sweep": certify.sweep("single-user", model, {"snr_db": [0, 10]}, samples=3),
        "filling": certify.waterfill([1, 1], [1, 4], power=5),
        "suite": report,
        "outcome": report.outcomes[0],
        "case": report.outcomes[0].case,
        "stage": next(certify.interference.polytopes(links)),
        "unattainable": certify.solve(every[15].replace(targets=50)).certificate,
        "link region": certify.region(links.replace(limits=None, weights=None), rtol=0.05),
        "transceiver": certify.transceiver(single.channel, "sum-mse", power=2),
    }


def parameters(function):
    """For each parameter, its name, its kind and its default, if it has one."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # an exception class has none
        return []
    return [
        [p.name, p.kind.name] + ([] if p.default is p.empty else [repr(p.default)])
        for p in signature.parameters.values()
        if not p.name.startswith("_")
    ]


def public(thing):
    return sorted(name for name in dir(thing) if not name.startswith("_"))


def signatures():
    """Of the public functions and classes, and of those classes' methods."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            plain = callable(thing) and not isinstance(thing, enum.EnumType)
            found[path] = parameters(thing) if plain else []
            for member in public(thing) if inspect.isclass(thing) else ():
                if inspect.isfunction(method := getattr(thing, member)):
                    found[f"{path}.{member}"] = parameters(method)
    return found


def attributes():
    """Of results and enumerations, with the keys of `to_dict` and the names of the methods."""
    found = {
        cls.__name__: [f"{m.name}={m}" for m in cls] for cls in (certify.Stop, certify.Verdict)
    }
    for name, thing in results().items():
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        found[name] = sorted({*public(thing), *(f.name for f in fields if f.name[0] != "_")})
        if hasattr(thing, "to_dict"):
            found[f"keys of {name}"] = sorted(thing.to_dict())
        if isinstance(thing, certify.Problem) and name != "model's problem":
            found[f"methods of {name}"] = certify.methods(thing)
    return found


def flags():
    """For each command, its arguments and options with their defaults."""
    group = typer.main.get_command(app)
    return {
        name: {
            flag: [parameter.required, parameter.multiple, str(parameter.default)]
            for parameter in command.params
            for flag in parameter.opts
        }
        for name, command in {"": group, **group.commands}.items()
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    record = {"signatures": signatures(), "attributes": attributes(), "flags": flags()}
    lines = {
        part: ",\n".join(f"{json.dumps(name)}: {json.dumps(item)}" for name, item in items.items())
        for part, items in record.items()
    }
    body = ",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in lines.items())
    (folder / "interface.json").write_text(f"{{\n{body}\n}}\n")
    (folder / "problems.pickle").write_bytes(pickle.dumps(problems()))
    stored = results()
    (folder / "results.pickle").write_bytes(pickle.dumps(stored))
    shown = {name: thing.to_dict() for name, thing in stored.items() if hasattr(thing, "to_dict")}
    (folder / "results.json").write_text(json.dumps(shown) + "\n")
    (folder / "certificates").mkdir()
    for name, thing in stored.items():
        if isinstance(thing, certify.Certificate):
            stem = name.split(" of ")[-1].replace("'s", "").replace(" ", "-")
            thing.save(folder / "certificates" / f"{stem}.json")

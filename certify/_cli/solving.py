"""The commands on one problem: compare, solve, check and region."""

import functools
import json
import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import certify
from baselines import examples
from baselines.problems.errors import InputError
from baselines.solving.linalg import require_room
from baselines.solving.methods import SOLVERS
from certify._cli import console
from certify._cli.console import announce, finish, plotting, working
from certify._cli.delivery import deliver, say
from certify._cli.inputs import (
    Functions,
    ProblemOptions,
    load_functions,
    names,
    read_arranged,
    with_problem_options,
)
from certify._cli.overview import PAPERS, overview
from certify._cli.signals import stopping_on_interrupt
from certify._families import family_of
from certify._files.units import quantities
from certify._reports.mistakes import diagnose
from certify._results.display import matrix_text
from certify._results.sinrs import SinrCertificate

_MOST_SHOWN = 48
"""The entries of an answer that is printed."""
File = Annotated[
    Path, typer.Argument(help="The channel or gains: .npy, .npz, .mat, HDF5, JSON, CSV or text.")
]
Plain = Annotated[
    bool,
    typer.Option("--no-precondition", help="Give CVXPY the textbook model, without our scaling."),
]
SolverOptions = Annotated[
    list[str] | None, typer.Option(help="A setting of CVXPY's solver, as NAME=VALUE.")
]
Verbose = Annotated[bool, typer.Option("--verbose", help="Show the log of CVXPY's solver.")]
AllowLarge = Annotated[
    bool, typer.Option("--allow-large", help="Run a method beyond its size limit.")
]


@with_problem_options
def compare(
    *,
    file: Annotated[
        Path | None, typer.Argument(help="The channel or gains. Without it, the papers' examples.")
    ] = None,
    options: ProblemOptions,
    method: Annotated[list[str] | None, typer.Option(help="Only these methods.")] = None,
    function: Functions = None,
    solver: Annotated[
        list[str] | None,
        typer.Option(help="The solvers that the CVXPY twins run on.  [default: CLARABEL,SCS]"),
    ] = None,
    twin_sample: Annotated[
        int, typer.Option(help="On how many instances of a batch the CVXPY twins run.")
    ] = 10,
    every: Annotated[
        bool, typer.Option("--all", help="Run the CVXPY twins on every instance.")
    ] = False,
    plain: Plain = False,
    allow_large: AllowLarge = False,
    solver_option: SolverOptions = None,
    verbose: Verbose = False,
    rtol: console.Rtol = 1e-6,
    atol: console.Atol = 0.0,
    max_iter: console.MaxIter = None,
    time_limit: console.TimeLimit = None,
    details: Annotated[
        bool, typer.Option("--details", help="Without a file: print every method and solver.")
    ] = False,
    report: console.Report = None,
    output: console.Output = None,
    as_json: console.Json = False,
) -> None:
    """Run every method that applies, and certify each answer.

    Without a file, it shows a few methods on an example from each of five papers. A CVXPY twin
    is the problem's CVXPY formulation, run as a method.

    Exits with 1 if two methods' bounds contradict each other or auto is not certified.

    \b
    Example:
      certify compare channel.csv --problem single-user --antenna-power 0.5
    """
    if file is not None:
        problem, reading = options.build(file)
        announce(reading, as_json)
        problems = {file.name: problem}
    elif options != ProblemOptions() or method or function or output:
        raise InputError(
            "These options need a FILE. Without one, compare runs the papers' examples as they are."
        )
    else:
        problems, reading = examples.all_examples(), []

    results, solvers = {}, names(solver) or SOLVERS
    brief = file is None and not (details or as_json or report)  # then only what is shown runs
    plans = (
        [paper.methods for paper in PAPERS] if brief else [names(method) or None] * len(problems)
    )
    with stopping_on_interrupt():
        for (title, problem), methods in zip(problems.items(), plans, strict=True):
            with working("Comparing") as progress:
                results[title] = certify.compare(
                    problem,
                    methods,
                    rtol,
                    atol,
                    max_iter,
                    time_limit,
                    functions=load_functions(function),
                    solvers=solvers[:1] if brief else solvers,
                    twin_sample=None if every else twin_sample,
                    precondition=not plain,
                    allow_large=allow_large,
                    solver_options=_settings(solver_option),
                    verbose=verbose,
                    history=report is not None,
                    progress=progress,
                )
            if file is None and details and not as_json:
                say(f"{title}\n{results[title]}\n")
    ok, views = all(results.values()), [(report, functools.partial(certify.report, results))]
    if file is not None:
        finish(results[file.name], ok, as_json, output, reading, views=views)
    text = functools.partial(_examples_json if as_json else overview, results)
    deliver(text if as_json or not details else None, ok, views=views)


def _examples_json(results: dict[str, certify.Comparison]) -> str:
    entries = [{"title": title} | result.to_dict() for title, result in results.items()]
    return json.dumps({"ok": all(results.values()), "examples": entries})


@with_problem_options
def solve(
    *,
    file: File,
    options: ProblemOptions,
    method: Annotated[str, typer.Option(help="A name from 'certify compare'.")] = "auto",
    solver: Annotated[
        str | None, typer.Option(help="For a method named cvxpy...: any installed solver.")
    ] = None,
    plain: Plain = False,
    allow_large: AllowLarge = False,
    solver_option: SolverOptions = None,
    verbose: Verbose = False,
    stop: Annotated[
        str | None, typer.Option(help="'published' for a paper's own stopping rule.")
    ] = None,
    rtol: console.Rtol = 1e-6,
    atol: console.Atol = 0.0,
    max_iter: console.MaxIter = None,
    time_limit: console.TimeLimit = None,
    memory_limit: Annotated[
        float | None, typer.Option(help="Bytes for a branch and bound.  [default: 5e8]")
    ] = None,
    jobs: console.Jobs = 1,
    output: console.Output = None,
    certificate: console.SavedCertificate = None,
    plot: console.Plot = None,
    as_json: console.Json = False,
) -> None:
    """Solve a problem and certify the answer. Ctrl-C stops with the best point so far.

    --plot draws the water of a closed form, each user's SINR, or a method's convergence.

    \b
    Examples:
      certify solve channel.csv --problem single-user --antenna-power 0.5
      certify solve gains.mat --problem interference --max-power 23dBm --noise -94dBm \\
          --output powers.mat
    """
    problem, reading = options.build(file)
    if output or certificate or as_json:  # these hold the answer in full
        require_room(family_of(problem).x_shape(problem))
    announce(reading, as_json)
    own: dict[str, Any] = {
        "solver": solver,
        "stop": stop,
        "memory_limit": memory_limit,
        "precondition": False if plain else None,
        "allow_large": allow_large or None,
        "solver_options": _settings(solver_option),
        "verbose": verbose or None,
    }
    own = {name: value for name, value in own.items() if value is not None}
    with stopping_on_interrupt(), working("Solving") as progress:
        solution = certify.solve(
            problem,
            method,
            rtol,
            atol,
            max_iter,
            time_limit,
            history=plot is not None,
            progress=progress,
            jobs=jobs,
            **own,
        )
    data = [(certificate, solution.certificate.save)]
    views = [plotting(plot, functools.partial(_draw, solution))]
    answer = functools.partial(_answer, solution, output)
    finish(solution, solution.ok, as_json, output, reading, data=data, views=views, closing=answer)


def _answer(solution: certify.Solution, output: Path | None) -> str:
    """A small `x` itself, or else where to find it."""
    problem = solution.problem
    shape = (*problem.batch_shape, *family_of(problem).x_shape(problem))
    if math.prod(shape) > _MOST_SHOWN:
        where = f"It goes to {output}." if output else "Save it with --output FILE.npz or FILE.mat."
        return f"The answer x has the shape {shape}. {where}"
    if np.all(solution.verdict == "unattainable"):
        return "There is no answer x."
    parts = solution.x if isinstance(solution.x, list) else [solution.x]
    return "\n".join(["The answer x, rounded:", *map(matrix_text, parts)])


def _settings(texts: list[str] | None) -> dict[str, Any] | None:
    """Values are numbers, true or false where JSON reads them so, and otherwise text."""
    settings = {}
    for name, equals, value in (text.partition("=") for text in texts or ()):
        if not equals:
            raise InputError(f"--solver-option takes NAME=VALUE; got {name!r}.")
        try:
            settings[name] = json.loads(value.lower())
        except ValueError:
            settings[name] = value
    return settings or None


def _draw(solution: certify.Solution, ax: Any) -> None:
    if isinstance(solution.certificate, SinrCertificate) and not solution.problem.batch_shape:
        certify.plots.sinr(solution, ax)
    elif np.any(solution.iterations) and solution.history is not None:
        certify.plots.convergence(solution, ax)
    elif solution.history is not None or hasattr(solution, "levels"):
        certify.plots.water(solution, ax)
    else:
        raise InputError(
            f"--plot has nothing to draw: {solution.method} keeps no history on this problem."
        )


@with_problem_options
def check(
    *,
    file: File,
    options: ProblemOptions,
    candidate: Annotated[Path, typer.Option(help="Your answer: covariances or powers.")],
    candidate_var: Annotated[
        str | None, typer.Option(help="The variable that holds your answer.")
    ] = None,
    candidate_axes: Annotated[
        str | None, typer.Option(help="Your answer's saved axes, such as tx,tx,user,batch.")
    ] = None,
    precoders: Annotated[
        bool,
        typer.Option(
            "--precoders", help="Your answer holds precoders (tx, stream), not covariances."
        ),
    ] = False,
    order: Annotated[
        str | None, typer.Option(help="Your encoding order, counting from 0: 2,0,1, or a file.")
    ] = None,
    rtol: console.Rtol = 1e-6,
    atol: console.Atol = 0.0,
    time_limit: console.TimeLimit = None,
    jobs: console.Jobs = 1,
    output: console.Output = None,
    certificate: console.SavedCertificate = None,
    as_json: console.Json = False,
) -> None:
    """Say whether an answer from anywhere is feasible and optimal.

    \b
    Example:
      certify check channel.csv --problem single-user --power 2 --candidate covariance.csv
    """
    problem, reading = options.build(file)
    arranged, line = read_arranged(
        candidate, candidate_var, candidate_axes, options.cls, answer=True
    )
    reading.append(line)
    announce(reading, as_json)
    how: dict[str, Any] = {"precoders": True} if precoders else {}
    how |= {} if order is None else {"order": quantities("--order", order)}
    with stopping_on_interrupt(), working("Checking") as progress:
        try:
            result = certify.check(
                problem,
                arranged.data,
                rtol,
                atol,
                time_limit=time_limit,
                progress=progress,
                jobs=jobs,
                **how,
            )
        except InputError as error:
            remedy = "--candidate-axes names other axes."
            if "h^H w" in str(error):
                remedy = f"For such a channel, give --axes tx,user --conjugate. For x, {remedy}"
            raise InputError(f"{error} ({reading[0]} {line} {remedy})") from None
    hints = [
        f"Likely mistake: {text}." for text in diagnose(result, result._worst(), arranged.data)
    ]
    announce(hints, as_json)
    data = [(certificate, result.save)]
    finish(result, result.ok, as_json, output, [*reading, *hints], data=data)


@with_problem_options
def region(
    *,
    file: File,
    options: ProblemOptions,
    users: Annotated[str, typer.Option(help="The two users, counting from 0.")] = "0,1",
    rtol: Annotated[float, typer.Option(help="How close the two polygons must come.")] = 1e-3,
    max_points: Annotated[int, typer.Option(help="The most weighted problems to solve.")] = 500,
    bits: Annotated[bool, typer.Option("--bits", help="Plot the rates in bits.")] = False,
    plot: console.Plot = None,
    output: console.Output = None,
    as_json: console.Json = False,
) -> None:
    """Enclose the capacity region of two users between two polygons."""
    problem: Any
    problem, reading = options.build(file)
    announce(reading, as_json)
    pair: Any = [int(user) if user.isdecimal() else user for user in names([users])]
    with working("Tracing") as progress:
        result = certify.region(problem, pair, rtol, max_points=max_points, progress=progress)
    views = [plotting(plot, lambda ax: certify.plots.region(result, ax, bits=bits))]
    finish(result, result.ok, as_json, output, reading, views=views)

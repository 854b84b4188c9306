"""Single-user answers: a transmit covariance."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from baselines.mimo.reduction import problem_dual, whole_form
from baselines.problems.base import Array, Arrays
from baselines.problems.single_user import SingleUser
from baselines.solving.linalg import adjoint, gram, ratio, require_room, row_power
from certify._families.base import Draw, Recipe
from certify._families.mimo import cases
from certify._families.mimo.covariances import (
    COLUMN,
    RX,
    TX,
    MimoFamily,
    read_blocks,
    show,
    tone_shape,
)
from certify._families.mimo.downlink import (
    DownlinkCertificate,
    budget_slackness,
    even_dual,
    noise_roots,
)
from certify._families.mimo.kkt import cone_residuals
from certify.bounds.evidence import Core
from certify.bounds.mimo import single_user


class SingleUserFamily(MimoFamily[SingleUser]):
    problem = SingleUser
    axes, answer_axes = (RX, TX), (TX, COLUMN)
    core = Core.of(single_user)
    certificate = DownlinkCertificate
    reading_options = ("precoders",)

    def cases(self, draw: Draw) -> Iterator[Recipe]:
        return cases.single_user(draw)

    def extra_cases(self, draw: Draw) -> Iterator[Recipe]:
        return cases.single_user_extras(draw)

    def candidate(self, problem: SingleUser, x: Any, precoders: bool = False) -> Arrays:
        blocks = read_blocks(problem, "x", x, problem.channel.shape[-1], square=not precoders)
        return {"factor" if precoders else "covariance": blocks}

    def present(self, problem: SingleUser, point: Arrays) -> Any:
        return show(problem, gram(point["factor"][:, :, 0]))

    def x_shape(self, problem: SingleUser) -> tuple[int, ...]:
        return tone_shape(problem) + problem.channel.shape[-1:] * 2

    def guess_dual(self, flat: SingleUser, point: Arrays) -> Arrays:
        """At the optimum `Q F = D F` and `Q >= D`, where `D` is the gradient."""
        factor = point["factor"]
        if flat._further_budgets():
            return problem_dual(flat, even_dual(whole_form(flat)))
        root = _gradient_factor(flat, factor)
        pulled = row_power(root @ (adjoint(root) @ factor)).sum(axis=(1, 2))
        prices = np.sqrt(ratio(pulled, row_power(factor).sum(axis=(1, 2))))
        return problem_dual(flat, {"prices": np.maximum(prices, row_power(root).max(axis=(1, 2)))})

    def kkt(self, flat: SingleUser, point: Arrays, dual: Arrays) -> Arrays:
        factor = point["factor"]
        root, inverse, cost = noise_roots(flat, dual)
        gradient = adjoint(inverse) @ _gradient_factor(flat, factor)
        return cone_residuals(gram(gradient), root @ factor, cost) | budget_slackness(
            flat, factor, dual, cost
        )


def _gradient_factor(flat: SingleUser, factor: Array) -> Array:
    """A factor of `D = H' (I + H S H')^-1 H`, on the antennas that have a budget."""
    form = whole_form(flat)
    channel = form.channel * (form.budgets.caps > 0)[:, None, None, None]
    require_room((channel.shape[-2],) * 2)
    left, values, _ = np.linalg.svd(channel @ factor)
    damping = np.ones(left.shape[:-1])
    damping[..., : values.shape[-1]] = 1 / np.sqrt(1 + values**2)
    return adjoint(channel) @ left * damping[..., None, :]

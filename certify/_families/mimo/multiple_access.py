"""Uplink answers: a covariance for each user."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from baselines.mimo.reduction import problem_dual, whole_form
from baselines.mimo.uplink import top_gains
from baselines.problems.base import Array, Arrays, flatten
from baselines.problems.multi_user import MultipleAccess
from baselines.solving.linalg import ratio, square
from certify._families.base import Draw, Recipe, Sweeping
from certify._families.mimo import cases
from certify._families.mimo.covariances import (
    COLUMN,
    RX,
    TX,
    MimoFamily,
    read_blocks,
    show_covariances,
    tone_shape,
)
from certify._families.mimo.kkt import cone_residuals, level_spread, unused_budget
from certify._families.mimo.multi_user import MultiUserKKT, uplink_gradient
from certify._results.rates import RatesCertificate, RatesSolution
from certify.bounds.evidence import Core
from certify.bounds.mimo import multiple_access
from certify.bounds.rounding import Enclosure


def _decoding_order(flat: MultipleAccess) -> Array:
    return np.argsort(flat.weights, axis=1, kind="stable")


class MultipleAccessCertificate(RatesCertificate):
    """`rates` are those of successive decoding, the lightest weight first."""

    _kkt_type = MultiUserKKT

    def _rates(self) -> Enclosure:
        flat = self._evidence.problem
        assert isinstance(flat, MultipleAccess)
        position = np.argsort(_decoding_order(flat), axis=1)
        groups = [position >= first for first in range(position.shape[1] + 1)]
        sums = np.sum(multiple_access.sum_rates(flat, self._evidence.point, groups), axis=2)
        rates = np.maximum(sums[:, :, :-1] - sums[::-1, :, 1:], 0)  # low minus high, and so on
        return Enclosure(*np.take_along_axis(rates, position[None], 2))


class MultipleAccessSolution(RatesSolution):
    """`x` has shape (..., users, tx, tx), or is a list if the users' antenna counts differ."""

    problem: MultipleAccess

    @property
    def order(self) -> Any:
        """The users as they are decoded. Each hears only those that come after it."""
        return self._shaped(_decoding_order(flatten(self.problem)))

    def _fields(self) -> dict[str, Any]:
        return super()._fields() | {"order": self.order}


class MultipleAccessFamily(MimoFamily[MultipleAccess]):
    problem = MultipleAccess
    axes, answer_axes = (("user", "transmitter"), RX, TX), (("user", "transmitter"), TX, COLUMN)
    budgets = ("power", "user_power", "both")
    sweeping = Sweeping(several_matrices=True)
    core = Core.of(multiple_access)
    certificate = MultipleAccessCertificate
    solution = MultipleAccessSolution
    reading_options = ("precoders",)

    def cases(self, draw: Draw) -> Iterator[Recipe]:
        return cases.multi_user(draw, uplink=True)

    def extra_cases(self, draw: Draw) -> Iterator[Recipe]:
        return cases.multi_user_extras(draw, uplink=True)

    def candidate(self, problem: MultipleAccess, x: Any, precoders: bool = False) -> Arrays:
        blocks = read_blocks(problem, "x", x, problem.antennas, square=not precoders)
        return {"factor" if precoders else "covariance": blocks}

    def present(self, problem: MultipleAccess, point: Arrays) -> Any:
        return show_covariances(problem, point["factor"])

    def x_shape(self, problem: MultipleAccess) -> tuple[int, ...]:
        return (*tone_shape(problem), len(problem.antennas), *problem.channels.shape[-1:] * 2)

    def guess_dual(self, flat: MultipleAccess, point: Arrays) -> Arrays:
        """The tangent at the point itself."""
        factor = square(point["factor"])
        return problem_dual(flat, {"prices": top_gains(_gradient(flat, factor)), "uplink": factor})

    def kkt(self, flat: MultipleAccess, point: Arrays, dual: Arrays) -> Arrays:
        factor, budgets = square(point["factor"]), multiple_access.budgets(flat)
        prices, cost = budgets.merged(dual)
        wasted = unused_budget(budgets, multiple_access.user_powers(factor), dual)
        prices = prices[:, None, :, None, None]
        gradient, factor = _gradient(flat, factor) * ratio(1, prices), factor * np.sqrt(prices)
        return (
            cone_residuals(gradient, factor, cost)
            | {"complementary_slackness": ratio(wasted, cost)}
            | level_spread(gradient, factor, cost)
        )


def _gradient(flat: MultipleAccess, factor: Array) -> Array:
    form = whole_form(flat)
    funded = (form.budgets.caps > 0)[:, None, :, None, None]
    return uplink_gradient(form.channel * funded, flat.weights, factor)

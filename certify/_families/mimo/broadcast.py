"""Broadcast answers: a covariance or a precoder for each user, and an encoding order."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from baselines.mimo.reduction import blank, encoding_order, problem_dual, whole_form
from baselines.mimo.uplink import top_gains
from baselines.problems.base import Array, Arrays, flatten
from baselines.problems.errors import InputError
from baselines.problems.multi_user import Broadcast
from baselines.solving.linalg import gram, ratio, row_power, whiten
from certify._families.base import Draw, Recipe, Sweeping, flat_array
from certify._families.mimo import cases
from certify._families.mimo.covariances import (
    COLUMN,
    RX,
    TX,
    MimoFamily,
    read_blocks,
    show,
    show_covariances,
    tone_shape,
)
from certify._families.mimo.downlink import (
    DownlinkCertificate,
    budget_slackness,
    even_dual,
    noise_cost,
    own_uplink,
)
from certify._families.mimo.kkt import cone_residuals, level_spread
from certify._families.mimo.minimax_point import read_noise, read_uplink
from certify._families.mimo.multi_user import MultiUserKKT, uplink_gradient
from certify._families.mistakes import (
    Trial,
    Trials,
    conjugated,
    ignored_weights,
    misread_noise,
    other_channels,
    transposed,
)
from certify._results.rates import RatesCertificate, RatesSolution
from certify.bounds.evidence import Core
from certify.bounds.mimo import broadcast, downlink
from certify.bounds.mimo.covariances import FACTOR_ERROR
from certify.bounds.rounding import Enclosure


def read_order(problem: Broadcast, order: Any) -> Array:
    """An encoding order for each instance; by default, the best one."""
    if order is None:
        return encoding_order(flatten(problem).weights)
    users = len(problem.antennas)
    array = flat_array(problem, "order", order, (users,), real=True)
    if (np.sort(array, axis=1) != np.arange(users)).any():
        raise InputError(f"order must list each of the users 0 to {users - 1} once; got {order!r}.")
    return array.astype(int)


class BroadcastCertificate(RatesCertificate, DownlinkCertificate):
    """The verdict is on the dirty-paper rates. The same point is also rated as linear precoding."""

    _kkt_type = MultiUserKKT

    def _rates(self, dirty_paper: bool = True) -> Enclosure:
        flat = self._evidence.problem
        assert isinstance(flat, Broadcast)
        rates = broadcast.rates(flat, self._evidence.point, dirty_paper=dirty_paper)
        return Enclosure(*np.sum(rates, axis=2))

    @functools.cached_property
    def linear_rates(self) -> Any:
        """Each user's rate in nats without dirty-paper coding, hearing all the others."""
        return self._shaped(
            np.where(np.isnan(self._value)[:, None], np.nan, self._rates(False).value)
        )

    @property
    def linear_value(self) -> Any:
        """The weighted sum of `linear_rates`."""
        assert isinstance(self.problem, Broadcast)
        return np.vecdot(self.problem.weights, self.linear_rates)

    @property
    def linear_gap(self) -> Any:
        """The most by which `linear_value` can fall short of capacity."""
        return self.upper - self.linear_value

    @property
    def better_order(self) -> Any:
        """The encoding order that goes with `better`."""
        return None if self.better is None else self._shaped(self._evidence.best["order"])

    def _linear_floor(self) -> Array:
        return np.vecdot(self._rates(False).low, self._evidence.problem._arrays()["weights"])

    def _explain(self, i: int) -> str:
        value, reason = self._evidence.value, super()._explain(i)
        blurred = (
            FACTOR_ERROR in self._evidence.point and value.high[i] - value.low[i] > self._gap[i] / 2
        )
        if blurred and self._verdict[i] == "inconclusive" and "bounds leave" in reason:
            return f"{reason}; at this SNR, covariances may be too coarse, so try precoders"
        return reason

    def _rows(self) -> list[tuple[str, str]]:
        value, gap = np.mean(self.linear_value), np.mean(self.linear_gap)
        linear = f"{value:.7g} nats without dirty-paper coding, at most {gap:.3g} below capacity"
        return [*super()._rows(), ("as linear", linear)]

    def _fields(self) -> dict[str, Any]:
        names = ("linear_rates", "linear_value", "linear_gap")
        return super()._fields() | {name: getattr(self, name) for name in names}


class BroadcastSolution(RatesSolution):
    """`x` holds the downlink covariances, of shape (..., users, tx, tx)."""

    problem: Broadcast

    @property
    def precoders(self) -> Any:
        """Factors `F` of the covariances `x = F F'`, of shape (..., users, tx, streams)."""
        return show(self.problem, self._evidence.point["factor"])

    @property
    def order(self) -> Any:
        """The users as they are encoded. Each hears only those that come after it."""
        return self._shaped(self._evidence.point["order"])

    @functools.cached_property
    def uplink_covariances(self) -> Any:
        """The dual uplink's covariances. With `uplink_noise` they form the saddle point."""
        flat, dual = self._evidence.problem, self._evidence.dual
        assert isinstance(flat, Broadcast)
        spent = row_power(whiten(flat._blocks(), dual["uplink"], power=0.5)).sum(axis=(1, 2, 3))
        scale = np.sqrt(ratio(noise_cost(flat, dual), spent))  # to spend the budget exactly
        return show_covariances(self.problem, (dual["uplink"].T * scale).T)

    @property
    def uplink_noise(self) -> Any:
        """The dual uplink's noise on each antenna. `limits` add `dual["limits"] @ A` to it."""
        flat = self._evidence.problem
        assert isinstance(flat, Broadcast)
        return self._shaped(downlink.budgets(flat).merged(self._evidence.dual).price)

    def _fields(self) -> dict[str, Any]:
        names = ("order", "precoders", "uplink_covariances", "uplink_noise")
        return super()._fields() | {name: getattr(self, name) for name in names}


def _wrong_order(problem: Broadcast, candidate: Arrays) -> Trials:
    given = candidate["order"][0].tolist()
    usual = [given[::-1], sorted(given), sorted(given)[::-1]]
    for order in map(list, itertools.permutations(given)) if len(given) <= 4 else usual:
        words = f"wrong encoding order: x is optimal with order={order}"
        yield Trial(
            words, problem, candidate | {"order": np.array([order])}, other_channels(problem)
        )


def _ignored_weights(problem: Broadcast, candidate: Arrays) -> Trials:
    """A solver that ignores the weights does not encode in their order either."""
    for trial in ignored_weights(problem, candidate):
        users = np.arange(len(problem.antennas))[None]
        for order in (candidate["order"], users, users[:, ::-1]):
            yield trial._replace(candidate=candidate | {"order": order})


class BroadcastFamily(MimoFamily[Broadcast]):
    problem = Broadcast
    axes, answer_axes = (("user", "receiver"), RX, TX), (("user", "receiver"), TX, COLUMN)
    mistakes = (conjugated, _wrong_order, transposed, misread_noise, _ignored_weights)
    sweeping = Sweeping(several_matrices=True)
    core = Core.of(broadcast)
    certificate = BroadcastCertificate
    solution = BroadcastSolution
    reading_options = ("precoders", "order")

    def cases(self, draw: Draw) -> Iterator[Recipe]:
        return cases.multi_user(draw, uplink=False)

    def extra_cases(self, draw: Draw) -> Iterator[Recipe]:
        return cases.multi_user_extras(draw, uplink=False)

    def candidate(
        self, problem: Broadcast, x: Any, precoders: bool = False, order: Any = None
    ) -> Arrays:
        blocks = read_blocks(problem, "x", x, problem.channels.shape[-1], square=not precoders)
        return {
            "factor" if precoders else "covariance": blocks,
            "order": read_order(problem, order),
        }

    def present(self, problem: Broadcast, point: Arrays) -> Any:
        return show(problem, gram(point["factor"]))

    def read_model_argument(self, problem: Broadcast, name: str, value: Any) -> Any:
        if name == "noise":
            return read_noise(problem, value)
        factor, (excess,) = read_uplink(problem, value)
        if excess > 1e-6:
            raise InputError(
                f"uplink must hold covariances; it is off by {excess:.3g} of its scale."
            )
        return factor

    def x_shape(self, problem: Broadcast) -> tuple[int, ...]:
        return (*tone_shape(problem), len(problem.antennas), *problem.channels.shape[-1:] * 2)

    def guess_dual(self, flat: Broadcast, point: Arrays) -> Arrays:
        """The point's own uplink under even prices, which are right for a total budget."""
        form = whole_form(flat)
        dual = even_dual(form) | {"uplink": blank(form)[1]["uplink"]}
        channel, factor = own_uplink(flat, point, problem_dual(flat, dual))
        level = top_gains(uplink_gradient(channel, flat.weights, factor)).max(axis=1)
        dual = {name: prices * level[:, None] for name, prices in even_dual(form).items()}
        return problem_dual(flat, dual | {"uplink": (factor.T * np.sqrt(level)).T})

    def kkt(self, flat: Broadcast, point: Arrays, dual: Arrays) -> Arrays:
        """Those of the minimax program, at the dual's noise and the point's own uplink."""
        channel, factor = own_uplink(flat, point, dual)
        gradient, cost = uplink_gradient(channel, flat.weights, factor), noise_cost(flat, dual)
        return (
            cone_residuals(gradient, factor, cost)
            | budget_slackness(flat, point["factor"], dual, cost)
            | level_spread(gradient, factor, cost)
        )

"""Water-filling answers: a power for each subchannel."""

import functools
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from baselines.problems import validation
from baselines.problems.base import Array, Arrays
from baselines.problems.errors import InputError
from baselines.problems.subchannels import (
    Carriers,
    Subchannels,
)
from baselines.solving.linalg import ratio
from baselines.waterfilling.base import Criterion
from baselines.waterfilling.methods import criterion
from certify._families.base import ChannelFamily, Draw, Option, Recipe, Shape, Sweeping, flat_array
from certify._families.mistakes import MISREAD_ARGUMENTS
from certify._families.options import COSTS, MIN_POWER, SHARED
from certify._families.waterfilling import cases
from certify._families.waterfilling.mistakes import ignored_arguments, rate_in_bits
from certify._results.certificate import Certificate
from certify._results.display import unflatten
from certify._results.solution import Solution
from certify.bounds.evidence import Bounds, Core


def _show(problem: Subchannels, array: Array) -> Any:
    """One entry for each gain; a list, if the carriers differ in length."""
    shaped = unflatten(array, problem.batch_shape)
    if isinstance(problem, Carriers) and len(set(problem.modes)) > 1:
        return [shaped[..., k, :size] for k, size in enumerate(problem.modes)]
    return shaped


class WaterCertificate(Certificate):
    """It says when an error rate is too small for a relative tolerance."""

    def _explain(self, i: int) -> str:
        reason = super()._explain(i)
        if self._verdict[i] == "inconclusive" and self._upper[i] < 1e-290:
            return f"{reason}; the value underflows, so only an atol such as 1e-290 can be met"
        return reason


class WaterSolution(Solution):
    """`x` has the shape of the gains."""

    problem: Subchannels

    @property
    def _terms(self) -> Criterion:
        """Never cached, so that the one in an old pickle, which lacks fields, stays unused."""
        flat = self._evidence.problem
        assert isinstance(flat, Subchannels)
        return criterion(flat)

    @functools.cached_property
    def _levels(self) -> Array:
        return self._terms.levels(self._evidence.point["powers"], self._evidence.dual)

    @property
    def powers(self) -> Any:
        """The same as `x`."""
        return self.x

    @property
    def levels(self) -> Any:
        """The water level: one, one for each carrier, or for `AverageBer` each subchannel."""
        return self._shaped(self._levels)

    @property
    def floors(self) -> Any:
        """The level above which each subchannel takes more than its least power."""
        return _show(self.problem, self._terms.floors())

    @property
    def active(self) -> Any:
        """Which subchannels lie under water, and so have more than their least power."""
        floors, powers = self._terms.floors(), self._evidence.point["powers"]
        levels = self._levels if self._levels.ndim == floors.ndim else self._levels[..., None]
        # An interior-point solver leaves a trace of power on dry subchannels too.
        flooded = floors <= levels + 1e-9 * np.abs(levels)
        return _show(self.problem, flooded & (powers > self._terms.minimum() * (1 + 1e-15)))

    def _cross_section(self) -> list[Array]:
        """One instance's floors, levels, ceilings and widths, each of shape (carriers, modes).

        A ceiling is the level at which a cap is reached. Without weights, all widths are 1.
        """
        terms, floors, levels = self._terms, self._terms.floors(), self._levels
        levels = levels if levels.ndim == floors.ndim else levels[..., None]
        ceilings, widths = np.array(np.inf), np.array(1.0)
        if terms.maximum is not None:
            rise = terms.widths()
            room = terms.maximum - terms.minimum()
            ceilings = floors + (room if rise is None else ratio(room, rise))
        if "weights" in self.problem._axes:
            widths = np.asarray(terms.basin_widths())
        return [np.atleast_2d(a[0]) for a in np.broadcast_arrays(floors, levels, ceilings, widths)]

    def _fields(self) -> dict[str, Any]:
        return super()._fields() | {"levels": self.levels, "active": self.active}


AnySubchannels = TypeVar("AnySubchannels", bound=Subchannels)


class SubchannelFamily(ChannelFamily[AnySubchannels]):
    certificate = WaterCertificate
    solution = WaterSolution
    options = SHARED | {
        "total_mse": Option("The greatest sum of mean squared errors."),
        "rate": Option("The least rate, in nats."),
        "weights": Option("The weight of each user, link or subchannel."),
        "costs": COSTS,
        "min_power": MIN_POWER,
        "max_power": Option("The greatest power of each link or subchannel."),
        "nakagami": Option("The shape m of Nakagami fading."),
        "streams": Option("Each carrier's streams."),
        "min_snr": Option("The least SNR of each subchannel."),
    }
    mistakes = (*MISREAD_ARGUMENTS, ignored_arguments, rate_in_bits)

    def __init__(
        self, problem: type[AnySubchannels], bounds: Bounds[AnySubchannels], proof: str
    ) -> None:
        self.problem, self.core = problem, Core.of(bounds)
        self.proof = f"certify._proofs.waterfilling:{proof}"
        self.sweeping = Sweeping(several_matrices=issubclass(problem, Carriers))
        self.axes = self.answer_axes = (
            (("carrier", "subcarrier", "tone"), ("mode",))
            if issubclass(problem, Carriers)
            else (("subchannel", "subcarrier", "carrier", "mode", "tone"),)
        )

    def cases(self, draw: Draw) -> Iterator[Recipe]:
        return cases.allocation(draw, self.problem)

    def extra_cases(self, draw: Draw) -> Iterator[Recipe]:
        return cases.allocation_extras(draw, self.problem)

    def spending(self, flat: Subchannels, point: Arrays) -> Arrays:
        return {"power": criterion(flat).spent(point["powers"]), "max_power": point["powers"]}

    def from_channels(self, channels: Array) -> Array:
        """The gains of the eigenmodes."""
        return np.square(np.linalg.svd(channels, compute_uv=False))

    def x_shape(self, problem: Subchannels) -> tuple[int, ...]:
        return problem.gains.shape[len(problem.batch_shape) :]

    def candidate(self, problem: Subchannels, x: Any) -> Arrays:
        if isinstance(problem, Carriers):
            x, sizes = validation.carriers("x", x)
            if sizes not in (None, problem.modes):
                raise InputError(
                    f"x has carriers of {sizes} modes; the gains have {problem.modes}."
                )
        powers = flat_array(problem, "x", x, self.x_shape(problem), real=True)
        if (
            isinstance(problem, Carriers)
            and powers[:, np.arange(powers.shape[2]) >= np.c_[list(problem.modes)]].any()
        ):
            raise InputError(f"x has entries beyond the carriers' {problem.modes} modes.")
        return {"powers": powers}

    def present(self, problem: Subchannels, point: Arrays) -> Any:
        return _show(problem, point["powers"])

    def dual_shapes(self, problem: Subchannels) -> dict[str, Shape]:
        if isinstance(problem, Carriers):
            return {"power": (), "carriers": (len(problem.modes),)}
        return {name: () for name in ("power", "total_mse", "rate") if name in problem._axes}

    def guess_dual(self, flat: Subchannels, point: Arrays) -> Arrays:
        return criterion(flat).guess_dual(point["powers"])

    def kkt(self, flat: Subchannels, point: Arrays, dual: Arrays) -> Arrays:
        terms, powers = criterion(flat), point["powers"]
        marginal = terms.relative_marginal(powers, dual).reshape(len(powers), -1)
        spare = np.maximum(powers - terms.minimum(), 0)
        spare = (spare if terms.costs is None else terms.costs * spare).reshape(marginal.shape)
        # Power that is free may lie anywhere.
        spare = spare * (dual.get("power", np.ones(1)) > 0)[:, None]
        surplus = marginal - 1
        if terms.maximum is not None:  # a cap's own multiplier takes up the surplus where it binds
            surplus = np.minimum(surplus, terms.headroom(powers))
        return {
            "dual_feasibility": np.maximum(surplus.max(axis=1), 0),
            "stationarity": ratio(
                np.where(spare > 0, spare * np.abs(surplus), 0).sum(axis=1), spare.sum(axis=1)
            ),
            "complementary_slackness": terms.unused(powers, dual),
        }

"""Answers to SINR targets and to the fair problems: a power for each link."""

from collections.abc import Iterator
from typing import Any, TypeVar, cast

import numpy as np
from scipy.optimize import nnls

from baselines.power_control.sinr_form import SinrForm, budget_rows, by_name, parts
from baselines.problems.base import Array, Arrays, assemble
from baselines.problems.sinr import ProductSinr, SinrPowers
from baselines.solving.linalg import ratio
from baselines.solving.sinr import fill
from certify._families.base import ChannelFamily, Draw, Recipe, Shape, flat_array
from certify._families.mistakes import MISREAD_ARGUMENTS, transposed
from certify._families.options import MIN_POWER, SHARED, TARGETS
from certify._families.power_control import fair_cases
from certify._families.power_control.interference import InterferenceFamily
from certify._results.display import unflatten
from certify._results.sinrs import SinrCertificate, SinrSolution
from certify.bounds.evidence import Bounds, Core
from certify.bounds.power_control import fairness
from certify.bounds.rounding import Enclosure


class PowersCertificate(SinrCertificate):
    """A verdict on the powers of links."""

    _receiver = "link"

    def _sinr(self) -> Enclosure:
        flat = cast(SinrPowers, self._evidence.problem)
        return fairness.reception(flat, self._evidence.point).over()


AnyPowers = TypeVar("AnyPowers", bound=SinrPowers)


class PowersFamily(ChannelFamily[AnyPowers]):
    certificate, solution = PowersCertificate, SinrSolution
    axes, answer_axes = InterferenceFamily.axes, InterferenceFamily.answer_axes
    options = SHARED | {
        "max_power": InterferenceFamily.options["max_power"],
        "targets": TARGETS,
        "self_interference": InterferenceFamily.options["self_interference"],
        "min_power": MIN_POWER,
    }
    mistakes = (transposed, *MISREAD_ARGUMENTS)
    spenders, sweeping = InterferenceFamily.spenders, InterferenceFamily.sweeping

    def __init__(self, problem: type[AnyPowers], bounds: Bounds[AnyPowers], proof: str) -> None:
        self.problem, self.core = problem, Core.of(bounds)
        self.proof = f"certify._proofs.fair_powers:{proof}"

    def cases(self, draw: Draw) -> Iterator[Recipe]:
        return fair_cases.usual(draw, self.problem._targets)

    def extra_cases(self, draw: Draw) -> Iterator[Recipe]:
        return fair_cases.extras(draw, self.problem._targets)

    def from_channels(self, channels: Array) -> Array:
        return np.square(np.abs(channels))

    def x_shape(self, problem: SinrPowers) -> tuple[int, ...]:
        return problem.noise.shape[-1:]

    def candidate(self, problem: SinrPowers, x: Any) -> Arrays:
        return {"powers": flat_array(problem, "x", x, self.x_shape(problem), real=True)}

    def present(self, problem: SinrPowers, point: Arrays) -> Any:
        return unflatten(point["powers"], problem.batch_shape)

    def spending(self, flat: SinrPowers, point: Arrays) -> Arrays:
        return by_name(flat, np.vecdot(budget_rows(flat)[0], point["powers"][:, None]))

    def dual_shapes(self, problem: SinrPowers) -> dict[str, Shape]:
        links, limits = self.x_shape(problem), problem.limit_bounds
        return {
            "powers" if isinstance(problem, ProductSinr) else "uplink": links,
            **({} if problem.max_power is None else {"max_power": links}),
            **({} if limits is None else {"limits": limits.shape[-1:]}),
            **({"objective": ()} if problem._targets else {}),
        }

    def guess_dual(self, flat: SinrPowers, point: Arrays) -> Arrays:
        """The multipliers that make the point's own conditions of optimality hold."""
        found = []
        for part in parts(flat):
            if part.form is None:
                found.append((part.instances, part.silence()[1]))
                continue
            powers = point["powers"][np.ix_(part.instances, part.links)]
            lone = np.maximum(part.form.demands * part.form.coupling.noise, part.form.floors)
            powers = np.where((powers > 0).all(axis=1, keepdims=True), powers, lone)
            if flat._targets:
                dual = part.form.cheapest(powers)
            elif isinstance(flat, ProductSinr):
                dual = _tangent_dual(part.form, fill(part.form.rows, powers))
            else:
                dual = part.form.balanced_dual(fill(part.form.rows, powers))
            found.append((part.instances, part.restore({"powers": powers}, dual)[1]))
        return assemble(len(flat.noise), found)

    def kkt(self, flat: SinrPowers, point: Arrays, dual: Arrays) -> Arrays:
        """Each link's marginal worth is set against its marginal cost."""
        (direct, cross), (rows, bounds) = fairness.couplings(flat), budget_rows(flat)
        powers, demands = point["powers"], flat._demands()
        multipliers = np.hstack(
            [0 * bounds[:, :0], *(dual[name] for name in by_name(flat, bounds))]
        )
        price = (multipliers[:, None] @ rows)[:, 0] + np.reshape(dual.get("objective", 0), (-1, 1))
        heard = flat.noise + np.vecdot(cross, powers[:, None])
        levels = ratio(direct * powers / heard, demands, np.inf)
        if isinstance(flat, ProductSinr):
            shares = demands / demands.sum(axis=1, keepdims=True)
            uplink, worth, missed = shares / heard, ratio(shares, powers), 0 * shares
        else:
            uplink = dual["uplink"] * (demands > 0)
            level = 1 if flat._targets else levels.min(axis=1, keepdims=True)
            if not flat._targets:  # only the ratio of the uplink's worth to the cost matters
                uplink = (
                    uplink
                    * ratio(np.vecdot(multipliers, bounds), np.vecdot(uplink, flat.noise))[:, None]
                )
            worth = ratio(uplink * direct, demands * level)
            missed = np.where(uplink > 0, uplink * heard * np.abs(levels / level - 1), 0)
        cost = price + (uplink[:, None] @ cross)[:, 0]
        scale, unused = np.vecdot(cost, powers), np.abs(bounds - np.vecdot(rows, powers[:, None]))
        return {
            "dual_feasibility": np.maximum(ratio(worth, cost).max(axis=1) - 1, 0),
            "stationarity": ratio(
                np.vecdot(np.abs(worth - cost), np.abs(powers - flat.min_power)), scale
            ),
            "complementary_slackness": ratio(
                missed.sum(axis=1) + np.vecdot(multipliers, unused), scale
            ),
        }


def _tangent_dual(form: SinrForm, powers: Array) -> Arrays:
    """The multipliers, of the budgets that bind, that fit the slopes of the geometric mean best."""
    weights, coupling = form.demands / form.demands.sum(axis=1, keepdims=True), form.coupling
    slopes = weights - powers * ((weights / coupling.heard(powers))[:, None] @ coupling.cross)[:, 0]
    multipliers = np.zeros(form.rows.shape[:2])
    for i, binding in enumerate(form.loads(powers) > 1 - 1e-4):
        if np.isfinite(slopes[i]).all():
            multipliers[i, binding] = nnls((form.rows[i, binding] * powers[i]).T, slopes[i])[0]
    return {"powers": powers, "rows": multipliers}

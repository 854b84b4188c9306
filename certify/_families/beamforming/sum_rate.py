"""The best linear precoder."""

from collections.abc import Iterator, Mapping
from typing import Any, cast

import numpy as np
from scipy.optimize import nnls

from baselines.beamforming.rate_form import reception, tree_dual, whole_box
from baselines.beamforming.standard_form import BeamForm, Part, whole_form
from baselines.beamforming.uplink import Noise, Uplink
from baselines.problems.base import Array, Arrays, count
from baselines.problems.beams import SumRateBeams
from baselines.problems.errors import InputError, TooLargeError
from baselines.problems.partition import BoxTree
from baselines.registry import find
from baselines.solving.linalg import adjoint, ratio, row_power
from baselines.solving.stopping import StopRules
from certify._families.base import Draw, Recipe, Shape, flat_array
from certify._families.beamforming import cases
from certify._families.beamforming.precoders import BeamsCertificate, BeamsFamily
from certify._families.mimo.covariances import multiplier_shapes
from certify.bounds.beamforming import sum_rate
from certify.bounds.evidence import Core
from certify.bounds.rounding import Enclosure


class SumRateCertificate(BeamsCertificate):
    """Its KKT residuals are local: they can vanish at a point far below the optimum."""

    def _gap_cause(self, i: int) -> str:
        flat = cast(SumRateBeams, self._evidence.problem)
        cause = "; the bound merges the budgets into one, which can leave a gap"
        return "" if flat._total_alone else cause

    def _rates(self) -> Enclosure:
        flat = cast(SumRateBeams, self._evidence.problem)
        with np.errstate(all="ignore"):
            return sum_rate.rates(flat, self._evidence.point)


class SumRateFamily(BeamsFamily[SumRateBeams]):
    problem = SumRateBeams
    core = Core.of(sum_rate)
    proof = "certify._proofs.sum_rate"
    certificate = SumRateCertificate
    quick_search = 5_000

    def cases(self, draw: Draw) -> Iterator[Recipe]:
        return cases.sum_rate(draw)

    def extra_cases(self, draw: Draw) -> Iterator[Recipe]:
        return cases.sum_rate_extras(draw)

    def dual_shapes(self, problem: SumRateBeams) -> dict[str, Shape]:
        multipliers = {} if problem._total_alone else multiplier_shapes(problem)
        return {"partition": (), "uplink": problem.noise.shape[-1:]} | multipliers

    def read_dual(self, problem: SumRateBeams, dual: Any) -> Arrays:
        shapes = self.dual_shapes(problem)
        named = isinstance(dual, Mapping) and set(dual) == set(shapes)
        trees: Any = np.ravel(np.array(dual["partition"], object)) if named else []
        if len(trees) != count(problem) or not all(isinstance(tree, BoxTree) for tree in trees):
            raise InputError(
                f"dual must be {{{', '.join(f'{name!r}: ...' for name in shapes)}}} with a "
                "partition for each instance, as solve leaves it."
            )
        return {"partition": trees} | {
            name: flat_array(problem, f"dual[{name!r}]", dual[name], shape, real=True)
            for name, shape in shapes.items()
            if name != "partition"
        }

    def read_model_argument(self, problem: SumRateBeams, name: str, value: Any) -> Any:
        shape = self.x_shape(problem) if name == "around" else problem.noise.shape
        return flat_array(problem, name, value, shape, real=name != "around")[0]

    def guess_dual(self, flat: SumRateBeams, point: Arrays) -> Arrays:
        """No point yields a partition, so this is the dual of dirty-paper capacity."""
        capacity = flat._dirty_paper()
        try:
            dual = find(capacity, "auto").run(capacity, StopRules(1e-9)).dual
        except TooLargeError:  # then the whole box is all that there is
            everyone, form = np.arange(count(flat)), whole_form(flat)
            part = Part(flat, everyone, everyone[:0], form, form.demands == 0)
            return tree_dual(part, np.full(count(flat), whole_box()))
        uplink, trees = row_power(dual["uplink"])[:, 0, :, 0], np.full(count(flat), whole_box())
        if flat._total_alone:
            return {"partition": trees, "uplink": ratio(uplink, dual["power"][:, None])}
        return dual | {"partition": trees, "uplink": uplink}

    def kkt(self, flat: SumRateBeams, point: Arrays, dual: Arrays) -> Arrays:
        """With the multipliers that fit the point best. The residuals are relative."""
        form, beams = whole_form(flat), point["factor"]
        channels = form.channels * form.allowed
        signal, heard = reception(channels, beams)
        worth = flat.weights / (heard + np.abs(signal) ** 2)
        harm, own = worth * np.abs(signal) ** 2 / heard, np.eye(signal.shape[1])
        pull = np.where(own, worth[..., None], -harm[..., None]) * (channels @ beams)
        gradient, loads = adjoint(channels) @ pull, form.loads(beams).sum(axis=2)
        if flat._total_alone:
            multipliers = ratio(harm.sum(axis=1, keepdims=True), loads)
        else:
            multipliers = np.array(
                [_fit(form[[i]], beams[[i]], own) for i, own in enumerate(gradient)]
            )
        priced = form.pulled((multipliers[:, None] @ form.rows).mT * form.probe(beams))
        residual, cost = _size((gradient - priced) * form.allowed.mT), multipliers.sum(axis=1)

        # A beam that is off has no gradient, so ask whether any direction would earn its cost.
        noise = Noise.of(form, multipliers + 1e-12 * cost[:, None] * form.live, 0)
        surplus = worth / Uplink(noise, harm + 1e-16 * noise.lone_powers()).up.heard(harm) - 1
        surplus = np.where(beams.any(axis=1) | (form.demands == 0), 0, surplus).max(axis=1)
        nothing = (cost == 0) & form.demands.any(axis=1)
        return {
            "dual_feasibility": np.where(nothing, np.inf, np.fmax(surplus, 0)),
            "stationarity": ratio(residual, _size(adjoint(channels) * (worth * signal)[:, None])),
            "complementary_slackness": ratio(np.vecdot(multipliers, np.abs(1 - loads)), cost),
        }


def _fit(form: BeamForm, beams: Array, gradient: Array) -> Array:
    """One instance's multipliers that best explain the gradient, and spare the slack budgets."""
    pushes = form.pulled(form.rows[0, :, :, None] * form.probe(beams)) * form.allowed.mT
    unit, slack = np.linalg.norm(beams), np.abs(1 - form.loads(beams)[0].sum(axis=1))
    system = np.vstack([unit * pushes.reshape(len(pushes), -1).view(float).T, np.diag(slack)])
    side = np.append(unit * np.ascontiguousarray(gradient).ravel().view(float), 0 * slack)
    if not (np.isfinite(system).all() and np.isfinite(side).all()):
        return np.nan * slack
    return nnls(system, side, maxiter=30 * len(slack))[0]


def _size(matrices: Array) -> Array:
    return np.linalg.norm(matrices, axis=(1, 2))

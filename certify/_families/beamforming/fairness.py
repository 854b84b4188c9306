"""Beams for SINR targets and for the least SINR."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from baselines.beamforming.nudge import nudged
from baselines.beamforming.standard_form import budget_bounds, parts, whole_form
from baselines.problems.base import Arrays, assemble
from baselines.problems.beams import Beams
from baselines.solving.linalg import adjoint, ratio
from baselines.solving.sinr import Coupling
from certify._families.base import Draw, Recipe, Shape
from certify._families.beamforming import cases
from certify._families.beamforming.precoders import AnyBeams, BeamsFamily
from certify._families.mimo.covariances import multiplier_shapes
from certify._results.certificate import Certificate
from certify.bounds.evidence import Bounds, Core, Evidence


class FairBeamsFamily(BeamsFamily[AnyBeams]):
    def __init__(self, problem: type[AnyBeams], bounds: Bounds[AnyBeams], proof: str) -> None:
        self.problem, self.core = problem, Core.of(bounds)
        self.proof = f"certify._proofs.fair_beams:{proof}"
        if problem._targets:
            self.sweeping = self.sweeping._replace(budget="antenna_power")
        else:
            self.budgets = ("power", "antenna_power", "both")

    def cases(self, draw: Draw) -> Iterator[Recipe]:
        return cases.usual(draw, self.problem._targets)

    def extra_cases(self, draw: Draw) -> Iterator[Recipe]:
        return cases.extras(draw, self.problem._targets)

    def dual_shapes(self, problem: Beams) -> dict[str, Shape]:
        objective: dict[str, Shape] = {"objective": ()} if problem._targets else {}
        return {"uplink": problem.noise.shape[-1:]} | multiplier_shapes(problem) | objective

    def certify(
        self,
        problem: AnyBeams,
        evidence: Evidence,
        rtol: float,
        atol: float,
        seconds: float = np.inf,
    ) -> Certificate:
        """Where new powers could not make the beams feasible, first try turning them a little."""
        stuck = np.flatnonzero((evidence.lower == -np.inf) & np.isfinite(evidence.value.value))
        if stuck.size:
            flat = cast(Beams, evidence.problem[stuck])
            with np.errstate(all="ignore"):
                evidence.offer_point(
                    {"factor": nudged(flat, evidence.point["factor"][stuck])}, stuck
                )
        return super().certify(problem, evidence, rtol, atol, seconds)

    def guess_dual(self, flat: Beams, point: Arrays) -> Arrays:
        """The uplink that has the beams as receivers, if at most one budget binds."""
        found = []
        for part in parts(flat):
            form, beams = part.form, point["factor"][part.instances][:, :, part.users]
            if not part.users.size:
                found.append((part.instances, part.silence()[1]))
                continue
            loads, eye = form.loads(beams), np.eye(len(part.users))
            received = np.abs(form.channels @ beams) ** 2
            signal = np.diagonal(received, 0, 1, 2)
            if flat._targets:
                rows, targets = 0 * loads[:, :, 0], form.demands
                noise = (np.abs(beams) ** 2).sum(axis=1)
            else:
                rows = np.eye(loads.shape[1])[loads.sum(axis=2).argmax(axis=1)]
                targets = form.demands * form.levels(beams).min(axis=1, keepdims=True)
                noise = (rows[:, None] @ loads)[:, 0]
            coupling = Coupling((received * (1 - eye)).mT / signal[..., None], noise / signal)
            uplink = np.nan_to_num(coupling.least_powers(targets, coupling.noise))
            dual = {"uplink": uplink, "rows": rows, "objective": np.ones(len(form))}
            found.append((part.instances, part.restore({"factor": beams}, dual)[1]))
        return assemble(len(flat.channels), found)

    def kkt(self, flat: Beams, point: Arrays, dual: Arrays) -> Arrays:
        """At the optimum, `cost_k = Q + (the others' uplink signals)` is at least the matrix of
        user k's own worth, and the two agree on its beam."""
        form, beams, (size, users, _) = whole_form(flat), point["factor"], flat.channels.shape
        own = [np.reshape(dual[n], (size, -1)) * bound for n, bound in budget_bounds(flat).items()]
        rows, uplink = np.hstack([np.zeros((size, 0)), *own]), dual["uplink"] * flat.noise
        levels, level = np.where(form.demands > 0, form.levels(beams), np.inf), np.ones((size, 1))
        if not flat._targets:  # only the ratio of the uplink's worth to the cost matters
            uplink = uplink * ratio(rows.sum(axis=1), uplink.sum(axis=1))[:, None]
            level = levels.min(axis=1, keepdims=True)
        priced = form.pulled((rows[:, None] @ form.rows).mT * form.probe(beams))
        priced = priced + np.reshape(dual.get("objective", 0), (-1, 1, 1)) * beams
        received, worth = form.channels @ beams, ratio(uplink, form.demands * level)
        back = adjoint(form.channels)
        cost = (
            priced + back @ (uplink[..., None] * received * (1 - np.eye(users)))
        ) * form.allowed.mT
        gain = back * (worth * np.diagonal(received, 0, 1, 2))[:, None] * form.allowed.mT
        spent, earned = (np.vecdot(beams.mT, side.mT).real for side in (cost, gain))
        heard = 1 + (np.abs(received) ** 2 * (1 - np.eye(users))).sum(axis=2)
        missed = np.where(uplink > 0, uplink * heard * np.abs(levels / level - 1), 0).sum(axis=1)
        unused = np.vecdot(rows, np.abs(1 - form.loads(beams).sum(axis=2)))
        residual = np.vecdot(np.linalg.norm(cost - gain, axis=1), np.linalg.norm(beams, axis=1))
        size_of = np.vecdot(np.linalg.norm(cost, axis=1), np.linalg.norm(beams, axis=1))
        return {
            "dual_feasibility": np.maximum(ratio(earned, spent).max(axis=1) - 1, 0),
            "stationarity": ratio(residual, size_of),
            "complementary_slackness": ratio(missed + unused, spent.sum(axis=1)),
        }

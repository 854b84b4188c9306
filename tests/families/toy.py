"""A whole problem class, added from outside: put the budget on the best of several gains."""

import numpy as np

from baselines import registry
from baselines.problems import validation
from baselines.solving.methods import Method
from baselines.solving.results import exact
from certify import Problem, _families
from certify._families.base import ChannelFamily, Option, Sweeping, flat_array
from certify._proofs.balls import real, shrinkage, within
from certify._results.display import unflatten
from certify.bounds.evidence import Core
from certify.bounds.waterfilling.subchannels import around


class BestGain(Problem):
    """Maximise `gains . x` subject to `sum x <= stock_power`."""

    _unit = "power"

    def __init__(self, gains, *, stock_power):
        gains, stock = validation.amounts("gains", gains), validation.amounts("stock", stock_power)
        self._freeze({"gains": ("item",), "stock_power": ()}, gains=gains, stock_power=stock)

    def _describe(self):
        return f"{self.gains.shape[-1]} gains"


def solve(problem, rules):
    best = problem.gains.max(axis=1)
    x = np.eye(problem.gains.shape[1])[problem.gains.argmax(axis=1)] * problem.stock_power[:, None]
    return exact({"powers": x}, {"stock_power": best}, best * problem.stock_power, rules)


class Bounds:
    def screen(self, problem, candidate):
        x = candidate["powers"]
        load = x.sum(axis=1) / problem.stock_power
        return candidate, {"stock_power": load - 1, "nonnegative": -x.min(axis=1)}

    def repair(self, problem, point):
        x = np.maximum(point["powers"], 0)
        return [{"powers": x / np.maximum(x.sum(axis=1) / problem.stock_power, 1)[:, None]}]

    def objective(self, problem, point):
        return around(np.vecdot(problem.gains, point["powers"]))

    def bound(self, problem, dual):
        return around(np.fmax(dual["stock_power"], problem.gains.max(1)) * problem.stock_power).high


class Proof:
    def feasible(self, problem, candidate, rtol):
        x = candidate["powers"]
        return x.min() >= -rtol and within([real(x).sum()], real(problem.stock_power), rtol)

    def objective(self, problem, point):
        return real(problem.gains[0]) @ real(point["powers"])

    def attained(self, problem, point):
        used = [real(point["powers"]).sum()]
        return self.objective(problem, point) * shrinkage(used, real(problem.stock_power))

    def bound(self, problem, dual):
        return real(problem.gains.max()) * real(problem.stock_power[0])


PROOF = Proof()


class BestGainFamily(ChannelFamily):
    problem, core, proof = BestGain, Core.of(Bounds()), "toy:PROOF"
    axes = answer_axes = (("subchannel",),)
    options = {"stock_power": Option("The budget of best-gain.")}  # noqa: RUF012
    mistakes = ()
    sweeping = Sweeping("stock_power")

    def x_shape(self, problem):
        return problem.gains.shape[-1:]

    def candidate(self, problem, x):
        return {"powers": flat_array(problem, "x", x, self.x_shape(problem), real=True)}

    def present(self, problem, point):
        return unflatten(point["powers"], problem.batch_shape)

    def dual_shapes(self, problem):
        return {"stock_power": ()}

    def guess_dual(self, flat, point):
        return {"stock_power": flat.gains.max(axis=1)}

    def kkt(self, flat, point, dual):
        shares, worth = point["powers"].T / flat.stock_power, flat.gains.T / dual["stock_power"]
        return {
            "dual_feasibility": np.maximum(worth.max(axis=0) - 1, 0),
            "stationarity": (shares * np.abs(worth - 1)).sum(axis=0),
            "complementary_slackness": np.abs(1 - shares.sum(axis=0)),
        }

    def cases(self, draw):
        yield "ordinary", "three", {"gains": np.abs(draw(3)), "stock_power": 2}

    def from_channels(self, channels):
        return np.abs(channels[:, 0]) ** 2


def register():
    registry.register(BestGain, [Method("auto", "toy")])
    _families.register(BestGainFamily())

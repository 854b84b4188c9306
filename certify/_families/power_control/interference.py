"""Power-control answers: a power for each link, and with tones for each tone."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import nnls

from baselines.channels import rayleigh
from baselines.power_control.partitions import stump
from baselines.power_control.standard_form import Network
from baselines.problems.base import Array, Arrays, count
from baselines.problems.errors import InputError
from baselines.problems.interference import Interference
from baselines.problems.partition import BoxTree, Partition
from baselines.solving.linalg import ratio
from certify._families.base import ChannelFamily, Draw, Maker, Option, Recipe, Shape, flat_array
from certify._families.mistakes import MISREAD_ARGUMENTS, transposed
from certify._families.options import SHARED
from certify._families.power_control import cases
from certify._results.display import unflatten
from certify._results.rates import RatesCertificate, RatesSolution
from certify.bounds.evidence import Core
from certify.bounds.power_control import interference
from certify.bounds.rounding import Enclosure


class InterferenceCertificate(RatesCertificate):
    """Its KKT residuals are local: they can vanish at a point far below the optimum."""

    def _rates(self) -> Enclosure:
        flat = self._evidence.problem
        assert isinstance(flat, Interference)
        return Enclosure(*np.sum(interference.rates(flat, self._evidence.point), axis=2))


class InterferenceFamily(ChannelFamily):
    problem = Interference
    proof = "certify._proofs.power_control"
    axes = ("receiver", "rx"), ("transmitter", "tx")
    answer_axes = (("link", "user", "transmitter", "tx"),)
    options = SHARED | {
        "max_power": Option("Each interfering link's budget."),
        "snr_gap": Option("The gap to capacity of interfering links."),
        "intercarrier": Option("A file of gains between tones.", vector=False),
    }
    mistakes = (transposed, *MISREAD_ARGUMENTS)
    quick_search = 30_000
    spenders: ClassVar = {"max_power": -1}
    sweep_budget = "max_power"
    sweep_defaults: ClassVar = {"noise": 1.0}
    sweep_sizes: ClassVar = {"links": ("rx", "tx")}
    core = Core.of(interference)
    certificate = InterferenceCertificate
    solution = RatesSolution

    def cases(self, draw: Draw) -> Iterator[Recipe]:
        return cases.interference(draw)

    def extra_cases(self, draw: Draw) -> Iterator[Recipe]:
        return cases.interference_extras(draw)

    def spending(self, flat: Interference, point: Arrays) -> Arrays:
        spent, matrix = point["powers"].sum(axis=1), flat.limit_matrix
        limits = {} if matrix is None else {"limits": np.vecdot(matrix, spent[:, None])}
        return {"max_power": spent} | limits

    def from_channels(self, channels: Array) -> Array:
        return np.square(np.abs(channels))

    def benchmarks(self) -> dict[str, Maker]:
        return {
            "interference, 2 links": lambda p, seed: Interference(
                self.from_channels(rayleigh((2, 2), seed)), noise=1, max_power=p, weights=[1, 1.5]
            )
        }

    def dual_shapes(self, problem: Interference) -> dict[str, Shape]:
        return {"partition": ()}

    def x_shape(self, problem: Interference) -> tuple[int, ...]:
        return problem.gains.shape[len(problem.batch_shape) : -1]

    def candidate(self, problem: Interference, x: Any) -> Arrays:
        return {
            "powers": problem._toned(flat_array(problem, "x", x, self.x_shape(problem), real=True))
        }

    def present(self, problem: Interference, point: Arrays) -> Any:
        return unflatten(point["powers"].reshape(-1, *self.x_shape(problem)), problem.batch_shape)

    def read_dual(self, problem: Any, dual: Any) -> Arrays:
        trees: Any = (
            np.ravel(np.array(dual.get("partition"), object)) if isinstance(dual, Mapping) else []
        )
        partitions = all(isinstance(tree, BoxTree | Partition) for tree in trees)
        if len(trees) != count(problem) or not partitions:
            raise InputError(
                "dual must be {'partition': ...} with one for each instance, as solve leaves it."
            )
        return {"partition": trees}

    def guess_dual(self, flat: Interference, point: Arrays) -> Arrays:
        """The whole box as one leaf. That is a bound, but seldom a tight one."""
        networks = Network.of(flat)
        shares = ratio(point["powers"], networks.caps[:, None])
        first = networks[0]  # a stump depends only on the network's shape
        return {"partition": np.fromiter((stump(first, own) for own in shares), object)}

    def kkt(self, flat: Interference, point: Arrays, dual: Arrays) -> Arrays:
        networks = Network.of(flat)
        shares = ratio(point["powers"], networks.caps[:, None])
        residuals = np.array([_local_residuals(networks[i], own) for i, own in enumerate(shares)])
        return dict(
            zip(
                ("dual_feasibility", "stationarity", "complementary_slackness"),
                residuals.T,
                strict=True,
            )
        )


def _local_residuals(network: Network, shares: Array) -> tuple[float, float, float]:
    """With the multipliers that fit the point best, as shares of its value."""
    tones, links = shares.shape
    harm, heard = network.harm(shares)
    gradient = network.weights * network.signal / (heard + network.signal * shares) - harm
    rows = network.rows if tones > 1 else np.vstack([np.eye(links), network.rows])
    slack = np.abs(1 - rows @ shares.sum(axis=0))
    system = np.vstack([(shares[..., None] * rows.T).reshape(-1, len(rows)), np.diag(slack)])
    multipliers, _ = nnls(system, np.append(shares * gradient, 0 * slack))
    surplus, scale = gradient - multipliers @ rows, network.rates(shares).sum() or 1.0
    return (
        max(surplus.max(), 0) / scale,
        np.abs(shares * surplus).sum() / scale,
        multipliers @ slack / scale,
    )

"""Power-control answers: a power for each link, and with tones for each tone."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, TypeVar

import numpy as np
from scipy.optimize import nnls

from baselines.power_control.partitions import stump
from baselines.power_control.standard_form import Network
from baselines.problems.base import Array, Arrays, count
from baselines.problems.errors import InputError
from baselines.problems.interference import Interference, LinkRates
from baselines.problems.partition import BoxTree, Partition
from baselines.solving.linalg import ratio
from certify._families.base import ChannelFamily, Draw, Option, Recipe, Shape, Sweeping, flat_array
from certify._families.mistakes import MISREAD_ARGUMENTS, Mistake, transposed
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
        assert isinstance(flat, LinkRates)
        return Enclosure(*np.sum(interference.rates(flat, self._evidence.point), axis=2))


AnyLinks = TypeVar("AnyLinks", bound=LinkRates)


class LinksFamily(ChannelFamily[AnyLinks]):
    """What the sum rate and the energy efficiency share."""

    proof = "certify._proofs.power_control"
    axes = ("receiver", "rx"), ("transmitter", "tx")
    answer_axes = (("link", "user", "transmitter", "tx"),)
    options = SHARED | {
        "max_power": Option("Each interfering link's budget."),
        "self_interference": Option("The gain with which each link disturbs itself."),
        "snr_gap": Option("The gap to capacity of interfering links."),
        "intercarrier": Option("A file of gains between tones.", vector=False),
    }
    mistakes: Sequence[Mistake] = (transposed, *MISREAD_ARGUMENTS)
    quick_search = 30_000
    spenders: ClassVar = {"max_power": -1}
    sweeping = Sweeping("max_power", defaults={"noise": 1.0}, sizes={"links": ("rx", "tx")})
    certificate = InterferenceCertificate
    solution = RatesSolution

    def spending(self, flat: AnyLinks, point: Arrays) -> Arrays:
        spent, matrix = point["powers"].sum(axis=1), flat.limit_matrix
        limits = {} if matrix is None else {"limits": np.vecdot(matrix, spent[:, None])}
        return {"max_power": spent} | limits

    def from_channels(self, channels: Array) -> Array:
        return np.square(np.abs(channels))

    def dual_shapes(self, problem: AnyLinks) -> dict[str, Shape]:
        return {"partition": ()}

    def x_shape(self, problem: AnyLinks) -> tuple[int, ...]:
        return problem.gains.shape[len(problem.batch_shape) : -1]

    def candidate(self, problem: AnyLinks, x: Any) -> Arrays:
        return {
            "powers": problem._toned(flat_array(problem, "x", x, self.x_shape(problem), real=True))
        }

    def present(self, problem: AnyLinks, point: Arrays) -> Any:
        return unflatten(point["powers"].reshape(-1, *self.x_shape(problem)), problem.batch_shape)

    def read_dual(self, problem: AnyLinks, dual: Any) -> Arrays:
        trees: Any = (
            np.ravel(np.array(dual.get("partition"), object)) if isinstance(dual, Mapping) else []
        )
        partitions = all(isinstance(tree, BoxTree | Partition) for tree in trees)
        if len(trees) != count(problem) or not partitions:
            raise InputError(
                "dual must be {'partition': ...} with one for each instance, as solve leaves it."
            )
        return {"partition": trees}

    def guess_dual(self, flat: AnyLinks, point: Arrays) -> Arrays:
        """The whole box as one leaf. That is a bound, but seldom a tight one."""
        networks = Network.of(flat)
        shares = ratio(point["powers"], networks.caps[:, None])
        first = networks[0]  # a stump depends only on the network's shape
        return {"partition": np.fromiter((stump(first, own) for own in shares), object)}

    def kkt(self, flat: AnyLinks, point: Arrays, dual: Arrays) -> Arrays:
        return local_residuals(flat, point, np.zeros(flat.weights.shape))


def local_residuals(flat: LinkRates, point: Arrays, price: Array) -> Arrays:
    """The KKT residuals of the weighted sum rate, less this price for each link's power."""
    networks = Network.of(flat)
    shares, price = ratio(point["powers"], networks.caps[:, None]), price * networks.caps
    residuals = [_local_residuals(networks[i], own, price[i]) for i, own in enumerate(shares)]
    names = "dual_feasibility", "stationarity", "complementary_slackness"
    return dict(zip(names, np.transpose(residuals), strict=True))


def _local_residuals(network: Network, shares: Array, price: Array) -> tuple[float, float, float]:
    """With the multipliers that fit the point best, as shares of its value."""
    tones, links = shares.shape
    harm, heard = network.harm(shares)
    gradient = network.weights * network.signal / (heard + network.signal * shares) - harm - price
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


class InterferenceFamily(LinksFamily[Interference]):
    problem = Interference
    core = Core.of(interference)

    def cases(self, draw: Draw) -> Iterator[Recipe]:
        return cases.interference(draw)

    def extra_cases(self, draw: Draw) -> Iterator[Recipe]:
        return cases.interference_extras(draw)

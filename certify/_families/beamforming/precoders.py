"""What all answers that are precoding matrices share."""

from typing import Any, ClassVar, TypeVar, cast

from baselines.problems.base import Array, Arrays
from baselines.problems.beams import Beams
from baselines.problems.errors import InputError
from baselines.solving.linalg import row_power
from certify._families.base import ChannelFamily, Option, Sweeping, flat_array
from certify._families.mimo.covariances import MimoFamily, antenna_spending
from certify._families.mistakes import (
    MISREAD_ARGUMENTS,
    Trial,
    Trials,
    conjugated,
    other_channels,
    transposed,
)
from certify._families.options import TARGETS
from certify._results.display import unflatten
from certify._results.sinrs import SinrCertificate, SinrSolution
from certify.bounds.beamforming import precoders
from certify.bounds.rounding import Enclosure


class BeamsCertificate(SinrCertificate):
    """A verdict on a precoding matrix."""

    def _sinr(self) -> Enclosure:
        flat = cast(Beams, self._evidence.problem)
        return precoders.reception(flat, self._evidence.point).over()


def _turned(problem: Beams, candidate: Arrays) -> Trials:
    """The beams were stored as rows. Unless the matrix is square, its shape has shown that."""
    beams = candidate["factor"]
    for how, other in (("transpose", beams.mT), ("conjugate transpose", beams.conj().mT)):
        if other.shape == beams.shape:
            words = f"the {how} of x is optimal; x needs one column for each user"
            yield Trial(words, problem, {"factor": other}, other_channels(problem))


AnyBeams = TypeVar("AnyBeams", bound=Beams)


class BeamsFamily(ChannelFamily[AnyBeams]):
    certificate, solution = BeamsCertificate, SinrSolution
    axes, answer_axes = (
        (("user", "receiver", "rx"), ("tx",)),
        (("tx",), ("user", "stream", "receiver")),
    )
    options = MimoFamily.options | {
        "targets": TARGETS,
        "serving": Option(
            "A file of 0 and 1, (user, tx): who may use which antenna.", vector=False, axes=axes
        ),
    }
    mistakes = (conjugated, _turned, transposed, *MISREAD_ARGUMENTS)
    spenders: ClassVar = {"antenna_power": -1}
    sweeping = Sweeping(several_matrices=None)

    def from_channels(self, channels: Array) -> Array:
        """Each receive antenna of the model is a user."""
        return channels.reshape(len(channels), -1, channels.shape[-1])

    def x_shape(self, problem: Beams) -> tuple[int, ...]:
        return problem.channels.shape[:-3:-1]

    def candidate(self, problem: Beams, x: Any) -> Arrays:
        try:
            return {"factor": flat_array(problem, "x", x, self.x_shape(problem))}
        except InputError as error:
            if getattr(x, "shape", ())[-2:] != problem.channels.shape[-2:]:
                raise
            raise InputError(
                f"{error} The channel may be the wrong way round: if its columns are the users' h, "
                "as in h^H w, the problem needs its conjugate transpose. Otherwise x has the beams "
                "as rows. Transpose it: each beam is a column."
            ) from None

    def present(self, problem: Beams, point: Arrays) -> Any:
        return unflatten(point["factor"], problem.batch_shape)

    def spending(self, flat: Beams, point: Arrays) -> Arrays:
        return antenna_spending(flat, row_power(point["factor"]))

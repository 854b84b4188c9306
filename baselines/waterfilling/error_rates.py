"""The error rates as solvers see them: values, slopes and levels."""

import numpy as np
from scipy import special

from baselines.problems import subchannels as problems
from baselines.problems.base import Array, Arrays
from baselines.solving.linalg import ratio
from baselines.solving.water import Widths
from baselines.waterfilling.base import Criterion


class Chernoff(Criterion):
    problem: problems.Ber
    level_unit = "SNR less log gain"

    def __init__(self, problem: problems.Ber) -> None:
        super().__init__(problem)
        self.least = ratio(problem.min_snr, self.gains)

    def floors(self) -> Array:
        with np.errstate(divide="ignore"):
            return self.problem.min_snr - np.log(self.gains)

    def widths(self) -> Array:
        return ratio(1, self.gains, 1)

    def basin_widths(self) -> Widths:
        least = self.problem.min_snr[:, :1]
        if (self.problem.min_snr != least).any():
            return self.widths()
        return lambda floors: np.exp(np.minimum(floors - least, 200))

    def value(self, powers: Array) -> Array:
        return np.exp(-self.gains * powers).mean(axis=-1) / 2

    def marginal(self, powers: Array) -> Array:
        return self.gains * np.exp(-self.gains * powers) / (2 * powers.shape[-1])

    def dual(self, level: Array) -> Arrays:
        return {"power": np.exp(-level) / (2 * self.gains.shape[-1])}

    def levels(self, powers: Array, dual: Arrays) -> Array:
        """At a very high SNR the multiplier underflows, and the level is read off the powers."""
        with np.errstate(divide="ignore"):
            lowest = (self.gains * powers - np.log(self.gains)).min(axis=-1)
            return np.where(
                dual["power"] > 1e-300, -np.log(2 * powers.shape[-1] * dual["power"]), lowest
            )


class Nakagami(Chernoff):
    """The Chernoff bound under fading, with the level of the paper's Section V-A4."""

    level_unit = "no unit"

    def __init__(self, problem: problems.ChernoffBer) -> None:
        super().__init__(problem)
        assert problem.nakagami is not None
        self.m: Array = problem.nakagami[:, None]
        self.roots = self.gains ** (1 / (self.m + 1))

    def floors(self) -> Array:
        return ratio(1 + self.problem.min_snr / self.m, self.roots, np.inf)

    def widths(self) -> Array:
        return ratio(self.m * self.roots, self.gains, 1)

    def basin_widths(self) -> Widths:
        return self.widths()

    def _decay(self, powers: Array, order: Array) -> Array:
        return np.exp(-order * np.log1p(self.gains * powers / self.m))

    def value(self, powers: Array) -> Array:
        return self._decay(powers, self.m).mean(axis=-1) / 2

    def marginal(self, powers: Array) -> Array:
        return self.gains * self._decay(powers, self.m + 1) / (2 * powers.shape[-1])

    def dual(self, level: Array) -> Arrays:
        return {"power": level ** -(self.m[:, 0] + 1) / (2 * self.gains.shape[-1])}

    def levels(self, powers: Array, dual: Arrays) -> Array:
        lowest = ratio(1 + self.gains * powers / self.m, self.roots, np.inf).min(axis=-1)
        scaled_multiplier = 2 * powers.shape[-1] * np.maximum(dual["power"], 1e-300)
        level = scaled_multiplier ** (-1 / (self.m[:, 0] + 1))
        return np.where(dual["power"] > 1e-300, level, lowest)


def chernoff(problem: problems.ChernoffBer) -> Chernoff:
    """The criterion of a `ChernoffBer`, with or without fading."""
    return Chernoff(problem) if problem.nakagami is None else Nakagami(problem)


class ExactBer(Chernoff):
    """Every subchannel has a level of its own, its power were it not for `min_snr`. `dual` takes
    the same parameter as for the Chernoff bound, which moves them all."""

    level_unit = "power"

    def floors(self) -> Array:
        return np.where(self.gains > 0, self.minimum(), np.inf)

    def value(self, powers: Array) -> Array:
        return special.erfc(np.sqrt(self.gains * powers)).mean(axis=-1) / 2

    def marginal(self, powers: Array) -> Array:
        return super().marginal(powers) / np.sqrt(np.pi * np.maximum(self.gains * powers, 1e-300))

    def snr(self, parameter: Array) -> Array:
        """The SNR at which `marginal` equals the multiplier: half of Lambert's W, taken in
        logarithms."""
        with np.errstate(divide="ignore"):
            exponent = 2 * (parameter[:, None] + np.log(self.gains)) + np.log(2 / np.pi)
        return special.wrightomega(exponent) / 2

    def levels(self, powers: Array, dual: Arrays) -> Array:
        parameter = -np.log(2 * powers.shape[-1] * np.maximum(dual["power"], 1e-300))
        return np.where(
            dual["power"][:, None] > 1e-300, ratio(self.snr(parameter), self.gains), powers
        )

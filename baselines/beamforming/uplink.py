"""The dual uplink of a downlink with linear precoding. Its best receivers are the best beams."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from baselines.beamforming.standard_form import BeamForm, Group
from baselines.problems.base import Array
from baselines.solving.linalg import adjoint, ratio, row_power, solve_each, triangle
from baselines.solving.sinr import Coupling


class Whitener(NamedTuple):
    """A factor `R` of `Q^-1` on a group's antennas."""

    group: Group
    root: Array
    """If `Q` is diagonal, only a column."""
    channels: Array
    """`R' H'`, with a column for each user."""

    def times(self, matrix: Array) -> Array:
        """`R @ matrix`."""
        return self.root * matrix if self.root.shape[2] == 1 else self.root @ matrix

    def adjoint_times(self, matrix: Array) -> Array:
        """`R' @ matrix`."""
        return self.root * matrix if self.root.shape[2] == 1 else adjoint(self.root) @ matrix


@dataclass(frozen=True)
class Noise:
    """The uplink's noise `Q`: the sum over the probes of `price c c'`."""

    form: BeamForm
    prices: Array

    @classmethod
    def of(cls, form: BeamForm, multipliers: Array, objective: float) -> "Noise":
        """From the multipliers of the budgets and of the total power."""
        prices = (multipliers[:, None] @ form.rows)[:, 0]
        prices[:, : form.channels.shape[2]] += objective
        return cls(form, prices)

    @functools.cached_property
    def whiteners(self) -> list[Whitener]:
        """One for each group of users."""
        form, tx, found = self.form, self.form.channels.shape[2], []
        back, amplitudes = adjoint(form.channels), np.sqrt(self.prices)[..., None]
        for group in form.groups:
            real = group.real[..., None]
            own = np.where(real, group.of(amplitudes[:, :tx]), 1)
            if not form.limit_probes.size:
                whitener = Whitener(group, real / own, back)
            else:
                eye, further = np.eye(real.shape[1]), group.of(form.limit_probes.mT).mT
                stacked = np.concatenate([own * eye, further * amplitudes[:, tx:]], axis=1)
                whitener = Whitener(group, solve_each(triangle(stacked), eye * real) * real, back)
            found.append(whitener._replace(channels=whitener.adjoint_times(group.of(back))))
        return found

    def lone_powers(self) -> Array:
        """What each user would need alone, with a matched filter, for an SINR of 1."""
        matched = adjoint(self.form.channels * self.form.allowed)
        return ratio(self.power(matched), row_power(matched.mT) ** 2)

    def power(self, beams: Array) -> Array:
        """`x' Q x` for each beam."""
        return (self.prices[:, None] @ np.abs(self.form.probe(beams)) ** 2)[:, 0]


class Uplink:
    """The MMSE receivers at these powers, each scaled to give its own user a gain of 1."""

    def __init__(self, noise: Noise, powers: Array) -> None:
        form = noise.form
        size, users, tx = form.channels.shape
        self.noise, self.powers, self._spans = noise, powers, []
        beams = np.zeros((size, tx, users), complex)
        eye, amplitudes = np.broadcast_to(np.eye(users), (size, users, users)), np.sqrt(powers)
        for white in noise.whiteners:
            # Unlike a Gram matrix, this factorisation keeps the digits of deep nulls.
            stacked = np.concatenate([white.channels * amplitudes[:, None], eye], axis=1)
            basis = np.linalg.qr(stacked).Q
            span, mix = basis[:, :-users], basis[:, -users:][:, white.group.members]
            self._spans.append(span)
            white.group.put(beams, white.times(span @ adjoint(mix)))
        self.directions: Array = beams / np.vecdot(form.channels.conj(), beams.mT)[:, None]
        self.received = form.channels @ self.directions
        cross = np.abs(self.received) ** 2 * (1 - np.eye(users))
        self.up = Coupling(cross.mT, noise.power(self.directions))
        self.down = Coupling(cross, np.ones(powers.shape))

    @functools.cached_property
    def levels(self) -> Array:
        """Each user's SINR over its demand."""
        return self.powers / self.up.heard(self.powers) / self.noise.form.demands

    def downlink_powers(self, targets: Array) -> Array:
        """The received signal powers with which these directions meet the targets."""
        return targets * self.up.multipliers(targets, self.powers, np.ones(targets.shape))

    def response(self, targets: Array, signal: Array) -> tuple[Array, Array]:
        """How the uplink's powers rise, and the budgets' loads fall, with the multipliers.

        The targets stay met, and `signal` holds the downlink's powers. The second result is minus
        the Hessian of the least priced power. It is formed over the users and the probes, and then
        reduced to the multipliers.
        """
        form, powers = self.noise.form, self.powers
        need = (targets / powers)[..., None] * form.loads(self.directions).mT
        rise = powers[..., None] * solve_each(self.up.system(targets, powers), need)
        # A user's own power does not turn its receiver. Its terms would only cancel.
        others = self.received * (1 - np.eye(powers.shape[1]))
        spread = (np.abs(others) ** 2).mT @ rise + form.loads(self.directions).mT
        total, amplitudes = powers + self.up.heard(powers), np.sqrt(signal)[:, None]
        turning = self.turning(self.directions * amplitudes, others * amplitudes, rise)
        return rise, 2 * (turning - (spread.mT * (signal / total)[:, None]) @ spread)

    def turning(self, beams: Array, received: Array, rise: Array) -> Array:
        """The sum over the beams `x` of `Re (D_a x)' (Q + H' diag(powers) H)^-1 (D_b x)`.

        `D_a` is the change of that matrix with multiplier `a`, under which the powers `rise`.
        `received` is what the users hear of the beams.
        """
        form, tx = self.noise.form, beams.shape[1]
        size, count, _ = form.rows.shape
        further, rows, total = (
            form.limit_probes @ beams,
            form.rows.mT,
            np.zeros((size, count, count)),
        )
        for white, span in zip(self.noise.whiteners, self._spans, strict=True):
            # Each `D_a x` is a sum over the users, the group's antennas and the further probes.
            group, limits = (
                white.group,
                white.adjoint_times(white.group.of(adjoint(form.limit_probes))),
            )
            change = np.concatenate([rise, group.of(rows[:, :tx]), rows[:, tx:]], axis=1)
            own = np.concatenate([received, group.of(beams), further], axis=1)[..., group.members]
            if len(group.members) * count <= 2 * change.shape[1]:
                terms = (change[:, :, None] * own[..., None]).reshape(size, change.shape[1], -1)
                of_users, of_antennas, of_limits = np.split(
                    terms, np.cumsum(white.channels.shape[:0:-1]), axis=1
                )
                pushes = (
                    white.channels @ of_users
                    + white.adjoint_times(of_antennas)
                    + limits @ of_limits
                )
                whole, absorbed = (
                    a.reshape(size, -1, count) for a in (pushes, adjoint(span) @ pushes)
                )
                total += (adjoint(whole) @ whole - adjoint(absorbed) @ absorbed).real
            else:  # for many beams and budgets, a matrix over those terms is the smaller
                antennas = white.adjoint_times(np.eye(span.shape[1]))
                whole = np.concatenate([white.channels, antennas, limits], axis=2)
                absorbed = adjoint(span) @ whole
                inverse = adjoint(whole) @ whole - adjoint(absorbed) @ absorbed
                total += change.mT @ (inverse * (own.conj() @ own.mT)).real @ change
        return total

"""A dozen models that use the functions, attributes and cones that `wireless` does not."""

import cvxpy as cp
import numpy as np

from baselines.programs.conic.examples.parts import fading, hermitians, received


def low_sidelobes(seed: int, loss: float) -> cp.Problem:
    """The highest sidelobe of an array with unit gain towards its user, over the path's gain."""
    angles = np.linspace(0.3, 1, 30) * np.random.default_rng(seed).uniform(0.9, 1)
    steering = np.exp(1j * np.pi * np.outer([0, *angles, *-angles], range(8))) * np.sqrt(loss)
    w = cp.Variable(8, complex=True)
    worst = cp.norm(steering[1:] @ w, "inf") / np.sqrt(loss)
    return cp.Problem(cp.Minimize(worst), [steering[0] @ w == np.sqrt(loss), cp.abs(w) <= 0.2])


def least_output_power(seed: int, loss: float) -> cp.Problem:
    """A robust Capon beamformer, whose covariance is in watts."""
    rng = np.random.default_rng(seed)
    jammers, wanted = 10 * fading(rng, 6, 2), fading(rng, 6)
    covariance = loss * (np.eye(6) + jammers @ jammers.conj().T)
    w = cp.Variable(6, complex=True)
    gain = cp.real(wanted @ w) >= 1 + 0.2 * cp.norm(w)
    return cp.Problem(cp.Minimize(cp.quad_form(w, covariance) / loss), [gain])


def pilot_powers(seed: int, loss: float) -> cp.Problem:
    """The mean squared error of a channel estimate."""
    pilots = np.random.default_rng(seed).normal(size=(4, 9)) * np.sqrt(loss)
    p = cp.Variable(9, bounds=(0, 3))
    information = loss * np.eye(4) + pilots @ cp.diag(p) @ pilots.T
    return cp.Problem(cp.Minimize(loss * cp.tr_inv(information)), [cp.sum(p) <= 10])


def worst_direction(seed: int, loss: float) -> cp.Problem:
    """The least power that a waveform brings to any direction of a target."""
    rng = np.random.default_rng(seed)
    h, g = fading(rng, 3, 4) * np.sqrt(loss), fading(rng, 4) * np.sqrt(loss)
    (s,) = hermitians(1, 4)
    rules = [s >> 0, cp.lambda_max(s) <= 4, cp.real(cp.trace(s)) <= 8, received(g, s) <= loss]
    return cp.Problem(cp.Maximize(cp.lambda_min(h @ s @ h.conj().T) / loss), rules)


def low_rank_channel(seed: int, loss: float) -> cp.Problem:
    """A channel of few paths, from fewer pilots than it has entries."""
    rng = np.random.default_rng(seed)
    true, pilots = fading(rng, 4, 1) @ fading(rng, 1, 5), fading(rng, 5, 3)
    heard = (true @ pilots + 0.1 * fading(rng, 4, 3)) * np.sqrt(loss)
    h = cp.Variable((4, 5), complex=True)
    fits = cp.norm(h @ pilots - heard, "fro") <= 0.4 * np.sqrt(loss)
    return cp.Problem(cp.Minimize(cp.normNuc(h) / np.sqrt(loss)), [fits])


def sparse_taps(seed: int, loss: float) -> cp.Problem:
    """A few taps from a pilot, with outliers in the noise."""
    rng = np.random.default_rng(seed)
    pilot, taps = rng.choice([-1.0, 1.0], 20), rng.normal(size=8) * (rng.random(8) < 0.4)
    heard = (np.convolve(pilot, taps) + 0.1 * rng.standard_t(2, 27)) * np.sqrt(loss)
    h = cp.Variable(8)
    misfit = cp.sum(cp.huber(cp.convolve(pilot, h) - heard, 0.2 * np.sqrt(loss))) / loss
    return cp.Problem(cp.Minimize(misfit + cp.norm1(h) / np.sqrt(loss)))


def nash_bargaining(seed: int, loss: float) -> cp.Problem:
    """A weighted geometric mean of rates, with an amplifier whose cost grows as a power."""
    gains = np.random.default_rng(seed).exponential(size=(3, 6)) * loss
    p = cp.Variable((3, 6), nonneg=True)
    rates = cp.sum(cp.log1p(cp.multiply(gains / loss, p)), axis=1)
    rules = [cp.sum(cp.power(p, 1.3)) <= 40, cp.pnorm(cp.vec(p, "F"), 2.5) <= 7]
    return cp.Problem(cp.Maximize(cp.geo_mean(rates, [1, np.e, np.pi])), rules)


def harvested_energy(seed: int, loss: float) -> cp.Problem:
    """Spend no energy before it has arrived, and keep the three largest powers low."""
    rng = np.random.default_rng(seed)
    gains, arrivals = rng.exponential(size=12) * loss, rng.uniform(0, 4, 12)
    p = cp.Variable(12, nonneg=True)
    rules = [cp.cumsum(p) <= np.cumsum(arrivals), cp.sum_largest(p, 3) <= 8]
    return cp.Problem(cp.Maximize(cp.sum(cp.log(1 + cp.multiply(gains, p) / loss))), rules)


def relay_flows(seed: int, loss: float) -> cp.Problem:
    """The largest flow through a small network. One of its equations follows from the others."""
    tails, heads = np.triu_indices(5, 1)
    gains = np.random.default_rng(seed).exponential(size=10) * loss / (heads - tails) ** 3
    incidence = np.eye(5)[:, tails] - np.eye(5)[:, heads]
    flow, p, rate = cp.Variable(10, nonneg=True), cp.Variable(10, nonneg=True), cp.Variable()
    rules = [incidence @ flow == rate * np.array([1, 0, 0, 0, -1]), cp.sum(p) <= 50]
    rules.append(loss * (cp.exp(flow) - 1) <= cp.multiply(gains, p))
    return cp.Problem(cp.Maximize(rate), rules)


def channel_capacity(seed: int, loss: float) -> cp.Problem:
    """Of a discrete memoryless channel whose symbols cost energy."""
    rng = np.random.default_rng(seed)
    transitions, energy = rng.dirichlet(np.ones(5), 4).T, np.arange(4) * loss
    p = cp.Variable(4, nonneg=True)
    information = cp.sum(cp.entr(transitions @ p)) + (transitions * np.log(transitions)).sum(0) @ p
    return cp.Problem(cp.Maximize(information), [cp.sum(p) == 1, energy @ p <= loss])


def processing_gains(seed: int, loss: float) -> cp.Problem:
    """A geometric program: the spreading gains that lower the Perron root of the interference."""
    gains = np.random.default_rng(seed).uniform(0.1, 1, (4, 4)) * loss
    spread = cp.Variable(4, pos=True, bounds=(1, 30))
    coupling = cp.vstack([gains[k] / (gains[k, k] * spread[k]) for k in range(4)])
    return cp.Problem(cp.Minimize(cp.pf_eigenvalue(coupling)), [cp.norm(spread, 3) <= 20])


def bounded_precoder(seed: int, loss: float) -> cp.Problem:
    """The least error of a precoder with a bounded spectral norm, for a channel parameter."""
    value = fading(np.random.default_rng(seed), 3, 4) * np.sqrt(loss)
    h, w = cp.Parameter((3, 4), complex=True, value=value), cp.Variable((4, 3), complex=True)
    error = cp.quad_over_lin(h @ w - np.sqrt(loss) * np.eye(3), loss)
    return cp.Problem(cp.Minimize(error), [cp.sigma_max(w) <= 0.5, w[0, 0] == 0])


MODELS = (
    low_sidelobes,
    least_output_power,
    pilot_powers,
    worst_direction,
    low_rank_channel,
    sparse_taps,
    nash_bargaining,
    harvested_energy,
    relay_flows,
    channel_capacity,
    processing_gains,
    bounded_precoder,
)

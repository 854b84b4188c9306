"""Two dozen models from wireless communications, and three large ones."""

import itertools

import cvxpy as cp
import numpy as np

from baselines.programs.conic.examples.parts import fading, hermitians, received


def least_power_beams(seed: int, loss: float) -> cp.Problem:
    """Three stations of four antennas serve five users together, each within its own budget."""
    h = fading(np.random.default_rng(seed), 5, 12) * np.sqrt(loss)
    w = cp.Variable((12, 5), complex=True)
    rules = [cp.sum_squares(w[4 * b : 4 * b + 4]) <= 2 for b in range(3)]
    for k in range(5):
        others = [j for j in range(5) if j != k]
        heard = cp.hstack([h[k] @ w[:, others], np.array([np.sqrt(loss)])])
        rules += [
            np.sqrt(4) * cp.norm(heard) <= cp.real(h[k] @ w[:, k]),
            cp.imag(h[k] @ w[:, k]) == 0,
        ]
    return cp.Problem(cp.Minimize(cp.sum_squares(w)), rules)


def multicast(seed: int, loss: float, users: int = 12, tx: int = 6) -> cp.Problem:
    """The semidefinite relaxation of one beam for all users."""
    h = fading(np.random.default_rng(seed), users, tx) * np.sqrt(loss)
    (s,) = hermitians(1, tx)
    return cp.Problem(
        cp.Minimize(cp.real(cp.trace(s))), [s >> 0] + [received(g, s) >= 10 * loss for g in h]
    )


def fair_multicast(seed: int, loss: float) -> cp.Problem:
    h = fading(np.random.default_rng(seed), 10, 5) * np.sqrt(loss)
    (s,), least = hermitians(1, 5), cp.Variable()
    rules = [s >> 0, cp.real(cp.diag(s)) <= 1] + [received(g, s) >= least for g in h]
    return cp.Problem(cp.Maximize(least / loss), rules)


def robust_beams(seed: int, loss: float) -> cp.Problem:
    """SINR targets for every channel in a ball, by the S-procedure."""
    h = fading(np.random.default_rng(seed), 3, 5) * np.sqrt(loss)
    s, slack = hermitians(3, 5), cp.Variable(3, nonneg=True)
    rules = [each >> 0 for each in s]
    for k in range(3):
        q = s[k] / 2 - sum(s[j] for j in range(3) if j != k)
        g = h[k].conj()[:, None]
        corner = cp.real(g.conj().T @ q @ g) - loss - slack[k] * 0.01 * loss
        rules.append(cp.bmat([[q + slack[k] * np.eye(5), q @ g], [g.conj().T @ q, corner]]) >> 0)
    return cp.Problem(cp.Minimize(sum(cp.real(cp.trace(each)) for each in s)), rules)


def power_splitting(seed: int, loss: float) -> cp.Problem:
    """Each user splits its signal between a decoder and an energy harvester."""
    h = fading(np.random.default_rng(seed), 3, 4) * np.sqrt(loss)
    s, split = hermitians(3, 4), cp.Variable(3)
    rules = [each >> 0 for each in s]
    for k in range(3):
        heard = [received(h[k], each) for each in s]
        rules.append(
            heard[k] / 3 - (sum(heard) - heard[k]) >= 0.1 * loss + loss * cp.inv_pos(split[k])
        )
        rules.append(sum(heard) + 0.1 * loss >= 20 * loss * cp.inv_pos(1 - split[k]))
    return cp.Problem(cp.Minimize(sum(cp.real(cp.trace(each)) for each in s)), rules)


def rate_with_harvest(seed: int, loss: float) -> cp.Problem:
    rng = np.random.default_rng(seed)
    h, g = fading(rng, 3, 4) * np.sqrt(loss), fading(rng, 2, 4) * np.sqrt(loss)
    (s,) = hermitians(1, 4)
    floor = 0.8 * 10 * np.linalg.norm(g, 2) ** 2
    rules = [s >> 0, cp.real(cp.trace(s)) <= 10, cp.real(cp.trace(g @ s @ g.conj().T)) >= floor]
    return cp.Problem(
        cp.Maximize(cp.log_det(loss * np.eye(3) + h @ s @ h.conj().T) - 3 * np.log(loss)), rules
    )


def proportional_rates(seed: int, loss: float) -> cp.Problem:
    gains = np.random.default_rng(seed).exponential(size=(4, 16)) * loss
    p, level = cp.Variable((4, 16), nonneg=True), cp.Variable()
    rates = cp.sum(cp.log(loss + cp.multiply(gains, p)) - np.log(loss), axis=1)
    return cp.Problem(
        cp.Maximize(level), [cp.sum(p) <= 100, rates >= level * np.array([1, 1, 2, 4])]
    )


def power_and_bandwidth(seed: int, loss: float) -> cp.Problem:
    """The least rate, in Mbit/s. In physical units, bandwidth is in hertz."""
    hertz = 1 if loss == 1 else 1e6
    gains = np.random.default_rng(seed).exponential(size=8) * loss
    density = loss / hertz
    p, band = cp.Variable(8, nonneg=True), cp.Variable(8, nonneg=True)
    rates = -cp.rel_entr(band, band + cp.multiply(gains / density, p)) / np.log(2)
    return cp.Problem(
        cp.Maximize(cp.min(rates) / hertz), [cp.sum(p) <= 200, cp.sum(band) == 20 * hertz]
    )


def self_noise(seed: int, loss: float) -> cp.Problem:
    """Water-filling where the transmitter's distortion grows with its power."""
    gains = np.random.default_rng(seed).exponential(size=32) * loss
    p = cp.Variable(32, nonneg=True)
    sinr = (1 - loss * cp.inv_pos(loss + 0.05 * cp.multiply(gains, p))) / 0.05
    return cp.Problem(cp.Maximize(cp.sum(cp.log1p(sinr))), [cp.sum(p) <= 300])


def noma(seed: int, loss: float) -> cp.Problem:
    gains = np.sort(np.random.default_rng(seed).exponential(size=6)) * loss
    p = cp.Variable(6, nonneg=True)
    rules = [
        gains[k] * p[k] >= 0.5 * (gains[k] * cp.sum(p[k:]) - gains[k] * p[k] + loss)
        for k in range(6)
    ]
    return cp.Problem(cp.Minimize(cp.sum(p)), rules)


def priced_links(seed: int, loss: float) -> cp.Problem:
    rng = np.random.default_rng(seed)
    h, leak = fading(rng, 3, 2, 3) * np.sqrt(loss), fading(rng, 3, 1, 3) * np.sqrt(loss)
    s = hermitians(3, 3)
    net_rate = sum(
        cp.log_det(np.eye(2) + h[k] @ s[k] @ h[k].conj().T / loss)
        - 0.3 / loss * received(leak[k, 0], s[k])
        for k in range(3)
    )
    return cp.Problem(
        cp.Maximize(net_rate), [e >> 0 for e in s] + [cp.real(cp.trace(e)) <= 10 for e in s]
    )


def secrecy(seed: int, loss: float) -> cp.Problem:
    """The secrecy rate against three eavesdroppers, by the transform of Charnes and Cooper."""
    rng = np.random.default_rng(seed)
    h, g = fading(rng, 4) * np.sqrt(loss), fading(rng, 3, 4) * np.sqrt(loss)
    (z,), t = hermitians(1, 4), cp.Variable(nonneg=True)
    rules = [z >> 0, cp.real(cp.trace(z)) <= 10 * t] + [t * loss + received(e, z) <= 1 for e in g]
    return cp.Problem(cp.Maximize(t * loss + received(h, z)), rules)


def surface_phases(seed: int, loss: float) -> cp.Problem:
    """The relaxation of the phases of a reflecting surface with twelve elements."""
    a = fading(np.random.default_rng(seed), 13, 4) * np.sqrt(loss)
    (v,) = hermitians(1, 13)
    return cp.Problem(cp.Maximize(cp.real(cp.trace(a @ a.conj().T @ v))), [v >> 0, cp.diag(v) == 1])


def sensing(seed: int, loss: float) -> cp.Problem:
    """The Cramer-Rao bound of an extended target, while three users keep their SINR."""
    h = fading(np.random.default_rng(seed), 3, 5) * np.sqrt(loss)
    s, (total, inverse) = hermitians(3, 5), hermitians(2, 5)
    rules = [e >> 0 for e in s] + [total - sum(s) >> 0, cp.real(cp.trace(total)) <= 20]
    rules.append(cp.bmat([[inverse, np.eye(5)], [np.eye(5), total]]) >> 0)
    rules += [(1 + 1 / 4) * received(h[k], s[k]) >= received(h[k], total) + loss for k in range(3)]
    return cp.Problem(cp.Minimize(cp.real(cp.trace(inverse))), rules)


def trajectory_step(seed: int, loss: float) -> cp.Problem:
    """One convex step for the path of a drone. In physical units, lengths are in metres."""
    metre = 1 if loss == 1 else 1e3
    users = np.random.default_rng(seed).uniform(-1, 1, size=(4, 2)) * metre
    angle = np.linspace(0, 2 * np.pi, 24)
    start = 0.5 * metre * np.c_[np.cos(angle), np.sin(angle)]
    q, least = cp.Variable((24, 2)), cp.Variable()
    rules = [q[0] == q[-1], cp.norm(q[1:] - q[:-1], axis=1) <= 0.25 * metre]
    for k, place in enumerate(users):
        slots = slice(6 * k, 6 * k + 6)
        far = np.sum((start[slots] - place) ** 2, axis=1)
        d, snr = (0.1 * metre) ** 2 + far, 10 * metre**2
        moved = cp.sum(cp.square(q[slots] - place[None]), axis=1) - far
        rules.append(
            cp.sum(np.log2(1 + snr / d) - cp.multiply(snr / (d * (d + snr) * np.log(2)), moved))
            >= 24 * least
        )
    return cp.Problem(cp.Maximize(least), rules)


def zero_forcing(seed: int, loss: float) -> cp.Problem:
    """No point is strictly feasible: each covariance is singular by the other users' nulls."""
    h = fading(np.random.default_rng(seed), 3, 5) * np.sqrt(loss)
    s = hermitians(3, 5)
    rules = [e >> 0 for e in s] + [cp.real(cp.diag(sum(s))) <= 2]
    rules += [received(h[j], s[k]) == 0 for j, k in itertools.permutations(range(3), 2)]
    return cp.Problem(
        cp.Maximize(sum(cp.log1p(received(h[k], s[k]) / loss) for k in range(3))), rules
    )


def uplink_targets(seed: int, loss: float) -> cp.Problem:
    h = fading(np.random.default_rng(seed), 3, 3, 2) * np.sqrt(loss)
    s, rates = hermitians(3, 2), np.array([1.0, 2.0, 1.5])
    rules = [e >> 0 for e in s]
    for size in (1, 2, 3):
        for group in itertools.combinations(range(3), size):
            heard = sum(h[k] @ s[k] @ h[k].conj().T for k in group)
            rules.append(cp.log_det(np.eye(3) + heard / loss) >= rates[list(group)].sum())
    return cp.Problem(cp.Minimize(sum(cp.real(cp.trace(e)) for e in s)), rules)


def bits_per_joule(seed: int, loss: float) -> cp.Problem:
    """Energy efficiency over parallel channels, as a perspective."""
    gains = np.random.default_rng(seed).exponential(size=16) * 30 * loss
    y, t = cp.Variable(16, nonneg=True), cp.Variable(nonneg=True)
    rate = cp.sum(-cp.rel_entr(t * loss * np.ones(16), t * loss + cp.multiply(gains, y))) / loss
    return cp.Problem(cp.Maximize(rate), [2.5 * cp.sum(y) + 0.5 * t == 1, cp.sum(y) <= 2 * t])


def alpha_fair(seed: int, loss: float) -> cp.Problem:
    gains = np.random.default_rng(seed).exponential(size=(5, 8)) * loss
    p = cp.Variable((5, 8), nonneg=True)
    rates = cp.sum(cp.log1p(cp.multiply(gains, p) / loss), axis=1)
    return cp.Problem(cp.Minimize(cp.sum(cp.power(rates, -2))), [cp.sum(p) <= 40])


def outage(seed: int, loss: float) -> cp.Problem:
    """A geometric program: the least power that keeps each link's Rayleigh outage below a tenth."""
    rng = np.random.default_rng(seed)
    gains = (np.eye(5) + 0.004 * rng.uniform(0.2, 1, size=(5, 5))) * loss
    p = cp.Variable(5, pos=True)
    rules = []
    for k in range(5):
        terms = [1 + 3 * gains[k, j] * p[j] / (gains[k, k] * p[k]) for j in range(5) if j != k]
        rules += [0.9 * cp.prod(cp.hstack(terms)) <= 1, 10 * loss / (gains[k, k] * p[k]) <= k + 1]
    return cp.Problem(cp.Minimize(cp.sum(p)), rules)


def cell_free_load(seed: int, loss: float) -> cp.Problem:
    """The least load of twenty access points that gives six users an SINR of 1."""
    rng = np.random.default_rng(seed)
    beta = 10 ** rng.uniform(-2, 1, size=(20, 6)) * loss
    gamma = beta**2 / (beta + 0.1 * loss)
    root, use, load = cp.Variable((20, 6), nonneg=True), cp.Variable(20), cp.Variable()
    rules = [use <= load] + [
        cp.norm(cp.multiply(np.sqrt(gamma[m]), root[m])) <= use[m] for m in range(20)
    ]
    for k in range(6):
        heard = cp.hstack([cp.multiply(np.sqrt(beta[:, k]), use), np.array([np.sqrt(loss)])])
        rules.append(cp.norm(heard) <= gamma[:, k] @ root[:, k])
    return cp.Problem(cp.Minimize(load), rules)


def rate_step(seed: int, loss: float) -> cp.Problem:
    """One step of successive convex approximation for the sum rate, from matched filtering."""
    h = fading(np.random.default_rng(seed), 4, 6) * np.sqrt(loss)
    start = h.conj().T / np.linalg.norm(h) * np.sqrt(10)
    e = h @ start
    rest = loss + np.sum(np.abs(e) ** 2, axis=1) - np.abs(np.diag(e)) ** 2
    w, sinr, heard = cp.Variable((6, 4), complex=True), cp.Variable(4), cp.Variable(4)
    rules = [cp.sum_squares(w) <= 10]
    for k in range(4):
        others = [j for j in range(4) if j != k]
        rules.append(cp.sum_squares(h[k] @ w[:, others]) + loss <= heard[k])
        signal = 2 * cp.real(e[k, k].conjugate() * (h[k] @ w[:, k])) / rest[k]
        rules.append(sinr[k] <= signal - abs(e[k, k]) ** 2 / rest[k] ** 2 * heard[k])
    return cp.Problem(cp.Maximize(cp.sum(cp.log1p(sinr))), rules)


def offloading(seed: int, loss: float) -> cp.Problem:
    """Joules to compute locally or send. In physical units, sizes are in bits."""
    bit = 1 if loss == 1 else 1e6
    rng = np.random.default_rng(seed)
    gains, size = (0.3 + rng.exponential(size=6)) * 20 * loss, rng.uniform(0.5, 1.5, size=6) * bit
    sent, time, above = cp.Variable(6, nonneg=True), cp.Variable(6, nonneg=True), cp.Variable(6)
    energy = cp.sum(0.1 / bit**3 * cp.power(size - sent, 3)) + (loss / gains) @ (above - time)
    rules = [
        sent <= size,
        cp.sum(time) <= 1,
        cp.constraints.ExpCone(sent * np.log(2) / (2 * bit), time, above),
    ]
    return cp.Problem(cp.Minimize(energy), rules)


def antenna_sparsity(seed: int, loss: float) -> cp.Problem:
    """A group norm that switches antennas off."""
    h = fading(np.random.default_rng(seed), 3, 10) * np.sqrt(loss)
    w = cp.Variable((10, 3), complex=True)
    rules = [
        cp.norm(cp.hstack([h[k] @ w, np.array([np.sqrt(loss)])]))
        <= np.sqrt(1 + 1 / 3) * cp.real(h[k] @ w[:, k])
        for k in range(3)
    ]
    return cp.Problem(cp.Minimize(cp.sum(cp.norm(w, axis=1))), rules)


def large_multicast(seed: int, loss: float) -> cp.Problem:
    return multicast(seed, loss, users=40, tx=24)


def large_cell_free(seed: int, loss: float) -> cp.Problem:
    beta = 10 ** np.random.default_rng(seed).uniform(-2, 1, size=(100, 40)) * loss
    gamma = beta**2 / (beta + 0.1 * loss)
    root, use, load = cp.Variable((100, 40), nonneg=True), cp.Variable(100), cp.Variable()
    rules = [use <= load, cp.norm(cp.multiply(np.sqrt(gamma), root), axis=1) <= use]
    for k in range(40):
        heard = cp.hstack([cp.multiply(np.sqrt(beta[:, k]), use), np.array([np.sqrt(loss)])])
        rules.append(cp.norm(heard) <= gamma[:, k] @ root[:, k])
    return cp.Problem(cp.Minimize(load), rules)


def large_ofdma(seed: int, loss: float) -> cp.Problem:
    """Clarabel fails on this one even at loss=1."""
    gains = np.random.default_rng(seed).exponential(size=(8, 512)) * loss
    p, level = cp.Variable((8, 512), nonneg=True), cp.Variable()
    rates = cp.sum(cp.log(loss + cp.multiply(gains, p)) - np.log(loss), axis=1)
    return cp.Problem(cp.Maximize(level), [cp.sum(p) <= 4e4, rates >= level * np.arange(1, 9)])


MODELS = (
    least_power_beams,
    multicast,
    fair_multicast,
    robust_beams,
    power_splitting,
    rate_with_harvest,
    proportional_rates,
    power_and_bandwidth,
    self_noise,
    noma,
    priced_links,
    secrecy,
    surface_phases,
    sensing,
    trajectory_step,
    zero_forcing,
    uplink_targets,
    bits_per_joule,
    alpha_fair,
    outage,
    cell_free_load,
    rate_step,
    offloading,
    antenna_sparsity,
)
LARGE = (large_multicast, large_cell_free, large_ofdma)

"""Scalar WMMSE, the local method that most people run for power control."""

from collections.abc import Callable

import numpy as np

from baselines.power_control.standard_form import Network
from baselines.problems.base import Array, Arrays
from baselines.problems.interference import Interference
from baselines.problems.validation import choice
from baselines.solving.driver import Iterate, Steps, drive
from baselines.solving.level_search import crossing
from baselines.solving.linalg import ratio
from baselines.solving.results import Proposal
from baselines.solving.stopping import Stop, StopRules


def objection(problem: Interference) -> str | None:
    """Why the method does not suit the problem, if it does not."""
    return None if problem.limit_bounds is None else "it does not take limits"


def solve(problem: Interference, rules: StopRules, initial: str | Arrays = "full") -> Proposal:
    """Update receivers, MSE weights and amplitudes in turn until the rate settles.

    It starts from full power, or from the point `initial`, cut down to the budgets.
    """
    if not isinstance(initial, dict):
        choice("initial", initial, ["full"])
    powers = initial["powers"] if isinstance(initial, dict) else None
    return iterate(problem, rules, _update, lambda shares: shares, "local optimum", powers)


def iterate(
    problem: Interference,
    rules: StopRules,
    update: Callable[[Network, Array], Array],
    answer: Callable[[Array], Array],
    status: str,
    powers: Array | None = None,
) -> Proposal:
    """Update the shares until their rate settles, and give the `answer` to them.

    They start from these `powers`, or else from full power.
    """

    def steps(network: Network) -> Steps:
        shares = np.full(network.signal.shape, 1 / network.signal.shape[1])
        if powers is not None:
            shares = ratio(np.maximum(powers, 0), network.caps[:, None])
            shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
        previous = np.full(len(shares), -np.inf)
        while True:
            rate, given = network.rates(shares).sum(axis=1), answer(shares)
            value = rate if given is shares else network.rates(given).sum(axis=1)
            halt = rate - previous <= (rules.atol + rules.rtol * rate) / 1000
            point = {"powers": given * network.caps[:, None]}
            keep = yield Iterate(point, value, {}, np.full(len(value), np.inf), halt=halt)
            network, previous = network[keep], rate[keep]
            shares = update(network, shares[keep])

    proposal = drive(steps(Network.of(problem)), rules, max_iter=5000)
    settled = proposal.stop == Stop.PUBLISHED_RULE
    proposal.claimed_status = np.where(settled, status, proposal.claimed_status)
    proposal.dual = {"partition": np.full(len(settled), None)}
    return proposal


def _update(network: Network, shares: Array) -> Array:
    heard, own = network.heard(shares), network.signal * shares
    costs = network.weights * own / (heard * (heard + own))  # weight x MSE weight x receiver^2
    wanted = network.weights * network.signal * np.sqrt(shares) / heard
    return _amplitudes(wanted, network.signal * costs + network.power_costs(costs)) ** 2


def _amplitudes(wanted: Array, costs: Array) -> Array:
    """`wanted / (costs + multiplier)`, with each link's multiplier set by its budget."""
    if wanted.shape[1] == 1:
        return np.minimum(ratio(wanted, costs), 1)

    def over(multiplier: Array) -> Array:
        return (ratio(wanted, costs + multiplier) ** 2).sum(axis=1, keepdims=True) > 1

    most = np.linalg.norm(wanted, axis=1, keepdims=True)
    _, multiplier = crossing(over, 0 * most, most)
    return ratio(wanted, costs + multiplier)

"""Solve a standard form of many users on the few that get power."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from baselines.mimo.budgets import Budgets
from baselines.mimo.dual_noise import budget_rows, join_prices, price
from baselines.mimo.iterative.sum_power import warm_up
from baselines.mimo.reduction import select, spread
from baselines.mimo.standard_form import StandardForm
from baselines.mimo.uplink import Uplink, top_gains, user_powers
from baselines.problems.base import Array, Arrays
from baselines.solving.results import Proposal, gather
from baselines.solving.stopping import Stop, StopRules


def first_size(form: StandardForm) -> int:
    """How many users to start with; all of them, where a working set would not pay."""
    _, tones, users, _, antennas = form.channel.shape
    size = 3 * antennas + 8
    if (form.uplink and not form.total_alone) or tones > 1 or users < 1.5 * size:
        return int(users)
    return int(size)


def solve(
    form: StandardForm, rules: StopRules, solver: Callable[[StandardForm, StopRules], Proposal]
) -> Proposal:
    """Solve on the most promising users, then add those whose marginal gain is higher."""
    users, size = form.channel.shape[2], first_size(form)
    if size == users:
        return solver(form, rules)
    inner_rules = replace(rules, finished=lambda _: None)
    (score, rough), running, parts = _first_score(form), np.arange(len(form)), []
    if form.uplink and form.start_uplink is None:
        form = replace(form, start_uplink=rough)
    instances, spent = len(form), np.zeros(len(form), int)
    while running.size:
        chosen = np.sort(np.argsort(-score, axis=1, kind="stable")[:, :size], axis=1)
        small = select(form, chosen)
        proposal = solver(small, inner_rules)
        spent = proposal.iterations = proposal.iterations + spent
        score = _score(form, small, proposal.dual)
        inside = spread(np.ones(chosen.shape, bool), chosen, users, 1)
        wanted = (score > np.where(inside, score, 0).max(axis=1, keepdims=True)).sum(axis=1)
        if form.uplink:
            proposal.dual["prices"] = score
        proposal.point["factor"] = spread(proposal.point["factor"], chosen, users, 2)
        proposal.dual["uplink"] = spread(proposal.dual["uplink"], chosen, users, 2)

        again = (wanted > 0) & (proposal.stop == Stop.CONVERGED)
        if rules.max_iter is not None:
            out = again & (spent >= rules.max_iter)
            proposal.stop[out] = proposal.claimed_status[out] = Stop.MAX_ITER.value
            again &= ~out
            inner_rules = replace(
                inner_rules, max_iter=rules.max_iter - int(spent[again].max(initial=0))
            )
        parts.append((running, proposal))
        rules.finished(int((~again).sum()))
        # Those who send keep their places. The set always grows, so the rounds end.
        powers = user_powers(proposal.dual["uplink"])
        sending = powers > 1e-4 * powers.max(axis=1, keepdims=True)
        needed = sending.sum(axis=1) + np.minimum(wanted, size // 4)
        size = min(users, max(size + 1 + len(parts) // 2, int(needed.max())))
        score = np.where(sending, np.inf, score)
        form = replace(form, start_uplink=proposal.dual["uplink"])
        if not form.uplink:
            form = replace(
                form, start_prices=proposal.dual["prices"], start_limits=proposal.dual.get("limits")
            )
        form, running, score, spent = form[again], running[again], score[again], spent[again]
    return gather(instances, parts)


def _first_score(form: StandardForm) -> tuple[Array, Array]:
    """Each user's marginal gain after a few cheap water-filling steps, and their factors."""
    if form.uplink:
        channel, budgets = form.channel, form.budgets
    else:
        rows, bounds = budget_rows(form)
        channel = price(form, (1 / bounds) @ rows).channel
        budgets = Budgets.of(np.full(len(form), float(len(rows))), None, channel.shape[2])
    factor = warm_up(StandardForm(channel, form.weights, budgets, uplink=True))
    sending = np.flatnonzero(user_powers(factor).any(axis=0))
    few = np.union1d(sending, np.arange(channel.shape[4]))  # enough rows for a full SVD
    uplink = Uplink(channel[:, :, few], form.weights[:, :, few], factor[:, :, few])
    return top_gains(uplink.gradient_at(channel, form.weights)), factor


def _score(form: StandardForm, small: StandardForm, dual: Arrays) -> Array:
    """Each user's marginal gain under the dual of the working set."""
    channel, members = form.channel, small.channel
    if not form.uplink:
        prices = join_prices(form, dual["prices"], dual.get("limits"))
        basis = price(small, prices).basis[:, :, None]
        channel, members = channel @ basis, members @ basis
    uplink = Uplink(members, small.weights, dual["uplink"])
    return top_gains(uplink.gradient_at(channel, form.weights))
